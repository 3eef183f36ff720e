"""V at the samples of a run, with its errors, whether it is a rule or a Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import EPSILON, Array, Mask
from flowopt.backends.machine import Layout
from flowopt.errors import InputError, listing
from flowopt.lyapunov.candidate import F_STAR, X_STAR, change
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.optimum import stars
from flowopt.lyapunov.uncertainty import ITERATES, Accuracy, climbing, uncertainty
from flowopt.results.trajectory import (
    Trajectory,
    dense_output,
    since_restart,
    solver_times,
    symbol_values,
    system_of,
)
from flowopt.rules import Expr, t, where
from flowopt.solvers.continuous.sliding.reach import may_slide
from flowopt.stability.aims import underlying
from flowopt.systems.spec import FlowSpec

if TYPE_CHECKING:
    from flowopt.accepts import Point

_GAUSS_NODES = 6  # in each of the solver's steps: exact to degree 11, above the solver's order
_SHORT_MOVE = 1e-3  # of the time between samples
_SHAKES = 3  # in random directions, since one alone may lie along a level set of V
_UNSEEN_ROUNDING = 16 * EPSILON  # of a function whose operations cannot be counted
_STARS = {"x_star": X_STAR, "f_star": F_STAR}


class RuleSamples:
    def __init__(
        self, run: Trajectory, V: Expr, x_star: Point | None, f_star: float | None
    ) -> None:
        self._run, self._system, self._V = run, system_of(run), V
        self._stars = stars(run, [V], x_star, f_star)
        self.name = shown(self._system, V)
        self.values = self._at_samples(V)

    def _at(self, expr: Expr, values: Mapping[Expr, ArrayLike], count: int) -> Array:
        return np.asarray(self._system.evaluate([expr], {**values, **self._stars}, count)[0])

    def _at_samples(self, expr: Expr) -> Array:
        return self._at(expr, symbol_values(self._run), len(self._run.t))

    def errors(self, within: Accuracy) -> Array:
        return self._at_samples(uncertainty(self._system, self._V, within))

    @np.errstate(all="ignore")
    def climbing(self, sign: int) -> Mask:
        """Whether sign × V grows along the flow."""
        return self._at_samples(where(climbing(self._system, sign * self._V), 1, 0)) > 0

    @np.errstate(all="ignore")
    def dissipated(self) -> float | None:
        """The integral of −dV/dt, at the rate of the flow that the run follows, if there is one."""
        flow = underlying(self._system)
        if not isinstance(flow, FlowSpec) or may_slide(flow):  # along a kink it is not the rule's
            return None
        try:
            total = self._integral(-change(flow, self._V))
        except InputError:  # V counts steps, or f lacks a derivative
            return None
        return total if np.isfinite(total) else None

    def _integral(self, rate: Expr) -> float:
        run, states = self._run, self._system.states
        path, steps = dense_output(run), solver_times(run)
        if path is None or steps is None:
            return float(np.trapezoid(self._at_samples(rate), run.t))
        ends = np.unique(np.clip(steps, run.t[0], run.t[-1]))
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        halves = np.diff(ends)[:, None] / 2
        times = (ends[:-1, None] + halves * (1 + nodes)).ravel()
        values = dict(zip(states, Layout(states, len(run.names)).split(path(times)), strict=True))
        rates = self._at(rate, values | {t: since_restart(run, times)}, len(times))
        return float((halves * weights).ravel() @ rates)


class FunctionSamples:
    """A Python function, called sample by sample with the arguments that it names."""

    def __init__(
        self, run: Trajectory, V: Callable[..., float], x_star: Point | None, f_star: float | None
    ) -> None:
        self._run, self._system, self._V = run, system_of(run), V
        columns = {"x": run.x, "v": run.v, "t": run.t, "k": run.k, "f": run.f, **run.states}
        self._columns: dict[str, Array] = {
            name: np.asarray(column) for name, column in columns.items() if column is not None
        }
        wanted = _required_arguments(V)
        used = {name: _STARS[name] for name in wanted if name in _STARS}
        found = stars(run, list(used.values()), x_star, f_star)
        self._fixed = {name: found[star] for name, star in used.items()}
        self._varying = [name for name in wanted if name not in _STARS]
        if strays := [name for name in self._varying if name not in self._columns]:
            raise InputError(
                f"V takes {listing(strays)}, but its arguments must be named from "
                f"{listing([*self._columns, *_STARS])}"
            )
        self.name = getattr(V, "__name__", "V").strip("<>")
        self.values = self._at(self._columns)

    def _at(self, columns: Mapping[str, Array]) -> Array:
        def at_sample(index: int) -> float:
            # Copies, so that V cannot change the run; and a number for a scalar.
            given = {name: np.array(columns[name][index])[()] for name in self._varying}
            return self._V(**given, **self._fixed)

        count = len(self._run.t)
        found = np.array([at_sample(index) for index in range(count)], dtype=float)
        if found.size != count:
            raise InputError("V must return one number")
        return found.ravel()

    def _moved(self, changed: Mapping[str, Array]) -> Array:
        """V with some columns changed, and f to match."""
        columns = {**self._columns, **changed}
        columns["f"] = self._system.f.heights(np.asarray(columns["x"]))
        return self._at(columns)

    @np.errstate(all="ignore")
    def climbing(self, sign: int) -> Mask:
        """Whether sign × V grows along the flow, by a central difference and beyond its error."""
        run, system = self._run, self._system
        if not isinstance(system, FlowSpec) or len(run.t) < 2:
            return np.zeros(len(run.t), bool)
        here = symbol_values(run)
        rates = system.evaluate(list(system.rule.values()), here, len(run.t))

        def after(share: float) -> Array:
            span = share * _SHORT_MOVE * np.diff(run.t, prepend=run.t[0])
            changed = {"t": run.t + span}
            for state, rate in zip(system.rule, rates, strict=True):
                changed[state.data[1]] = here[state] + (span * rate.T).T
            return self._moved(changed)

        near, far = after(1) - after(-1), after(2) - after(-2)
        return np.asarray(sign * near > abs(far - 2 * near) + 2 * self.errors(ITERATES))

    def errors(self, within: Accuracy) -> Array:
        """By shaking the states within their tolerance."""
        random, sizes = np.random.default_rng(0), abs(self.values)
        others = [name for name in self._varying if name == "v" or name in self._run.states]
        errors = _UNSEEN_ROUNDING * (sizes + min(1, np.nanmax(sizes)))
        for _ in range(_SHAKES):
            shaken = {}
            for name in ("x", *others):
                column = self._columns[name]
                signs = random.choice([-1, 1], column.shape)
                shaken[name] = column + (within.atol + within.rtol * abs(column)) * signs
            errors = errors + np.nan_to_num(abs(self._moved(shaken) - self.values))
        return np.asarray(errors)


def _required_arguments(function: Callable[..., float]) -> list[str]:
    return [
        formal.name
        for formal in inspect.signature(function).parameters.values()
        if formal.default is formal.empty and formal.kind != formal.VAR_KEYWORD
    ]
