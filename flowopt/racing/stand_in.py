"""A value to stand in for an unknown f*: the bottom of the valley that a point lies in."""

from __future__ import annotations

import contextlib
import warnings

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.diagnosis.status import HUGE
from flowopt.racing.course import Course
from flowopt.stability.solutions import descended

_RESTARTS = 6  # each takes its units afresh, which is what a badly scaled f needs
_MOST_CALLS = 5000  # in one search
_LARGEST_SIMPLEX = 8  # variables, up to which a simplex can get past a kink or off a saddle
# Shares of x. The first is short, so that a search stays in its valley.
_FIRST_MOVE, _LAST_MOVE = 1e-4, 1e-12
_SETTLED = 1e-14  # of the whole fall: a restart that gains less has found nothing new
_STILL_FALLING = 1e-2  # of the whole fall: a last restart that gains more shows no bottom


class _Search:
    """Keeps the lowest point that SciPy's methods try, whatever they return."""

    def __init__(self, course: Course, start: Array) -> None:
        self.f, self._measure_at = course.f, course.measure_at
        self.best, self.lowest = start, course.measure_at(start)

    @property
    def size(self) -> float:
        return float(np.abs(self.best).max()) or 1.0

    def height(self, at: Array) -> float:
        found = np.nan
        with contextlib.suppress(ArithmeticError, ValueError):  # outside a callable's domain
            found = self._measure_at(at)
        if found < self.lowest:
            self.best, self.lowest = at.copy(), found
        return found

    def by_gradient(self) -> None:
        """L-BFGS, in units that give it a first slope of 1."""
        from scipy.optimize import minimize

        origin, length = self.best, _FIRST_MOVE * self.size
        unit = length * float(np.abs(self.f.gradient(origin)).max())
        if not 0 < unit < np.inf:
            return
        level = self.lowest

        def scaled(u: Array) -> tuple[float, Array]:
            at = origin + length * u
            rise = (self.height(at) - level) / unit
            if not np.isfinite(rise):  # a plain rise makes the line search step back
                return 1.0, np.zeros_like(u)
            return rise, self.f.gradient(at) * (length / unit)

        options = {"ftol": 0, "gtol": 0, "maxfun": _MOST_CALLS, "maxls": 60}
        minimize(scaled, np.zeros_like(origin), jac=True, method="L-BFGS-B", options=options)

    def by_values(self) -> None:
        from scipy.optimize import minimize

        def height(at: Array) -> float:
            return np.inf if np.isnan(found := self.height(at)) else found

        if self.f.n <= _LARGEST_SIMPLEX:
            edges = _FIRST_MOVE * self.size * np.eye(self.f.n + 1, self.f.n, -1)
            options = {
                "initial_simplex": self.best + edges,
                "xatol": _LAST_MOVE * self.size,
                "fatol": np.inf,
                "maxfev": _MOST_CALLS,
            }
            minimize(height, self.best, method="Nelder-Mead", options=options)
        elif not self.f.offers("gradient", 0):
            minimize(height, self.best, method="Powell", tol=_SETTLED)


def bottom(course: Course, start: Array) -> float | None:
    """The lowest value that a local search finds, or None if f seems to fall without end."""
    if course.form.penalty is not None:
        end, _ = descended(course.f, course.form, start, _MOST_CALLS)
        return None if end is None else min(course.measure_at(end), course.measure_at(start))
    f, search = course.f, _Search(course, start)
    first = search.lowest
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for _ in range(_RESTARTS):
            before = search.lowest
            if f.offers("gradient", 0):
                search.by_gradient()
            search.by_values()
            if search.lowest == -np.inf or np.abs(search.best).max() > HUGE:
                return None
            gain, fall = before - search.lowest, first - search.lowest
            if gain <= _SETTLED * fall + EPSILON * abs(search.lowest):
                return search.lowest
    return None if gain > _STILL_FALLING * fall else search.lowest
