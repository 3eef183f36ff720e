"""A method of `scipy.optimize.minimize` in a race."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, dense, show
from flowopt.diagnosis.status import HUGE, Status
from flowopt.errors import InputError, listing, unknown
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.racing.by_rule import USUAL_STEPS, as_finished
from flowopt.racing.course import Course
from flowopt.racing.outcome import (
    GRADIENTS,
    HESSIANS,
    KINDS,
    MOST_KEPT,
    PRODUCTS,
    VALUES,
    Outcome,
    least_time,
)
from flowopt.racing.progress import PAST_THE_GOAL, Goal
from flowopt.reading.options import call
from flowopt.results.trajectory import Trajectory

PREFIX = "scipy:"
_NEVER = 2**31 - 1  # calls: a limit that is not met, and that C can hold
_TINY = 1e-300  # for a tolerance that must be positive


class _Method(NamedTuple):
    highest: int  # the kind of call that it needs beyond those below
    options: Mapping[str, float]  # turn its own stopping tests off, so that only the goal ends it


_METHODS = {
    "Nelder-Mead": _Method(VALUES, {"xatol": 0, "fatol": 0, "maxfev": _NEVER}),
    "Powell": _Method(VALUES, {"xtol": 1e-4, "ftol": 0, "maxfev": _NEVER}),
    "COBYLA": _Method(VALUES, {"tol": 1e-14}),
    "COBYQA": _Method(VALUES, {"final_tr_radius": 1e-14, "maxfev": USUAL_STEPS}),
    "CG": _Method(GRADIENTS, {"gtol": 0}),
    "BFGS": _Method(GRADIENTS, {"gtol": 0}),
    "L-BFGS-B": _Method(GRADIENTS, {"gtol": 0, "ftol": 0, "maxfun": _NEVER}),
    "TNC": _Method(GRADIENTS, {"gtol": 0, "ftol": 0, "xtol": 0, "maxfun": _NEVER}),
    "SLSQP": _Method(GRADIENTS, {"ftol": _TINY}),
    "Newton-CG": _Method(PRODUCTS, {"xtol": _TINY}),
    "trust-ncg": _Method(PRODUCTS, {"gtol": _TINY}),
    "trust-krylov": _Method(PRODUCTS, {"gtol": _TINY}),
    "trust-constr": _Method(PRODUCTS, {"gtol": _TINY, "xtol": 1e-16}),
    "dogleg": _Method(HESSIANS, {"gtol": _TINY}),
    "trust-exact": _Method(HESSIANS, {"gtol": _TINY}),
}

_WITH_BOUNDS = (
    "L-BFGS-B", "TNC", "SLSQP", "trust-constr", "Powell", "Nelder-Mead", "COBYLA", "COBYQA",
)  # fmt: skip


class _StopError(Exception):
    """Ends a run from its callback, which some of SciPy's methods allow in no other way."""


class _Sample(NamedTuple):
    number: int
    at: Array
    height: float
    calls: list[int]
    seconds: float


class _Watch:
    """Counts the calls of one run and looks at its iterates, with the clock stopped."""

    def __init__(self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int) -> None:
        self._f, self._goal, self._max_steps = f, goal, max_steps
        self._calls, self._every = [0] * len(KINDS), 1
        self.last = self.best = _Sample(0, x0, goal.first, [*self._calls], 0.0)
        self._kept, self._resumed = [self.last], time.perf_counter()

    def counted(self, kind: int, part: str, order: int = 0) -> Callable[..., object]:
        function = self._f.numeric(part, order)
        values = [*map(np.float64, self._f.parameters.values())]

        def counting(*vectors: Array) -> object:
            self._calls[kind] += 1
            found = function(*vectors, *values)
            return dense(found) if kind == HESSIANS else found

        return counting

    def start_clock(self) -> None:
        self._resumed = time.perf_counter()

    def see(self, at: Array, *_: object) -> None:
        seconds = self.last.seconds + time.perf_counter() - self._resumed
        if np.isfinite(at).all():  # some methods keep to their bounds only in the limit
            at = self._goal.course.form.nearest(at)
        height = self._goal.course.measure_at(at)
        if not np.isfinite(height) or np.abs(at).max() > HUGE:
            raise _StopError(Status.diverged, "the iterates overflowed, or left the domain of f")
        self.last = _Sample(self.last.number + 1, at.copy(), height, [*self._calls], seconds)
        if height < self.best.height:
            self.best = self.last
        if self.last.number % self._every == 0:
            self._kept.append(self.last)
        if len(self._kept) * self._f.n > MOST_KEPT:
            self._kept, self._every = self._kept[::2], 2 * self._every
        if self._goal.is_past(height):
            raise _StopError(Status.diverged, PAST_THE_GOAL)
        if self._goal.is_met(height):
            raise _StopError(Status.converged, "")
        if self.last.number >= self._max_steps:
            raise _StopError(Status.finished, f"it took all {self._max_steps} steps")
        self.start_clock()

    def close(self, at: Array) -> None:
        """With the point that SciPy returned, which no callback may have seen."""
        if not np.array_equal(at, self.last.at):
            self.see(at)
        else:  # a last search, which failed, was paid for too
            seconds = self.last.seconds + time.perf_counter() - self._resumed
            self.last = self.last._replace(calls=[*self._calls], seconds=seconds)

    def samples(self) -> list[_Sample]:
        return [*(kept for kept in self._kept if kept.number < self.last.number), self.last]


