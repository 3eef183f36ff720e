"""Flows for f + g, where the penalty g is known by its proximal map."""

from __future__ import annotations

from flowopt.accepts import Coefficient, ObjectiveLike, PenaltyLike
from flowopt.errors import positive
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.flows.mirrors import MirrorLike, mirror_map
from flowopt.rules import grad, prox, x
from flowopt.systems.flow import Flow


def proximal_gradient(
    f: ObjectiveLike | None = None, g: PenaltyLike | None = None, gamma: Coefficient = 1
) -> Flow:
    """ẋ = prox_{γ g}(x − γ∇f(x)) − x. It rests exactly where −∇f is a subgradient of g.

    Assumptions: ∇f is locally Lipschitz, and g is closed and convex.

    Guarantee: x stays where g is finite, and F = f + g falls at least at the rate ‖ẋ‖²/γ. If f is
    μ-strongly convex with an L-Lipschitz gradient and γ ≤ 1/L, ‖x − x*‖ decays as exp(−γμt).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The smooth term. Without one the flow is generic, and serves derivations.
    g : Penalty or str, optional
        The penalty, such as `penalties.l1(0.1)` or "box(0, 1)". It too may be left generic.
    gamma : float or SymPy symbol
        The step γ > 0 within the proximal map.

    Returns
    -------
    Flow
        With the state x.

    References
    ----------
    Abbas and Attouch, "Dynamical systems and forward-backward algorithms associated with the sum
    of a convex subdifferential and a monotone cocoercive operator".

    Examples
    --------
    >>> import flowopt as fo
    >>> flow = fo.flows.proximal_gradient("(x - 3)^2/2", fo.penalties.l1(1))
    >>> fo.simulate(flow, 1, t_end=1).x_final.round(4).tolist()  # 2 − 1/e
    [1.6321]
    """
    given = Coefficients(f)
    step = given.number("gamma", gamma, positive)
    rate = prox(x - step * grad(x), step) - x
    return face_of(given.flow("proximal_gradient", {x: rate}, penalty=g), Flow)


def mirror_descent(
    f: ObjectiveLike | None = None, g: PenaltyLike | None = None, mirror: MirrorLike = "entropy"
) -> Flow:
    """d∇ψ(x)/dt = −∇f(x). For the entropy it is the replicator flow ẋ = −x ⊙ (∇f − ⟨x, ∇f⟩).

    Assumptions: f is convex with a minimiser x* in the set, and ψ is strictly convex there.

    Guarantee: f never rises, and f − f* ≤ D(x*, x₀)/t, where D is the Bregman divergence of ψ.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations.
    g : Penalty or str, optional
        The set on which ψ lives. For the entropy it is a simplex, by default the unit one.
    mirror : "entropy" or a pair of formulas
        Or ∇ψ and its inverse, such as ("log(x)", "exp(y)") on the set "box(0)".

    Returns
    -------
    Flow
        With the state x.

    References
    ----------
    Nemirovski and Yudin, "Problem Complexity and Method Efficiency in Optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.mirror_descent("x + 2y"), [0.5, 0.5], t_end=1)
    >>> run.x_final.round(4).tolist()  # 1/(1 + 1/e), and the rest
    [0.7311, 0.2689]
    """
    geometry = mirror_map(mirror, g)
    return Flow({x: geometry.velocity}, f, penalty=geometry.domain, name="mirror_descent")
