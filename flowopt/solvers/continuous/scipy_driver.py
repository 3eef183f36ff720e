"""One trajectory of a flow by `scipy.integrate.solve_ivp`, through restarts and events."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import integrate

from flowopt.arrays import Array
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.diagnosis.status import Status
from flowopt.errors import choose
from flowopt.memory import check_memory
from flowopt.rules import maximum, norm, sqrt, where
from flowopt.solvers.continuous.events import Event, as_event
from flowopt.solvers.continuous.isolation import contained, isolated
from flowopt.solvers.continuous.lookout.steps import Lookout
from flowopt.solvers.continuous.rest_watch import RestWatch
from flowopt.solvers.continuous.span import momentum_atol
from flowopt.solvers.continuous.watch import Equations, Watch, has_sparse_jacobian, in_motion
from flowopt.systems.flow import Flow

METHODS = ("LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23")
_ROOT_BLUR = 4e-15  # of the time; twice what SciPy's root search may be off by
_QUICK_DENSE = 400  # unknowns up to which LSODA's dense algebra beats BDF's sparse


@dataclass
class Path:
    """The integrator's own steps, and the pieces of dense output between them."""

    times: Array
    rows: Array
    f: Array
    status: Status = Status.finished
    message: str = ""
    pieces: list[tuple[float, Callable[[Array], Array]]] = field(default_factory=list)
    t_events: tuple[Array, ...] = ()
    t_restarts: Array = field(default_factory=lambda: np.empty(0))
    remark: str = ""  # on how it was computed

    def __call__(self, times: Array) -> Array:
        """Rows of states. Each piece begins at its time, and gives a column for each time."""
        rows = self.rows[np.searchsorted(self.times, times, "right") - 1]
        between = ~np.isin(times, self.times)
        owners = np.searchsorted([start for start, _ in self.pieces], times, "right") - 1
        for owner in np.unique(owners[between & (owners >= 0)]):
            chosen = between & (owners == owner)
            rows[chosen] = self.pieces[owner][1](times[chosen]).T
        return rows

    def backward(self, times: Array) -> Array:
        """Rows of states, if this is the path of a flow that was mirrored in time."""
        return self(-times)


def solver_class(method: Any, flow: Flow) -> type[Any]:
    if isinstance(method, type) and issubclass(method, integrate.OdeSolver):
        return method
    if method is None:
        unknowns = flow.f.n * len(flow.rule)
        if unknowns > _QUICK_DENSE and has_sparse_jacobian(flow):
            method = "BDF"
        else:
            method = "DOP853" if unknowns > LARGEST_DENSE else "LSODA"
    spellings = {name.lower(): name for name in METHODS}
    name = spellings.get(str(method).lower()) or choose(
        "method", method, dict.fromkeys([*METHODS, "compiled"], "")
    )
    if name == "LSODA" or (name in ("BDF", "Radau") and not flow.f.sparse):
        entries = (flow.f.n * len(flow.rule)) ** 2
        check_memory(entries, f"the dense Jacobian of {name}", "leave method out")
    return getattr(integrate, name)  # type: ignore[no-any-return]


def integrated(
    equations: Equations,
    t0: float,
    y0: Array,
    settings: Mapping[str, Any],
    method: Any = None,
    events: Sequence[Any] = (),
    spent: int = 0,
) -> Path:
    """`settings` has t_end, rtol, atol, gtol and max_steps, of which `spent` are gone."""
    flow, solver = equations.flow, solver_class(method, equations.flow)
    given = [as_event(event, equations) for event in events]
    # LSODA and BDF can crawl at the edge of their stability on a swing that has died away.
    reserve = integrate.Radau if method is None and solver is not integrate.DOP853 else None

    def attempt(first: type[Any], second: type[Any] | None) -> tuple[Path, Watch]:
        equations.origin = 0.0
        watching = RestWatch if settings.get("to_rest") else Watch
        watch = watching(equations, t0, y0, settings, spent)
        watch.has_reserve = second is not None
        return _integrated(watch, watch.settings, first, second, given), watch

    with isolated():
        path, watch = attempt(solver, reserve)
        unexplained = path.status == "failed" and not watch.kinked and watch.steps_left > 0
        if unexplained and watch.has_reserve and flow.f.n * len(flow.rule) <= LARGEST_DENSE:
            again = attempt(integrate.Radau, None)[0]  # it backs off from a NaN, unlike LSODA
            better = again.status != "failed" or again.times[-1] > path.times[-1]
            path = again if better else path
    return path


def _own_events(equations: Equations, settings: Mapping[str, Any]) -> dict[str, Event]:
    flow, own = equations.flow, {}
    if settings["gtol"]:
        level = norm(flow.residual)
        level = level if flow.momentum is None else maximum(level, norm(flow.momentum))
        height = equations.function(level + sqrt(flow.forcing))
        own["gtol"] = Event(lambda t, y: settings["gtol"] - height(t, y)[0], 1)
    if flow.restart is not None:
        armed = in_motion(flow, momentum_atol(flow, settings["atol"]))
        crossing = equations.function(where(armed, flow.restart, -1))
        own["restart"] = Event(lambda t, y: crossing(t, y)[0] or -1.0, 1, formula=flow.restart)
    return own


