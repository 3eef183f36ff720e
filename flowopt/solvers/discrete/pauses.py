"""The slots and rules by which an algorithm's loop pauses, so that its run can be judged.

They are only triggers. `judge.py` looks at each paused run, and ends it or sends it on.
"""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.rules.expression import VECTOR, Expr
from flowopt.rules.functions import maximum, where
from flowopt.rules.language import k, x
from flowopt.solvers.slots import SLOPE, slot, squared

# The caller's tolerances, and what they are compared with. A negative tolerance never holds.
FTOL, XTOL_SQUARED, F_BEFORE, LAST_MOVE = map(slot, ["ftol", "xtol2", "f_before", "last_move"])
# Squared norms: of the velocity, the next x, the step of x, and the step of all states.
SPEED, NEXT_SIZE, SHIFT, MOVE = map(slot, ["speed", "next", "shift", "move"])
NEXT_X = slot("next_x", VECTOR)
START, TRAVEL = slot("start", VECTOR), slot("travel", VECTOR)  # TRAVEL is the largest |x − START|
QUIET = slot("quiet")  # the run pauses when SHIFT is at most this
LEVEL = slot("level")  # each review raises QUIET to this share of the run's squared extent
FAINT = slot("faint")  # a SLOPE below this hints at rest, however x moves
LEAST_SHIFT, DUE = slot("least_shift"), slot("due")  # with no new low by step DUE, a run is idle
PAUSE = slot("pause")  # why a review paused the run: 0, or one of these
CYCLING, IDLE, HUSHED = 1, 2, 3
RENEWAL = slot("renewal")  # the step at which the cycle search takes a new anchor

# Shares of squared lengths.
SMALL = 1e-12  # a step this small beside the extent may be round-off in an ill-conditioned rule
_TINY = 1e-16  # and one this small is worth a look before the run is over
JITTER = 1e-18  # iterates that repeat within this of the extent are no cycle
HALVED = 4  # a squared step that is smaller by this factor has made progress
_RETURNED = 1e-24  # of a step: how exactly a cycle comes back to its anchor


def review(states: Sequence[Expr], cycles: bool, rests: bool) -> dict[Expr, Expr]:
    """What is noted every few dozen steps. `cycles` and `rests` say what to watch for."""
    travel = maximum(TRAVEL, abs(x - START))
    extent = squared([x, travel])
    rules, pause = {TRAVEL: travel}, PAUSE
    if rests:
        lower = SHIFT < LEAST_SHIFT / HALVED
        rules[LEAST_SHIFT] = where(lower, SHIFT, LEAST_SHIFT)
        rules[DUE] = where(lower, maximum(2 * k, DUE), DUE)
        rules[QUIET] = where(LEVEL > 0, maximum(QUIET, LEVEL * extent), QUIET)
        small = (_TINY * extent >= SHIFT) | (SLOPE <= FAINT)
        pause = where(SHIFT <= QUIET, HUSHED, pause)
        pause = where((k >= rules[DUE]) & small, IDLE, pause)
    if cycles:  # Brent's search: compare with an anchor that is renewed whenever k doubles
        anchors = {slot(f"anchor_{state.data[1]}", state.rank): state for state in states}
        returned = squared(state - anchor for anchor, state in anchors.items()) <= _RETURNED * MOVE
        pause = where(returned & (RENEWAL > 0) & (JITTER * extent < SHIFT), CYCLING, pause)
        renew = k >= RENEWAL
        rules |= {anchor: where(renew, state, anchor) for anchor, state in anchors.items()}
        rules[RENEWAL] = where(renew, maximum(2 * k, 1), RENEWAL)
    return rules if pause is PAUSE else rules | {PAUSE: pause}
