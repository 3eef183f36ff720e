"""From the methods that a caller of `compare` names to algorithms on the flow's clock."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias, TypeGuard

import numpy as np

from flowopt import algorithms
from flowopt.discretizer.discretize import discretize
from flowopt.discretizer.modified_spec import ModifiedSpec
from flowopt.errors import InputError, brief
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.rules import v
from flowopt.rules.rewriting import depends
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec, FlowSpec
from flowopt.systems.system import system_argument

_Scheme: TypeAlias = str | Callable[..., object]
Method: TypeAlias = Algorithm | _Scheme | tuple[_Scheme, Mapping[str, object]]
Methods: TypeAlias = Method | Sequence[Method] | Mapping[str, Method]

_POWER_ROUND_OFF = 1e-9  # a time step that is a power of the step is inverted far better than this


def named_algorithms(flow: FlowSpec, methods: Methods, moving: bool) -> dict[str, AlgorithmSpec]:
    """Each method as an algorithm for the flow's objective. `moving` says that v0 was given."""
    named: dict[str, AlgorithmSpec] = {}
    if isinstance(methods, Mapping):
        named = {str(name): _algorithm(flow, method) for name, method in methods.items()}
    else:
        for method in _listed(methods):
            algorithm = _algorithm(flow, method)
            number = 1 + sum(other.name == algorithm.name for other in named.values())
            named[algorithm.name if number == 1 else f"{algorithm.name} ({number})"] = algorithm
    if not named:
        raise InputError(f"compare needs at least one method, not {brief(methods)}")
    return {name: _timed(flow, algorithm, moving) for name, algorithm in named.items()}


def _timed(flow: FlowSpec, algorithm: AlgorithmSpec, moving: bool) -> AlgorithmSpec:
    """A rule that states no time step, or no meaning of v0, takes them from its limit."""
    if isinstance(flow, ModifiedSpec) and dict(algorithm.rule) == flow.update:
        return flow.matched(algorithm, moving)
    takes_velocity = depends(algorithm.start.values(), [v])
    if algorithm.flow is not None or "step" in algorithm.defaults or takes_velocity:
        return algorithm
    if algorithm.time_step is not algorithm.step and not moving:
        return algorithm
    from flowopt.discretizer.modified.search import on_its_own_clock  # SymPy is slow to import

    return on_its_own_clock(algorithm, moving)


def own_step(algorithm: AlgorithmSpec, time: float) -> float:
    """The algorithm's step that covers this much flow time."""

    def covered(step: float) -> float:
        return float(algorithm.evaluate([algorithm.time_step], {algorithm.step: step})[0])

    with np.errstate(all="ignore"):
        power = np.log2(covered(2) / covered(1))
        step = float((time / np.float64(covered(1))) ** (1 / power))
    if not (0 < step < math.inf and math.isclose(covered(step), time, rel_tol=_POWER_ROUND_OFF)):
        raise InputError(f"the time_step of {algorithm.name} must be a power of its step")
    if algorithm.time_step is algorithm.step:
        return time
    return float(f"{step:.15g}")  # 0.01, not 0.010000000000000002


def _listed(methods: object) -> Sequence[object]:
    return methods if isinstance(methods, list | tuple) and not _has_options(methods) else [methods]


def _has_options(method: object) -> TypeGuard[tuple[object, Mapping[str, Any]]]:
    return isinstance(method, tuple) and len(method) == 2 and isinstance(method[1], Mapping)


def _is_published(method: object) -> TypeGuard[Callable[[Objective], Algorithm]]:
    """Such as `algorithms.newton`, which has not yet been given an objective."""
    return any(method is getattr(algorithms, name) for name in algorithms.__all__)


def _algorithm(flow: FlowSpec, method: object) -> AlgorithmSpec:
    if _is_published(method):
        method = method(face_of(flow.f, Objective))
    if not isinstance(method, Algorithm):
        scheme: Any  # discretize says what is wrong with it
        scheme, options = method if _has_options(method) else (method, {})
        derived = discretize(face_of(flow, Flow), scheme, **options)
        return system_argument("compare", derived, AlgorithmSpec)
    algorithm = system_argument("compare", method, AlgorithmSpec)
    if algorithm.objective is None:
        return replace(algorithm, objective=flow.f)
    if algorithm.f.n != flow.f.n:
        raise InputError(f"{algorithm.name} has {algorithm.f.n} variables, but the flow {flow.f.n}")
    return algorithm
