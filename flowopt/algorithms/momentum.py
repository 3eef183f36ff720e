"""Methods with memory. z is the last move."""

from __future__ import annotations

from flowopt.accepts import (
    Coefficient,
    ObjectiveLike,
)
from flowopt.errors import InputError, positive, real
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import Expr, dot, grad, k, named, sqrt, step_size, v, value, vector, x
from flowopt.systems.algorithm import Algorithm

s, z = step_size("s"), vector("z")


def _fraction(name: str, given: float) -> float:
    if not 0 <= (number := real(name, given)) < 1:
        raise InputError(f"{name} must be at least 0 and below 1, not {number:g}")
    return number


def heavy_ball(f: ObjectiveLike | None = None, momentum: Coefficient = 0.9) -> Algorithm:
    """z⁺ = βz − s∇f(x), x⁺ = x + z⁺.

    At fixed β a step covers the time s, and the limit is ẋ = −∇f/(1 − β).

    Assumptions: near a minimiser, f has a continuous Hessian with eigenvalues between μ > 0 and L.

    Guarantee: linear convergence from nearby if s < 2(1 + β)/L, and from anywhere on a quadratic.
    On other strongly convex functions such a step may cycle.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    momentum : float or SymPy symbol
        β, at least 0 and below 1.

    Returns
    -------
    Algorithm
        With the step s, and the states x and z, the last move.

    References
    ----------
    Polyak, "Some methods of speeding up the convergence of iteration methods".

    Lessard, Recht and Packard, "Analysis and design of optimization algorithms via integral
    quadratic constraints", for such a cycle.

    Examples
    --------
    >>> import flowopt as fo
    >>> ball = fo.algorithms.heavy_ball("x^2/2", momentum=0.5)
    >>> fo.iterate(ball, 1, step=0.5, max_steps=3).x[:, 0].tolist()
    [1.0, 0.5, 0.0, -0.25]
    """
    given = Coefficients(f)
    move = named("beta", given.number("momentum", momentum, _fraction)) * z - s * grad(x)
    return _constant_momentum("heavy_ball", given, move)


def nesterov(f: ObjectiveLike | None = None, momentum: Coefficient | None = None) -> Algorithm:
    """y = x + βz, x⁺ = y − s∇f(y), with a fixed β or else β = (k − 1)/(k + 2).

    A step covers the time s if β is fixed, and otherwise the time √s.

    Assumptions: f is convex with an L-Lipschitz gradient and a minimiser x*, and s ≤ 1/L.

    Guarantee: with β = (k − 1)/(k + 2), f − f* ≤ 2‖x₀ − x*‖²/(s(k + 1)²) after k ≥ 1 steps. If f is
    μ-strongly convex and β = (1 − √(μs))/(1 + √(μs)), then f − f* is O((1 − √(μs))ᵏ).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    momentum : float or SymPy symbol, optional
        A fixed β, at least 0 and below 1.

    Returns
    -------
    Algorithm
        With the step s, and the states x and z, the last move.

    References
    ----------
    Nesterov, "A method of solving a convex programming problem with convergence rate O(1/k²)".

    Nesterov, "Introductory Lectures on Convex Optimization".

    Su, Boyd and Candès, "A differential equation for modeling Nesterov's accelerated gradient
    method: theory and insights".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.nesterov("x^2/2")
    >>> fo.iterate(method, 1, step=0.5, max_steps=3).x[:, 0].tolist()
    [1.0, 0.5, 0.25, 0.09375]
    """
    given = Coefficients(f)
    if momentum is not None:
        move = _move_from_ahead(given.number("momentum", momentum, _fraction))
        return _constant_momentum("nesterov", given, move)
    move = _move_from_ahead((k - 1) / (k + 2))
    rule = {x: x + move, z: move}
    spec = given.algorithm("nesterov", rule, time_step=sqrt(s), velocity=z / sqrt(s))
    return face_of(spec, Algorithm)


