"""An algorithm as one loop: update, stopping tests, best point and pauses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from flowopt.backends.machine import Machine
from flowopt.diagnosis.status import HUGE
from flowopt.rules.expression import ZERO, Expr
from flowopt.rules.language import k, t, x
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers.discrete import pauses
from flowopt.solvers.discrete.pauses import (
    F_BEFORE,
    FAINT,
    FTOL,
    LAST_MOVE,
    MOVE,
    NEXT_SIZE,
    NEXT_X,
    PAUSE,
    QUIET,
    SHIFT,
    SPEED,
    XTOL_SQUARED,
)
from flowopt.solvers.runner import Monitor
from flowopt.solvers.slots import GTOL_SQUARED, LIMIT, SLOPE, assembled, best_so_far, squared
from flowopt.systems.spec import AlgorithmSpec


@dataclass(frozen=True, kw_only=True)
class Design:
    """The stopping tests that are on. Every number comes to the machine through a slot."""

    has_gtol: bool
    has_ftol: bool
    has_xtol: bool
    seeks_rest: bool
    has_provisional: bool  # a tolerance of the method's own


def time_of(algorithm: AlgorithmSpec) -> Expr:
    """The flow time at step k."""
    return k * algorithm.time_step if algorithm.clock is None else algorithm.clock


def resting_states(algorithm: AlgorithmSpec) -> list[Expr]:
    """Those that rest when the run does, which a clock does not."""
    return [state for state in algorithm.rule if state is not algorithm.clock]


def recorded(algorithm: AlgorithmSpec) -> list[Expr]:
    """What a sample holds. The score is first, and x second."""
    velocity = [] if algorithm.velocity is None else [algorithm.velocity]
    return list(dict.fromkeys([algorithm.score, *algorithm.states, *velocity]))


def algorithm_machine(algorithm: AlgorithmSpec, design: Design, monitor: Monitor) -> Machine:
    score, resting = algorithm.score, resting_states(algorithm)
    forcing = ZERO if algorithm.flow is None else algorithm.flow.forcing
    # A drive may set in at any time, so a driven run is judged only when it is over.
    pauses_at_rest = design.seeks_rest and (forcing is ZERO or not algorithm.timed)
    always = best_so_far(score, algorithm) | _measures(algorithm, forcing)
    advance = {**algorithm.rule, k: k + 1}

    # A state that has passed HUGE does not return within a few steps while f stays moderate.
    going = (k < LIMIT) & (always[NEXT_SIZE] < HUGE**2) & (abs(score) < math.inf)
    if algorithm.last_step is not None:
        going &= k <= algorithm.last_step
    unmet = PAUSE < 1
    if pauses_at_rest and not design.has_provisional:  # those pause it sooner, or else a review
        unmet &= always[SHIFT] > QUIET
    if design.has_gtol:
        unrest = always[SLOPE] > GTOL_SQUARED
        if always[SPEED] is not ZERO:
            unrest |= always[SPEED] > GTOL_SQUARED
        unmet &= unrest
    if design.has_ftol:
        unmet &= abs(score - F_BEFORE) > FTOL
        advance[F_BEFORE] = score
    if design.has_xtol:
        unmet &= LAST_MOVE > XTOL_SQUARED
        advance[LAST_MOVE] = always[SHIFT]

    time = {t: time_of(algorithm)}
    going, unmet, *record = substitute_all([going & unmet, unmet, *recorded(algorithm)], time)
    return assembled(
        going=going,
        advance=_substituted({**advance, **monitor.advance}, time),
        always=_substituted({**always, **monitor.always}, time),
        review=pauses.review(resting, cycles=not algorithm.timed, rests=pauses_at_rest),
        record=record,
        shortcut=(unmet, record[0]),
        notes=[FAINT],
    )


def _measures(algorithm: AlgorithmSpec, forcing: Expr) -> dict[Expr, Expr]:
    """What the tests and the judge know of an iterate."""
    rule, resting = algorithm.rule, resting_states(algorithm)
    shift = squared([rule[x] - x])
    if algorithm.velocity is not None:
        speed = squared([algorithm.velocity])
    else:  # memory of any kind may carry the iterate on through a stationary point
        speed = shift if len(resting) > 1 else ZERO
    return {
        SLOPE: squared([algorithm.residual]),
        SPEED: speed + forcing,
        NEXT_SIZE: squared([rule[x]]),
        SHIFT: shift,
        MOVE: squared(rule[state] - state for state in resting),
        NEXT_X: rule[x],
    }


def _substituted(rules: Mapping[Expr, Expr], change: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    return dict(zip(rules, substitute_all([*rules.values()], change), strict=True))
