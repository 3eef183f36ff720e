"""Iterates against the flow that they should follow."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from flowopt.analysis import references
from flowopt.analysis.control.optimal import discrete_cost
from flowopt.arrays import Array, show
from flowopt.discretizer.discretize import discretize
from flowopt.errors import InputError, brief, listing, positive
from flowopt.faces import face_of, spec_of
from flowopt.flows.pontryagin import HamiltonianFlow
from flowopt.lyapunov import Check, check
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory
from flowopt.rules import p, value, x
from flowopt.solvers.discrete.iterate import iterate
from flowopt.stability.advice import bound_near
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument
from flowopt.tables import html_table, text_table

if TYPE_CHECKING:
    from flowopt.lyapunov.proving.proof import Proof

_MOST_SAMPLES, _MOST_STEPS = 200_000, 10**10


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Each mapping has an entry for each method, by its name."""

    flow: Flow
    ode: Trajectory  # the reference: the flow's solution, or the optimal path
    step: float  # in flow time
    algorithms: Mapping[str, Algorithm]
    runs: Mapping[str, Trajectory]
    error: Mapping[str, Array]  # the distance from the flow's x, at each sample that both reach
    max_error: Mapping[str, float]  # infinite for a run that diverged or failed
    order: Mapping[str, float]  # NaN where the run ended badly or the error is round-off
    refinement: Mapping[str, tuple[Array, Array]]  # the steps tried for the order, and their errors
    energy: Mapping[str, Check]
    ode_energy: Check

    @property
    def success(self) -> bool:
        return self.ode.success and all(run.success for run in self.runs.values())

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, Array] | None]:
        return {name: bound_near(a, self.ode.x_best) for name, a in self.algorithms.items()}

    @property
    def max_step(self) -> dict[str, float | None]:
        """The bound on each method's own step, at the minimiser that the flow heads for."""
        return {name: found and found[0] for name, found in self._bounds.items()}

    @cached_property
    def proof(self) -> Proof:
        """Whether the flow's energy can be proved never to increase."""
        from flowopt.lyapunov.proving.proof import prove

        return prove(self.flow)

    def _stable_steps(self, name: str) -> str:
        if (found := self._bounds[name]) is None:
            return "not known"
        steps = {0: "none", math.inf: "all"}.get(found[0])
        steps = steps or f"{self.algorithms[name].step} < {found[0]:.4g}"
        return f"{steps} (linearised at {show(np.round(found[1], 9) + 0)})"

    @property
    def _is_optimal(self) -> bool:
        return isinstance(self.ode, OptimalPath)

    @property
    def _reference_name(self) -> str:
        return "optimal path" if self._is_optimal else f"{self.flow.name} ODE"

    def _cost(self, run: Trajectory) -> list[tuple[str, str]]:
        """A fact about a run that has every step of a discrete optimal path."""
        if not isinstance(self.ode, OptimalPath) or self.ode.k is None:
            return []
        if len(run.t) != len(self.ode.t):
            return [("cost", "not comparable (the run does not have every step of the horizon)")]
        cost = discrete_cost(self.flow, run)
        return [
            ("cost", f"{cost:.12g}, which is {cost - self.ode.cost:+.3g} from the optimal path's")
        ]

    def _facts(self, name: str) -> list[tuple[str, str]]:
        run, order = self.runs[name], self.order[name]
        why = "the error is at round-off" if run.success else f"the run {run.status}"
        if self.ode.k is not None or (run.success and not self.ode.success):
            why = "the step is fixed" if self.ode.success else f"the reference {self.ode.status}"
        return [
            ("status", f"{run.status}: {run.message}"),
            ("final x", show(run.x_final)),
            ("max error", f"{self.max_error[name]:.3g}"),
            *self._cost(run),
            ("observed order", f"not measurable ({why})" if math.isnan(order) else f"{order:z.2f}"),
            ("energy", f"{self.energy[name].verdict} (observed)"),
            ("stable steps", self._stable_steps(name)),
        ]

    def _ode_facts(self) -> list[tuple[str, str]]:
        return [
            ("status", f"{self.ode.status}: {self.ode.message}"),
            ("final x", show(self.ode.x_final)),
            *([("cost", f"{self.ode.cost:.12g}")] if isinstance(self.ode, OptimalPath) else []),
            ("energy", f"{self.ode_energy.V} {self.ode_energy.verdict} (observed)"),
        ]

    def __str__(self) -> str:
        heading = f"{'optimal path of the ' * self._is_optimal}flow {self.flow}"
        if self.ode.k is not None:
            heading = f"optimal path, N = {len(self.ode.t) - 2}, by {self.ode.system}"
        blocks = [text_table(heading, self._ode_facts())]
        for name, algorithm in self.algorithms.items():
            step = f"{algorithm.step} = {self.runs[name].settings['step']:g}"
            heading = "\n  ".join([f"{name}, {step}", *algorithm.text().splitlines()])
            blocks.append(text_table(heading, self._facts(name)))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        tables = [html_table(name, self._facts(name)) for name in self.runs]
        return "".join([html_table(self._reference_name, self._ode_facts()), *tables])

    __repr__ = __str__

    def plot(self, ax: Any = None) -> Any:
        """The flow's path with the iterates over it. See `flowopt.plot.comparison`."""
        from flowopt.plot import comparison

        return comparison(self, ax=ax)

    def report(self, path: str | os.PathLike[str], title: str | None = None) -> Path:
        """Write one HTML page that needs no network."""
        from flowopt.report import write_report

        return write_report(self, path, title)


