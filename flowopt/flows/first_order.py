"""Flows whose only state is the position."""

from __future__ import annotations

from typing import Any

from flowopt.errors import positive
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import grad, hess, solve, x
from flowopt.systems.flow import Flow


def gradient(f: Any = None, rho: float = 1) -> Flow:
    """ẋ = −ρ∇f(x). Along it f falls at the rate ρ‖∇f‖²."""
    given = Coefficients(f)
    rate = -given.number("rho", rho, positive) * grad(x)
    return Flow({x: rate}, given.f, name="gradient", parameters=given.values)


def newton(f: Any = None) -> Flow:
    """ẋ = −∇²f(x)⁻¹∇f(x). While the Hessian is regular, the gradient decays as exp(−t)."""
    return Flow({x: -solve(hess(x), grad(x))}, f, name="newton")
