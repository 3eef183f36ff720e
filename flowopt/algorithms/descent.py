"""Methods with no memory: a step along a direction that depends on x alone."""

from __future__ import annotations

from dataclasses import replace

from flowopt import rules
from flowopt.accepts import (
    Formula,
    Metric,
    ObjectiveLike,
    Schedule,
    Values,
)
from flowopt.discretizer.discretize import discretize
from flowopt.errors import positive
from flowopt.faces import face_of, spec_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import dot, grad, h, hess, solve, x
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow


def gradient_descent(f: ObjectiveLike | None = None) -> Algorithm:
    """x⁺ = x − h∇f(x). Near a minimiser it is stable for h < 2/λmax(∇²f).

    Assumptions: ∇f is L-Lipschitz.

    Guarantee: f falls at every step if h < 2/L. If f is convex with a minimiser x*, and h ≤ 1/L,
    then f − f* ≤ ‖x₀ − x*‖²/(2hk) after k steps.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.

    Returns
    -------
    Algorithm
        With the state x and the step h: explicit Euler on the gradient flow.

    References
    ----------
    Nesterov, "Introductory Lectures on Convex Optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2/2")
    >>> fo.iterate(descent, 1, step=0.5, max_steps=3).x[:, 0].tolist()
    [1.0, 0.5, 0.25, 0.125]
    """
    return _derived("gradient_descent", f, "explicit_euler")


def discrete_gradient_descent(f: ObjectiveLike | None = None, order: int = 2) -> Algorithm:
    """x⁺ = x − h(I + h∇²f/2)⁻¹∇f, or its continuation to order 3 or 4.

    Assumptions: f is three times continuously differentiable (more for a higher order), and the
    matrix is regular, as it is at order 2 for convex f.

    Guarantee: a minimiser with a positive definite Hessian attracts at every step size, from a
    neighbourhood that depends on the step. From afar the iterates may cycle.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    order : int
        2, 3 or 4: the order with which it follows the gradient flow.

    Returns
    -------
    Algorithm
        With the state x and the step h: `schemes.truncated_discrete_gradient` on the gradient flow.

    References
    ----------
    Equation (15) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm
    built on approximate discrete gradients".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.discrete_gradient_descent("x^2/2")
    >>> fo.iterate(method, 1, step=6, max_steps=2).x[:, 0].round(6).tolist()
    [1.0, -0.5, 0.25]
    """
    return _derived("discrete_gradient_descent", f, "truncated_discrete_gradient", order=order)


def _derived(name: str, f: ObjectiveLike | None, scheme: str, **options: int) -> Algorithm:
    """The scheme applied to ẋ = −∇f(x), under a name of its own."""
    flow = Flow({x: -grad(x)}, f, name="gradient")
    return face_of(replace(spec_of(discretize(flow, scheme, **options)), name=name), Algorithm)


def newton(f: ObjectiveLike | None = None) -> Algorithm:
    """x⁺ = x − h∇²f⁻¹∇f. With h = 1, the default, it converges quadratically near a solution.

    Assumptions: ∇²f is Lipschitz near a stationary point, and regular there.

    Guarantee: with h = 1, quadratic convergence from a start that is near enough, be that point a
    minimiser, a saddle or a maximum. From afar there is none.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.

    Returns
    -------
    Algorithm
        With the state x and the step h, which is 1 unless given.

    References
    ----------
    Nocedal and Wright, "Numerical Optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.newton("(x - 3)^2 + 100y^2"), [0, 1])
    >>> run.nit, run.x_final.round(6).tolist()
    (1, [3.0, 0.0])
    """
    return Algorithm({x: x - h * solve(hess(x), grad(x))}, f, name="newton", default_step=1)


def regularized_newton(f: ObjectiveLike | None = None) -> Algorithm:
    """x⁺ = x − h(‖∇f‖I + ∇²f)⁻¹∇f. For convex f the matrix is regular away from minimisers.

    Assumptions: f is convex, with a Lipschitz Hessian.

    Guarantee: each move points downhill, and is at most h long. With h = 1, convergence is
    quadratic near a minimiser with a positive definite Hessian. There is no line search, so f need
    not fall.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.

    Returns
    -------
    Algorithm
        With the state x and the step h, which is 1 unless given.

    References
    ----------
    R. A. Polyak, "Regularized Newton method for unconstrained convex optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.regularized_newton("x^2/2")
    >>> fo.iterate(method, 3, max_steps=1).x_final.round(6).tolist()
    [2.25]
    """
    move = solve(rules.norm(grad(x)) + hess(x), grad(x))
    return Algorithm({x: x - h * move}, f, name="regularized_newton", default_step=1)


def normalized_gradient(
    f: ObjectiveLike | None = None, mu: Schedule = 1, *, parameters: Values | None = None
) -> Algorithm:
    """x⁺ = x − h∇f/(μ + ‖∇f‖²), which Moreschini and others call the Gauss-Newton method.

    Assumptions: ∇f is L-Lipschitz.

    Guarantee: no move is longer than h/(2√μ), and f falls at every step if h < 2μ/L.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    mu : float, str or SymPy expression
        μ > 0, or a formula in the step and k.
    parameters : dict, optional
        The values of other names in such a formula.

    Returns
    -------
    Algorithm
        With the state x and the step h.

    References
    ----------
    Equation (6) of Moreschini, Mattioni, Monaco and Normand-Cyrot, "A gradient descent algorithm
    built on approximate discrete gradients".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.normalized_gradient("x^2/2")
    >>> fo.iterate(method, 3, step=1, max_steps=1).x_final.round(6).tolist()
    [2.7]
    """
    given = Coefficients(f, parameters, h)
    move = grad(x) / (given.schedule("mu", mu, positive) + dot(grad(x), grad(x)))
    return face_of(given.algorithm("normalized_gradient", {x: x - h * move}), Algorithm)


def steepest_descent(
    f: ObjectiveLike | None = None, norm: Metric | Formula = 1, *, parameters: Values | None = None
) -> Algorithm:
    """x⁺ = x − hS⁻¹∇f: steepest descent in the norm √(uᵀSu).

    Assumptions: S is constant, and LS − ∇²f is positive semidefinite everywhere for some L.

    Guarantee: f falls at every step if h < 2/L. It is gradient descent in the variables S^(1/2)x.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    norm : float, array_like or str
        S: a positive definite scalar, diagonal or matrix. "hessian" gives Newton's method, with the
        guarantee of `newton` instead. A scalar may be a formula in the step and k.
    parameters : dict, optional
        The values of other names in such a formula.

    Returns
    -------
    Algorithm
        With the state x and the step h.

    References
    ----------
    Boyd and Vandenberghe, "Convex Optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.steepest_descent("x^2 + 8y^2", norm=[2, 16])
    >>> fo.iterate(method, [1, 1], step=0.5, max_steps=1).x_final.tolist()
    [0.5, 0.5]
    """
    given = Coefficients(f, parameters, h)
    metric = hess(x) if isinstance(norm, str) and norm == "hessian" else given.matrix("S", norm)
    rule = {x: x - h * solve(metric, grad(x))}
    return face_of(given.algorithm("steepest_descent", rule), Algorithm)