def _past_restart(
    equations: Equations, settings: Mapping[str, Any], dense: Callable[[float], Array], time: float
) -> tuple[float, Array, bool]:
    """The time and state just past a root, and whether the condition rose through zero there.

    A condition that outlasts its restart is already positive when the flow gets moving again.
    """
    flow, blur = equations.flow, _ROOT_BLUR * max(1, time)
    assert flow.restart is not None
    armed = in_motion(flow, momentum_atol(flow, settings["atol"]))
    unheeded = equations.function(where(armed, -1, flow.restart))
    before, after = time - blur, min(time + blur, settings["t_end"])
    return after, dense(after), not unheeded(before, dense(before))[0] > 0


def _options(equations: Equations, settings: Mapping[str, Any], solver: type[Any]) -> Any:
    options = {"rtol": settings["rtol"], "atol": settings["atol"]}
    if "max_step" in settings:
        options["max_step"] = settings["max_step"]
    if issubclass(solver, integrate.LSODA | integrate.Radau | integrate.BDF):
        as_sparse = equations.flow.f.sparse and not issubclass(solver, integrate.LSODA)
        options["jac"] = equations.jacobian(as_sparse)
    return options


def _integrated(
    watch: Watch,
    settings: Mapping[str, Any],
    solver: type[Any],
    reserve: type[Any] | None,
    events: Sequence[Event],
) -> Path:
    equations, time, y = watch.equations, watch.times[0], watch.rows[0]
    flow, t_end = equations.flow, settings["t_end"]
    own, options = _own_events(equations, settings), _options(equations, settings, solver)
    pieces, restarts = [], []
    formulas = [e.formula for e in (*events, *own.values()) if e.formula is not None]
    lookout, stop = Lookout(equations, settings, formulas), t_end
    seen = [[time] if event.holds(time, y) else [] for event in events]
    if "gtol" in own and own["gtol"].function(time, y) >= 0:
        watch.verdict = Status.converged, ""
    elif any(seen):
        watch.verdict = Status.event, ""
    while time < t_end and not watch.verdict:
        if not np.isfinite(rate := equations.rates(time, y)).all():
            watch.give_up("", y)
            break
        begun = time
        if flow.singular and time == equations.origin:
            # Off the singularity along the tangent, by a step whose error is below round-off.
            nudge = 1e-9 * min(1.0, stop - time)
            time, y = time + nudge, y + nudge * rate
        opening = {}
        if "first_step" in settings and begun == settings["t0"]:
            opening["first_step"] = min(settings["first_step"], stop - time)
        left = [event.after(len(record)) for event, record in zip(events, seen, strict=True)]
        found = integrate.solve_ivp(
            equations.rates,
            (time, stop),
            y,
            lookout.over(watch.guarded, contained(solver)),
            dense_output=True,
            events=[event.for_scipy() for event in (*left, *own.values())] or None,
            **options,
            **opening,
        )
        if len(found.t) > 1:
            pieces.append((begun, found.sol))
        times = list(found.t_events or ())
        for record, more in zip(seen, times, strict=False):
            record.extend(more)
        time, y = found.t[-1], found.y[:, -1]
        if found.status == 1:
            fired = {name for name, at in zip(own, times[len(events) :], strict=True) if len(at)}
            if fired == {"restart"}:
                time, y, is_crossing = _past_restart(equations, settings, found.sol, time)
                watch.keep(time, y)
                if is_crossing:
                    y = watch.restart(time, y)
                    restarts.append(time)
            else:
                watch.keep(time, y)
                watch.verdict = (Status.converged if "gtol" in fired else Status.event), ""
        elif lookout.stop is None and found.status < 0 and not watch.crawling:
            break
        stop = t_end if lookout.stop is None else lookout.stop
        is_implicit = lookout.stop is not None and solver is integrate.LSODA and found.njev
        if is_implicit and (options["jac"] is None or lookout.is_stiff(options["jac"], time, y)):
            solver = integrate.BDF  # LSODA always begins as if the flow were not stiff
            options = _options(equations, settings, solver)
        if watch.crawling and reserve is not None:
            # LSODA that has missed the stiffness needs BDF; Radau is slow in a very narrow valley.
            missed = solver is integrate.LSODA and not watch.settled()
            solver = integrate.BDF if missed else reserve
            options = _options(equations, settings, solver)
            watch.crawling, watch.has_reserve = False, missed
    watch.conclude()
    status, message = watch.verdict or (Status.finished, "")
    return Path(
        np.array(watch.times),
        np.array(watch.rows),
        np.array(watch.f),
        status,
        message,
        pieces,
        tuple(map(np.array, seen)),
        np.array(restarts),
    )
