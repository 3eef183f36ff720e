"""What a rule is after: a zero of ∇f, or a point of rest of its own."""

from __future__ import annotations

from flowopt.rules import grad, x
from flowopt.rules.expression import BINDERS, walk
from flowopt.rules.rewriting import depends
from flowopt.stability.rest import Rest
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.system import System

_PASSING = ("add", "neg", "named", "item", "tuple", *BINDERS)


def underlying(system: System) -> System:
    """The flow of a discretisation, whose points of rest it shares, or else the system itself."""
    flow = system.flow if isinstance(system, Algorithm) else None
    return system if flow is None else flow


def seeks_stationary_points(system: System) -> bool:
    """Whether the rule plainly rests where ∇f vanishes, and has no term in x to hold it back."""
    system = underlying(system)
    rest = Rest(system, late=True)
    if rest.residual is not grad(x) or rest.states is None:
        return False
    positions = {state for state, at in rest.states.items() if at is x}
    for expr in walk(system.rule.values(), lambda e: e.op == "f"):
        others = [arg for arg in expr.args if arg not in positions]
        if len(others) < len(expr.args):
            is_scaled = expr.op in ("mul", "div") and others and not depends(others, system.rule)
            if not (is_scaled or expr.op in _PASSING):
                return False
            positions.add(expr)
    return True
