"""A flow as one loop: the adaptive Dormand-Prince method of order 8, a trajectory in each lane.

A trajectory that turns stiff, or that the loop cannot account for, is finished by SciPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, Indices, Mask, lengths
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout, Machine, Program, StopFlag, Table
from flowopt.backends.numerics import dop853, step_control
from flowopt.backends.tracing import Tracing, shaped
from flowopt.diagnosis import growth
from flowopt.diagnosis.ending import Ending, Endings, status_codes
from flowopt.diagnosis.status import HUGE, Status
from flowopt.diagnosis.vigil import HORIZON, STRETCH, Moment, Vigil, samples_in_motion
from flowopt.errors import InputError, non_negative, positive, real, whole
from flowopt.rules import Expr, maximum, minimum, t, v, value, where, x
from flowopt.rules.expression import FALSE, ZERO, constant
from flowopt.rules.functions import call, equal
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.solvers import slots
from flowopt.solvers.continuous import span
from flowopt.solvers.continuous.escape import Finish, seem_to_escape
from flowopt.solvers.continuous.lanes.slots import (
    ALARMS,
    AT_LIMIT,
    ATOL,
    FIRST_STEP,
    LEVEL,
    MAX_STEP,
    ORIGIN,
    PATIENCE,
    RTOL,
    SHORTENED,
    STEP,
    STIFF,
    T_END,
    TAKEN,
    TRIED,
)
from flowopt.solvers.continuous.lookout import alarm
from flowopt.solvers.continuous.lookout.features import SHORTEST, of_field
from flowopt.solvers.continuous.rest_watch import FIRST_STRETCH, stops_at_rest, vigil_for
from flowopt.solvers.continuous.scipy_driver import Path, integrated
from flowopt.solvers.continuous.watch import Equations, in_motion, is_kinked
from flowopt.solvers.runner import Monitor, Runner
from flowopt.solvers.slots import F_BEST, F_NOW, GTOL_SQUARED, LIMIT, SLOPE, X_BEST, slot, squared
from flowopt.systems.flow import Flow

_STIFF_REVIEWS, _SAMPLES_A_ROUND, _LATE = 8, 20_000, 1000
_SCIPY_COST = 2e6  # of a stiff run, in native steps times the size of the formula
_LEAST_PATIENCE = 300
_MOST_FEATURES = 12  # that NumPy's loop bounds one by one; SciPy's lookout takes them as arrays
_MOST_ALARMS = 500  # in close succession; then SciPy takes over, which can tell a false one
_MOST_SHORTENINGS = 40  # round-off can hide a crossing from every shorter step


def _atol_slot(state: Expr) -> Expr:
    return slot(f"atol_{state.data[1]}", state.rank)


def _rate_slot(state: Expr) -> Expr:
    return slot(f"rate_{state.data[1]}", state.rank)


def _range_slots(state: Expr) -> tuple[Expr, Expr]:
    """The least and the most of each entry, since the slots were last set."""
    return slot(f"low_{state.data[1]}", state.rank), slot(f"high_{state.data[1]}", state.rank)


class FlowRunner(Runner):
    """Time only rises here: for a run backward, `system` and `settings` are in the time −t."""

    system: Flow

    def __init__(
        self,
        flow: Flow,
        *,
        t_end: float | None = None,
        t0: float = 0,
        rtol: float = 1e-10,
        atol: Any = None,
        gtol: float = 0,
        max_steps: int = 500_000,
        max_step: float | None = None,
        first_step: float | None = None,
        method: Any = "compiled",
        backend: str = "auto",
    ) -> None:
        resting = {"to_rest": True, "scaled_atol": atol is None} if t_end is None else {}
        atol = span.DEFAULT_ATOL if atol is None else atol
        t0, t_end = real("t0", t0), HORIZON if t_end is None else real("t_end", t_end)
        span.check_times(flow, t0, t_end)
        if t_end < t0:
            flow, t0, t_end = span.mirrored(flow), -t0, -t_end
        limits = span.step_limits(max_step, first_step, t_end - t0)
        atol, longest = span.absolute_tolerance(flow, atol), limits.get("max_step", math.inf)
        if positive("rtol", rtol) < 2.3e-14:
            raise InputError(
                f"rtol must be at least 2.3e-14, which round-off allows; it is {rtol:g}"
            )
        self.system, self.backend, self.monitor = flow, backend, Monitor()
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
            **resting,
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
        times = {name: self.system.true_time(self.settings[name]) for name in ("t0", "t_end")}
        if self.to_rest:
            times["t_end"] = None
        return {name: kept for name, kept in (self.settings | times).items() if name != "to_rest"}

    @property
    def to_rest(self) -> bool:
        return "to_rest" in self.settings

    def tests(self) -> tuple[str, ...]:
        """Beside the stopping tests, an atol for each entry makes another machine."""
        by_entry = self.to_rest or isinstance(self.settings["atol"], list)
        return super().tests() + (("atol",) if by_entry else ()) + ("rest",) * self.to_rest

    def check_start(self, given: Mapping[Expr, Any]) -> None:
        if any(np.abs(first).max(initial=0) >= HUGE for first in given.values()):
            raise InputError(f"a start beyond {HUGE:g} counts as diverged; rescale the variables")
        if self.system.singular and not self.settings["t0"] and np.any(given.get(v, 0)):
            raise InputError(
                f"{self.system.name} has infinite damping at t = 0, so it starts from rest; "
                "leave v0 out, or start later with t0"
            )

    def _bundle(self, parts: Any) -> Any:
        return shaped(list(parts), (len(self.system.rule),))

    def _field(self, offset: Any, y: Any) -> Any:
        flow = self.system
        clock = t + offset if flow.restart is None else t - ORIGIN + offset
        at = {**dict(zip(flow.rule, y, strict=True)), t: clock}
        return self._bundle(substitute_all([*flow.rule.values()], at))

    def build(self) -> Machine:
        flow, states = self.system, self.system.states
        y, rate = (
            self._bundle(states),
            self._bundle(map(_rate_slot, states)),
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
        accept, factor = step_control(Tracing, high, low, Layout(states, flow.f.n).width)
        next_step = where(STEP > 0, minimum(factor * h, MAX_STEP), FIRST_STEP)
        advance: dict[Expr, Expr] = {}
        restart = FALSE
        clock = t if flow.restart is None else t - ORIGIN
        ends = zip(floors, y, rate, new, new_rate, strict=True)
        if not self.is_native() and len(of_field(flow)) > _MOST_FEATURES:
            advance[ALARMS] = constant(_MOST_ALARMS)
        elif (
            hides := alarm.may_hide(flow, clock, h, ends, RTOL, in_motion(flow, ATOL))
        ) is not FALSE:
            hides &= h > SHORTEST * (abs(t) + FIRST_STEP)
            accept &= ~hides
            next_step = where(hides, minimum(next_step, h / 3), next_step)
            advance[ALARMS] = where(hides, ALARMS + 1, maximum(ALARMS - 0.1, 0))
        if flow.restart is not None:
            accept, restart, next_step, advance[SHORTENED] = self._restarting(
                new, h, accept, next_step
            )
            advance[ORIGIN] = where(restart, t + h, ORIGIN)
        for state, end, slope, end_slope in zip(states, new, rate, new_rate, strict=True):
            fresh = substitute(flow.start.get(state, constant(0, state.rank)), {x: new[0], v: 0})
            advance[state] = where(accept, end if state is x else where(restart, fresh, end), state)
            advance[slope] = where(accept, end_slope, slope)
        advance |= {
            t: where(accept, where(T_END - t > STEP, t + h, T_END), t),
            STEP: next_step,
            TAKEN: where(accept, TAKEN + 1, TAKEN),
            TRIED: TRIED + 1,
        }

        slope = squared([flow.residual])
        level = slope if flow.momentum is None else maximum(slope, squared([flow.momentum]))
        level += flow.forcing
        going = (t < T_END) & (TRIED <= LIMIT) & (STIFF < _STIFF_REVIEWS)
        going &= (TAKEN >= 0) | (TRIED < 1)  # or the first rates were not finite
        going &= (squared(states) < HUGE**2) & (abs(value(x)) < math.inf)
        if ALARMS in advance:
            going &= ALARMS < _MOST_ALARMS
        if self.settings["gtol"]:
            going &= level > GTOL_SQUARED
        # Hairer's test: h‖Δrate‖/‖Δy‖ between the last two stages estimates hλ; 6.1 is unstable.
        at_limit = where(h * h * squared(new_rate - inner_rate) > 9 * squared(new - inner), 1, 0)
        always = slots.best_so_far(value(x)) | {SLOPE: slope, LEVEL: level, AT_LIMIT: at_limit}
        for state in states if self.to_rest else ():
            least, most = _range_slots(state)
            always |= {least: minimum(least, state), most: maximum(most, state)}
        slow = (T_END - t > PATIENCE * STEP) & (STEP > 0)
        least = (1e-5 if is_kinked(flow) else 1e-9) * abs(t)
        hopeless = slow & ((AT_LIMIT > 0) | (least > STEP) | (TAKEN <= 0))
        review = {STIFF: where(hopeless, STIFF + 1, maximum(STIFF - 0.25, 0))}
        advance, always = {**advance, **self.monitor.advance}, {**always, **self.monitor.always}
        origin = ZERO if flow.restart is None else ORIGIN
        return slots.machine(going, advance, always, review, [t, origin, value(x), *states])

    def _restarting(self, new: Any, h: Expr, accept: Expr, next_step: Expr) -> tuple[Expr, ...]:
        """A step that crosses is shortened, by the secant, until it ends just past the crossing."""
        flow = self.system
        assert flow.restart is not None
        before = substitute(flow.restart, {t: t - ORIGIN})
        after = substitute(
            flow.restart, {**dict(zip(flow.rule, new, strict=True)), t: t - ORIGIN + h}
        )
        armed = substitute(in_motion(flow, ATOL), dict(zip(flow.rule, new, strict=True)))
        crossed = accept & armed & (before <= 0) & (after > 0)
        short_of = where(before < 0, before / (before - after), 0.5) * h
        slack = RTOL * (t - ORIGIN + h) + 1e-15 * t
        restart = crossed & ((h - short_of <= slack) | (SHORTENED >= _MOST_SHORTENINGS))
        shortened = where(restart, 0, where(crossed, SHORTENED + 1, SHORTENED))
        # On a concave condition the secant always overshoots, so now and then it falls short.
        is_due = equal(4 * call("floor", SHORTENED / 4) + 3, SHORTENED)
        aim = where(is_due, 0.9 * short_of, short_of + slack / 2)
        next_step = where(restart, 0, where(crossed, aim, next_step))
        return accept & (restart | ~crossed), restart, next_step, shortened

    @np.errstate(all="ignore")
    def _codes(self, table: Table) -> Array:
        """The status of each row, or -1 where SciPy must take over."""
        size = lengths(table[x])
        sound = np.isfinite(table[F_NOW]) & np.isfinite(size)
        done = sound & (table[t] >= table[T_END])
        stationary = (
            sound & (table[LEVEL] <= self.settings["gtol"] ** 2) & (self.settings["gtol"] > 0)
        )
        statuses = (Status.converged, Status.diverged, Status.finished)
        return np.select([stationary, size >= HUGE, done], [s.code for s in statuses], -1)

    def _side_by_side(self, table: Table, slots: Iterable[Expr]) -> Array:
        return np.column_stack([table[each] for each in slots])

    def _vigil(self, table: Table) -> Vigil:
        start = self._side_by_side(table, self.system.states)
        return vigil_for(self.system, start, self.settings)

    def _follow_to_rest(
        self, table: Table, vigil: Vigil, advance: Callable[[Table], None]
    ) -> tuple[Array, Endings]:
        """Run in stretches, with a look after each. Gives the codes, and the vigil's reasons."""
        flow, most = self.system, self.settings["max_steps"]
        states, layout = flow.states, Layout(flow.states, flow.f.n)
        lows, highs = zip(*map(_range_slots, states), strict=True)
        codes, endings = np.full(len(table.rows), -1), np.zeros(len(table.rows), np.int8)
        left, limit = np.arange(len(codes)), min(FIRST_STRETCH, most)
        while len(left):
            part, atol = table.of(left), layout.split(vigil.atol(left))
            part.fill(dict(zip(map(_atol_slot, states), atol, strict=True)))
            part.fill({s: part[state] for state in states for s in _range_slots(state)})
            if flow.momentum is not None:
                part.fill({ATOL: part[_atol_slot(flow.momentum)].max(axis=1)})
            part.fill({LIMIT: limit, PATIENCE: np.inf if limit < self._patience() else 0})
            advance(part)
            table.rows[left], codes[left] = part.rows, self._codes(part)

            timed_out = codes[left] == Status.finished.code
            paused = timed_out | ((codes[left] < 0) & (part[TRIED] > limit))
            left, part, timed_out = left[paused], part.of(paused), timed_out[paused]
            low, high = self._side_by_side(part, lows), self._side_by_side(part, highs)
            vigil.close_stretch(left, low, high, part[t] - self.settings["t0"])
            spent = np.full(len(left), limit >= most)
            found = vigil.trend(left, limit, spent, timed_out)
            last = found != Ending.unknown
            if len(rows := np.flatnonzero(last | stops_at_rest(flow, self.settings))):
                seen = vigil.look(self._moment(part.of(rows), left[rows], limit), last[rows])
                found[rows] = np.where(seen == Ending.unknown, found[rows], seen)
            ended = found != Ending.unknown
            endings[left], codes[left[ended]] = found, status_codes(found[ended])
            left, limit = left[~ended], min(int(STRETCH * limit), most)
        return codes, endings

    def _patience(self) -> float:
        """The steps after which a stiff run with no end time is cheaper in SciPy's hands."""
        graph = self.system.f.graph
        if graph is None or not self.is_native():
            return _LEAST_PATIENCE
        return max(_SCIPY_COST / (graph.size + 30), _LEAST_PATIENCE)

    def _moment(self, table: Table, runs: Indices, steps: int) -> Moment:
        flow = self.system
        clock = table[t] if flow.restart is None else table[t] - table[ORIGIN]
        constants = {symbol: table[symbol] for symbol in flow.constants()}
        y, elapsed = self._side_by_side(table, flow.states), table[t] - self.settings["t0"]
        return Moment(runs, y, clock, constants, elapsed, steps)

    def _by_scipy(self, table: Table, row: int, method: Any = None) -> Path:
        flow = self.system
        equations = Equations(flow, {s: table[s][row] for s in flow.constants()}, self.backend)
        y = np.hstack([table[s][row] for s in flow.states])
        spent = max(int(table[TAKEN][row]), 0)
        settings = self.settings | {"t_end": float(table[T_END][row])}
        return integrated(equations, float(table[t][row]), y, settings, method, (), spent)

    def _resumes(self, table: Table, row: int) -> bool:
        """A run that turned stiff late goes on from where it is. Any other is run again.

        That gives a full diagnosis, and LSODA learns of the stiffness from the first transient.
        """
        healthy = table[STEP][row] > 1e-9 * abs(table[t][row]) and np.isfinite(table[F_NOW][row])
        late = healthy and table[TAKEN][row] > _LATE
        return bool(late) and self.system.restart is None and not self.to_rest

    def run(
        self, values: Mapping[Expr, Any], count: int, stop: StopFlag | None = None
    ) -> dict[str, Array]:
        program, table = self.prepared(values, count)
        first = table.like(table.rows.copy())
        codes = self._finish(program, table, stop)
        if not self.to_rest and len(rows := np.flatnonzero(codes == Status.finished.code)):
            escaping = self._escaping(program, table.of(rows), first.of(rows), stop)
            codes[rows[escaping]] = Status.diverged.code
        reached = self.system.true_time(table[t])
        return self.outcome(table, np.maximum(table[TAKEN], 0), codes) | {"t_final": reached}

    def _finish(self, program: Program, table: Table, stop: StopFlag | None) -> Array:
        """Take every row to its end, and give the status codes."""
        first, codes = table.rows.copy(), np.full(len(table.rows), -1)

        def advance(part: Table) -> None:
            program.run(part.rows, stop)

        if self.method == "compiled" and self.to_rest:
            codes = self._follow_to_rest(table, self._vigil(table), advance)[0]
        elif self.method == "compiled":
            advance(table)
            codes = self._codes(table)
        for row in np.flatnonzero(codes < 0).tolist():
            if stop is not None and stop[0]:
                break
            if not self._resumes(table, row):
                table.rows[row] = first[row]
            path = self._by_scipy(table, row, None if self.method == "compiled" else self.method)
            self._absorb(table, row, path)
            codes[row] = path.status.code
        return codes

    def _escaping(self, program: Program, runs: Table, first: Table, stop: StopFlag | None) -> Mask:
        """Of runs that reached t_end: those whose copies go on growing geometrically."""
        flow, elapsed = self.system, self.settings["t_end"] - self.settings["t0"]
        values = {s: first[s] for s in first.slots if s.data[0] != "slot"}
        slope, velocity = np.sqrt(runs[SLOPE]), runs[_rate_slot(x)]
        last = Finish(runs[x], velocity, slope, runs[F_NOW], runs[F_BEST])
        escaping = seem_to_escape(flow, values, last, elapsed)
        runs, start = runs.of(escaping), first[x][escaping]

        def follow(rows: Indices) -> Array:
            later = runs.of(rows)
            later.fill({T_END: later[t] + elapsed, TAKEN: -1, TRIED: 0, STEP: 0, STIFF: 0})
            codes = self._finish(program, later, stop)
            runs.rows[rows], reach = later.rows, lengths(later[x] - start[rows])
            return np.where(codes == Status.diverged.code, np.inf, reach)

        if escaping.any():
            escaping[escaping] = growth.grows_on(lengths(runs[x] - start), follow)
        return escaping

    def _absorb(self, table: Table, row: int, path: Path) -> None:
        """Put a path from SciPy into the row, as if the loop had taken it."""
        flow, one = self.system, table.like(table.rows[row : row + 1])
        layout = Layout(flow.states, flow.f.n)
        rules = {**self.monitor.always, **self.monitor.advance}
        for time, y in zip(path.times, path.rows, strict=True) if self.monitor.start else ():
            origin = max(path.t_restarts[path.t_restarts <= time], default=0)
            one.fill(
                {t: time, ORIGIN: origin, **dict(zip(flow.states, layout.split(y), strict=True))}
            )
            found = flow.evaluate([*rules.values()], {s: one[s][0] for s in one.slots})
            one.fill(dict(zip(rules, found, strict=True)))
        one.fill(dict(zip(flow.states, layout.split(path.rows[-1]), strict=True)))
        taken = max(one[TAKEN][0], 0) + len(path.times) - 1
        one.fill({t: path.times[-1], F_NOW: path.f[-1], TAKEN: taken})
        at = {s: one[s][0] for s in one.slots if s.data[0] != "slot"}
        reports = {SLOPE: squared([flow.residual]), _rate_slot(x): flow.rule[x]}
        one.fill(dict(zip(reports, flow.evaluate([*reports.values()], at), strict=True)))
        if path.f[best := np.argmin(path.f)] < one[F_BEST][0]:
            one.fill({F_BEST: path.f[best], X_BEST: path.rows[best, : flow.f.n]})

    def path(self, values: Mapping[Expr, Any]) -> Path:
        """One trajectory with every step, and dense output by stepping again from a sample."""
        flow = self.system
        program, table = self.prepared(values, 1)
        first, rounds = table.like(table.rows.copy()), []
        room = max(100, _SAMPLES_A_ROUND * 10 // (10 + flow.f.n))

        def advance(lone: Table) -> None:
            limit = lone[LIMIT][0]
            while lone[TRIED][0] <= limit:
                lone.fill({LIMIT: min(lone[TRIED][0] + room, limit)})
                samples = np.empty((room + 3, 3 + Layout(flow.states, flow.f.n).width))
                rounds.append(samples[: program.record(lone.rows[0], samples)].copy())
                if lone[TRIED][0] <= lone[LIMIT][0]:
                    break

        if self.to_rest:
            vigil = self._vigil(table)
            [code], [ending] = self._follow_to_rest(table, vigil, advance)
        else:
            advance(table)
            [code], ending = self._codes(table), Ending.unknown
        samples = np.vstack(rounds)
        samples = samples[np.isfinite(samples).all(axis=1)]
        samples = samples[np.diff(samples[:, 0], append=np.inf) > 0]
        if code < 0 and not self._resumes(table, 0):
            whole = self._by_scipy(first, 0)
            if table[STIFF][0] >= _STIFF_REVIEWS:
                whole.remark = "a stiff solver took over"
            return whole
        if ending == Ending.at_rest:
            samples = samples[: samples_in_motion(samples[:, 3 : 3 + flow.f.n])]
        path = Path(samples[:, 0], samples[:, 3:], samples[:, 2])
        path.pieces = [(samples[0, 0], _Restepping(self, samples))]
        path.t_restarts = np.unique(samples[:, 1])[1:]
        if code >= 0:
            path.status = list(Status)[code]
            if ending != Ending.unknown:
                path.message = vigil.told(Ending(ending), path.times[-1], path.rows[-1])
            return path
        rest = self._by_scipy(table, 0)
        for name in ("times", "rows", "f"):
            setattr(rest, name, np.concatenate([getattr(path, name)[:-1], getattr(rest, name)]))
        rest.pieces = path.pieces + rest.pieces
        handed = flow.true_time(path.times[-1])
        rest.remark = f"a stiff solver took over at t = {handed:.3g}"
        return rest


class _Restepping:
    def __init__(self, loop: FlowRunner, samples: Array) -> None:
        self.loop, self.samples = loop, samples

    def __call__(self, times: Array) -> Array:
        loop, flow = self.loop, self.loop.system
        before = self.samples[np.searchsorted(self.samples[:, 0], times, "right") - 1]
        y = loop._bundle(flow.states)
        new = dop853(loop._field, y, loop._field(0, y), STEP)[0]
        states = Layout(flow.states, flow.f.n).split(before[:, 3:])
        given = flow.constants() | dict(zip(flow.states, states, strict=True))
        given |= {t: before[:, 0], ORIGIN: before[:, 1], STEP: times - before[:, 0]}
        function = compile_function(tuple(given), tuple(new), flow.f, loop.backend)
        return np.column_stack(function.rows(len(times), *given.values())).T
