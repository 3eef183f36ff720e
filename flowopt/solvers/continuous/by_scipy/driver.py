"""Calling solve_ivp for one trajectory, through restarts, events and changes of solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import BDF, DOP853, LSODA, OdeSolver, Radau, solve_ivp
from scipy.optimize import OptimizeResult

from flowopt.accepts import EventLike
from flowopt.arrays import Array
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.diagnosis.status import Status
from flowopt.rules import Expr, where
from flowopt.solvers.continuous.by_scipy.guard import guarded
from flowopt.solvers.continuous.by_scipy.isolation import contained, isolated
from flowopt.solvers.continuous.by_scipy.methods import solver_class, unknowns
from flowopt.solvers.continuous.by_scipy.rest_watch import RestWatch
from flowopt.solvers.continuous.by_scipy.watch import Verdict, Watch
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.events import Event, as_event, gtol_event
from flowopt.solvers.continuous.lookout.steps import Lookout
from flowopt.solvers.continuous.options import FlowOptions, momentum_atol
from flowopt.solvers.continuous.path import Path, Piece
from flowopt.solvers.continuous.traits import in_motion

_ROOT_BLUR = 4e-15  # of the time; twice what SciPy's root search may be off by
_NUDGE = 1e-9  # a first step along the tangent, whose error is below round-off
_FAILED, _AT_AN_EVENT = -1, 1  # statuses of solve_ivp


def integrated(
    equations: Equations,
    t0: float,
    y0: Array,
    options: FlowOptions,
    events: Sequence[EventLike] = (),
    spent: int = 0,
) -> Path:
    """The path from (t0, y0). A run that began earlier has `spent` some of its steps."""
    solver = solver_class(options.method, equations.flow)
    given = [as_event(event, equations) for event in events]

    def new_watch(has_reserve: bool) -> Watch:
        equations.start_clock(0.0)
        kind = RestWatch if options.to_rest else Watch
        return kind(equations, t0, y0, options, spent, has_reserve)

    with isolated():
        # LSODA and BDF can crawl at the edge of their stability on a swing that has died away.
        watch = new_watch(has_reserve=options.method is None and solver is not DOP853)
        path = _Drive(watch, solver, given).path()
        unexplained = path.status is Status.failed and not watch.kinked and watch.steps_left > 0
        if unexplained and watch.has_reserve and unknowns(equations.flow) <= LARGEST_DENSE:
            # Radau backs off from a NaN, unlike LSODA.
            again = _Drive(new_watch(has_reserve=False), Radau, given).path()
            if again.status is not Status.failed or again.times[-1] > path.times[-1]:
                return again
    return path


class _Drive:
    """One attempt at a run, in legs. A leg is one call of solve_ivp."""

    def __init__(self, watch: Watch, solver: type[OdeSolver], events: Sequence[Event]) -> None:
        self._watch, self._equations, self._options = watch, watch.equations, watch.options
        self._time, self._y = watch.samples.times[0], watch.samples.rows[0]
        self._events, self._own_events = events, self._stopping_events()
        self._use(solver)
        watched = [*events, *self._own_events.values()]
        formulas = [event.formula for event in watched if event.formula is not None]
        self._lookout = Lookout(self._equations, self._options.rtol, watch.atol, formulas)
        self._event_times: list[list[float]] = [[] for _ in events]
        self._pieces: list[Piece] = []
        self._restarts: list[float] = []

    def path(self) -> Path:
        watch = self._watch
        self._check_the_start()
        while self._time < self._options.t_end and not watch.verdict:
            leg = self._leg()
            if leg is None:
                break
            if leg.status == _AT_AN_EVENT:
                self._meet_event(leg)
            elif leg.status == _FAILED and self._lookout.stop is None and not watch.crawling:
                break
            self._choose_solver(leg)
        watch.conclude()
        verdict = watch.verdict or Verdict(Status.finished)
        return Path(
            times=np.array(watch.samples.times),
            rows=np.array(watch.samples.rows),
            f=np.array(watch.samples.heights),
            pieces=tuple(self._pieces),
            status=verdict.status,
            message=verdict.message,
            t_events=tuple(map(np.array, self._event_times)),
            t_restarts=np.array(self._restarts),
        )

    def _stopping_events(self) -> dict[str, Event]:
        """For gtol and for a restart, as far as the run has them."""
        equations, gtol = self._equations, self._options.gtol
        flow, own = equations.flow, {}
        if gtol:
            own["gtol"] = gtol_event(equations, gtol)
        if flow.restart is not None:
            crossing = equations.function(where(self._armed(), flow.restart, -1))
            own["restart"] = Event(
                lambda time, y: crossing(time, y)[0] or -1.0, direction=1, formula=flow.restart
            )
        return own

    def _armed(self) -> Expr:
        flow = self._equations.flow
        return in_motion(flow, momentum_atol(flow, self._watch.atol))

    def _check_the_start(self) -> None:
        """No crossing announces what holds already."""
        time, y = self._time, self._y
        for event, times in zip(self._events, self._event_times, strict=True):
            if event.holds(time, y):
                times.append(time)
        if "gtol" in self._own_events and self._own_events["gtol"].function(time, y) >= 0:
            self._watch.end(Status.converged)
        elif any(self._event_times):
            self._watch.end(Status.event)

    def _leg(self) -> OptimizeResult | None:
        """Go on to the end, or to where the lookout wants a sample. None if no step succeeds."""
        equations, options, lookout = self._equations, self._options, self._lookout
        begun, y = self._time, self._y
        rate = equations.rates(begun, y)
        if not np.isfinite(rate).all():
            self._watch.fail_outside(y)
            return None
        time, stop = begun, options.t_end if lookout.stop is None else lookout.stop
        if equations.flow.singular and time == equations.origin:
            nudge = _NUDGE * min(1.0, stop - time)
            time, y = time + nudge, y + nudge * rate
        opening = {}
        if options.first_step is not None and begun == options.t0:
            opening["first_step"] = min(options.first_step, stop - time)
        counts = map(len, self._event_times)
        events = [*map(Event.after, self._events, counts), *self._own_events.values()]
        leg = solve_ivp(
            equations.rates,
            (time, stop),
            y,
            lookout.over(partial(guarded, self._watch), contained(self._solver)),
            dense_output=True,
            events=[event.for_scipy() for event in events] or None,
            **self._solver_options,
            **opening,
        )
        if len(leg.t) > 1:
            self._pieces.append(Piece(begun, leg.sol))
        for times, more in zip(self._event_times, leg.t_events or (), strict=False):
            times.extend(more)
        self._time, self._y = leg.t[-1], leg.y[:, -1]
        return leg

    def _meet_event(self, leg: OptimizeResult) -> None:
        own_times = zip(self._own_events, leg.t_events[len(self._events) :], strict=True)
        fired = {name for name, times in own_times if len(times)}
        if fired == {"restart"}:
            self._pass_restart(leg.sol)
        else:
            self._watch.samples.keep(self._time, self._y)
            self._watch.end(Status.converged if "gtol" in fired else Status.event)

    def _pass_restart(self, dense: Callable[[float], Array]) -> None:
        """Go just past the root, and restart if the condition rose through zero there.

        A condition that outlasts its restart is already positive when the flow gets moving again.
        """
        condition, blur = self._equations.flow.restart, _ROOT_BLUR * max(1, self._time)
        assert condition is not None
        unheeded = self._equations.function(where(self._armed(), -1, condition))
        before, after = self._time - blur, min(self._time + blur, self._options.t_end)
        self._time, self._y = after, dense(after)
        self._watch.samples.keep(after, self._y)
        if not unheeded(before, dense(before))[0] > 0:
            self._y = self._watch.restart(after, self._y)
            self._restarts.append(after)

    def _choose_solver(self, leg: OptimizeResult) -> None:
        """For the leg after this one."""
        watch, lookout = self._watch, self._lookout
        if lookout.stop is not None and self._solver is LSODA and leg.njev:
            jacobian = self._solver_options["jac"]
            if jacobian is None or lookout.is_stiff(jacobian, self._time, self._y):
                self._use(BDF)  # LSODA always begins as if the flow were not stiff
        if watch.crawling:
            # LSODA that has missed the stiffness needs BDF; Radau is slow in a very narrow valley.
            missed = self._solver is LSODA and not watch.pace.has_settled()
            self._use(BDF if missed else Radau)
            watch.relieved(has_reserve=missed)

    def _use(self, solver: type[OdeSolver]) -> None:
        chosen: dict[str, Any] = {"rtol": self._options.rtol, "atol": self._watch.atol}
        if self._options.max_step is not None:
            chosen["max_step"] = self._options.max_step
        if issubclass(solver, LSODA | Radau | BDF):
            as_sparse = self._equations.flow.f.sparse and not issubclass(solver, LSODA)
            chosen["jac"] = self._equations.jacobian(as_sparse)
        self._solver, self._solver_options = solver, chosen
