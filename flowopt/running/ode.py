"""A flow in the flat form that SciPy's solvers take, and the watch that ends hopeless runs."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from flowopt.arrays import Array, show
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout
from flowopt.backends.oracle import objective_terms
from flowopt.backends.runtime import Arrays
from flowopt.flows.flow import Flow
from flowopt.rules.calculus import NoMatrixFormError, jacobian
from flowopt.rules.expression import MATRIX, Expr, constant
from flowopt.rules.language import t, value, x
from flowopt.rules.rewriting import has_kinks, transform
from flowopt.running.diagnosis import cause_of_failure
from flowopt.running.status import FAR, HUGE, Status

_WINDOW = 1000  # steps between looks at the pace


class Equations:
    """A flow's functions of (t, y), where y is all the states end to end."""

    def __init__(self, flow: Flow, constants: Mapping[Expr, float], backend: str) -> None:
        self.flow, self.backend, self.constants = flow, backend, constants
        self.layout = Layout(flow._states, flow._f.n)
        self.origin = 0.0  # of the flow's own clock, which a restart moves
        self._inputs = (t, *flow._states, *constants)
        self.rates = self.function(*flow.rule.values())

    def function(self, *outputs: Expr) -> Callable[[float, Array], Array]:
        compiled = compile_function(self._inputs, outputs, self.flow._f, self.backend)
        flat = compiled.flat(*self.constants.values())
        if self.flow._restart is None:
            return flat
        return lambda time, y: flat(time - self.origin, y)

    def values(self, time: float, y: Array) -> dict[Expr, Any]:
        states = dict(zip(self.flow._states, self.layout.split(y), strict=True))
        return {**self.constants, **states, t: time - self.origin}

    def jacobian(self, as_sparse: bool) -> Callable[[float, Array], Any] | None:
        """None where the solver must take differences."""
        flow, f = self.flow, self.flow._f
        try:
            blocks = [b for row in jacobian([*flow.rule.values()], flow._states) for b in row]
        except NoMatrixFormError:
            return None
        if not all(f._offers(*term) for term in objective_terms(blocks)):
            return None
        if as_sparse:  # the solver's Newton iteration does well enough without rank-one terms
            blocks = transform(blocks, lambda e: constant(0, MATRIX) if e.op == "outer" else e)
        backend = "numpy" if self.backend == "numpy" else "auto"
        compiled = compile_function(self._inputs, tuple(blocks), f, backend)
        sizes = [f.n**state.rank for state in flow._states]

        def at(time: float, y: Array) -> Any:
            parts = compiled(time - self.origin, *self.layout.split(y), *self.constants.values())
            whole = Arrays.join_blocks(parts, sizes)
            whole = sparse.csc_array(whole) if as_sparse else Arrays.dense(whole)
            entries = whole.data if as_sparse else whole
            entries[~np.isfinite(entries)] = 0  # an infinite curvature at the edge of the domain
            return whole

        return at


