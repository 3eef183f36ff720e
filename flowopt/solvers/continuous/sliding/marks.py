"""The events of a run that slides, which see the mixed rates and not those of one side."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import brentq

from flowopt.accepts import EventLike
from flowopt.arrays import EPSILON
from flowopt.diagnosis.status import Status
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.events import Event, as_event, gtol_event, unrest
from flowopt.solvers.continuous.lookout.features import has_entries
from flowopt.solvers.continuous.sliding.mode import Mode, State

_ROOT_RTOL = 4 * EPSILON  # the least that brentq takes
_MOST_ROOT_TRIES = 200  # a jump leaves only bisection, which takes some 60


def root(function: Callable[[float], float], begin: float, end: float) -> float:
    """`begin`, if round-off has put both ends on one side."""
    if not np.sign(function(begin)) * np.sign(function(end)) <= 0:
        return begin
    blur = EPSILON * (end - begin) or np.finfo(float).tiny
    options = {"xtol": blur, "rtol": _ROOT_RTOL, "maxiter": _MOST_ROOT_TRIES, "disp": False}
    return float(brentq(lambda time: np.nan_to_num(function(time)), begin, end, **options))


class Marks:
    """The `times` of the caller's events so far. A gtol is one more event."""

    def __init__(self, equations: Equations, given: Sequence[EventLike], gtol: float) -> None:
        self._f = equations.flow.f.source
        self._events = [as_event(event, equations) for event in given]
        self.conditions = [event.formula for event in self._events if event.formula is not None]
        self._count = len(given)
        if gtol:
            function, level = gtol_event(equations, gtol).function, unrest(equations.flow)
            self._events.append(Event(function, 1, inequality=True, formula=gtol - level))
        self._times: list[list[float]] = [[] for _ in self._events]
        self._last: list[float] = []

    @property
    def times(self) -> list[list[float]]:
        return self._times[: self._count]

    def start(self, mode: Mode, state: State) -> Status | None:
        """No crossing announces what holds already."""
        self._last = [self._value(event, mode, state) for event in self._events]
        for i, event in enumerate(self._events):
            if event.inequality and event.direction * self._last[i] > 0:
                self._times[i].append(state.time)
                return self._status(i)
        return None

    def passed(
        self, mode: Mode, begin: float, state: State, between: Callable[[float], State]
    ) -> tuple[float, Status] | None:
        """Note the crossings from `begin` up to this state. The first that ends the run, if any."""
        values, found = [self._value(event, mode, state) for event in self._events], []
        for i, (event, old, new) in enumerate(zip(self._events, self._last, values, strict=True)):
            # An equation is met on reaching 0, and an inequality on leaving it.
            rises = old <= 0 < new if event.inequality else old < 0 <= new
            falls = old >= 0 > new if event.inequality else old > 0 >= new
            if (rises and event.direction >= 0) or (falls and event.direction <= 0):
                found.append((self._root(event, mode, between, begin, state.time), i))
        self._last = values
        for time, i in sorted(found):
            self._times[i].append(time)
            if len(self._times[i]) == self._events[i].terminal:
                return time, self._status(i)
        return None

    def _root(
        self, event: Event, mode: Mode, between: Callable[[float], State], begin: float, end: float
    ) -> float:
        return root(lambda time: self._value(event, mode, between(time)), begin, end)

    def _status(self, index: int) -> Status:
        return Status.event if index < self._count else Status.converged

    def _value(self, event: Event, mode: Mode, state: State) -> float:
        if event.formula is None or not has_entries(event.formula, self._f):
            return event.number(state.time, state.y)
        return mode.value(event.formula, state)
