"""One run of a flow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import AbsoluteTolerance, Backend, EventLike, IntegrationMethod, Point, States
from flowopt.arrays import Array
from flowopt.backends.machine import Layout
from flowopt.diagnosis import causes
from flowopt.diagnosis.kinds import Kind, kind_of_run, remark_on
from flowopt.diagnosis.status import Status
from flowopt.results.trajectory import Trajectory, described
from flowopt.rules import Expr, v, x
from flowopt.solvers.continuous import stepwise
from flowopt.solvers.continuous.by_scipy.samples import LONE
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.lanes.recording import recorded_path
from flowopt.solvers.continuous.lanes.runner import FlowRunner, flow_runner
from flowopt.solvers.continuous.path import Path
from flowopt.solvers.continuous.resting import vigil_for
from flowopt.solvers.continuous.sampling import read_t_eval, within_span
from flowopt.solvers.continuous.traits import is_kinked
from flowopt.solvers.continuous.verdict import verdict
from flowopt.solvers.feasibility import feasible_start
from flowopt.solvers.slots import merits_along
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

_CLOCK_GRAIN = 1e-13  # of t: SciPy's solvers give up at steps of a few hundred roundings


def simulate(
    flow: Flow,
    x0: Point,
    t_end: float | None = None,
    *,
    v0: Point | None = None,
    p0: Point | None = None,
    initial: States | None = None,
    t0: float = 0,
    t_eval: ArrayLike | None = None,
    method: IntegrationMethod | None = None,
    rtol: float = 1e-10,
    atol: AbsoluteTolerance | None = None,
    gtol: float = 0,
    events: EventLike | Sequence[EventLike] | None = None,
    max_steps: int = 500_000,
    max_step: float | None = None,
    first_step: float | None = None,
    backend: Backend = "auto",
) -> Trajectory:
    """Integrate a flow from x0 until `t_end` or, with none, until it comes to rest.

    Parameters
    ----------
    flow : Flow
        The flow, with its objective.
    x0 : array_like
        The start, with a number for each variable.
    t_end : float, optional
        The end time, which is the last of `t_eval` unless given. One before `t0` runs backward.
    v0, p0 : array_like, optional
        The first velocity or costate, if the flow has one.
    initial : dict, optional
        The first values of other states, by name.
    t0 : float
        The start time.
    t_eval : array_like, optional
        The times of the samples, in place of the integrator's steps. A run that ends early adds
        its last point.
    method : str or OdeSolver subclass, optional
        Any of solve_ivp's, or "compiled": Dormand-Prince 8 in one loop, which changes to a
        Rosenbrock method while the flow is stiff. That is the default wherever it runs natively,
        with at least 200 samples up to `t_end` unless the flow is large. Python callables get
        LSODA, or if they are large BDF or DOP853.
    rtol : float
        The relative tolerance of each step.
    atol : float, array_like or dict, optional
        The absolute tolerance: one number, one for each entry of the states end to end, or a dict
        by state such as ``{"x": 1e-9, "v": 1e-6}``. Unless given it is 1e-12 or, with no end time,
        that share of the range of each state.
    gtol : float
        Stop when gradient and velocity are within this. 0 turns the test off.
    events : formula, callable, or a list of them, optional
        A formula such as "x = 0.5" or "f < 1e-6" ends the run. A function of (t, y) is as for
        solve_ivp, with y the states end to end.
    max_steps : int
        The most steps that the integrator may take.
    max_step, first_step : float, optional
        The longest step and the first, as in solve_ivp.
    backend : {"auto", "llvm", "numpy"}
        What computes the rates.

    Returns
    -------
    Trajectory
        The samples, and how the run ended. ``run(times)`` gives the position in between.

    Examples
    --------
    >>> import flowopt as fo
    >>> flow = fo.flows.gradient("x^2/2")
    >>> run = fo.simulate(flow, 1, t_end=2)
    >>> run.status, round(float(run(1)[0]), 6)
    ('finished', 0.367879)
    >>> round(float(fo.simulate(flow, 1, events="x = 0.5").t[-1]), 6)
    0.693147
    """
    spec = system_argument("simulate", flow, FlowSpec, "; iterate an algorithm")
    wanted, t_end = read_t_eval(t_eval, t_end, spec.f.n * len(spec.rule) + 2)
    watched = _as_list(events)
    runner = flow_runner(
        spec,
        t_end=t_end,
        t0=t0,
        rtol=rtol,
        atol=atol,
        gtol=gtol,
        max_steps=max_steps,
        max_step=max_step,
        first_step=first_step,
        method=method,
        backend=backend,
    )
    if wanted is not None:
        wanted = within_span(wanted, runner.options.t0, runner.options.t_end, runner.system.sense)
    start, moved = feasible_start(spec, runner.system.checked_start(x0, v0, p0, initial))
    runner.check_start(start)
    if not np.isfinite(height := spec.f(start[x])):
        raise causes.outside_domain(start[x], height)

    path = _path(runner, start, watched)
    settings = described(spec) | _settings(runner, path, start, watched)
    return _trajectory(flow, runner, path, wanted, settings, moved)


def _as_list(events: EventLike | Sequence[EventLike] | None) -> list[EventLike]:
    if events is None:
        return []
    return list(events) if isinstance(events, list | tuple) else [events]


def _path(runner: FlowRunner, start: Mapping[Expr, Array], events: Sequence[EventLike]) -> Path:
    flow, options = runner.system, runner.options
    if runner.in_lanes:
        return recorded_path(runner, start, events)
    y0 = np.hstack([*flow.first_states(start).values()])
    equations = Equations(flow, flow.constants(), runner.backend)
    path = stepwise.integrated(equations, options.t0, y0, options, events)
    if options.to_rest and options.method is None and _outran_the_clock(flow, path):
        return recorded_path(runner, start, events)
    return path


def _outran_the_clock(flow: FlowSpec, path: Path) -> bool:
    """After ages on a plateau, a fall needs steps too short to add to t. SciPy gives up there."""
    if path.status is not Status.failed or flow.timed or is_kinked(flow) or len(path.times) < 2:
        return False
    return bool(path.times[-1] - path.times[-2] <= _CLOCK_GRAIN * path.times[-1])


def _settings(
    runner: FlowRunner, path: Path, start: Mapping[Expr, Array], events: Sequence[EventLike]
) -> dict[str, Any]:
    """What the result records of the call."""
    settings = runner.reported() | {
        "t_reached": float(runner.system.true_time(path.times[-1])),
        "start": {state.data[1]: np.asarray(first).tolist() for state, first in start.items()},
        "events": [getattr(event, "__name__", None) or str(event) for event in events],
    }
    if runner.options.scaled_atol:
        vigil = vigil_for(runner.system, path.rows[:1], runner.options)
        vigil.note(0, path.rows[0] + np.abs(path.rows - path.rows[0]).max(axis=0))
        settings["atol"] = vigil.atol(LONE)[0].tolist()
    return settings


def _samples(runner: FlowRunner, path: Path, wanted: Array | None) -> tuple[Array, Array, Array]:
    """Times, rows of states, and heights: at the integrator's steps, or at the times wanted."""
    if wanted is None:
        return path.times, path.rows, path.f
    f, reached = runner.system.f, path.times[-1]
    times = wanted[wanted <= reached]
    if reached < runner.options.t_end and reached not in times[-1:]:
        times = np.append(times, reached)
    rows = path(times)
    flow, positions = runner.system, rows[:, : f.n]
    if flow.penalty is None:
        return times, rows, f.heights(positions)
    return times, rows, flow.evaluate([flow.cost], {x: positions}, len(rows))[0]


