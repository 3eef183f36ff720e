"""Methods for f + g, where the penalty g is known by its proximal map."""

from __future__ import annotations

from typing import Literal

from flowopt.accepts import ObjectiveLike, PenaltyLike
from flowopt.errors import choose
from flowopt.flows.mirrors import MirrorLike, mirror_map
from flowopt.rules import (
    dot,
    grad,
    k,
    named,
    penalty,
    prox,
    scalar,
    sqrt,
    step_size,
    value,
    vector,
    where,
    x,
)
from flowopt.systems.algorithm import Algorithm

s, z = step_size("s"), vector("z")


def proximal_gradient(f: ObjectiveLike | None = None, g: PenaltyLike | None = None) -> Algorithm:
    """x⁺ = prox_{s g}(x − s∇f(x)). With a constraint it is projected gradient descent.

    Assumptions: f is convex with an L-Lipschitz gradient, g is closed and convex, F = f + g has a
    minimiser x*, and s ≤ 1/L.

    Guarantee: F never rises, and F − F* ≤ ‖x₀ − x*‖²/(2sk) after k steps. If f is μ-strongly
    convex, each step shrinks ‖x − x*‖ by at least the factor 1 − μs.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The smooth term. Without one the algorithm is generic, and serves derivations.
    g : Penalty or str, optional
        The penalty, such as `penalties.l1(0.1)` or "box(0, 1)". It too may be left generic.

    Returns
    -------
    Algorithm
        With the step s, and the state x.

    References
    ----------
    Beck, "First-Order Methods in Optimization", chapter 10.

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.proximal_gradient("(x - 3)^2/2 + (y - 0.5)^2/2", fo.penalties.l1(1))
    >>> fo.iterate(method, [1, 1], step=1).x_final.tolist()
    [2.0, 0.0]
    """
    return Algorithm({x: prox(x - s * grad(x), s)}, f, penalty=g, name="proximal_gradient")


def fista(
    f: ObjectiveLike | None = None,
    g: PenaltyLike | None = None,
    restart: Literal["gradient", "function"] | bool | None = None,
) -> Algorithm:
    """y = x + βz, x⁺ = prox_{s g}(y − s∇f(y)), z⁺ = x⁺ − x, with β = (k − 1)/(k + 2).

    Assumptions: f is convex with an L-Lipschitz gradient, g is closed and convex, F = f + g has a
    minimiser x*, and s ≤ 1/L.

    Guarantee: without restarts, F − F* ≤ 2‖x₀ − x*‖²/(s(k + 1)²) after k ≥ 1 steps. Restarts are a
    heuristic, which in practice converges linearly where F is strongly convex.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The smooth term. Without one the algorithm is generic, and serves derivations.
    g : Penalty or str, optional
        The penalty, such as `penalties.l1(0.1)` or "box(0, 1)". It too may be left generic.
    restart : {"gradient", "function"} or bool, optional
        Drop the momentum when a move opposes the proximal step, ⟨y − x⁺, x⁺ − x⟩ > 0, or when F
        rises. True means "gradient". The steps j since the last restart then take the place of k.

    Returns
    -------
    Algorithm
        With the step s, and the states x and z, the last move. A step covers the time √s.

    References
    ----------
    Beck and Teboulle, "A fast iterative shrinkage-thresholding algorithm for linear inverse
    problems".

    O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.fista("(x - 3)^2/2 + (y + 1)^2", fo.penalties.box(0))
    >>> fo.iterate(method, [1, 1], step=0.5).x_final.round(6).tolist()
    [3.0, 0.0]
    """
    age = scalar("j") if restart else k
    y = named("y", x + named("beta", (age - 1) / (age + 2)) * z)
    new = prox(y - s * grad(y), s)
    rule = {x: new, z: new - x}
    if restart:
        tests = {
            "gradient": dot(y - new, new - x) > 0,
            "function": value(new) + penalty(new) > value(x) + penalty(x),
        }
        is_due = choose("restart", "gradient" if restart is True else restart, tests)
        rule[age] = where(is_due, 1, age + 1)  # β is 0 at j = 1
    return Algorithm(rule, f, penalty=g, name="fista", time_step=sqrt(s), velocity=z / sqrt(s))


def mirror_descent(
    f: ObjectiveLike | None = None, g: PenaltyLike | None = None, mirror: MirrorLike = "entropy"
) -> Algorithm:
    """∇ψ(x⁺) = ∇ψ(x) − s∇f(x). For the entropy, x⁺ is x ⊙ exp(−s∇f) scaled to the simplex.

    Assumptions: f is convex with a minimiser x* in the set, Lψ − f is convex there, and s ≤ 1/L.

    Guarantee: f never rises, and f − f* ≤ D(x*, x₀)/(sk) after k steps, where D is the Bregman
    divergence of ψ. From the centre of the unit simplex, D ≤ log n.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    g : Penalty or str, optional
        The set on which ψ lives. For the entropy it is a simplex, by default the unit one.
    mirror : "entropy" or a pair of formulas
        Or ∇ψ and its inverse, such as ("log(x)", "exp(y)") on the set "box(0)".

    Returns
    -------
    Algorithm
        With the step s, and the state x.

    References
    ----------
    Beck and Teboulle, "Mirror descent and nonlinear projected subgradient methods for convex
    optimization".

    Lu, Freund and Nesterov, "Relatively smooth convex optimization by first-order methods, and
    applications".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.mirror_descent("x^2 + 3y^2"), [0.5, 0.5], step=0.2)
    >>> run.x_final.round(6).tolist()
    [0.75, 0.25]
    """
    geometry = mirror_map(mirror, g)
    return Algorithm({x: geometry.step(s)}, f, penalty=geometry.domain, name="mirror_descent")
