"""One run of a flow."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, Indices, lengths
from flowopt.backends import choose_backend
from flowopt.backends.machine import Layout
from flowopt.diagnosis import causes, growth
from flowopt.diagnosis.kinds import kinds_at_rest, remark_on
from flowopt.diagnosis.status import Status
from flowopt.results.trajectory import Trajectory, described
from flowopt.rules import norm, t, v, x
from flowopt.solvers.continuous.escape import Finish, seem_to_escape
from flowopt.solvers.continuous.lanes.runner import FlowRunner
from flowopt.solvers.continuous.rest_watch import vigil_for
from flowopt.solvers.continuous.sampling import read_t_eval, within_span
from flowopt.solvers.continuous.scipy_driver import Path, integrated
from flowopt.solvers.continuous.watch import Equations, is_kinked
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

_QUICK_TO_COMPILE = 1000  # operations in a formula
_CLOCK_GRAIN = 1e-13  # of t
_ROUGH_RTOL = 1e-6  # enough to tell growth by


def simulate(
    flow: Flow,
    x0: Any,
    t_end: float | None = None,
    *,
    v0: Any = None,
    p0: Any = None,
    initial: Mapping[str, Any] | None = None,
    t0: float = 0,
    t_eval: Any = None,
    method: Any = None,
    rtol: float = 1e-10,
    atol: Any = None,
    gtol: float = 0,
    events: Any = None,
    max_steps: int = 500_000,
    max_step: float | None = None,
    first_step: float | None = None,
    backend: str = "auto",
) -> Trajectory:
    """Integrate a flow from x0 until `t_end` or, with none, until it comes to rest.

    With `gtol` it stops when gradient and velocity are within that.
    The samples are the integrator's steps, or the times `t_eval`; a run that ends early adds its
    last point. `run(times)` gives the position in between.
    `method` is any of solve_ivp's, or "compiled". The default, LSODA, copes with stiffness; a large
    flow gets BDF if its Jacobian is sparse, and beyond 2,000 unknowns DOP853 if it is not.
    An event is a function of (t, y) as for solve_ivp, with y the states end to end, or a formula
    such as "x = 0.5" or "f < 1e-6", which ends the run.
    `max_step`, `first_step` and a `t_end` before `t0` are as in solve_ivp. `atol` is one number,
    one for each entry of y, or a dict by state such as {"x": 1e-9, "v": 1e-6}.
    """
    system_argument("simulate", flow, FlowSpec, "; iterate an algorithm")
    wanted, t_end = read_t_eval(t_eval, t_end, flow.f.n * len(flow.rule) + 2)
    events = (
        [] if events is None else list(events) if isinstance(events, list | tuple) else [events]
    )
    if t_end is None and method is None and not events and _may_swing_long(flow, backend):
        method = "compiled"
    method = "compiled" if str(method).lower() == "compiled" else method
    options = {"t0": t0, "rtol": rtol, "atol": atol, "gtol": gtol, "max_steps": max_steps}
    options |= {"max_step": max_step, "first_step": first_step}
    loop = FlowRunner(flow, t_end=t_end, method=method, backend=backend, **options)  # type: ignore[arg-type]
    asked_flow, flow = flow, loop.system  # mirrored in time, for a run backward
    settings, f = loop.settings, flow.f
    if wanted is not None:
        wanted = within_span(wanted, settings["t0"], settings["t_end"], flow.sense)
    given = flow.checked_start(x0, v0, p0, initial)
    loop.check_start(given)
    if not np.isfinite(height := f(given[x])):
        raise causes.outside_domain(given[x], height)

    if method == "compiled" and not events:
        path = loop.path(given)
    else:
        y0 = np.hstack([*flow.first_states(given).values()])
        equations = Equations(flow, flow.constants(), backend)
        chosen = "DOP853" if method == "compiled" else method  # events need SciPy's root search
        path = integrated(equations, settings["t0"], y0, settings, chosen, events)
        if loop.to_rest and method is None and not events and _outran_the_clock(flow, path):
            path = loop.path(given)

    times, rows, heights = path.times, path.rows, path.f
    if wanted is not None:
        times = wanted[wanted <= path.times[-1]]
        if path.times[-1] < settings["t_end"] and path.times[-1] not in times[-1:]:
            times = np.append(times, path.times[-1])
        rows = path(times)
        heights = f.heights(rows[:, : f.n])
    states = dict(zip(flow.states, Layout(flow.states, f.n).split(rows), strict=True))
    status, message = _verdict(loop, path)
    kind = ""
    if status == "converged":
        positions = path.rows[:, : f.n]
        travel = np.abs(positions - positions[0]).max(axis=0)
        [kind] = kinds_at_rest(flow, {}, positions[:1], positions[-1:], travel[None]).tolist()
    lowest, sampled = np.argmin(path.f), np.argmin(heights)
    f_best, best = min(
        (path.f[lowest], path.rows[lowest]),
        (heights[sampled], rows[sampled]),
        key=lambda pair: pair[0],
    )
    reached = float(flow.true_time(path.times[-1]))
    asked: dict[str, Any] = {
        "start": {s.data[1]: np.asarray(first).tolist() for s, first in given.items()},
        "events": [getattr(event, "__name__", None) or str(event) for event in events],
    }
    if settings.get("scaled_atol"):
        vigil = vigil_for(flow, path.rows[:1], settings)
        vigil.note(0, path.rows[0] + np.abs(path.rows - path.rows[0]).max(axis=0))
        asked["atol"] = vigil.atol(np.arange(1))[0].tolist()
    return Trajectory(
        t=flow.true_time(times),
        x=states[x],
        f=heights,
        v=states.get(v),
        states={s.data[1]: column for s, column in states.items() if s is not x},
        status=status,
        kind=kind,
        message=message + remark_on(kind, f, path.rows[-1, : f.n]),
        nit=len(path.times) - 1,
        x_best=best[: f.n].copy(),
        f_best=float(f_best),
        names=f.names,
        settings=described(asked_flow) | loop.reported() | {"t_reached": reached} | asked,
        system=asked_flow,
        t_events=tuple(map(flow.true_time, path.t_events)),
        t_restarts=path.t_restarts,
        _dense=path if flow is asked_flow else path.backward,
    )


def _may_swing_long(flow: Flow, backend: str) -> bool:
    """A swing can take very many steps to die down, which repays compiling a small formula."""
    graph, rule = flow.f.graph, [*flow.rule.values()]
    small = graph is not None and graph.size <= _QUICK_TO_COMPILE
    return len(rule) > 1 and small and choose_backend(backend, rule, flow.f) == "llvm"


def _outran_the_clock(flow: Flow, path: Path) -> bool:
    """After ages on a plateau, a fall needs steps too short to add to t. SciPy gives up there."""
    if path.status != "failed" or flow.timed or is_kinked(flow) or len(path.times) < 2:
        return False
    return bool(path.times[-1] - path.times[-2] <= _CLOCK_GRAIN * path.times[-1])


def _verdict(loop: FlowRunner, path: Path) -> tuple[Status, str]:
    flow, status, time = loop.system, path.status, loop.system.true_time(path.times[-1])
    if path.message and not status.success:
        return status, path.message
    states = Layout(flow.states, flow.f.n).split(path.rows[[0, -1]])
    values = dict(zip(flow.states, states, strict=True)) | {t: path.times[[0, -1]]}
    slopes, velocities = flow.evaluate([norm(flow.residual), flow.rule[x]], values, 2)
    if status == "finished" and not loop.to_rest:
        last = Finish(values[x][1:], velocities[1:], slopes[1:], path.f[-1:], path.f.min()[None])
        first = {symbol: rows[:1] for symbol, rows in values.items()}
        elapsed = path.times[-1] - path.times[0]
        if seem_to_escape(flow, first, last, elapsed)[0] and _grows_on(loop, path):
            status = Status.diverged
    if status == "diverged":
        size = np.abs(path.rows[-1, : flow.f.n]).max()
        return status, f"the state grew without bound ({size:.3g} at t = {time:.6g})"
    openings = {
        Status.finished: f"reached t = {time:g}",
        Status.event: f"a terminal event at t = {time:.6g}",
        Status.converged: f"gtol = {loop.settings['gtol']:g} was met at t = {time:.6g}",
    }
    remark = f"; {path.remark}" if path.remark else ""
    return status, f"{path.message or openings[status]}, with gradient norm {slopes[1]:.3g}{remark}"


def _grows_on(loop: FlowRunner, path: Path) -> bool:
    """Follow the run roughly, by stretches as long as it has run."""
    flow, n, elapsed = loop.system, loop.system.f.n, path.times[-1] - path.times[0]
    equations, paths = Equations(flow, flow.constants(), loop.backend), [path]

    def reach() -> Array:
        return lengths(paths[-1].rows[-1:, :n] - path.rows[0, :n])

    def follow(_: Indices) -> Array:
        time, y = paths[-1].times[-1], paths[-1].rows[-1]
        settings = loop.settings | {"t_end": time + elapsed, "rtol": _ROUGH_RTOL, "gtol": 0}
        paths.append(integrated(equations, time, y, settings))
        return np.array([np.inf]) if paths[-1].status == "diverged" else reach()

    return bool(growth.grows_on(reach(), follow)[0])
