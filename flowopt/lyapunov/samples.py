"""V at the samples of a run, with its errors, whether it is a rule or a Python function."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.backends.machine import Layout
from flowopt.errors import InputError, listing
from flowopt.lyapunov.candidate import (
    EPSILON,
    F_STAR,
    X_STAR,
    accuracy,
    candidate,
    change,
    climbing,
    stars,
    uncertainty,
)
from flowopt.lyapunov.notation import shown
from flowopt.results.trajectory import Trajectory, dense_output, since_restart, symbol_values
from flowopt.rules import Expr, t, where
from flowopt.systems.flow import Flow

_SHORT_MOVE = 1e-3  # of the time between samples


class RuleSamples:
    def __init__(self, run: Trajectory, V: Any, x_star: Any, f_star: Any) -> None:
        assert run.system is not None
        self.run, self.system = run, run.system
        self.V = candidate(self.system, V)
        self.name, self.stars = shown(self.system, self.V), stars(run, [self.V], x_star, f_star)
        self.values = self._at(self.V, symbol_values(run), len(run.t))

    def _at(self, expr: Expr, values: Mapping[Expr, Any], count: int) -> Array:
        return np.asarray(self.system.evaluate([expr], {**values, **self.stars}, count)[0])

    def errors(self, settings: Mapping[str, Any]) -> Array:
        bound = uncertainty(self.system, self.V, *accuracy(settings))
        return self._at(bound, symbol_values(self.run), len(self.run.t))

    @np.errstate(all="ignore")
    def climbing(self, sign: int) -> Mask:
        flag = where(climbing(self.system, sign * self.V), 1, 0)
        return self._at(flag, symbol_values(self.run), len(self.run.t)) > 0

    @np.errstate(all="ignore")
    def dissipated(self, flow: Flow) -> float | None:
        run = self.run
        total: Any
        try:
            loss = -change(flow, self.V)
            if dense_output(run) is None:
                total = np.trapezoid(self._at(loss, symbol_values(run), len(run.t)), run.t)
            else:
                total = self._gauss(loss, dense_output(run))
        except InputError:  # V counts steps, or f lacks a derivative
            return None
        return float(total) if np.isfinite(total) else None

    def _gauss(self, loss: Expr, path: Any) -> float:
        run, states = self.run, self.system.states
        ends = np.unique(np.clip(path.times, run.t[0], run.t[-1]))
        nodes, weights = np.polynomial.legendre.leggauss(6)
        halves = np.diff(ends)[:, None] / 2
        times = (ends[:-1, None] + halves * (1 + nodes)).ravel()
        values = dict(zip(states, Layout(states, len(run.names)).split(path(times)), strict=True))
        rates = self._at(loss, values | {t: since_restart(run, times)}, len(times))
        return float((halves * weights).ravel() @ rates)


class FunctionSamples:
    """A Python function, called sample by sample with the arguments that it names."""

    def __init__(self, run: Trajectory, V: Callable[..., Any], x_star: Any, f_star: Any) -> None:
        assert run.system is not None
        self.run, self.V, self.name = run, V, getattr(V, "__name__", "V").strip("<>")
        self.objective = run.system.f
        self.columns = {"x": run.x, "v": run.v, "t": run.t, "k": run.k, "f": run.f, **run.states}
        formals = inspect.signature(V).parameters.values()
        self.wanted = [p.name for p in formals if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        symbols = {"x_star": X_STAR, "f_star": F_STAR}
        used = [symbols[name] for name in self.wanted if name in symbols]
        found = stars(run, used, x_star, f_star)
        self.fixed = {name: found[symbols[name]] for name in self.wanted if name in symbols}
        offered = [name for name, column in self.columns.items() if column is not None]
        if strays := [name for name in self.wanted if name not in (*offered, *symbols)]:
            raise InputError(
                f"V takes {listing(strays)}, but its arguments must be named from "
                f"{listing([*offered, *symbols])}"
            )
        self.values = self._all(self.columns)

    def _all(self, columns: Mapping[str, Any]) -> Array:
        def at(i: int) -> Any:
            given = {n: np.array(columns[n][i])[()] for n in self.wanted if n not in self.fixed}
            return self.V(**given, **self.fixed)

        found = np.array([at(i) for i in range(len(self.run.t))], dtype=float)
        if found.size != len(self.run.t):
            raise InputError("V must return one number")
        return found.ravel()

    @np.errstate(all="ignore")
    def climbing(self, sign: int) -> Mask:
        """Whether V grows along the flow, by a central difference and beyond its error."""
        run, system = self.run, self.run.system
        if not isinstance(system, Flow) or len(run.t) < 2:
            return np.zeros(len(run.t), bool)
        here, count = symbol_values(run), len(run.t)
        rates = system.evaluate(list(system.rule.values()), here, count)

        def after(share: float) -> Array:
            span = share * _SHORT_MOVE * np.diff(run.t, prepend=run.t[0])
            moved = {**self.columns, "t": run.t + span}
            for state, rate in zip(system.rule, rates, strict=True):
                moved[state.data[1]] = here[state] + (span * rate.T).T
            moved["f"] = self.objective.heights(np.asarray(moved["x"]))
            return self._all(moved)

        near, far = after(1) - after(-1), after(2) - after(-2)
        return np.asarray(sign * near > abs(far - 2 * near) + 2 * self.errors({}))

    def errors(self, settings: Mapping[str, Any]) -> Array:
        """By shaking the states within their tolerance."""
        (rtol, atol), random = accuracy(settings), np.random.default_rng(0)
        errors = 16 * EPSILON * (abs(self.values) + min(1, np.nanmax(abs(self.values))))
        for _ in range(3):
            shaken = dict(self.columns)
            for name in {"x", "v", *self.run.states} & set(self.wanted) | {"x"}:
                column = np.asarray(shaken[name])
                shaken[name] = column + (atol + rtol * abs(column)) * random.choice(
                    [-1, 1], column.shape
                )
            shaken["f"] = self.objective.heights(np.asarray(shaken["x"]))
            errors = errors + np.nan_to_num(abs(self._all(shaken) - self.values))
        return np.asarray(errors)
