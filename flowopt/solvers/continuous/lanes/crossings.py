"""Finding the events of one run in its recorded steps, a batch at a time.

The loop knows nothing of events, so other events need no new loop. A formula is bounded over each
step as under SciPy's solvers, and a function is seen at the ends of the steps.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np

from flowopt.arrays import EPSILON, Array, Mask
from flowopt.deferred import optimize
from flowopt.rules.expression import Expr
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.events import Event
from flowopt.solvers.continuous.lanes.steps import Steps
from flowopt.solvers.continuous.lookout import curve, features
from flowopt.solvers.continuous.lookout.survey import Survey

_ROOT_RTOL = 4 * EPSILON  # the least that brentq takes
_MOST_ROOT_TRIES = 200  # a jump leaves only bisection, which takes some 60


class Crossings:
    """The times of each event so far, and the `end` that a terminal one has set."""

    def __init__(self, equations: Equations, events: Sequence[Event]) -> None:
        self._equations, self._events = equations, events
        self._times: list[list[float]] = [[] for _ in events]
        self.end = math.inf

    def until(self, time: float) -> tuple[Array, ...]:
        return tuple(np.array([at for at in times if at <= time]) for times in self._times)

    def check_start(self, time: float, y: Array) -> None:
        """No crossing announces what holds already."""
        for event, times in zip(self._events, self._times, strict=True):
            if event.holds(time, y):
                times.append(time)
                self.end = time

    def search(self, steps: Steps) -> None:
        """Formulas go first, so that no function is called far beyond the end of the run."""
        if not self._events or not len(steps) or self.end < math.inf:
            return
        ends = steps.ends()
        for event, times in zip(self._events, self._times, strict=True):
            if event.formula is not None:
                self._search_formula(event, event.formula, times, steps, ends)
        if any(event.formula is None for event in self._events):
            self._search_functions(steps, ends)

    @np.errstate(all="ignore")
    def _search_formula(
        self, event: Event, formula: Expr, times: list[float], steps: Steps, ends: Array
    ) -> None:
        equations, origins = self._equations, steps.origins[:-1]
        first = equations.at_rows(formula, steps.times[:-1] - origins, steps.rows[:-1])
        last = equations.at_rows(formula, steps.times[1:] - origins, ends)
        marked = _crosses(event, first, last)
        count = int(np.argmax(marked)) + 1 if marked.any() else len(steps)  # a formula is terminal
        marked, survey = marked[:count], None
        if (found := features.of_conditions(equations.flow, [formula])).switches:
            survey = Survey(found, equations.constants, every_crossing=True)
            curves = _curves(steps, count)
            marked |= survey.suspects(curves)

        for step in np.flatnonzero(marked).tolist():
            at, values = steps.times[step : step + 2], np.array([first[step], last[step]])
            if at[0] > self.end:
                return
            if survey is not None:
                inner = origins[step] + survey.samples(curves[step])[:, 0]
                inner = inner[(inner > at[0]) & (inner < at[1])]
                rows = steps.within(np.full(len(inner), step), inner)
                at = np.insert(at, 1, inner)
                values = np.insert(
                    values, 1, equations.at_rows(formula, inner - origins[step], rows)
                )
                at, values = at[~np.isnan(values)], values[~np.isnan(values)]
            for i in np.flatnonzero(_crosses(event, values[:-1], values[1:]))[:1]:
                equations.start_clock(origins[step])
                self._note(event, times, root(event, steps, step, at[i : i + 2], values[i : i + 2]))
                return

    def _search_functions(self, steps: Steps, ends: Array) -> None:
        pairs = zip(self._events, self._times, strict=True)
        functions = [(event, times) for event, times in pairs if event.formula is None]
        at, origins = steps.times.tolist(), steps.origins.tolist()
        last: list[float] = []
        for step, end in enumerate(ends):
            if at[step] > self.end:
                return
            first = last
            if not step or origins[step] != origins[step - 1]:
                first = [event.number(at[step], steps.rows[step].copy()) for event, _ in functions]
            last = [event.number(at[step + 1], end) for event, _ in functions]
            for (event, times), before, after in zip(functions, first, last, strict=True):
                if (before <= 0 or after <= 0) and _crosses(event, before, after):
                    bracket = at[step : step + 2]
                    self._note(event, times, root(event, steps, step, bracket, (before, after)))

    def _note(self, event: Event, times: list[float], time: float) -> None:
        if time not in times[-1:]:  # a zero at a sample shows in the steps on both sides of it
            times.append(time)
            if len(times) == event.terminal:
                self.end = min(self.end, time)


def root(
    event: Event, steps: Steps, step: int, bracket: Iterable[float], values: Iterable[float]
) -> float:
    """Where the event's function vanishes, between two times of a step at which it has `values`."""
    (low, high), own = bracket, np.array([step])
    known = dict(zip((low, high), values, strict=True))

    def function(time: float) -> float:
        if time in known:
            return known[time]
        found = event.number(time, steps.within(own, np.array([time]))[0])
        return known[low] if math.isnan(found) else found

    if not known[low] or not known[high]:
        return high if known[low] else low
    grain = _ROOT_RTOL * (high - low)
    root = optimize.brentq(function, low, high, (), grain, _ROOT_RTOL, _MOST_ROOT_TRIES, disp=False)
    return float(root)


def _crosses(event: Event, first: Array | float, last: Array | float) -> Mask:
    """As solve_ivp has it, for which a zero at either end counts."""
    rises, falls = (first <= 0) & (last >= 0), (first >= 0) & (last <= 0)
    return np.asarray((rises & (event.direction >= 0)) | (falls & (event.direction <= 0)))


def _curves(steps: Steps, count: int) -> Array:
    """The control points of the first steps, in the flow's own clock."""
    times = curve.nodes(steps.times[:count], steps.times[1 : count + 1])
    owners = np.repeat(np.arange(count), times.shape[1])
    states = steps.within(owners, times.ravel()).reshape(*times.shape, -1)
    return curve.through(times - steps.origins[:count, None], states)
