"""Whether runs have come to rest, judged on each run's own scales."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowopt.arrays import EPSILON, Array, Mask
from flowopt.diagnosis.composite import is_pushed
from flowopt.diagnosis.ends import Ends, scales
from flowopt.diagnosis.nearness import Field, Nearness, nearness
from flowopt.diagnosis.plateau import on_plateau

# A run whose residual has no zero within so many boxes may still rest, as a projected one does.
_ELSEWHERE = 1e3
_HELD = 4  # roundings of x by which a rule must answer a displacement, to be holding x in place


@dataclass(frozen=True)
class Tolerance:
    """How near to the point of rest each coordinate must be, as a sum of shares of its scales."""

    relative: float  # of the smaller of its size and its travel
    travel: float  # of its travel, which serves where it rests at 0
    size: float  # of its size, which serves where it has hardly moved
    borrowed: float = 0  # of the longest travel, if it started at 0 and so was given no scale
    common: float = 0  # of the longest travel

    def box(self, at: Array, start: Array, travel: Array) -> Array:
        """Each argument has a column for each run."""
        size, longest = np.abs(at), travel.max(axis=0)
        own = self.relative * np.minimum(size, travel) + self.travel * travel + self.size * size
        return np.asarray(own + (self.common + self.borrowed * (start == 0)) * longest)

    def around(self, ends: Ends) -> Array:
        return self.box(ends.position, ends.start.T, ends.travel.T)


# A run goes on until it meets STRICT. One that can get no further, for round-off or for lack of
# steps, has converged if it meets LOOSE. ROUGH confirms a stop by a tolerance that has units.
STRICT = Tolerance(relative=1e-10, travel=1e-12, size=8 * EPSILON)
LOOSE = Tolerance(relative=0, travel=1e-8, size=1e-10, borrowed=1e-15)
ROUGH = Tolerance(relative=0, travel=0, size=1e-10, common=1e-3)


@dataclass(frozen=True)
class Finding:
    """For each run, what a look at its end showed."""

    remoteness: Array  # the distance from rest, in boxes
    plateau: Mask  # whether f is flat there for round-off alone, so that rest shows nothing
    elsewhere: Mask  # whether the residual is far from any zero, so that only the rule can rest

    @property
    def converged(self) -> Mask:
        return (self.remoteness <= 1) & ~self.plateau


def residual_near(ends: Ends, box: Array) -> Nearness:
    """How near each run is to a zero of its system's residual."""
    at = ends.position
    field = ends.field([ends.residual])
    found = nearness(field, ends.runs, at, box, scales(at, ends.travel.T))
    if ends.system.penalty is not None and len(near := np.flatnonzero(found.remoteness <= 1)):
        found.remoteness[near[is_pushed(ends.of(near))]] = np.inf
    return found


@np.errstate(all="ignore")
def of_iterates(
    ends: Ends, box: Array, moves: Array, blocked: Mask, displacement: Field
) -> Finding:
    """For an algorithm, whose next few steps take each coordinate at most `moves` away.

    Small moves alone show nothing, since the step may be small. Either the residual vanishes
    nearby, or the rule's `displacement` over those steps does and the rule answers a push.
    Where the rule is `blocked` it has no next step, and only the residual can tell.
    """
    at, scale = ends.position, scales(ends.position, ends.travel.T)
    residual = residual_near(ends, box)
    unrest = np.where(moves == 0, 0, moves / box).max(axis=0)
    remoteness = np.maximum(residual.remoteness, np.nan_to_num(unrest, nan=np.inf))

    jitters = (residual.remoteness <= 1) & (unrest > 1)
    rests_elsewhere = (
        (residual.remoteness > _ELSEWHERE) & (unrest <= _ELSEWHERE) & ~residual.at_pole
    )
    rests_elsewhere &= ends.system.penalty is None  # or the residual has the constraint in it
    runs = np.flatnonzero((jitters | rests_elsewhere) & ~blocked)
    if len(runs):
        rounding = EPSILON * np.abs(at[:, runs])
        rule = nearness(displacement, runs, at[:, runs], box[:, runs], scale[:, runs], rounding)
        stationary = residual.size[:, runs] <= residual.response[:, runs]
        held = (stationary | (rule.response > _HELD * rounding)).all(axis=0)
        # A cycle whose length divides the number of steps has no displacement either.
        steady = (moves[:, runs] <= box[:, runs] + 2 * rule.response).all(axis=0)
        by_rule = np.where(steady, rule.remoteness, np.maximum(rule.remoteness, unrest[runs]))
        remoteness[runs] = np.minimum(remoteness[runs], np.where(held, by_rule, np.inf))
    return Finding(remoteness, on_plateau(ends, residual, scale), rests_elsewhere)