def _trajectory(
    asked: Flow,
    runner: FlowRunner,
    path: Path,
    wanted: Array | None,
    settings: dict[str, Any],
    remark: str,
) -> Trajectory:
    flow, f = runner.system, runner.system.f  # mirrored in time, for a run backward
    times, rows, heights = _samples(runner, path, wanted)
    states = dict(zip(flow.states, Layout(flow.states, f.n).split(rows), strict=True))
    status, message = verdict(runner, path)

    positions = path.rows[:, : f.n]
    kind: Kind = ""
    if status is Status.converged:
        travel = np.abs(positions - positions[0]).max(axis=0)
        kind = kind_of_run(flow, positions[0], positions[-1], travel)
    stepped = merits_along(flow, path.times, path.rows, path.f, {})
    sampled = merits_along(flow, times, rows, heights, {})
    x_best, f_best = positions[np.argmin(stepped)], path.f[np.argmin(stepped)]
    if sampled.min() < stepped.min():
        x_best, f_best = states[x][np.argmin(sampled)], heights[np.argmin(sampled)]
    return Trajectory(
        t=flow.true_time(times),
        x=states[x],
        f=heights,
        v=states.get(v),
        states={state.data[1]: column for state, column in states.items() if state is not x},
        status=status,
        kind=kind,
        message=message + remark_on(kind, flow, positions[-1]) + remark,
        nit=len(path.times) - 1,
        x_best=x_best.copy(),
        f_best=float(f_best),
        names=f.names,
        settings=settings,
        system=asked,
        t_events=tuple(map(flow.true_time, path.t_events)),
        t_restarts=path.t_restarts,
        _dense=path if flow.sense > 0 else path.backward,
    )
