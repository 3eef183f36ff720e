"""What one method did in a race."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from flowopt.arrays import Array
from flowopt.results.trajectory import Trajectory

# The columns of a table of calls.
VALUES, GRADIENTS, HESSIANS, PRODUCTS, PROXES = KINDS = range(5)
MOST_KEPT = 4_000_000  # numbers in the samples of one run, which take 32 MB
_TIMINGS = 5  # the least of so many is free of most disturbances
_TIMING_SECONDS = 0.1  # after so long, a disturbance is small beside the run


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What the search for a step cost.

    Attributes
    ----------
    trials, updates : int
        The steps that were tried, and the updates of all those runs.
    seconds : float
        Their time, with the tests of the tolerance and without compiling.
    """

    trials: int
    updates: int
    seconds: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """`calls` and `seconds` have a row for each sample of the run: the cost of getting there."""

    run: Trajectory | None = None  # None if the method could not run
    reason: str = ""  # why it did not reach the goal; empty if it did
    step: float | str | None = None
    tuning: Tuning | None = None
    calls: Array = field(default_factory=lambda: np.zeros((1, len(KINDS))))
    seconds: Array = field(default_factory=lambda: np.zeros(1))
    is_estimated: bool = False  # whether the calls were counted at only some of the updates
    is_passing: bool = False  # whether it was seen to leave the goal again
    loop: str = ""  # what ran it

    @property
    def reached(self) -> bool:
        return not self.reason

    def spent(self, cost: str) -> Array:
        """One of `COSTS` at each sample."""
        assert self.run is not None
        assert self.run.k is not None
        if cost == "updates":
            return self.run.k.astype(float)
        if cost == "time":
            return self.seconds
        if cost == "work":  # a Hessian is as much as its n columns; g is taken to be cheap
            return (
                self.calls[:, :PROXES].sum(axis=1)
                + (len(self.run.names) - 1) * self.calls[:, HESSIANS]
            )
        return self.calls[:, _COLUMNS[cost]]

    def price(self, cost: str) -> float:
        """Of reaching the goal: infinite if it did not, and whole unless it is the time."""
        if not self.reached:
            return math.inf
        total = float(self.spent(cost)[-1])
        return total if cost == "time" else round(total)


_COLUMNS = {
    "function_calls": VALUES,
    "gradient_calls": GRADIENTS,
    "hessian_calls": HESSIANS,
    "hessian_products": PRODUCTS,
    "proximal_calls": PROXES,
}
COSTS = {  # with their names in words
    "work": "work",
    "updates": "updates",
    "function_calls": "calls of f",
    "gradient_calls": "gradient calls",
    "hessian_calls": "Hessian calls",
    "hessian_products": "Hessian-vector products",
    "proximal_calls": "proximal calls",
    "time": "time",
}


def least_time(timed: Callable[[], float], first: float) -> float:
    """The least of a few timings, or only the first if that is long."""
    taken = [first]
    while len(taken) < _TIMINGS and sum(taken) < _TIMING_SECONDS:
        taken.append(timed())
    return min(taken)
