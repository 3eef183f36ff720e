"""Methods with memory. z is the last move."""

from __future__ import annotations

from flowopt.accepts import (
    ObjectiveLike,
    Schedule,
    Values,
)
from flowopt.errors import InputError, positive, real
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import Expr, dot, grad, k, named, scalar, sqrt, step_size, t, v, value, vector, x
from flowopt.rules.expression import is_zero
from flowopt.rules.rewriting import depends, substitute
from flowopt.systems.algorithm import Algorithm

s, z = step_size("s"), vector("z")


def _fraction(name: str, given: float) -> float:
    if not 0 <= (number := real(name, given)) < 1:
        raise InputError(f"{name} must be at least 0 and below 1, not {number:g}")
    return number


def heavy_ball(
    f: ObjectiveLike | None = None, momentum: Schedule = 0.9, *, parameters: Values | None = None
) -> Algorithm:
    """z⁺ = βz − s∇f(x), x⁺ = x + z⁺.

    At fixed β a step covers the time s, and the limit is ẋ = −∇f/(1 − β). If β tends to 1, as
    1 − γ√s does, a step covers √s, and the limit is ẍ + γẋ + ∇f = 0.

    Assumptions: near a minimiser, f has a continuous Hessian with eigenvalues between μ > 0 and L.

    Guarantee: linear convergence from nearby if s < 2(1 + β)/L, and from anywhere on a quadratic.
    On other strongly convex functions such a step may cycle.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    momentum : float, str or SymPy expression
        β, at least 0 and below 1, or a formula in the step and k, such as "1 - 2 sqrt(s)".
    parameters : dict, optional
        The values of other names in such a formula.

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
    given = Coefficients(f, parameters, s)
    beta = given.schedule("momentum", momentum, _fraction)
    return _with_momentum("heavy_ball", given, beta, named("beta", beta) * z - s * grad(x))


def nesterov(
    f: ObjectiveLike | None = None,
    momentum: Schedule | None = None,
    *,
    parameters: Values | None = None,
) -> Algorithm:
    """y = x + βz, x⁺ = y − s∇f(y), with β = (k − 1)/(k + 2) unless it is given.

    A step covers the time √s if β tends to 1, and otherwise the time s.

    Assumptions: f is convex with an L-Lipschitz gradient and a minimiser x*, and s ≤ 1/L.

    Guarantee: with β = (k − 1)/(k + 2), f − f* ≤ 2‖x₀ − x*‖²/(s(k + 1)²) after k ≥ 1 steps. If f is
    μ-strongly convex and β = (1 − √(μs))/(1 + √(μs)), then f − f* is O((1 − √(μs))ᵏ).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    momentum : float, str or SymPy expression, optional
        A fixed β, at least 0 and below 1, or a formula in the step and k, such as "k/(k + 3)".
    parameters : dict, optional
        The values of other names in such a formula.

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
    given = Coefficients(f, parameters, s)
    if momentum is not None:
        beta = given.schedule("momentum", momentum, _fraction)
        return _with_momentum("nesterov", given, beta, _move_from_ahead(beta))
    move = _move_from_ahead((k - 1) / (k + 2))
    rule = {x: x + move, z: move}
    spec = given.algorithm("nesterov", rule, time_step=sqrt(s), velocity=z / sqrt(s))
    return face_of(spec, Algorithm)


def _move_from_ahead(momentum: Expr) -> Expr:
    """With the gradient taken where the momentum alone would lead."""
    beta = named("beta", momentum)
    return beta * z - s * grad(named("y", x + beta * z))


def _with_momentum(name: str, given: Coefficients, beta: Expr, move: Expr) -> Algorithm:
    span = sqrt(s) if _keeps_inertia(beta) else s
    energy = dot(z, z) / (2 * s) + value(x)
    rule = {x: x + move, z: move}
    spec = given.algorithm(
        name, rule, start={z: span * v}, time_step=span, velocity=z / span, energy=energy
    )
    return face_of(spec, Algorithm)


def _keeps_inertia(beta: Expr) -> bool:
    """Whether 1 − β is O(√s) at a fixed time k√s, so that the friction stays finite."""
    if not depends([beta], [s, k]):
        return False
    from flowopt.rules.laurent import leading  # SymPy is slow to import

    root = step_size("root")
    try:
        power, size = leading(substitute(1 - beta, {s: root**2, k: t / root}), root)
    except InputError:  # it has no series
        return False
    return power >= 1 or is_zero(size)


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
    beta1: Schedule = 0.9,
    beta2: Schedule = 0.999,
    epsilon: Schedule = 1e-8,
    *,
    parameters: Values | None = None,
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
    beta1, beta2 : float, str or SymPy expression
        What each mean keeps of its past: at least 0 and below 1, or a formula in the step and k.
        If it changes with k, the product of its values so far takes the place of its power.
    epsilon : float, str or SymPy expression
        ε > 0, or such a formula.
    parameters : dict, optional
        The values of other names in such a formula.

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
    given = Coefficients(f, parameters, s)
    b1, b2 = given.schedule("beta1", beta1, _fraction), given.schedule("beta2", beta2, _fraction)
    products: dict[Expr, Expr] = {}

    def bias(beta: Expr, product: Expr) -> Expr:
        """The weight that a mean still gives to its start at zero."""
        if not depends([beta], [k]):
            return beta ** (k + 1)
        products[product] = beta * product
        return products[product]

    bias1, bias2 = bias(b1, scalar("c_1")), bias(b2, scalar("c_2"))
    m, q = vector("m"), vector("q")
    mean = b1 * m + (1 - b1) * grad(x)
    square = b2 * q + (1 - b2) * grad(x) ** 2
    scale = sqrt(square / (1 - bias2)) + given.schedule("epsilon", epsilon, positive)
    rule = {x: x - s / (1 - bias1) * (mean / scale), m: mean, q: square, **products}
    return face_of(given.algorithm("adam", rule, start=dict.fromkeys(products, 1)), Algorithm)
