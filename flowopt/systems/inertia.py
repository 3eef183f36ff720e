"""Flows with ẋ = v: their damping, and their acceleration at a singular start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from flowopt.errors import InputError
from flowopt.rules.expression import ONE, ZERO, Expr, add, constant, dot, is_negated, is_one
from flowopt.rules.functions import where
from flowopt.rules.language import grad, hess, t, v, value, x
from flowopt.rules.rewriting import depends, substitute, symbols, without_names
from flowopt.systems.singular_start import first_acceleration, first_value
from flowopt.systems.spec import AFTER_START, FlowSpec

_CURVED = hess(x) @ v


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InertialSpec(FlowSpec):
    damping: Expr  # γ


class Inertia(NamedTuple):
    acceleration: Expr  # with its limit at t = 0, if it needs one and has one
    damping: Expr
    energy: Expr | None  # if it is not the usual one


def damped(gamma: Expr, beta: Expr | None) -> Expr:
    """The ẍ of ẍ + γẋ + β∇²f(x)ẋ + ∇f(x) = 0."""
    friction = gamma * v
    if beta is not None:
        friction += beta * _CURVED
    acceleration = -(friction + grad(x))
    first = first_acceleration(gamma, beta, grad(x))
    return acceleration if first is None else where(AFTER_START, acceleration, first)


def recognised(acceleration: Expr) -> Inertia:
    """Of any ẍ. One of the form that `damped` gives becomes the same rule."""
    has_start = acceleration.op == "where" and acceleration.args[0] is AFTER_START
    forces = _combination(-(acceleration.args[1] if has_start else acceleration))
    gamma, beta = forces.pop(v, ZERO), forces.pop(_CURVED, None)
    scale = forces.get(grad(x), ONE)
    try:
        if len(forces) == 1 and grad(x) in forces and is_one(scale) and not has_start:
            acceleration = damped(gamma, beta)
        elif not has_start:
            acceleration = _with_start(acceleration, gamma, beta, forces)
    except InputError:  # it has no limit at t = 0, and serves runs that start later
        pass
    is_fixed = not (depends([scale], [t]) or symbols([scale], "state"))
    has_mass = is_fixed and not is_one(scale) and not is_negated(scale)
    return Inertia(acceleration, gamma, dot(v, v) / (2 * scale) + value(x) if has_mass else None)


def _with_start(
    acceleration: Expr, gamma: Expr, beta: Expr | None, forces: dict[Expr, Expr]
) -> Expr:
    if first_acceleration(gamma, beta, grad(x)) is None:
        return acceleration
    terms = (first_value(scale) * first_value(force) for force, scale in forces.items())
    at_rest = substitute(add(constant(0, x.rank), *terms), {v: 0})
    first = first_acceleration(gamma, beta, at_rest)
    assert first is not None
    return where(AFTER_START, acceleration, first)


def _combination(expr: Expr) -> dict[Expr, Expr]:
    """The scalar coefficient of each vector in a sum."""
    found: dict[Expr, Expr] = {}
    args = expr.args
    if expr.op == "add":
        for term in args:
            for part, scale in _combination(term).items():
                found[part] = found.get(part, ZERO) + scale
        return found
    if expr.op == "neg":
        return {part: -scale for part, scale in _combination(args[0]).items()}
    if expr.op == "mul" and not args[0].rank:
        return {part: args[0] * scale for part, scale in _combination(args[1]).items()}
    if expr.op == "div" and not args[1].rank:
        return {part: scale / args[1] for part, scale in _combination(args[0]).items()}
    if expr.op == "named":
        return _combination(without_names([expr])[0])
    return {expr: ONE}
