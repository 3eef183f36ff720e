"""A flow as one loop: the adaptive Dormand-Prince method of order 8, a trajectory in each lane.

A trajectory that turns stiff, or that the loop cannot account for, is finished by SciPy.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout, Machine, Table
from flowopt.backends.numerics import dop853, step_control
from flowopt.backends.tracing import Tracing, shaped
from flowopt.errors import InputError, non_negative, positive, real, whole
from flowopt.flows.flow import Flow
from flowopt.rules import Expr, maximum, minimum, t, v, value, where, x
from flowopt.rules.expression import FALSE, ZERO, constant
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.running import loops, span
from flowopt.running.integration import Path, integrated
from flowopt.running.loops import F_BEST, F_NOW, GTOL_SQUARED, LIMIT, SLOPE, X_BEST, slot, squared
from flowopt.running.ode import Equations, in_motion, is_kinked
from flowopt.running.status import HUGE, Status, ran_away

T_END, RTOL, ATOL, STEP, FIRST_STEP = map(slot, ["t_end", "rtol", "atol", "h", "first_h"])
TAKEN, TRIED, ORIGIN, PATIENCE = map(slot, ["taken", "tried", "origin", "patience"])
AT_LIMIT, STIFF, LEVEL, SHORTENED = map(slot, ["at_limit", "stiff", "level", "shortened"])
MAX_STEP = slot("max_h")
_STIFF_REVIEWS, _SAMPLES_A_ROUND, _LATE = 8, 20_000, 1000
_MOST_SHORTENINGS = 40  # round-off can hide a crossing from every shorter step


def _atol_slot(state: Expr) -> Expr:
    return slot(f"atol_{state.data[1]}", state.rank)


class Integrating(loops.Loop):
    """Time only rises here: for a run backward, `system` and `settings` are in the time −t."""

    system: Flow

    def __init__(
        self,
        flow: Flow,
        *,
        t_end: float,
        t0: float = 0,
        rtol: float = 1e-10,
        atol: Any = span.DEFAULT_ATOL,
        gtol: float = 0,
        max_steps: int = 500_000,
        max_step: float | None = None,
        first_step: float | None = None,
        method: Any = "compiled",
        backend: str = "auto",
    ) -> None:
        t0, t_end = real("t0", t0), real("t_end", t_end)
        span.check_times(flow, t0, t_end)
        if t_end < t0:
            flow, t0, t_end = span.mirrored(flow), -t0, -t_end
        limits = span.step_limits(max_step, first_step, t_end - t0)
        atol, longest = span.absolute_tolerance(flow, atol), limits.get("max_step", math.inf)
        if positive("rtol", rtol) < 2.3e-14:
            raise InputError(
                f"rtol must be at least 2.3e-14, which round-off allows; it is {rtol:g}"
            )
        self.system, self.backend, self.monitor = flow, backend, loops.Monitor()
        self.method = method
        self.settings = {
            "t0": t0,
            "t_end": t_end,
            "rtol": float(rtol),
            "atol": atol,
            "gtol": non_negative("gtol", gtol),
            "max_steps": whole("max_steps", max_steps, 1),
            "method": getattr(method, "__name__", method),
            **limits,
        }
        self.constants = {
            t: t0,
            T_END: t_end,
            RTOL: self.settings["rtol"],
            ATOL: atol if isinstance(atol, float) else span.momentum_atol(flow, atol),
            **{_atol_slot(s): own for s, own in span.atol_by_state(flow, atol).items()},
            GTOL_SQUARED: gtol**2,
            FIRST_STEP: min(limits.get("first_step", 1e-4 * min(1, t_end - t0)), longest),
            MAX_STEP: longest,
            TAKEN: -1,  # the first pass has h = 0, and only finds the rates
            LIMIT: max_steps,
            PATIENCE: min(max_steps / 4, 125_000 if self.is_native() else 2000),
        }

    def reported(self) -> dict[str, Any]:
        times = {name: self.system._true_time(self.settings[name]) for name in ("t0", "t_end")}
        return self.settings | times

    def tests(self) -> tuple[str, ...]:
        """Beside the stopping tests, an atol for each entry makes another machine."""
        return super().tests() + (("atol",) if isinstance(self.settings["atol"], list) else ())

    def check_start(self, given: Mapping[Expr, Any]) -> None:
        if any(np.abs(first).max(initial=0) >= HUGE for first in given.values()):
            raise InputError(f"a start beyond {HUGE:g} counts as diverged; rescale the variables")
        if self.system._singular and not self.settings["t0"] and np.any(given.get(v, 0)):
            raise InputError(
                f"{self.system.name} has infinite damping at t = 0, so it starts from rest; "
                "leave v0 out, or start later with t0"
            )

    def _bundle(self, parts: Any) -> Any:
        return shaped(list(parts), (len(self.system.rule),))

    def _field(self, offset: Any, y: Any) -> Any:
        flow = self.system
        clock = t + offset if flow._restart is None else t - ORIGIN + offset
        at = {**dict(zip(flow.rule, y, strict=True)), t: clock}
        return self._bundle(substitute_all([*flow.rule.values()], at))

    def build(self) -> Machine:
        flow, states = self.system, self.system._states
        y, rate = (
            self._bundle(states),
            self._bundle(slot(f"rate_{s.data[1]}", s.rank) for s in states),
        )
        h = minimum(STEP, T_END - t)
        new, fifth, third, inner, inner_rate = dop853(self._field, y, rate, h)
        new_rate = self._field(h, new)
        floors = [_atol_slot(s) if "atol" in self.tests() else ATOL for s in states]
        weights = [
            1 / (floor + RTOL * maximum(abs(a), abs(b)))
            for floor, a, b in zip(floors, y, new, strict=True)
        ]
        high, low = (
            squared(w * e for w, e in zip(weights, es, strict=True)) for es in (fifth, third)
        )
        accept, factor = step_control(Tracing, high, low, Layout(states, flow._f.n).width)
        next_step = where(STEP > 0, minimum(factor * h, MAX_STEP), FIRST_STEP)
        advance: dict[Expr, Expr] = {}
        restart = FALSE
        if flow._restart is not None:
            accept, restart, next_step, advance[SHORTENED] = self._restarting(
                new, h, accept, next_step
            )
            advance[ORIGIN] = where(restart, t + h, ORIGIN)
        for state, end, slope, end_slope in zip(states, new, rate, new_rate, strict=True):
            fresh = substitute(flow._start.get(state, constant(0, state.rank)), {x: new[0], v: 0})
            advance[state] = where(accept, end if state is x else where(restart, fresh, end), state)
            advance[slope] = where(accept, end_slope, slope)
        advance |= {
            t: where(accept, where(T_END - t > STEP, t + h, T_END), t),
            STEP: next_step,
            TAKEN: where(accept, TAKEN + 1, TAKEN),
            TRIED: TRIED + 1,
        }

        slope = squared([flow._residual])
        level = slope if flow._momentum is None else maximum(slope, squared([flow._momentum]))
        level += flow._forcing
        going = (t < T_END) & (TRIED <= LIMIT) & (STIFF < _STIFF_REVIEWS)
        going &= (TAKEN >= 0) | (TRIED < 1)  # or the first rates were not finite
        going &= (squared(states) < HUGE**2) & (abs(value(x)) < math.inf)
        if self.settings["gtol"]:
            going &= level > GTOL_SQUARED
        # Hairer's test: h‖Δrate‖/‖Δy‖ between the last two stages estimates hλ; 6.1 is unstable.
        at_limit = where(h * h * squared(new_rate - inner_rate) > 9 * squared(new - inner), 1, 0)
        always = loops.best_so_far(value(x)) | {SLOPE: slope, LEVEL: level, AT_LIMIT: at_limit}
        slow = (T_END - t > PATIENCE * STEP) & (STEP > 0)
        least = (1e-5 if is_kinked(flow) else 1e-9) * abs(t)
        hopeless = slow & ((AT_LIMIT > 0) | (least > STEP) | (TAKEN <= 0))
        review = {STIFF: where(hopeless, STIFF + 1, maximum(STIFF - 0.25, 0))}
        advance, always = {**advance, **self.monitor.advance}, {**always, **self.monitor.always}
        origin = ZERO if flow._restart is None else ORIGIN
        return loops.machine(going, advance, always, review, [t, origin, value(x), *states])

    def _restarting(self, new: Any, h: Expr, accept: Expr, next_step: Expr) -> tuple[Expr, ...]:
        """A step that crosses is shortened, by the secant, until it ends just past the crossing."""
        flow = self.system
        assert flow._restart is not None
        before = substitute(flow._restart, {t: t - ORIGIN})
        after = substitute(
            flow._restart, {**dict(zip(flow.rule, new, strict=True)), t: t - ORIGIN + h}
        )
        armed = substitute(in_motion(flow, ATOL), dict(zip(flow.rule, new, strict=True)))
        crossed = accept & armed & (before <= 0) & (after > 0)
        short_of = where(before < 0, before / (before - after), 0.5) * h
        slack = RTOL * (t - ORIGIN + h) + 1e-15 * t
        restart = crossed & ((h - short_of <= slack) | (SHORTENED >= _MOST_SHORTENINGS))
        shortened = where(restart, 0, where(crossed, SHORTENED + 1, SHORTENED))
        next_step = where(restart, 0, where(crossed, short_of + slack / 2, next_step))
        return accept & (restart | ~crossed), restart, next_step, shortened

    @np.errstate(all="ignore")
    def _codes(self, table: Table, first: Table) -> Array:
        """The status of each row, or -1 where SciPy must take over."""
        size, first_size = loops.lengths(table[x]), loops.lengths(first[x])
        sound = np.isfinite(table[F_NOW]) & np.isfinite(size)
        done, far = sound & (table[t] >= table[T_END]), ran_away(size, first_size, 1, 0)
        stationary = (
            sound & (table[LEVEL] <= self.settings["gtol"] ** 2) & (self.settings["gtol"] > 0)
        )
        if far.any():
            values = {s: first[s][far] for s in first.slots if s.data[0] != "slot"}
            [start] = self.system._evaluate([squared([self.system._residual])], values, far.sum())
            far[far] = table[SLOPE][far] >= start
        cases = [stationary, far | (size >= HUGE), done]
        return np.select(
            cases, [s.code for s in (Status.converged, Status.diverged, Status.finished)], -1
        )

    def _by_scipy(self, table: Table, row: int, method: Any = None) -> Path:
        flow = self.system
        equations = Equations(flow, {s: table[s][row] for s in flow._constants()}, self.backend)
        y = np.hstack([table[s][row] for s in flow._states])
        spent = max(int(table[TAKEN][row]), 0)
        return integrated(equations, float(table[t][row]), y, self.settings, method, (), spent)

    def _resumes(self, table: Table, row: int) -> bool:
        """A run that turned stiff late goes on from where it is. Any other is run again.

        That gives a full diagnosis, and LSODA learns of the stiffness from the first transient.
        """
        healthy = table[STEP][row] > 1e-9 * abs(table[t][row]) and np.isfinite(table[F_NOW][row])
        return bool(healthy and table[TAKEN][row] > _LATE) and self.system._restart is None

    def run(self, values: Mapping[Expr, Any], count: int, stop: Any = None) -> dict[str, Array]:
        program, table = self.prepared(values, count)
        first, codes = table.like(table.rows.copy()), np.full(count, -1)
        if self.method == "compiled":
            program.run(table.rows, stop)
            codes = self._codes(table, first)
        for row in np.flatnonzero(codes < 0).tolist():
            if stop is not None and stop[0]:
                break
            if not self._resumes(table, row):
                table.rows[row] = first.rows[row]
            path = self._by_scipy(table, row, None if self.method == "compiled" else self.method)
            self._absorb(table, row, path)
            codes[row] = path.status.code
        reached = self.system._true_time(table[t])
        return self.outcome(table, np.maximum(table[TAKEN], 0), codes) | {"t_final": reached}

    def _absorb(self, table: Table, row: int, path: Path) -> None:
        """Put a path from SciPy into the row, as if the loop had taken it."""
        flow, one = self.system, table.like(table.rows[row : row + 1])
        layout = Layout(flow._states, flow._f.n)
        rules = {**self.monitor.always, **self.monitor.advance}
        for time, y in zip(path.times, path.rows, strict=True) if self.monitor.start else ():
            origin = max(path.t_restarts[path.t_restarts <= time], default=0)
            one.fill(
                {t: time, ORIGIN: origin, **dict(zip(flow._states, layout.split(y), strict=True))}
            )
            found = flow._evaluate([*rules.values()], {s: one[s][0] for s in one.slots})
            one.fill(dict(zip(rules, found, strict=True)))
        one.fill(dict(zip(flow._states, layout.split(path.rows[-1]), strict=True)))
        taken = max(one[TAKEN][0], 0) + len(path.times) - 1
        one.fill({t: path.times[-1], F_NOW: path.f[-1], TAKEN: taken})
        if path.f[best := np.argmin(path.f)] < one[F_BEST][0]:
            one.fill({F_BEST: path.f[best], X_BEST: path.rows[best, : flow._f.n]})

    def path(self, values: Mapping[Expr, Any]) -> Path:
        """One trajectory with every step, and dense output by stepping again from a sample."""
        flow = self.system
        program, table = self.prepared(values, 1)
        first, rounds = table.like(table.rows.copy()), []
        room = max(100, _SAMPLES_A_ROUND * 10 // (10 + flow._f.n))
        while table[TRIED][0] <= self.settings["max_steps"]:
            table.fill({LIMIT: min(table[TRIED][0] + room, self.settings["max_steps"])})
            rounds.append(program.record(table.rows[0], 1, room + 2))
            if table[TRIED][0] <= table[LIMIT][0]:
                break
        samples = np.vstack(rounds)
        samples = samples[np.isfinite(samples).all(axis=1)]
        samples = samples[np.diff(samples[:, 0], prepend=-np.inf) > 0]
        code = int(self._codes(table, first)[0])
        if code < 0 and not self._resumes(table, 0):
            whole = self._by_scipy(first, 0)
            if table[STIFF][0] >= _STIFF_REVIEWS:
                whole.message = whole.message or "a stiff solver took over"
            return whole
        path = Path(samples[:, 0], samples[:, 3:], samples[:, 2])
        path.pieces = [(samples[0, 0], _Restepping(self, samples))]
        path.t_restarts = np.unique(samples[:, 1])[1:]
        if code >= 0:
            path.status = list(Status)[code]
            return path
        rest = self._by_scipy(table, 0)
        for name in ("times", "rows", "f"):
            setattr(rest, name, np.concatenate([getattr(path, name)[:-1], getattr(rest, name)]))
        rest.pieces = path.pieces + rest.pieces
        handed = flow._true_time(path.times[-1])
        rest.message = rest.message or f"a stiff solver took over at t = {handed:.3g}"
        return rest


class _Restepping:
    def __init__(self, loop: Integrating, samples: Array) -> None:
        self.loop, self.samples = loop, samples

    def __call__(self, times: Array) -> Array:
        loop, flow = self.loop, self.loop.system
        before = self.samples[np.searchsorted(self.samples[:, 0], times, "right") - 1]
        y = loop._bundle(flow._states)
        new = dop853(loop._field, y, loop._field(0, y), STEP)[0]
        states = Layout(flow._states, flow._f.n).split(before[:, 3:])
        given = flow._constants() | dict(zip(flow._states, states, strict=True))
        given |= {t: before[:, 0], ORIGIN: before[:, 1], STEP: times - before[:, 0]}
        function = compile_function(tuple(given), tuple(new), flow._f, loop.backend)
        return np.column_stack(function.rows(len(times), *given.values())).T
