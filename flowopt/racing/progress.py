"""The measure of progress, and the finishing line. No other file of the race knows that it is f."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.diagnosis import causes
from flowopt.errors import InputError
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.weighted import WeightedSpec
from flowopt.rules.expression import Expr
from flowopt.rules.language import value, x
from flowopt.systems.spec import AlgorithmSpec

Origin = Literal["given", "known", "found"]

SHARE_TEXT, SHARE_LATEX = "(f − f*)/(f₀ − f*)", r"$(f - f^*)\,/\,(f_0 - f^*)$"
PAST_THE_GOAL = "it fell far below f*, where f seems to have no bottom"
_ROUND_OFF = 4 * EPSILON  # of f: values this close cannot be told apart
_ORIGINS = {
    "given": "as given",
    "known": "the problem's known minimum",
    "found": (
        "a stand-in: the lowest value that a local search found, from the methods' best "
        "points. It may be a local minimum"
    ),
}


def measure_in(algorithm: AlgorithmSpec, f: ObjectiveSpec) -> Expr:
    """The measure as a rule. It is f itself, also for a method that descends on a mean of f."""
    own = algorithm.f
    if isinstance(own, WeightedSpec) and own.source is not f.source:
        return value(x, **dict.fromkeys(own.source.widths, 0))
    return algorithm.score


def measure_at(f: ObjectiveSpec, at: Array) -> float:
    """The same at a point, which need not be finite."""
    return f(at) if np.isfinite(at).all() else np.nan


@dataclass(frozen=True, kw_only=True)
class Goal:
    """To bring the measure from `first` to within a share `tolerance` of the way to `least`."""

    first: float
    least: float
    tolerance: float
    origin: Origin
    has_cliff: bool = False  # whether f was seen to fall without end, away from `least`

    @property
    def gap(self) -> float:
        return self.first - self.least

    @property
    def noise(self) -> float:
        return _ROUND_OFF * abs(self.least)

    @property
    def is_met_at_start(self) -> bool:
        return self.gap <= self.noise

    @property
    def target(self) -> float:
        """An iterate at or below this has finished."""
        return self.first if self.is_met_at_start else self.least + self.tolerance * self.gap

    def is_past(self, measure: float) -> bool:
        """Whether an iterate has gone over a cliff, which is no way to finish."""
        floor = self.least - max(self.tolerance * self.gap, self.noise)
        return measure == -np.inf or (self.has_cliff and measure < floor)

    def is_met(self, measure: float) -> bool:
        return measure <= self.target and not self.is_past(measure)

    def share(self, values: Array | float) -> Array:
        """How much of the way is left."""
        left = np.asarray(values) - self.least
        return np.zeros_like(left) if self.is_met_at_start else left / self.gap

    def facts(self) -> list[tuple[str, str]]:
        is_dust = abs(self.least) < EPSILON * self.tolerance * self.gap  # a search's way to say 0
        return [
            ("goal", f"f − f* ≤ {self.tolerance:g} (f₀ − f*), with f₀ = {self.first:.10g}"),
            ("f*", f"{0 if is_dust else self.least:.10g}, {_ORIGINS[self.origin]}"),
        ]

    def doubts(self, lowest: float) -> list[str]:
        """What a reader must know, given the lowest value that any method saw."""
        if self.is_met_at_start:
            return ["The start is already at f*, so no method has anything to do."]
        found = []
        if self.tolerance * self.gap < self.noise:
            found.append("The tolerance is below the round-off of f, so luck decides who meets it.")
        if self.has_cliff:
            found.append("Elsewhere f seems to fall without end, and to go that way is no finish.")
        elif lowest < self.least - max(self.tolerance * self.gap, self.noise):
            found.append(f"A method went down to f = {lowest:.10g}, so f* is not the least value.")
        return found


def first_measure(f: ObjectiveSpec, x0: Array) -> float:
    first = measure_at(f, x0)
    if not np.isfinite(first):
        raise causes.outside_domain(x0, first)
    return first


def stated_goal(f: ObjectiveSpec, x0: Array, tolerance: float, f_star: float | None) -> Goal | None:
    """From the caller's f*, or the problem's. None if neither has one."""
    first = first_measure(f, x0)
    if f_star is not None:
        goal = Goal(first=first, least=f_star, tolerance=tolerance, origin="given")
        if goal.gap < -goal.noise:
            raise InputError(
                f"f_star = {f_star:g} is no minimum, since f is {first:g} at the start"
            )
        return goal
    if f.minima is None or not len(f.minima):
        return None
    least = min(first, *(measure_at(f, at) for at in f.minima))
    return Goal(first=first, least=least, tolerance=tolerance, origin="known")
