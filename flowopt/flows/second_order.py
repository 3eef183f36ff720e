"""Damped inertial flows: ẍ + γẋ + β∇²f(x)ẋ + ∇f(x) = 0."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from flowopt.errors import InputError, choose, non_negative, positive, real
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.reading.vocabularies import for_damping
from flowopt.rules import Expr, dot, grad, hess, norm, solve, t, v, where, x
from flowopt.rules.expression import SCALAR, ZERO, is_zero, walk
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.building import extended, flow_spec
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AFTER_START, FlowSpec


def inertial(
    f: Any = None,
    damping: Any = 1,
    hessian_damping: Any = 0,
    restart: str | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Flow:
    """ẍ + γẋ + β∇²f(x)ẋ + ∇f(x) = 0, for any damping γ and Hessian damping β.

    Each is a number, or a formula in t, speed, f, the variables, their velocities (v_x) and
    `parameters`. Without β the energy ‖ẋ‖²/2 + f falls at the rate γ‖ẋ‖².
    `restart` stops the motion and resets the clock when the speed begins to fall ("speed"), or
    when f begins to rise ("gradient").
    """
    given = Coefficients(f, parameters)
    gamma = given.formula("damping", damping, for_damping)
    plain = isinstance(hessian_damping, int | float) and hessian_damping == 0
    beta = None if plain else given.formula("hessian_damping", hessian_damping, for_damping)
    return _damped("inertial", given, gamma, beta, restart)


def heavy_ball(f: Any = None, gamma: float = 1) -> Flow:
    """ẍ + γẋ + ∇f(x) = 0 with constant damping. With γ = 0 the energy is conserved.

    Polyak, "Some methods of speeding up the convergence of iteration methods".
    """
    given = Coefficients(f)
    return _damped("heavy_ball", given, given.number("gamma", gamma))


def nesterov(f: Any = None, alpha: float = 3, restart: str | None = None) -> Flow:
    """ẍ + (α/t)ẋ + ∇f(x) = 0, from rest. For convex f and α ≥ 3, f − f* is O(1/t²).

    Su, Boyd and Candès, "A differential equation for modeling Nesterov's accelerated gradient
    method".
    """
    given = Coefficients(f)
    return _damped("nesterov", given, given.number("alpha", alpha, positive) / t, None, restart)


def closed_loop(f: Any = None, r: float = 1, p: float = 3) -> Flow:
    """ẍ + r‖ẋ‖^(p−2) ẋ + ∇f(x) = 0, for p ≥ 2: damping that follows the speed.

    Attouch, Boţ and Csetnek, "Fast optimization via inertial dynamics with closed-loop damping".
    """
    given = Coefficients(f)
    gamma = given.number("r", r, non_negative) * norm(v) ** (
        given.number("p", p, _at_least_two) - 2
    )
    return _damped("closed_loop", given, gamma)


def _at_least_two(name: str, given: Any) -> float:
    if (number := real(name, given)) < 2:
        raise InputError(f"{name} must be at least 2, or the damping is infinite at rest")
    return number


def whiplash(f: Any = None) -> Flow:
    """ẍ + (1 + t‖ẋ‖²)ẋ + ∇f(x) = 0.

    Bhattacharjee and Petersen, "A closed loop gradient descent algorithm applied to Rosenbrock's
    function".
    """
    return _damped("whiplash", Coefficients(f), 1 + t * dot(v, v))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class InertialSpec(FlowSpec):
    damping: Expr


class InertialFlow(Flow, of=InertialSpec):
    """A flow that knows its damping γ, for pictures and proofs."""

    _spec: InertialSpec

    @property
    def damping(self) -> Expr:
        """The coefficient γ of the velocity."""
        return self._spec.damping


def _damped(
    name: str, given: Coefficients, gamma: Expr, beta: Expr | None = None, restart: Any = None
) -> Flow:
    if gamma.rank != SCALAR or (beta is not None and beta.rank != SCALAR):
        raise InputError("a damping must be a scalar")
    force = gamma * v + grad(x) if beta is None else gamma * v + beta * (hess(x) @ v) + grad(x)
    acceleration = -force
    plain, curved = residue_at_start(gamma), None if beta is None else residue_at_start(beta)
    if plain is not None or curved is not None:
        inertia = 1 + (ZERO if plain is None else plain)
        if curved is None or is_zero(curved):
            first = -grad(x) / inertia
        else:
            first = -solve(inertia + curved * hess(x), grad(x))
        acceleration = where(AFTER_START, acceleration, first)
    tests = {"speed": -dot(v, acceleration), "gradient": dot(grad(x), v)}
    flow = flow_spec(
        {x: v, v: acceleration},
        given.f,
        name=name,
        parameters=given.values,
        restart=None if restart is None else choose("restart", restart, tests),
    )
    return face_of(extended(flow, InertialSpec, damping=gamma), InertialFlow)


def residue_at_start(gamma: Expr) -> Expr | None:
    """The limit of tγ at rest as t → 0, if γ is undefined there.

    The velocity then leaves zero as −t∇f/(1 + that limit).
    """
    residue = _limit_at_start(gamma)
    if residue is not None and residue.op == "const" and residue.data < 0:
        raise InputError("a negative multiple of 1/t as damping leaves the start undetermined")
    return residue


def _limit_at_start(gamma: Expr) -> Expr | None:
    if gamma.op == "div" and gamma.args[1] is t and not depends(gamma.args[:1], [t, v]):
        return gamma.args[0]
    if not any(map(_undefined, walk([substitute(gamma, {t: 0})]))):
        return None
    import sympy

    from flowopt.rules.algebra import Algebra

    algebra = Algebra()
    [form] = algebra.forms([t * substitute(gamma, {v: 0})])
    try:
        limit = sympy.limit(form, algebra.symbol(t), 0, "+")
    except (NotImplementedError, ValueError, TypeError):
        limit = sympy.nan
    if limit.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.Limit):
        varying = any(e.op == "pow" and e.args[1].op != "const" for e in walk([gamma]))
        raise InputError(
            "the damping must grow no faster than 1/t as t → 0; shift it, as in 1/(1+t)^2"
            + ", or write the exponent of t as a number" * varying
        )
    return algebra.expression(limit, SCALAR)


def _undefined(expr: Expr) -> bool:
    if expr.op == "pow" and is_zero(expr.args[0]):
        return expr.args[1].op != "const" or expr.args[1].data < 0
    return expr.op in ("div", "log") and is_zero(expr.args[-1])
