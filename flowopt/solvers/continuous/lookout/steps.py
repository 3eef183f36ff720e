"""The lookout over a SciPy solver: a step that hides something is taken back."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy.integrate import BDF, DenseOutput, OdeSolver, Radau

from flowopt.arrays import Array, Mask
from flowopt.rules import Expr
from flowopt.solvers.continuous.equations import Equations, Jacobian
from flowopt.solvers.continuous.lookout import curve, features
from flowopt.solvers.continuous.lookout.batches import held_back
from flowopt.solvers.continuous.lookout.features import RISE
from flowopt.solvers.continuous.lookout.survey import Survey, stands_out

_EVEN = np.linspace(0, 1, 33)  # shares of a step, several for each degree of its curve
_NEGLIGIBLE = 10  # tolerances; a step's own error can be as large
_ROUNDING = 1e-9  # of a step; within this, rounding can make one crossing look like three
_STIFF = 1000  # steps at the limit of stability
_BATCH = 48  # steps surveyed together, at little more than the cost of one


class Lookout:
    """After a step is taken back, the solve fails, and `stop` is the time to integrate up to.

    That time is on the flank of the peak or within the stretch that was passed over. The solver
    must take a sample there, and its own error control and root search then do the rest.
    """

    def __init__(
        self, equations: Equations, rtol: float, atol: float | Array, conditions: Sequence[Expr]
    ) -> None:
        self.equations = equations
        self.stop: float | None = None
        self._rtol, self._atol = rtol, atol
        flow, constants = equations.flow, equations.constants
        self._field = self._events = None
        if in_field := features.of_field(flow):
            self._field = Survey(in_field, constants, every_crossing=False)
        if conditions and (in_events := features.of_conditions(flow, conditions)).switches:
            self._events = Survey(in_events, constants, every_crossing=True)

    def over(
        self, guarded: Callable[[type[OdeSolver]], type[OdeSolver]], solver: type[OdeSolver]
    ) -> type[OdeSolver]:
        """`guarded(solver)`, whose guard never sees a step that is taken back."""
        self.stop = None
        if self._field is None and self._events is None:
            return guarded(solver)
        # Near a singularity the guard renews their Jacobian, which cannot wait for a batch.
        is_tended = self.equations.flow.singular and issubclass(solver, BDF | Radau)
        return held_back(solver, self._review, guarded, 1 if is_tended else _BATCH)

    def is_stiff(self, jacobian: Jacobian, time: float, y: Array) -> bool:
        """Whether an explicit method would crawl from here to the stop."""
        assert self.stop is not None
        return bool(np.linalg.norm(jacobian(time, y), np.inf) * (self.stop - time) > _STIFF)

    def _review(self, steps: Sequence[DenseOutput]) -> Iterator[bool]:
        """Whether each step may stand. A suspect is searched only when its turn comes."""
        curves = curve.control_points(steps)
        curves[..., 0] -= self.equations.origin
        states = curves[..., 1:]
        reach = features.JITTER * self._tolerance(states[:, :1], features.LOOSEST)
        states[:] = np.where(np.ptp(states, axis=1, keepdims=True) <= reach, states[:, :1], states)
        searches = [
            (survey, search, survey.suspects(curves))
            for survey, search in ((self._field, self._in_field), (self._events, self._in_events))
            if survey is not None
        ]
        for index, step in enumerate(steps):
            for survey, search, suspects in searches:
                if suspects[index] and self.stop is None:
                    self.stop = self._first_within(step, search(survey, curves[index]))
            yield self.stop is None

    def _tolerance(self, states: Array, loosest: float = 1) -> Array:
        rtol = min(self._rtol, loosest)
        return np.asarray(rtol * np.abs(states) + self._atol)

    def _first_within(self, step: DenseOutput, clocks: Iterable[float]) -> float | None:
        least = features.SHORTEST * max(abs(step.t_old), abs(step.t))
        times = (float(self.equations.origin + clock) for clock in clocks)
        return next((time for time in times if step.t_old + least < time < step.t - least), None)

    def _in_events(self, survey: Survey, controls: Array) -> list[float]:
        """Where a sign is furthest gone before it changes back. A root search needs one change."""
        points, stops = survey.samples(controls), []
        for found in survey.switches.values(points):
            times, values = points[~np.isnan(found), 0], found[~np.isnan(found)]
            changes = np.flatnonzero(np.diff(values > 0)) + 1
            spread = np.ptp(times[changes]) / np.ptp(times) if len(changes) else 0
            if len(changes) > 1 and not (len(changes) % 2 and spread < _ROUNDING):
                depths = (-values if values[0] > 0 else values)[changes[0] : changes[-1]]
                deepest = np.flatnonzero(depths == depths.max())
                stops.append(times[changes[0] + deepest[len(deepest) // 2]])
        return sorted(stops)

    def _in_field(self, survey: Survey, controls: Array) -> Iterator[float]:
        """Times to stop at, the most telling first. The steps up to one are surveyed in turn."""
        tolerance = self._tolerance(controls[:, 1:]).max(axis=0)
        points = survey.samples(controls)
        times, heights = points[:, 0], survey.peaks.values(points)
        least = features.SHORTEST * np.abs(self.equations.origin + times).max()
        stretches = _stretches(times, survey.switches.values(points) > 0, least)
        tops, ends = np.fmax.reduce(heights, axis=1), heights[:, [0, -1]]
        hidden, within = stands_out(tops, *ends.T), tops - ends.max(axis=1) > RISE
        if not (stretches or hidden.any()) or self._is_negligible(controls, points, tolerance):
            return

        def flanks(chosen: Mask) -> list[float]:
            indices = np.flatnonzero(chosen).tolist()
            return [_flank(survey, controls, times, heights[index], index) for index in indices]

        yield from sorted(stretches + flanks(within))
        yield from sorted(flanks(hidden & ~within), reverse=True)

    def _is_negligible(self, controls: Array, points: Array, tolerance: Array) -> bool:
        """Whether the rates along the step depart from a smooth curve by too little to matter."""
        points = np.concatenate([points, curve.basis(_EVEN) @ controls])
        points = points[np.argsort(points[:, 0])]
        times, equations = points[:, 0], self.equations
        rates = np.array([equations.rates(equations.origin + p[0], p[1:]) for p in points])
        if not np.isfinite(rates).all():
            return False
        smooth = curve.basis((times - times[0]) / (times[-1] - times[0]))
        rest = np.abs(rates - smooth @ np.linalg.lstsq(smooth, rates, rcond=None)[0])
        effect = np.diff(times) @ np.maximum(rest[1:], rest[:-1])
        return bool((effect <= _NEGLIGIBLE * tolerance).all())


def _stretches(times: Array, signs: Mask, least: float) -> list[float]:
    """The middle of each stretch between two switchings that are not as good as simultaneous."""
    changes = np.flatnonzero(np.diff(signs).any(axis=0))
    begins, ends = times[changes[:-1] + 1], times[changes[1:]]
    room = times[changes[1:] + 1] - times[changes[:-1]]
    return list(((begins + ends) / 2)[room > least])


def _flank(survey: Survey, controls: Array, times: Array, heights: Array, index: int) -> float:
    """The first time at which a peak is a little below its top, where the field may well be 0."""
    level = np.nanmax(heights) - RISE / 2
    began_above = heights[0] >= level
    after = int(np.argmax((heights >= level) != began_above))
    finer = times[after - 1] + _EVEN[1:] * (times[after] - times[after - 1])
    shares = (finer - times[0]) / (times[-1] - times[0])
    passed = (survey.peaks.values(curve.basis(shares) @ controls)[index] >= level) != began_above
    return float(finer[np.argmax(passed)] if passed.any() else times[after])
