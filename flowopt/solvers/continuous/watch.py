"""A flow in the flat form that SciPy's solvers take, and the watch that ends hopeless runs."""

from __future__ import annotations

import bisect
import dataclasses
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import integrate, sparse

from flowopt.arrays import Array, show
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout
from flowopt.backends.oracle import SMALLEST_SPARSE, objective_terms
from flowopt.backends.runtime import Arrays
from flowopt.diagnosis import growth
from flowopt.diagnosis.causes import cause_of_failure, nearly_singular
from flowopt.diagnosis.ends import Ends
from flowopt.diagnosis.status import HUGE, Status
from flowopt.diagnosis.vigil import Moment, has_arrived, samples_in_motion
from flowopt.rules.calculus import NoMatrixFormError, jacobian
from flowopt.rules.expression import MATRIX, TRUE, ZERO, Expr, Operand, constant, walk
from flowopt.rules.language import norm, t, value, x
from flowopt.rules.rewriting import has_kinks, transform
from flowopt.systems.flow import Flow

_LONGEST_COMPILED = 500  # operations in f; a Jacobian is called too seldom to repay more
_WINDOW = 1000  # steps between looks at the pace
_SLOW_WINDOWS = 10  # in a row, before a smooth flow is given up: it may be crossing a sharp bend


def is_kinked(flow: Flow) -> bool:
    graph = flow.f.graph
    return has_kinks(flow.rule.values(), flow.states) or (
        graph is not None and has_kinks([graph.value], graph.variables)
    )


def in_motion(flow: Flow, atol: Operand) -> Expr:
    """Whether the momentum is more than the integrator's noise, which must cause no restart."""
    return TRUE if flow.momentum is None else norm(flow.momentum) > 10 * atol + 1e-13 * norm(x)


def _jacobian_blocks(flow: Flow) -> list[Expr] | None:
    try:
        blocks = [b for row in jacobian([*flow.rule.values()], flow.states) for b in row]
    except NoMatrixFormError:
        return None
    return blocks if all(flow.f.offers(*term) for term in objective_terms(blocks)) else None


def has_sparse_jacobian(flow: Flow) -> bool:
    """An inverse, as in Newton's flow, is dense even if the Hessian is not."""
    blocks = _jacobian_blocks(flow) if flow.f.sparse else None
    return blocks is not None and not any(
        expr.rank == MATRIX and expr.op in ("solve", "array") for expr in walk(blocks)
    )


def _raised_by_a_rule(error: Exception) -> bool:
    """Generated code raises nothing itself, so such an error is from a user's function."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_filename == "<flowopt>" for frame, _ in frames)


class Equations:
    """A flow's functions of (t, y), where y is all the states end to end."""

    def __init__(self, flow: Flow, constants: Mapping[Expr, float], backend: str) -> None:
        self.flow, self.backend, self.constants = flow, backend, constants
        self.layout = Layout(flow.states, flow.f.n)
        self.origin = 0.0  # of the flow's own clock, which a restart moves
        self._inputs = (t, *flow.states, *constants)
        self.rates = self.function(*flow.rule.values())

    def function(self, *outputs: Expr) -> Callable[[float, Array], Array]:
        compiled = compile_function(self._inputs, outputs, self.flow.f, self.backend)
        flat = compiled.flat(*self.constants.values())
        if self.flow.restart is None:
            return flat
        return lambda time, y: flat(time - self.origin, y)

    def values(self, time: float, y: Array) -> dict[Expr, Any]:
        states = dict(zip(self.flow.states, self.layout.split(y), strict=True))
        return {**self.constants, **states, t: time - self.origin}

    def jacobian(self, as_sparse: bool) -> Callable[[float, Array], Any] | None:
        """None where the solver must take differences."""
        flow, f = self.flow, self.flow.f
        if f.graph is not None and f.n >= SMALLEST_SPARSE and not f.sparse:
            return None  # n gradients cost far less than deriving n² entries
        if (blocks := _jacobian_blocks(flow)) is None:
            return None
        if as_sparse:  # the solver's Newton iteration does well enough without rank-one terms
            blocks = transform(blocks, lambda e: constant(0, MATRIX) if e.op == "outer" else e)
        is_long = f.graph is not None and f.graph.size > _LONGEST_COMPILED
        backend = "numpy" if self.backend == "numpy" or is_long else "auto"
        compiled = compile_function(self._inputs, tuple(blocks), f, backend)
        sizes = [f.n**state.rank for state in flow.states]
        stays_sparse = None if as_sparse else False  # a solver keeps to the kind it first saw

        def at(time: float, y: Array) -> Any:
            nonlocal stays_sparse
            parts = compiled(time - self.origin, *self.layout.split(y), *self.constants.values())
            whole = Arrays.join_blocks(parts, sizes)
            if stays_sparse is None:
                stays_sparse = sparse.issparse(whole) and whole.nnz < len(y) ** 2 / 10
            whole = (
                sparse.csc_array(whole, copy=True)
                if stays_sparse
                else np.array(Arrays.dense(whole))
            )
            entries = whole.data if stays_sparse else whole
            entries[~np.isfinite(entries)] = 0  # an infinite curvature at the edge of the domain
            return whole

        return at


