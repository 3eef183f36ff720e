"""Methods with memory. z is the last move."""

from __future__ import annotations

from typing import Any

from flowopt.errors import InputError, positive, real
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import dot, grad, k, named, sqrt, step_size, v, value, vector, x
from flowopt.systems.algorithm import Algorithm

s, z = step_size("s"), vector("z")


def _fraction(name: str, given: Any) -> float:
    if not 0 <= (number := real(name, given)) < 1:
        raise InputError(f"{name} must be at least 0 and below 1, not {number:g}")
    return number


def heavy_ball(f: Any = None, momentum: float = 0.9) -> Algorithm:
    """z⁺ = βz − s∇f(x), x⁺ = x + z⁺.

    At fixed β a step covers the time s, and the limit is ẋ = −∇f/(1 − β).
    Polyak, "Some methods of speeding up the convergence of iteration methods".
    """
    given = Coefficients(f)
    move = named("beta", given.number("momentum", momentum, _fraction)) * z - s * grad(x)
    return _constant_momentum("heavy_ball", given, move)


def nesterov(f: Any = None, momentum: float | None = None) -> Algorithm:
    """y = x + βz, x⁺ = y − s∇f(y), with a fixed β or else β = (k − 1)/(k + 2).

    The second has f − f* = O(1/k²) for convex f and s ≤ 1/L, and a step covers the time √s.
    Nesterov, "A method of solving a convex programming problem with convergence rate O(1/k²)".
    """
    given = Coefficients(f)
    fixed = None if momentum is None else given.number("momentum", momentum, _fraction)
    beta = named("beta", (k - 1) / (k + 2) if fixed is None else fixed)
    move = beta * z - s * grad(named("y", x + beta * z))
    if momentum is not None:
        return _constant_momentum("nesterov", given, move)
    rule = {x: x + move, z: move}
    return Algorithm(rule, f, name="nesterov", time_step=sqrt(s), velocity=z / sqrt(s))


def _constant_momentum(name: str, given: Coefficients, move: Any) -> Algorithm:
    return Algorithm(
        {x: x + move, z: move},
        given.f,
        name=name,
        parameters=given.values,
        start={z: s * v},
        velocity=z / s,
        energy=dot(z, z) / (2 * s) + value(x),
    )


def whiplash(f: Any = None) -> Algorithm:
    """z⁺ = (1 − √s − ks‖z‖²)z − s∇f(x), x⁺ = x + z⁺. A step covers the time √s.

    As s → 0 it tends to the heavy ball with damping 1, and not to the whiplash flow.
    Algorithm 1 of Bhattacharjee and Petersen, "A closed loop gradient descent algorithm applied to
    Rosenbrock's function".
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
    f: Any = None, beta1: float = 0.9, beta2: float = 0.999, epsilon: float = 1e-8
) -> Algorithm:
    """x⁺ = x − s m̂/(√q̂ + ε), with m̂ and q̂ the unbiased running means of ∇f and its squares.

    Kingma and Ba, "Adam: a method for stochastic optimization".
    """
    given, m, q = Coefficients(f), vector("m"), vector("q")
    b1, b2 = given.number("beta1", beta1, _fraction), given.number("beta2", beta2, _fraction)
    mean, square = b1 * m + (1 - b1) * grad(x), b2 * q + (1 - b2) * grad(x) ** 2
    scale = sqrt(square / (1 - b2 ** (k + 1))) + given.number("epsilon", epsilon, positive)
    rule = {x: x - s / (1 - b1 ** (k + 1)) * (mean / scale), m: mean, q: square}
    return Algorithm(rule, given.f, name="adam", parameters=given.values)
