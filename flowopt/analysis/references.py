"""What `compare` holds the iterates against: a solution of the flow, or an optimal path."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.analysis.control.optimal import ControlProblem
from flowopt.arrays import Array, point, show
from flowopt.backends import choose_backend
from flowopt.discretizer.modified import ModifiedFlow
from flowopt.errors import InputError, listing, positive
from flowopt.faces import face_of, spec_of
from flowopt.flows.pontryagin import HamiltonianFlow
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory, dense_output
from flowopt.rules import p
from flowopt.solvers.continuous.simulate import simulate
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow


@dataclass(frozen=True)
class Reference:
    run: Trajectory
    noise: float  # its own error
    x0: Any
    p0: Any

    @property
    def is_discrete(self) -> bool:
        return self.run.k is not None

    def __call__(self, times: Array) -> Array:
        return self.run.x[np.rint(times).astype(int)] if self.is_discrete else self.run(times)

    @property
    def end(self) -> float:
        return float(self.run.settings.get("t_reached", self.run.t[-1]))


def matched(flow: Flow, algorithms: Mapping[str, Algorithm], v0: Any) -> dict[str, Algorithm]:
    """Beside its modified flow, an algorithm keeps that flow's time and means the same by v0."""
    if not isinstance(flow, ModifiedFlow):
        return dict(algorithms)
    moving = v0 is not None
    return {
        name: face_of(spec_of(flow).matched(spec_of(algorithm), moving), Algorithm)
        for name, algorithm in algorithms.items()
    }


def solution(flow: Flow, x0: Any, t_end: float, v0: Any, p0: Any, backend: str) -> Reference:
    start: dict[str, Any] = {"v0": v0, "p0": p0, "backend": backend}
    native = choose_backend(backend, [*flow.rule.values()], flow.f) == "llvm"
    ode, rougher = (
        simulate(
            flow, x0, t_end, method="compiled" if native else None, rtol=r, atol=r / 100, **start
        )
        for r in (1e-13, 1e-12)
    )
    times = ode.t[ode.t <= rougher.t[-1]]
    noise = np.abs(ode(times) - rougher(times)).max() + 1e-13 * np.abs(ode.x).max()
    return Reference(ode, float(noise), x0, p0)


def optimal_path_for(
    flow: HamiltonianFlow, algorithms: Collection[Algorithm], x0: Any, step: float, t_end: float
) -> OptimalPath:
    """Discrete for the horizon of a method that has one, or beside unit steps with no costate."""
    problem = ControlProblem(flow, x0)
    last_steps = [(a, a.last_step) for a in algorithms if a.last_step is not None]
    horizons = sorted({int(a.evaluate([last], {})[0]) for a, last in last_steps})
    if len(horizons) > 1:
        raise InputError(
            f"the methods have different horizons, {listing(horizons)}; in place of the flow, "
            "give the path from optimal_control to compare them with"
        )
    if horizons:
        return problem.discrete(horizons[0])
    if step == 1 and t_end == int(t_end) and any(p not in a.rule for a in algorithms):
        return problem.discrete(t_end - 1)
    return problem.continuous(t_end)


def flow_behind(path: OptimalPath) -> Flow:
    flow = path.system.flow if isinstance(path.system, Algorithm) else path.system
    if not isinstance(flow, HamiltonianFlow) or (path.k is None and dense_output(path) is None):
        raise InputError("a loaded path lacks its problem; compute it again with optimal_control")
    return flow


def along(path: OptimalPath, x0: Any, p0: Any, step: Any, t_end: Any) -> tuple[Reference, Any, Any]:
    """The reference, with the step and the end that the path implies."""
    first = path.x[0] if path.k is not None else path(0)
    if x0 is not None and not np.allclose(point("x0", x0, path.names), first, rtol=1e-12, atol=0):
        raise InputError(f"the optimal path starts from {show(first)}; leave x0 out")
    noise = 10 * path.settings["rtol"] * float(np.abs(path.x).max())
    reference = Reference(path, noise, first, path.p_start if p0 is None else p0)
    if reference.is_discrete and step is not None and positive("step", step) != 1:
        raise InputError(
            f"the discrete optimal path moves in steps of 1, so step cannot be {step:g}"
        )
    end = min(reference.end, math.inf if t_end is None else positive("t_end", t_end))
    return reference, 1.0 if reference.is_discrete else step, end