class Watch:
    """Sees each step. NaN, blow-up or a pace that leads nowhere ends the run with a verdict."""

    def __init__(
        self, equations: Equations, t0: float, y0: Array, settings: Mapping[str, Any], spent: int
    ) -> None:
        self.equations, self.settings, self.t_end = equations, settings, settings["t_end"]
        self.steps_left = settings["max_steps"] - spent
        self.has_reserve = False  # another solver can take over when this one is `crawling`
        self.crawling = False
        flow = equations.flow
        self._value, self._n = equations.function(value(x)), flow.f.n
        self.times, self.rows, self.f = [t0], [y0], [float(self._value(t0, y0)[0])]
        self.verdict: tuple[Status, str] | None = None
        self.kinked = is_kinked(flow)
        self._slow_windows = 0
        self._check_budget()

    def remaining(self) -> float:
        """The time that is still to be covered."""
        return float(self.t_end - self.times[-1])

    def moment(self) -> Moment:
        equations = self.equations
        constants = {symbol: np.array([number]) for symbol, number in equations.constants.items()}
        clock = np.array([self.times[-1] - equations.origin])
        elapsed, lone = np.array([self.times[-1] - self.times[0]]), np.zeros(1, np.intp)
        return Moment(lone, self.rows[-1][None], clock, constants, elapsed, len(self.times))

    def _ends(self) -> Ends:
        travel = np.abs(np.array(self.rows) - self.rows[0]).max(axis=0)
        return self.moment().ends(self.equations.flow, self.rows[0][None], travel[None])

    def conclude(self) -> None:
        """Give the last verdict, when no more steps will come."""
        if self.verdict and self.verdict[0] is Status.failed and self.steps_left > 0:
            self._arrive()

    def _arrive(self) -> bool:
        """A flow that reaches its solution in finite time is singular there, but has not failed."""
        flow, time = self.equations.flow, self.times[-1]
        if flow.timed and flow.forcing is not ZERO:
            return False
        speed = self.equations.rates(time, self.rows[-1])[: self._n]
        if not has_arrived(self._ends(), speed, time - self.times[0]):
            return False
        self.drop_idle_samples()
        self.verdict = Status.converged, f"arrived at t = {self._now():.6g}"
        return True

    def drop_idle_samples(self) -> None:
        kept = samples_in_motion(np.array(self.rows)[:, : self._n])
        del self.times[kept:], self.rows[kept:], self.f[kept:]

    def guarded(self, solver: type[Any]) -> type[Any]:
        watch = self
        keeps_jacobian = issubclass(solver, integrate.BDF | integrate.Radau)
        ages = keeps_jacobian and self.equations.flow.singular

        class Guarded(solver):
            renewed = 0.0

            def _step_impl(self) -> tuple[bool, str | None]:
                if watch.verdict or watch.crawling:
                    return False, None
                if ages and (clock := self.t - watch.equations.origin) > 2 * self.renewed:
                    # An old Jacobian, with its huge 1/t, would make every correction look small.
                    self.J, self.renewed = self.jac(self.t, self.y, *self._known_rate()), clock
                    self.LU = self.LU_real = self.LU_complex = None
                try:
                    stepped, message = super()._step_impl()
                except (ValueError, RuntimeError, np.linalg.LinAlgError) as error:
                    numerical = any(word in str(error) for word in ("NaN", "singular"))
                    if not numerical or _raised_by_a_rule(error):
                        raise
                    stepped, message = False, "the rates are not finite"
                if stepped:
                    return watch.see(self.t, self.y), None
                watch.give_up(f"the integrator gave up ({str(message).rstrip('.')})")
                return False, None

            def _known_rate(self) -> tuple[Array, ...]:
                return (self.f,) if isinstance(self, integrate.Radau) else ()

        return Guarded

    def see(self, time: float, y: Array) -> bool:
        """Whether the step is kept."""
        height, size = float(self._value(time, y)[0]), np.abs(y).max()
        if size > HUGE or (np.isinf(height) and self._overflows(y)):
            self._diverge()
        elif not (size <= HUGE and np.isfinite(height)):
            self.give_up("", y if size <= HUGE else None)
        elif time - self.times[-1] <= 4e-16 * abs(time) and time < self.t_end:
            self.give_up("the steps shrank to nothing")
        else:
            self.keep(time, y.copy(), height)
            self.steps_left -= 1
            self._check_budget()
            if len(self.times) % _WINDOW == 0 and not self.verdict:
                self._judge_pace()
            return True
        return False

    def restart(self, time: float, y: Array) -> Array:
        """The states with all but x begun afresh, as is the clock."""
        equations = self.equations
        given = {x: equations.values(time, y)[x], **equations.constants}
        y = np.hstack([*equations.flow.first_states(given).values()])
        self.keep(time, y)
        if time - equations.origin <= 1e-13 * max(time, min(1, self.t_end)):
            self._fail("each restart sets off the next at once")
        equations.origin = time
        return y

    def keep(self, time: float, y: Array, height: float | None = None) -> None:
        """Add a sample, in place of those from that time on."""
        while self.times and self.times[-1] >= time:
            del self.times[-1], self.rows[-1], self.f[-1]
        self.times.append(time)
        self.rows.append(y)
        self.f.append(float(self._value(time, y)[0]) if height is None else height)

    def _check_budget(self) -> None:
        if self.steps_left <= 0 and self.times[-1] < self.t_end:
            self._fail(f"used all max_steps = {self.settings['max_steps']}; raise it, or rtol")

    def _judge_pace(self) -> None:
        now = self.times[-1]
        gained, elapsed = now - self.times[-_WINDOW], now - self.settings["t0"]
        needed = self.remaining() * _WINDOW / gained
        usual = elapsed * _WINDOW / (self.settings["max_steps"] - self.steps_left)
        slowed = gained < min(usual / 2, (1e-2 if self.kinked else 1e-6) * elapsed)
        chatters = self.kinked and len(self.times) > 5 * _WINDOW and needed > 1e3 * self.steps_left
        chatters = chatters and gained < min(2 * usual, 1e-2)  # on a kink from the start
        self._slow_windows = self._slow_windows + 1 if slowed else 0
        slowed = slowed and (self.kinked or self._slow_windows >= _SLOW_WINDOWS)
        if needed > self.steps_left and (slowed or chatters):
            self.give_up("the steps shrank to nothing")
        elif self.has_reserve:
            self.crawling = (
                needed > 5 * _WINDOW
                and not self.kinked
                and (self.settled() or (needed > 50 * _WINDOW and self._at_stability_limit(gained)))
            )
        elif needed > 10 * self.steps_left and not self.kinked and self.settled():
            self._fail(
                f"the flow is too stiff for this method, which would need {needed:.1g} more steps; "
                "try method='Radau'"
            )

    def settled(self) -> bool:
        """Whether the last steps only went to and fro, by little more than the tolerance."""
        rows = np.array(self.rows[-_WINDOW::7])
        tolerance = self.settings["atol"] + self.settings["rtol"] * np.abs(rows).max(axis=0)
        spread = (np.ptp(rows, axis=0) / tolerance).max()
        travel = (np.abs(np.diff(rows, axis=0)).sum(axis=0) / tolerance).max()
        return bool(spread < 1000 and travel >= 3 * spread)

    def _at_stability_limit(self, gained: float) -> bool:
        """Whether hλ is near 1, with the fastest rate λ from a few rounds of power iteration."""
        time, y = self.times[-1], self.rows[-1]
        nudge, rate = 1e-7 * self._extent(), self.equations.rates(time, y)
        direction, gain = np.cos(np.arange(len(y))), 0.0
        for _ in range(6):
            shift = nudge * direction / np.linalg.norm(direction)
            direction = (self.equations.rates(time, y + shift) - rate) / nudge
            before, gain = gain, float(np.linalg.norm(direction))
        return bool(0.3 < np.sqrt(before * gain) * gained / _WINDOW < 3)

    def give_up(self, reason: str, outside: Array | None = None) -> None:
        if outside is None and self._blowing_up():
            return self._diverge()
        equations, time, y = self.equations, self.times[-1], self.rows[-1]
        if outside is None:  # is the edge of the domain just ahead?
            rate = equations.rates(time, y)
            heading = self._extent() * rate / (np.abs(rate).max() or 1)
            for trial in (y, y + 1e-6 * heading, y + 1e-4 * heading):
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
        first = equations.values(self.times[0], self.rows[0]) | {t: self.times[0]}
        if matrix := nearly_singular(equations.flow, equations.values(time, y), first):
            return self._fail(f"{matrix} is singular at {place}")
        where = "a kink of f" if self.kinked else "a kink or singularity of the flow"
        return self._fail(f"{reason} at {place}, {where}")

    def _size(self, index: int) -> float:
        return float(np.abs(self.rows[index][: self._n]).max())

    def _extent(self) -> float:
        return float(np.abs(self.rows[0]).max() + np.abs(self.rows[-1]).max()) or 1.0

    def _overflows(self, y: Array) -> bool:
        """Whether f is infinite at y for sheer size, and not by an edge of its domain."""
        beyond = dataclasses.replace(self.moment(), y=y[None])
        ends = beyond.ends(self.equations.flow, y[None], np.zeros_like(y)[None])
        return bool(growth.overflows_on_the_way(ends, self.rows[0][None, : self._n])[0])

    def _blowing_up(self) -> bool:
        """Whether x grew as much in the last decades before the end as in those before them."""
        now, elapsed = self.times[-1], self.times[-1] - self.times[0]
        early, late = (
            self._size(max(bisect.bisect(self.times, now - share * elapsed) - 1, 0))
            for share in (1e-3, 1e-5)
        )
        size = self._size(-1)
        unbounded = size - late > max((late - early) / 2, 1e-2 * size) and size > self._size(0)
        return unbounded or size > growth.VAST

    def _diverge(self) -> None:
        size = np.abs(self.rows[-1]).max()
        message = f"the state grew without bound ({size:.3g} at t = {self._now():.6g})"
        self.verdict = Status.diverged, message

    def _fail(self, cause: str) -> None:
        self.verdict = Status.failed, f"at t = {self._now():.6g}, {cause}"

    def _now(self) -> float:
        return float(self.equations.flow.true_time(self.times[-1]))