def compare(
    flow: Flow | OptimalPath,
    methods: Any,
    x0: Any = None,
    step: Any = None,
    t_end: Any = None,
    *,
    v0: Any = None,
    p0: Any = None,
    backend: str = "auto",
) -> Comparison:
    """Run each method beside the flow, and measure its error, its order and its energy.

    A method is a scheme, a (scheme, options) pair or an Algorithm; a dict gives them names.
    `step` is flow time, so all methods meet on the same instants. The order is the slope of the
    error between step/2 and step/4, or between larger steps if those are lost in round-off.
    The result of `optimal_control` may stand for the flow, and brings its start and its horizon.
    A Hamiltonian flow with no p0 stands for its optimal path, from whose costate schemes set out.
    """
    path = flow if isinstance(flow, OptimalPath) else None
    flow = references.flow_behind(flow) if isinstance(flow, OptimalPath) else flow
    system_argument("compare", flow, FlowSpec, "; the result of optimal_control would also serve")
    algorithms = references.matched(flow, _algorithms(flow, methods), v0)
    if path is None:
        _require(x0=x0, step=step, t_end=t_end)
        _step_count(step, t_end)
        if isinstance(flow, HamiltonianFlow) and p0 is None:
            path = references.optimal_path_for(flow, algorithms.values(), x0, step, t_end)
    if path is None:
        reference = references.solution(flow, x0, t_end, v0, p0, backend)
    else:
        reference, step, t_end = references.along(path, x0, p0, step, t_end)
        _require(step=step)
    count, ode, noise = _step_count(step, t_end), reference.run, reference.noise
    every = -(-count * flow.f.n // (2 * _MOST_SAMPLES))

    def measured(algorithm: Algorithm, scale: float) -> tuple[Trajectory, Array]:
        at_rest = algorithm.velocity is None and not np.any(v0)
        run = iterate(
            algorithm,
            reference.x0,
            own_step(algorithm, step * scale),
            int(count / scale),
            gtol=0,
            xtol=0,
            save_every=max(1, int(every / scale)),
            v0=None if at_rest else v0,
            p0=reference.p0 if p in algorithm.rule else None,
            backend=backend,
        )
        reached = run.t <= reference.end * (1 + 1e-12)
        return run, np.linalg.norm(run.x[reached] - reference(run.t[reached]), axis=1)

    runs, errors, studies = {}, {}, {}
    for name, algorithm in algorithms.items():
        runs[name], errors[name] = measured(algorithm, 1)
        studies[name] = {1.0: _worst(runs[name], errors[name])}
        if ode.success and not reference.is_discrete and math.isfinite(studies[name][1]):
            for scale in (0.5, 0.25, *(2.0**i for i in range(1, int(math.log2(count)) - 1))):
                if scale > 1 and sum(e > 30 * noise for e in studies[name].values()) >= 2:
                    break
                studies[name][scale] = _worst(*measured(algorithm, scale))
    refinement = {
        name: (step * np.array(sorted(found)), np.array([found[s] for s in sorted(found)]))
        for name, found in studies.items()
    }
    return Comparison(
        flow,
        ode,
        step,
        algorithms,
        runs,
        errors,
        {name: found[1] for name, found in studies.items()},
        {name: _slope(*study, 30 * noise) for name, study in refinement.items()},
        refinement,
        {name: check(run) for name, run in runs.items()},
        check(ode, value(x) if reference.is_discrete else None),  # steps do not conserve H
    )


def _require(**settings: Any) -> None:
    if missing := [name for name, given in settings.items() if given is None]:
        raise InputError(f"compare needs a value for {listing(missing)}")


def _step_count(step: Any, t_end: Any) -> int:
    ratio = positive("t_end", t_end) / positive("step", step) * (1 + 1e-12)
    if not 1 <= ratio < _MOST_STEPS + 1:
        raise InputError(f"t_end/step is {ratio:.3g}, but must be from 1 to {_MOST_STEPS:.0e}")
    return math.floor(ratio)


def _worst(run: Trajectory, errors: Array) -> float:
    """A run that grows with its flow, and keeps close to it, has an error like any other."""
    keeps_close = run.nit == run.settings["max_steps"] and errors.max() < np.abs(run.x).max() / 10
    lost = run.status == "failed" or (run.status == "diverged" and not keeps_close)
    return math.inf if lost else float(errors.max())


def _slope(steps: Array, errors: Array, floor: float) -> float:
    """Between the two smallest steps whose errors stand clear of the reference's own."""
    clear = np.flatnonzero(np.isfinite(errors) & (errors > floor))
    if len(clear) < 2:
        return math.nan
    fine, coarse = clear[:2]
    return float(np.log(errors[coarse] / errors[fine]) / np.log(steps[coarse] / steps[fine]))


def own_step(algorithm: Algorithm, time: float) -> float:
    """The algorithm's step that covers this much flow time."""

    def covered(step: float) -> float:
        return float(algorithm.evaluate([algorithm.time_step], {algorithm.step: step})[0])

    with np.errstate(all="ignore"):
        step = float((time / np.float64(covered(1))) ** (1 / np.log2(covered(2) / covered(1))))
    if not (0 < step < math.inf and math.isclose(covered(step), time, rel_tol=1e-9)):
        raise InputError(f"the time_step of {algorithm.name} must be a power of its step")
    return time if algorithm.time_step is algorithm.step else float(f"{step:.15g}")


def _algorithms(flow: Flow, methods: Any) -> dict[str, Algorithm]:
    def is_pair(method: Any) -> bool:
        return isinstance(method, tuple) and len(method) == 2 and isinstance(method[1], Mapping)

    def built(method: Any) -> Algorithm:
        if getattr(method, "__module__", "").startswith("flowopt.algorithms") and callable(method):
            method = method(flow.f)  # such as algorithms.newton, not yet given an objective
        if not isinstance(method, Algorithm):
            return (
                discretize(flow, method[0], **method[1])
                if is_pair(method)
                else discretize(flow, method)
            )
        if method.objective is None:
            return face_of(replace(spec_of(method), objective=flow.f), Algorithm)
        if method.f.n != flow.f.n:
            raise InputError(f"{method.name} has {method.f.n} variables, but the flow {flow.f.n}")
        return method

    if isinstance(methods, Mapping):
        named = {str(name): built(method) for name, method in methods.items()}
    else:
        several = isinstance(methods, list | tuple) and not is_pair(methods)
        named = {}
        for algorithm in map(built, methods if several else [methods]):
            repeats = sum(other.name == algorithm.name for other in named.values())
            named[algorithm.name + (f" ({repeats + 1})" if repeats else "")] = algorithm
    if not named:
        raise InputError(f"compare needs at least one method, not {brief(methods)}")
    return named