def _move_from_ahead(momentum: Expr) -> Expr:
    """With the gradient taken where the momentum alone would lead."""
    beta = named("beta", momentum)
    return beta * z - s * grad(named("y", x + beta * z))


def _constant_momentum(name: str, given: Coefficients, move: Expr) -> Algorithm:
    energy = dot(z, z) / (2 * s) + value(x)
    rule = {x: x + move, z: move}
    spec = given.algorithm(name, rule, start={z: s * v}, velocity=z / s, energy=energy)
    return face_of(spec, Algorithm)


def whiplash(f: ObjectiveLike | None = None) -> Algorithm:
    """z⁺ = (1 − √s − ks‖z‖²)z − s∇f(x), x⁺ = x + z⁺. A step covers the time √s.

    As s → 0 it tends to the heavy ball with damping 1, and not to the whiplash flow.

    Assumptions: ∇f is locally Lipschitz.

    Guarantee: none is proved. The step that is small enough depends on the start: on Rosenbrock's
    function, s = 1e-5 converges from (12, 3) and diverges from (20, 0).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.

    Returns
    -------
    Algorithm
        With the step s, and the states x and z, the last move.

    References
    ----------
    Algorithm 1 of Bhattacharjee and Petersen, "A closed loop gradient descent algorithm applied to
    Rosenbrock's function". Its equation (22) differs in a sign and an index.

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.whiplash("x^2/2")
    >>> fo.iterate(method, 1, step=0.25, max_steps=2).x[:, 0].tolist()
    [1.0, 0.75, 0.44140625]
    """
    move = (1 - sqrt(s) - k * s * dot(z, z)) * z - s * grad(x)
    return Algorithm(
        {x: x + move, z: move},
        f,
        name="whiplash",
        start={z: sqrt(s) * v},
        time_step=sqrt(s),
        velocity=z / sqrt(s),
    )


def adam(
    f: ObjectiveLike | None = None,
    beta1: Coefficient = 0.9,
    beta2: Coefficient = 0.999,
    epsilon: Coefficient = 1e-8,
) -> Algorithm:
    """x⁺ = x − s m̂/(√q̂ + ε), with m̂ and q̂ the unbiased running means of ∇f and its squares.

    Entry by entry, m⁺ = β₁m + (1 − β₁)∇f and q⁺ = β₂q + (1 − β₂)∇f². At the step k, counted from 0,
    m̂ = m⁺/(1 − β₁ᵏ⁺¹) and q̂ = q⁺/(1 − β₂ᵏ⁺¹). The gradient is exact, with no sampling.

    Assumptions: f is differentiable.

    Guarantee: none. With a fixed step it may oscillate about a minimiser, even of a quadratic.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    beta1, beta2 : float or SymPy symbol
        What each mean keeps of its past: at least 0 and below 1.
    epsilon : float or SymPy symbol
        ε > 0.

    Returns
    -------
    Algorithm
        With the step s, and the states x, m and q.

    References
    ----------
    Kingma and Ba, "Adam: a method for stochastic optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.adam("x^2 + 100y^2"), [1, 1], step=0.1, max_steps=1)
    >>> run.x_final.round(6).tolist()  # the first move ignores the scale
    [0.9, 0.9]
    """
    given = Coefficients(f)
    b1, b2 = given.number("beta1", beta1, _fraction), given.number("beta2", beta2, _fraction)
    m, q = vector("m"), vector("q")
    mean = b1 * m + (1 - b1) * grad(x)
    square = b2 * q + (1 - b2) * grad(x) ** 2
    scale = sqrt(square / (1 - b2 ** (k + 1))) + given.number("epsilon", epsilon, positive)
    rule = {x: x - s / (1 - b1 ** (k + 1)) * (mean / scale), m: mean, q: square}
    return face_of(given.algorithm("adam", rule), Algorithm)
