"""What a rule is after: a zero of ∇f, or a point of rest of its own."""

from __future__ import annotations

from flowopt.rules import grad, x
from flowopt.rules.expression import BINDERS, walk
from flowopt.rules.rewriting import depends
from flowopt.stability.rest import Rest
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_PASSING = ("add", "neg", "named", "item", "tuple", *BINDERS)


def underlying(system: SystemSpec) -> SystemSpec:
    """The flow of a discretisation, whose points of rest it shares, or else the system itself."""
    flow = system.flow if isinstance(system, AlgorithmSpec) else None
    return system if flow is None else flow


def seeks_stationary_points(system: SystemSpec) -> bool:
    """Whether the rule plainly rests where ∇f vanishes, and has no term in x to hold it back."""
    system = underlying(system)
    rest = Rest(system, late=True)
    if rest.residual is not grad(x) or rest.states is None:
        return False
    positions = {state for state, at in rest.states.items() if at is x}
    for expr in walk(system.rule.values(), lambda e: e.op == "f"):
        others = [arg for arg in expr.args if arg not in positions]
        if len(others) < len(expr.args):
            # A sum, or a constant multiple, of positions is taken for a position too.
            is_scaled = expr.op in ("mul", "div") and others and not depends(others, system.rule)
            if not (is_scaled or expr.op in _PASSING):
                return False
            positions.add(expr)
    return True
