"""Damped inertial flows: ẍ + γẋ + β∇²f(x)ẋ + ∇f(x) = 0."""

from __future__ import annotations

from typing import Literal

from flowopt.accepts import (
    Coefficient,
    ObjectiveLike,
    Values,
    Varying,
)
from flowopt.errors import InputError, choose, non_negative, positive, real
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.reading.vocabularies import for_damping
from flowopt.rules import Expr, dot, grad, norm, t, v, x
from flowopt.rules.expression import SCALAR
from flowopt.systems.building import extended
from flowopt.systems.flow import Flow, InertialFlow
from flowopt.systems.inertia import InertialSpec, damped

Restart = Literal["speed", "gradient"]


def inertial(
    f: ObjectiveLike | None = None,
    damping: Varying = 1,
    hessian_damping: Varying = 0,
    restart: Restart | None = None,
    parameters: Values | None = None,
) -> Flow:
    """ẍ + γẋ + β∇²f(x)ẋ + ∇f(x) = 0, for any damping γ and Hessian damping β.

    Assumptions: ∇f is locally Lipschitz, and with β so is ∇²f. Neither damping grows faster than
    1/t as t → 0.

    Guarantee: the energy ‖ẋ‖²/2 + f falls at the rate γ‖ẋ‖² + βẋᵀ∇²f(x)ẋ. So it never rises if
    γ ≥ 0 and β = 0, or if γ, β ≥ 0 and f is convex.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    damping, hessian_damping : float, str or SymPy expression
        γ and β. Each is a number, or a formula in t, speed, f, the variables, their velocities
        (v_x) and `parameters`.
    restart : {"speed", "gradient"}, optional
        Stop the motion and reset the clock when the speed begins to fall, or when f begins to rise.
    parameters : dict, optional
        A value for each further name in those formulas.

    Returns
    -------
    Flow
        With the states x and v = ẋ, and its `damping`.

    References
    ----------
    Alvarez, Attouch, Bolte and Redont, "A second-order gradient-like dissipative dynamical system
    with Hessian-driven damping".

    O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes".

    Examples
    --------
    >>> import flowopt as fo
    >>> flow = fo.flows.inertial(damping="a + speed", parameters={"a": 2})
    >>> print(flow.damping)
    a + ‖v‖
    """
    given = Coefficients(f, parameters)
    gamma = given.formula("damping", damping, for_damping)
    beta = None
    if not (isinstance(hessian_damping, int | float) and hessian_damping == 0):
        beta = given.formula("hessian_damping", hessian_damping, for_damping)
    return _damped("inertial", given, gamma, beta, restart)


def heavy_ball(f: ObjectiveLike | None = None, gamma: Coefficient = 1) -> Flow:
    """ẍ + γẋ + ∇f(x) = 0 with constant damping. With γ = 0 the energy is conserved.

    Assumptions: ∇f is locally Lipschitz, and f is bounded below.

    Guarantee: the energy ‖ẋ‖²/2 + f falls at the rate γ‖ẋ‖². If f is μ-strongly convex and γ = 2√μ,
    then f − f* is O(exp(−√μ t)).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    gamma : float or SymPy symbol
        The damping γ.

    Returns
    -------
    Flow
        With the states x and v = ẋ, and its `damping`.

    References
    ----------
    Polyak, "Some methods of speeding up the convergence of iteration methods".

    Wilson, Recht and Jordan, "A Lyapunov analysis of momentum methods in optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.heavy_ball("x^2/2", gamma=2), 1, t_end=1)
    >>> run.x_final.round(4).tolist()  # (1 + t) exp(-t)
    [0.7358]
    """
    given = Coefficients(f)
    return _damped("heavy_ball", given, given.number("gamma", gamma))


