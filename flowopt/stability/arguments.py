"""Checking what a caller gave as a system, a step and a time."""

from __future__ import annotations

from flowopt.errors import InputError, non_negative, positive, whole
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.language import grad, x
from flowopt.rules.nesting import is_sympy
from flowopt.stability.moment import Moment
from flowopt.systems.building import flow_spec
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec
from flowopt.systems.system import system_argument


def gradient_flow(f: ObjectiveSpec) -> FlowSpec:
    return flow_spec({x: -grad(x)}, f, name="gradient")


def as_system(caller: str, given: object) -> SystemSpec:
    """An objective or a formula stands for its gradient flow."""
    if isinstance(given, Objective | str) or is_sympy(given):
        return gradient_flow(as_objective(given))
    return system_argument(caller, given, SystemSpec)


def checked_step(system: SystemSpec, step: float | None) -> float:
    """1 for a flow, which has none."""
    if not isinstance(system, AlgorithmSpec):
        if step is not None:
            raise InputError(f"the flow {system.name} has no step; discretize it first")
        return 1.0
    if step is None and "step" not in system.defaults:
        raise InputError(f"{system.name} needs a step, such as step=0.01")
    return positive("step", system.defaults["step"] if step is None else step)


def checked_moment(system: SystemSpec, t: float | None, k: int | None) -> Moment:
    if k is not None and (t is not None or not isinstance(system, AlgorithmSpec)):
        raise InputError("give t for a flow, and one of t and k for an algorithm")
    time = None if t is None else non_negative("t", t)
    count = None if k is None else whole("k", k)
    return Moment(time, count)
