"""Methods with no memory: a step along a direction that depends on x alone."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from flowopt import rules
from flowopt.discretizer.discretize import discretize
from flowopt.errors import positive
from flowopt.faces import face_of, spec_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import dot, grad, h, hess, solve, x
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow


def gradient_descent(f: Any = None) -> Algorithm:
    """x⁺ = x − h∇f(x). Near a minimiser it is stable for h < 2/λmax(∇²f)."""
    return _derived("gradient_descent", f, "explicit_euler")


def discrete_gradient_descent(f: Any = None, order: int = 2) -> Algorithm:
    """x⁺ = x − h(I + h∇²f/2)⁻¹∇f, or its continuation to order 3 or 4.

    Near a strict minimiser it is stable at every step; from afar it may cycle.
    Equation (15) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm
    built on approximate discrete gradients".
    """
    return _derived("discrete_gradient_descent", f, "truncated_discrete_gradient", order=order)


def _derived(name: str, f: Any, scheme: str, **options: Any) -> Algorithm:
    flow = Flow({x: -grad(x)}, f, name="gradient")
    return face_of(replace(spec_of(discretize(flow, scheme, **options)), name=name), Algorithm)


def newton(f: Any = None) -> Algorithm:
    """x⁺ = x − h∇²f⁻¹∇f. With h = 1, the default, it converges quadratically near a solution."""
    return Algorithm({x: x - h * solve(hess(x), grad(x))}, f, name="newton", default_step=1)


def regularized_newton(f: Any = None) -> Algorithm:
    """x⁺ = x − h(‖∇f‖I + ∇²f)⁻¹∇f. For convex f the matrix is regular away from minimisers."""
    move = solve(rules.norm(grad(x)) + hess(x), grad(x))
    return Algorithm({x: x - h * move}, f, name="regularized_newton", default_step=1)


def normalized_gradient(f: Any = None, mu: float = 1) -> Algorithm:
    """x⁺ = x − h∇f/(μ + ‖∇f‖²), which Moreschini and others call the Gauss-Newton method."""
    given = Coefficients(f)
    move = grad(x) / (given.number("mu", mu, positive) + dot(grad(x), grad(x)))
    return Algorithm(
        {x: x - h * move}, given.f, name="normalized_gradient", parameters=given.values
    )


def steepest_descent(f: Any = None, norm: Any = 1) -> Algorithm:
    """x⁺ = x − hS⁻¹∇f: steepest descent in the norm √(uᵀSu).

    `norm` is S: a positive scalar, diagonal or matrix, or "hessian" for Newton's method.
    """
    given = Coefficients(f)
    metric = hess(x) if isinstance(norm, str) and norm == "hessian" else given.matrix("S", norm)
    rule = {x: x - h * solve(metric, grad(x))}
    return Algorithm(rule, given.f, name="steepest_descent", parameters=given.values)