def nesterov(
    f: ObjectiveLike | None = None, alpha: Coefficient = 3, restart: Restart | None = None
) -> Flow:
    """ẍ + (α/t)ẋ + ∇f(x) = 0, from rest. For convex f and α ≥ 3, f − f* is O(1/t²).

    Assumptions: f is convex with a Lipschitz gradient, and has a minimiser x*.

    Guarantee: with no restart, f − f* ≤ (α − 1)²‖x₀ − x*‖²/(2t²) for α ≥ 3, and f − f* is
    O(1/t^(2α/3)) for smaller α. f itself may rise and fall.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    alpha : float or SymPy symbol
        α > 0.
    restart : {"speed", "gradient"}, optional
        Stop the motion and reset the clock when the speed begins to fall, or when f begins to rise.

    Returns
    -------
    Flow
        With the states x and v = ẋ, and its `damping`.

    References
    ----------
    Su, Boyd and Candès, "A differential equation for modeling Nesterov's accelerated gradient
    method: theory and insights".

    Attouch, Chbani and Riahi, "Rate of convergence of the Nesterov accelerated gradient method in
    the subcritical case α ≤ 3".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.nesterov("x^2/2"), 1, t_end=2)
    >>> run.x_final.round(4).tolist()  # 2 J1(t)/t
    [0.5767]
    """
    given = Coefficients(f)
    return _damped("nesterov", given, given.number("alpha", alpha, positive) / t, None, restart)


def closed_loop(f: ObjectiveLike | None = None, r: Coefficient = 1, p: Coefficient = 3) -> Flow:
    """ẍ + r‖ẋ‖^(p−2) ẋ + ∇f(x) = 0, for p ≥ 2: damping that follows the speed.

    Assumptions: ∇f is locally Lipschitz, and f is bounded below.

    Guarantee: the energy ‖ẋ‖²/2 + f falls at the rate r‖ẋ‖ᵖ. For p > 2 the damping fades as the
    motion does, so the last approach is slow.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    r : float or SymPy symbol
        The strength of the damping, at least 0.
    p : float or SymPy symbol
        At least 2, which gives the heavy ball.

    Returns
    -------
    Flow
        With the states x and v = ẋ, and its `damping`.

    References
    ----------
    Attouch, Boţ and Csetnek, "Fast optimization via inertial dynamics with closed-loop damping".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.closed_loop("x^2/2", r=2, p=2), 1, t_end=1)
    >>> run.x_final.round(4).tolist()  # (1 + t) exp(-t)
    [0.7358]
    """
    given = Coefficients(f)
    strength = given.number("r", r, non_negative)
    power = given.number("p", p, _at_least_two)
    return _damped("closed_loop", given, strength * norm(v) ** (power - 2))


def _at_least_two(name: str, given: float) -> float:
    if (number := real(name, given)) < 2:
        raise InputError(f"{name} must be at least 2, or the damping is infinite at rest")
    return number


def whiplash(f: ObjectiveLike | None = None) -> Flow:
    """ẍ + (1 + t‖ẋ‖²)ẋ + ∇f(x) = 0.

    `algorithms.whiplash`, from the same paper, does not discretise this flow.

    Assumptions: ∇f is locally Lipschitz, and f is bounded below.

    Guarantee: the energy ‖ẋ‖²/2 + f falls at the rate (1 + t‖ẋ‖²)‖ẋ‖². The paper proves no rate of
    convergence.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.

    Returns
    -------
    Flow
        With the states x and v = ẋ, and its `damping`.

    References
    ----------
    Bhattacharjee and Petersen, "A closed loop gradient descent algorithm applied to Rosenbrock's
    function".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.whiplash("x^2/2"), 3, t_end=3)
    >>> run.x_final.round(4).tolist()
    [0.6084]
    """
    return _damped("whiplash", Coefficients(f), 1 + t * dot(v, v))


def _damped(
    name: str,
    given: Coefficients,
    gamma: Expr,
    beta: Expr | None = None,
    restart: Restart | None = None,
) -> InertialFlow:
    if gamma.rank != SCALAR or (beta is not None and beta.rank != SCALAR):
        raise InputError("a damping must be a scalar")
    acceleration = damped(gamma, beta)
    crossings = {"speed": -dot(v, acceleration), "gradient": dot(grad(x), v)}
    crossing = None if restart is None else choose("restart", restart, crossings)
    flow = given.flow(name, {x: v, v: acceleration}, restart=crossing)
    return face_of(extended(flow, InertialSpec, damping=gamma), InertialFlow)