@dataclass(frozen=True)
class ScipyEntrant:
    method: str
    options: Mapping[str, object]

    def run(self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int | None) -> Outcome:
        self._bounds(goal.course)  # refuses a problem that it cannot take
        limit = USUAL_STEPS if max_steps is None else max_steps
        attempt = partial(self._attempt, f, x0, goal, limit)
        watch, status, message = attempt()
        samples = watch.samples()
        numbers = np.array([sample.number for sample in samples])
        seconds = np.array([sample.seconds for sample in samples])
        if status is Status.converged and (first := watch.last.seconds):
            seconds *= least_time(lambda: attempt()[0].last.seconds, first) / first
        run = Trajectory(
            t=numbers.astype(float),
            k=numbers,
            x=np.array([sample.at for sample in samples]),
            f=np.array([sample.height for sample in samples]),
            status=status,
            message=message,
            nit=watch.last.number,
            x_best=watch.best.at,
            f_best=watch.best.height,
            names=f.names,
            settings={"system": PREFIX + self.method, "options": dict(self.options)},
        )
        return Outcome(
            run=as_finished(run) if status is Status.converged else run,
            reason="" if status is Status.converged else f"{status}: {message}",
            calls=np.array([sample.calls for sample in samples], dtype=float),
            seconds=seconds,
            loop="SciPy",
        )

    def _bounds(self, course: Course) -> list[tuple[float, float]] | None:
        penalty = course.form.penalty
        if course.form.maximize:
            raise InputError("SciPy's methods only minimise")
        if penalty is None:
            return None
        if penalty.name != "box" or not penalty.is_set:
            raise InputError(f"a box is the only penalty that SciPy is given, and g is {penalty}")
        if self.method not in _WITH_BOUNDS:
            raise InputError(f"{self.method} takes no bounds, as {listing(_WITH_BOUNDS)} do")
        sides = (np.broadcast_to(penalty.arguments[side], course.f.n) for side in ("low", "high"))
        return [*zip(*sides, strict=True)]

    def _attempt(
        self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int
    ) -> tuple[_Watch, Status, str]:
        from scipy.optimize import OptimizeWarning, minimize

        watch, (highest, own) = _Watch(f, x0, goal, max_steps), _METHODS[self.method]
        if goal.is_met_at_start:
            return watch, Status.converged, ""
        given = {"fun": watch.counted(VALUES, "value")}
        # With no gradient SciPy takes differences, which count as calls of f.
        if highest > GRADIENTS or (highest == GRADIENTS and f.offers("gradient", 0)):
            given["jac"] = watch.counted(GRADIENTS, "gradient")
        if highest == HESSIANS:
            given["hess"] = watch.counted(HESSIANS, "hessian")
        elif highest == PRODUCTS and f.offers("gradient", 1):
            given["hessp"] = watch.counted(PRODUCTS, "gradient", 1)
        limits = {} if self.method == "TNC" else {"maxiter": max(USUAL_STEPS, max_steps + 1)}
        options, bounds = {**limits, **own, **self.options}, self._bounds(goal.course)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
            try:
                watch.start_clock()
                result = minimize(
                    x0=x0.copy(),
                    method=self.method,
                    bounds=bounds,
                    callback=watch.see,
                    options=options,
                    **given,
                )
                watch.close(result.x)
            except _StopError as stop:
                status, message = stop.args
                return watch, status, message
        place = f"x = {show(result.x)} with f = {watch.last.height:.6g}"
        return watch, Status.stalled, f"SciPy stopped above f*, at {place} ({result.message})"


def scipy_entrant(text: str) -> ScipyEntrant:
    """From "scipy:BFGS", or with options as in "scipy:L-BFGS-B(maxcor=3)"."""
    if not (named := text.strip()[len(PREFIX) :].strip()):
        raise InputError(f"name a method after {PREFIX}, as in {PREFIX}BFGS")
    name, options = call("method of SciPy", named)
    for method in _METHODS:
        if method.lower() == name.lower():
            return ScipyEntrant(method, options)
    raise unknown("SciPy method", name, _METHODS)


def is_scipy(method: object) -> bool:
    return isinstance(method, str) and method.strip().lower().startswith(PREFIX)