class Watch:
    """Sees each step. NaN, blow-up or a pace that leads nowhere ends the run with a verdict."""

    def __init__(
        self, equations: Equations, t0: float, y0: Array, t_end: float, budget: int
    ) -> None:
        self.equations, self.t_end, self.budget = equations, t_end, budget
        flow = equations.flow
        self._value, self._n = equations.function(value(x)), flow._f.n
        self.times, self.rows, self.f = [t0], [y0], [float(self._value(t0, y0)[0])]
        self.verdict: tuple[Status, str] | None = None
        graph = flow._f._graph
        self._kinked = has_kinks(flow.rule.values(), flow._states) or (
            graph is not None and has_kinks([graph.value], graph.variables)
        )

    def guarded(self, solver: type[Any]) -> type[Any]:
        watch = self

        class Guarded(solver):
            def _step_impl(self) -> tuple[bool, str | None]:
                try:
                    stepped, message = super()._step_impl()
                except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
                    if not any(word in str(error) for word in ("NaN", "singular")):
                        raise
                    stepped, message = False, "the rates are not finite"
                if stepped:
                    watch.see(self.t, self.y)
                else:
                    watch.give_up(f"the integrator gave up ({str(message).rstrip('.')})")
                return watch.verdict is None, None

        return Guarded

    def see(self, time: float, y: Array) -> None:
        height = float(self._value(time, y)[0])
        size, steps = np.abs(y).max(), len(self.times)
        if size > HUGE or (np.isinf(height) and self._growing()):
            self._diverge()
        elif not (size <= HUGE and np.isfinite(height)):
            self.give_up("", y if size <= HUGE else None)
        elif time - self.times[-1] <= 4e-16 * abs(time) and time < self.t_end:
            self.give_up("the steps shrank to nothing")
        else:
            self.keep(time, y.copy(), height)
            if steps % _WINDOW == 0:
                self._judge_pace()
            if steps >= self.budget and time < self.t_end and not self.verdict:
                self._fail(
                    f"used all max_steps = {steps}; raise it, or try method='LSODA' or 'BDF'"
                )

    def keep(self, time: float, y: Array, height: float | None = None) -> None:
        """Add a sample, in place of those from that time on."""
        while self.times and self.times[-1] >= time:
            del self.times[-1], self.rows[-1], self.f[-1]
        self.times.append(time)
        self.rows.append(y)
        self.f.append(float(self._value(time, y)[0]) if height is None else height)

    def _judge_pace(self) -> None:
        now = self.times[-1]
        gained, elapsed = now - self.times[-_WINDOW], now - self.times[0]
        hopeless = (self.t_end - now) * _WINDOW > gained * self.budget
        if hopeless and gained < (1e-2 if self._kinked else 1e-6) * elapsed:
            self.give_up("the steps shrank to nothing")

    def give_up(self, reason: str, outside: Array | None = None) -> None:
        if outside is None and self._blowing_up():
            return self._diverge()
        equations, time, y = self.equations, self.times[-1], self.rows[-1]
        if outside is None:  # is the edge of the domain just ahead?
            rate = equations.rates(time, y)
            ahead = y + 1e-6 * (1 + np.abs(y).max()) * rate / (np.abs(rate).max() or 1)
            for trial in (y, ahead):
                if not np.isfinite(
                    [*self._value(time, trial), *equations.rates(time, trial)]
                ).all():
                    outside = trial
                    break
        if outside is not None:
            return self._fail(cause_of_failure(equations.flow, equations.values(time, outside)))
        place = f"x = {show(y[: self._n])}"
        if not reason:
            return self._fail(f"the step from {place} left the domain of f")
        where = "a kink of f" if self._kinked else "a kink or singularity of the flow"
        return self._fail(f"{reason} at {place}, {where}")

    def _size(self, index: int) -> float:
        return float(np.abs(self.rows[index][: self._n]).max())

    def _growing(self) -> bool:
        return self._size(-1) > 1 + self._size(0)

    def _blowing_up(self) -> bool:
        """Whether x grew as much in the last decades before the end as in those before them."""
        now, elapsed = self.times[-1], self.times[-1] - self.times[0]
        early, late = (
            self._size(max(bisect.bisect(self.times, now - share * elapsed) - 1, 0))
            for share in (1e-3, 1e-5)
        )
        size = self._size(-1)
        unbounded = size - late > max((late - early) / 2, 1e-2 * size) and self._growing()
        return unbounded or size > FAR * (1 + self._size(0))

    def _diverge(self) -> None:
        size = np.abs(self.rows[-1]).max()
        message = f"the state grew without bound ({size:.3g} at t = {self.times[-1]:.6g})"
        self.verdict = Status.diverged, message

    def _fail(self, cause: str) -> None:
        self.verdict = Status.failed, f"at t = {self.times[-1]:.6g}, {cause}"
