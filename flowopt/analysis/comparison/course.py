"""What every method of a comparison runs over: its reference, its start, its step and its end."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from flowopt.accepts import Backend, Point
from flowopt.analysis.comparison.references import Reference, as_reference
from flowopt.arrays import point, show
from flowopt.errors import InputError, listing, positive
from flowopt.faces import face_of
from flowopt.flows.pontryagin import HamiltonianSpec
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory, dense_output, system_of
from flowopt.rules import p
from flowopt.solvers.continuous.simulate import simulate
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec, FlowSpec

ROUND_OFF = 1e-12  # relative: times or starts that differ by this are the same
_MOST_STEPS = 10**10  # minutes of work, even for the cheapest rule
# A solution is as tight as doubles allow. Its distance from a rougher one estimates its error.
_TIGHT, _ROUGHER = 1e-13, 1e-12
_PATH_ERROR = 10  # times its tolerance, which bounds a path's defect and not its error


@dataclass(frozen=True, kw_only=True)
class Request:
    """What the caller of `compare` gave, as yet unchecked."""

    x0: Point | None
    v0: Point | None
    p0: Point | None
    step: float | None
    t_end: float | None
    backend: Backend


@dataclass(frozen=True, kw_only=True)
class Course:
    reference: Reference
    noise: float  # the reference's own error
    x0: Point
    p0: Point | None
    step: float  # in flow time
    count: int  # of steps


def flow_behind(path: OptimalPath) -> HamiltonianSpec:
    system = None if path.system is None else system_of(path)
    flow = system.flow if isinstance(system, AlgorithmSpec) else system
    if not isinstance(flow, HamiltonianSpec) or (path.k is None and dense_output(path) is None):
        raise InputError("a loaded path lacks its problem; compute it again with optimal_control")
    return flow


def along_flow(flow: FlowSpec, algorithms: Collection[AlgorithmSpec], asked: Request) -> Course:
    """Along its solution or, for a Hamiltonian flow with no p0, its optimal path."""
    x0, step, t_end = asked.x0, asked.step, asked.t_end
    if x0 is None or step is None or t_end is None:
        needed = {"x0": x0, "step": step, "t_end": t_end}
        missing = [name for name, given in needed.items() if given is None]
        raise InputError(f"compare needs a value for {listing(missing)}")
    count = _step_count(step, t_end)
    if isinstance(flow, HamiltonianSpec) and asked.p0 is None:
        return along_path(flow, _optimal_path(flow, algorithms, x0, step, t_end), asked)
    run, noise = _solution(flow, x0, t_end, asked)
    reference = as_reference(flow, run)
    return Course(reference=reference, noise=noise, x0=x0, p0=asked.p0, step=step, count=count)


def along_path(flow: FlowSpec, path: OptimalPath, asked: Request) -> Course:
    """The path brings its start, its costate and its horizon, and a discrete one its step."""
    reference = as_reference(flow, path)
    first, step, end = reference.start["x"], asked.step, reference.end
    if asked.x0 is not None:
        x0 = point("x0", asked.x0, path.names)
        if not np.allclose(x0, first, rtol=ROUND_OFF, atol=0):
            raise InputError(f"the optimal path starts from {show(first)}; leave x0 out")
    if reference.has_fixed_step:
        if step is not None and positive("step", step) != 1:
            raise InputError(
                f"the discrete optimal path moves in steps of 1, so step cannot be {step:g}"
            )
        step = 1.0
    if asked.t_end is not None:
        end = min(end, positive("t_end", asked.t_end))
    if step is None:
        raise InputError("compare needs a value for step")
    return Course(
        reference=reference,
        noise=_PATH_ERROR * path.settings["rtol"] * float(np.abs(path.x).max()),
        x0=first,
        p0=path.p_start if asked.p0 is None else asked.p0,
        step=step,
        count=_step_count(step, end),
    )


def _step_count(step: float, t_end: float) -> int:
    ratio = positive("t_end", t_end) / positive("step", step) * (1 + ROUND_OFF)
    if not 1 <= ratio < _MOST_STEPS + 1:
        raise InputError(f"t_end/step is {ratio:.3g}, but must be from 1 to {_MOST_STEPS:.0e}")
    return math.floor(ratio)


def _solution(flow: FlowSpec, x0: Point, t_end: float, asked: Request) -> tuple[Trajectory, float]:
    """The flow's solution, and its error."""

    def solved(rtol: float) -> Trajectory:
        return simulate(
            face_of(flow, Flow),
            x0,
            t_end,
            v0=asked.v0,
            p0=asked.p0,
            rtol=rtol,
            atol=rtol / 100,
            backend=asked.backend,
        )

    run, rougher = solved(_TIGHT), solved(_ROUGHER)
    times = run.t[run.t <= rougher.t[-1]]
    return run, float(np.abs(run(times) - rougher(times)).max() + _TIGHT * np.abs(run.x).max())


def _optimal_path(
    flow: HamiltonianSpec,
    algorithms: Collection[AlgorithmSpec],
    x0: Point,
    step: float,
    t_end: float,
) -> OptimalPath:
    """Discrete for the horizon of a method that has one, or beside unit steps with no costate."""
    from flowopt.analysis.control.optimal import ControlProblem

    problem = ControlProblem(flow, x0)
    horizons = {
        int(algorithm.evaluate([algorithm.last_step], {})[0])
        for algorithm in algorithms
        if algorithm.last_step is not None
    }
    if len(horizons) > 1:
        raise InputError(
            f"the methods have different horizons, {listing(sorted(horizons))}; in place of the "
            "flow, give the path from optimal_control to compare them with"
        )
    if horizons:
        return problem.discrete(horizons.pop())
    lacks_costate = any(p not in algorithm.rule for algorithm in algorithms)
    if step == 1 and t_end == int(t_end) and lacks_costate:
        return problem.discrete(int(t_end) - 1)
    return problem.continuous(t_end)
