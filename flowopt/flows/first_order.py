"""Flows whose only state is the position."""

from __future__ import annotations

from flowopt.accepts import (
    Coefficient,
    ObjectiveLike,
)
from flowopt.errors import positive
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import grad, hess, solve, x
from flowopt.systems.flow import Flow


def gradient(f: ObjectiveLike | None = None, rho: Coefficient = 1) -> Flow:
    """ẋ = −ρ∇f(x). Along it f falls at the rate ρ‖∇f‖².

    Assumptions: ∇f is locally Lipschitz.

    Guarantee: f never rises. If f is convex and has a minimiser x*, then f − f* ≤ ‖x₀ − x*‖²/(2ρt).
    If it is μ-strongly convex, f − f* decays at least as fast as exp(−2μρt).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    rho : float or SymPy symbol
        The gain ρ > 0.

    Returns
    -------
    Flow
        With the state x.

    References
    ----------
    Santambrogio, "{Euclidean, metric, and Wasserstein} gradient flows: an overview".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.gradient("x^2/2"), 1, t_end=1)
    >>> run.x_final.round(4).tolist()  # 1/e
    [0.3679]
    """
    given = Coefficients(f)
    rate = -given.number("rho", rho, positive) * grad(x)
    return face_of(given.flow("gradient", {x: rate}), Flow)


def newton(f: ObjectiveLike | None = None) -> Flow:
    """ẋ = −∇²f(x)⁻¹∇f(x). While the Hessian is regular, the gradient decays as exp(−t).

    Assumptions: f is three times continuously differentiable, and its Hessian is regular along the
    path.

    Guarantee: ∇f(x(t)) = exp(−t)∇f(x₀). Saddles and maxima attract it as minimisers do; f falls
    where the Hessian is positive definite.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.

    Returns
    -------
    Flow
        With the state x.

    References
    ----------
    Gavurin, "Nonlinear functional equations and continuous analogues of iteration methods".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.newton("x^2 + 100y^2"), [1, 1], t_end=1)
    >>> run.x_final.round(4).tolist()  # the same rate along every axis
    [0.3679, 0.3679]
    """
    return Flow({x: -solve(hess(x), grad(x))}, f, name="newton")
