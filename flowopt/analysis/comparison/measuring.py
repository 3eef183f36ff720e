"""`compare`: running each method beside the reference, for its error and its order."""

from __future__ import annotations

import math

import numpy as np

from flowopt.accepts import Backend, Point
from flowopt.analysis.comparison.course import (
    ROUND_OFF,
    Course,
    Request,
    along_flow,
    along_path,
    flow_behind,
)
from flowopt.analysis.comparison.methods import Methods, named_algorithms, own_step
from flowopt.analysis.comparison.result import Comparison
from flowopt.arrays import Array
from flowopt.faces import face_of
from flowopt.lyapunov import check
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory
from flowopt.rules import p
from flowopt.solvers.discrete.iterate import iterate
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec, FlowSpec
from flowopt.systems.system import system_argument

_MOST_ENTRIES = 400_000  # of x that a run keeps; more would cost memory and show nothing new
_CLEAR = 30  # times the reference's own error: a smaller error says little about the method
_CLOSE = 10  # a run keeps close to its flow if it is this many times larger than its error


def compare(
    flow: Flow | OptimalPath,
    methods: Methods,
    x0: Point | None = None,
    step: float | None = None,
    t_end: float | None = None,
    *,
    v0: Point | None = None,
    p0: Point | None = None,
    backend: Backend = "auto",
) -> Comparison:
    """Run each method beside the flow, and measure its error, its order and its energy.

    The order is the slope of the error between step/2 and step/4, or between larger steps if those
    are lost in round-off.

    Parameters
    ----------
    flow : Flow or OptimalPath
        The result of `optimal_control` brings its start and its horizon. A Hamiltonian flow with
        no `p0` stands for its optimal path, from whose costate schemes set out.
    methods : method, list or dict
        A method is a scheme, a (scheme, options) pair, an Algorithm, or a function of
        `flowopt.algorithms`. A dict gives them names.
    x0 : array_like
        The start.
    step : float
        The flow time that one step covers, so all methods meet on the same instants. An algorithm
        that states no `time_step` takes that of its limit, as `modified_flow` finds it.
    t_end : float
        The time to stop at.
    v0, p0 : array_like, optional
        The first velocity, and the first costate of a Hamiltonian flow.
    backend : {"auto", "llvm", "numpy"}
        What runs the rules.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2/2"), ["explicit_euler", "rk4"], 1, step=0.1, t_end=1)
    >>> {name: round(order) for name, order in c.order.items()}
    {'explicit_euler': 1, 'rk4': 4}
    """
    asked = Request(x0=x0, v0=v0, p0=p0, step=step, t_end=t_end, backend=backend)
    if isinstance(flow, OptimalPath):
        spec: FlowSpec = flow_behind(flow)
    else:
        hint = "; the result of optimal_control would also serve"
        spec = system_argument("compare", flow, FlowSpec, hint)
    algorithms = named_algorithms(spec, methods, moving=v0 is not None)
    if isinstance(flow, OptimalPath):
        course = along_path(spec, flow, asked)
    else:
        course = along_flow(spec, algorithms.values(), asked)

    runs, errors, max_errors, refinement, orders = {}, {}, {}, {}, {}
    for name, algorithm in algorithms.items():
        runs[name], errors[name] = _measured(algorithm, course, asked, scale=1)
        max_errors[name] = _worst(runs[name], errors[name])
        refinement[name] = _refined(algorithm, course, asked, max_errors[name])
        orders[name] = _slope(*refinement[name], floor=_CLEAR * course.noise)
    reference = course.reference
    return Comparison(
        flow=face_of(spec, Flow),
        ode=reference.run,
        step=course.step,
        algorithms={name: face_of(each, Algorithm) for name, each in algorithms.items()},
        runs=runs,
        error=errors,
        max_error=max_errors,
        order=orders,
        refinement=refinement,
        energy={name: check(run) for name, run in runs.items()},
        ode_energy=check(reference.run, reference.candidate),
    )


def _measured(
    algorithm: AlgorithmSpec, course: Course, asked: Request, scale: float
) -> tuple[Trajectory, Array]:
    """A run with `scale` times the step, and its error wherever the reference reaches."""
    reference = course.reference
    every = math.ceil(course.count * reference.flow.f.n / _MOST_ENTRIES)
    at_rest = algorithm.velocity is None and (asked.v0 is None or not np.any(asked.v0))
    run = iterate(
        face_of(algorithm, Algorithm),
        course.x0,
        own_step(algorithm, course.step * scale),
        int(course.count / scale),
        gtol=0,
        xtol=0,
        save_every=max(1, int(every / scale)),
        v0=None if at_rest else asked.v0,
        p0=course.p0 if p in algorithm.rule else None,
        backend=asked.backend,
    )
    reached = run.t <= reference.end * (1 + ROUND_OFF)
    return run, np.linalg.norm(run.x[reached] - reference.positions(run.t[reached]), axis=1)


def _worst(run: Trajectory, errors: Array) -> float:
    """A run that grows with its flow, and keeps close to it, has an error like any other."""
    is_whole = run.nit == run.settings["max_steps"]
    keeps_close = is_whole and errors.max() < np.abs(run.x).max() / _CLOSE
    lost = run.status == "failed" or (run.status == "diverged" and not keeps_close)
    return math.inf if lost else float(errors.max())


def _refined(
    algorithm: AlgorithmSpec, course: Course, asked: Request, max_error: float
) -> tuple[Array, Array]:
    """Rising steps, and the largest error with each. `max_error` is that with the step given."""
    reference, by_scale = course.reference, {1.0: max_error}
    if reference.run.success and not reference.has_fixed_step and math.isfinite(max_error):
        for scale in (0.5, 0.25):
            by_scale[scale] = _worst(*_measured(algorithm, course, asked, scale))
        for doublings in range(1, int(math.log2(course.count)) - 1):  # four steps remain at least
            if sum(error > _CLEAR * course.noise for error in by_scale.values()) >= 2:
                break
            scale = 2.0**doublings
            by_scale[scale] = _worst(*_measured(algorithm, course, asked, scale))
    scales = sorted(by_scale)
    return course.step * np.array(scales), np.array([by_scale[scale] for scale in scales])


def _slope(steps: Array, errors: Array, floor: float) -> float:
    """Between the two smallest steps whose errors stand clear of the reference's own."""
    clear = np.flatnonzero(np.isfinite(errors) & (errors > floor))
    if len(clear) < 2:
        return math.nan
    fine, coarse = clear[:2]
    return float(np.log(errors[coarse] / errors[fine]) / np.log(steps[coarse] / steps[fine]))
