"""What both integrators ask about a flow."""

from __future__ import annotations

from flowopt.backends.oracle import objective_terms
from flowopt.errors import InputError
from flowopt.rules.calculus import NoMatrixFormError, differentiate, jacobian
from flowopt.rules.expression import TRUE, ZERO, Expr, Operand
from flowopt.rules.language import norm, t, x
from flowopt.rules.rewriting import has_kinks
from flowopt.systems.spec import FlowSpec

_NOISE = 10  # times atol, by which an integrator may miss a momentum of 0
_ROUND_OFF = 1e-13  # of x: the momentum that rounding errors in the gradient keep up


def is_kinked(flow: FlowSpec) -> bool:
    """Whether its rule or its formula has a corner or a jump."""
    if has_kinks(flow.rule.values(), flow.states):
        return True
    graph = flow.f.graph
    return graph is not None and has_kinks([graph.value], graph.variables)


def is_driven(flow: FlowSpec) -> bool:
    """Whether a force that changes with t may set it moving again from rest."""
    return flow.timed and flow.forcing is not ZERO


def jacobian_blocks(flow: FlowSpec) -> list[Expr] | None:
    """Row by row. None if they have no matrix form, or f lacks a derivative that they need."""
    try:
        rows = jacobian([*flow.rule.values()], flow.states)
    except NoMatrixFormError:
        return None
    blocks = [block for row in rows for block in row]
    return blocks if all(flow.f.offers(*term) for term in objective_terms(blocks)) else None


def can_be_linearised(flow: FlowSpec) -> bool:
    """Whether there are rules for the derivatives of its rates, by the states and by t."""
    try:
        in_time = differentiate([*flow.rule.values()], {t: 1})
        has_blocks = jacobian_blocks(flow) is not None
    except InputError:  # a parameter of f changes along the flow
        return False
    return has_blocks and all(flow.f.offers(*term) for term in objective_terms(in_time))


def in_motion(flow: FlowSpec, atol: Operand) -> Expr:
    """Whether the momentum is more than the integrator's noise, which must cause no restart."""
    if flow.momentum is None:
        return TRUE
    return norm(flow.momentum) > _NOISE * atol + _ROUND_OFF * norm(x)
