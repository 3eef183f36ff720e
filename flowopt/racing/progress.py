"""The finishing line, in the measure of a course."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.diagnosis import causes
from flowopt.errors import InputError
from flowopt.racing.course import Course

Origin = Literal["given", "known", "found"]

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


@dataclass(frozen=True, kw_only=True)
class Goal:
    """To bring the measure from `first` to within a share `tolerance` of the way to `least`."""

    course: Course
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
        _, letter, goal, _ = self.course.words
        found = [("goal", f"{goal.format(self.tolerance)}, with {letter}₀ = {self.first:.10g}")]
        if not self.course.form.maximize:
            least = 0 if is_dust else self.least
            found.append((f"{letter}*", f"{least:.10g}, {_ORIGINS[self.origin]}"))
        return [*self.course.facts(), *found]

    def doubts(self, lowest: float) -> list[str]:
        """What a reader must know, given the lowest value that any method saw."""
        letter = self.course.words.letter
        if self.is_met_at_start:
            return [f"The start is already at {letter}*, so no method has anything to do."]
        found = []
        if self.course.form.maximize:
            found.append("The residual is 0 at any stationary point, saddle or not.")
        if self.tolerance * self.gap < self.noise:
            found.append("The tolerance is below the round-off of f, so luck decides who meets it.")
        if self.has_cliff:
            found.append("Elsewhere f seems to fall without end, and to go that way is no finish.")
        elif lowest < self.least - max(self.tolerance * self.gap, self.noise):
            found.append(
                f"A method went down to {letter} = {lowest:.10g}, "
                f"so {letter}* is not the least value."
            )
        return found


def first_measure(course: Course, x0: Array) -> float:
    first = course.measure_at(x0)
    if not np.isfinite(first):
        raise causes.outside_domain(x0, first)
    return first


def stated_goal(course: Course, x0: Array, tolerance: float, f_star: float | None) -> Goal | None:
    """From the caller's f*, or the problem's. None if neither has one."""
    f, first = course.f, first_measure(course, x0)
    goal_at = partial(Goal, course=course, first=first, tolerance=tolerance)
    if course.form.maximize:
        if f_star is not None:
            raise InputError("a min-max race goes by the residual, so leave out f_star")
        return goal_at(least=0.0, origin="known")
    if f_star is not None:
        goal = goal_at(least=f_star, origin="given")
        if goal.gap < -goal.noise:
            raise InputError(
                f"f_star = {f_star:g} is no minimum, since {course.words.name} is {first:g} "
                "at the start"
            )
        return goal
    if f.minima is None or not len(f.minima) or not course.form.is_plain:
        return None
    return goal_at(least=min(first, *map(course.measure_at, f.minima)), origin="known")
