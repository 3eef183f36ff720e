"""Flows that seek a saddle: a minimum in some variables and a maximum in the others."""

from __future__ import annotations

from collections.abc import Sequence

from flowopt.accepts import Formula, Names, ObjectiveLike, PenaltyLike
from flowopt.errors import InputError, real
from flowopt.faces import face_of
from flowopt.objectives.lagrangian import lagrangian
from flowopt.objectives.objective import Objective, as_objective
from flowopt.rules import operator, prox, x
from flowopt.systems.flow import Flow


def descent_ascent(
    f: ObjectiveLike | None = None,
    maximize: Names | None = None,
    penalty: PenaltyLike | None = None,
) -> Flow:
    """ẋ = −F(x): down the gradient in the minimised variables, and up it in the maximised ones.

    Assumptions: f is convex in the former and concave in the latter, so that F is monotone.

    Guarantee: neither ‖F‖ nor the distance to a saddle grows. If f is μ-strongly convex and
    concave, both fall like exp(−μt). On f = x y the flow circles the saddle for ever.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the flow is generic, and serves derivations and proofs.
    maximize : str or list of str, optional
        The variables in which a maximum is sought. A vector's name stands for all its entries.
        With none, F is ∇f.
    penalty : Penalty or str, optional
        A constraint or penalty g on all the variables. The flow is then ẋ = prox_g(x − F(x)) − x.

    Returns
    -------
    Flow
        With the state x, which holds all the variables, and the energy ‖F(x)‖²/2.

    References
    ----------
    Arrow, Hurwicz and Uzawa, "Studies in Linear and Non-Linear Programming".

    Examples
    --------
    >>> import flowopt as fo
    >>> circle = fo.flows.descent_ascent("x y", maximize=["y"])
    >>> fo.simulate(circle, [1, 0], t_end=1).x_final.round(4).tolist()  # cos t, sin t
    [0.5403, 0.8415]
    """
    rate = -operator(x) if penalty is None else prox(x - operator(x), 1) - x
    return Flow({x: rate}, f, name="descent_ascent", maximize=maximize, penalty=penalty)


def primal_dual(
    f: ObjectiveLike | None = None,
    constraints: Formula | Sequence[Formula] = (),
    augmentation: float = 0,
) -> Flow:
    """ẋ = −∇ₓL, λ̇ = c(x), for L = f + λᵀc + (ρ/2)‖c‖². It minimises f where c(x) = 0.

    Assumptions: f is convex, the constraints are affine, and there is a solution.

    Guarantee: the flow reaches a solution and its multipliers if f is strictly convex. Otherwise
    it may circle. With ρ large enough, a strict local solution of any regular problem attracts.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective, a formula. Without one the flow is generic, and takes no constraints.
    constraints : str, SymPy equation, or a list of them
        Equations in the variables and parameters of f, such as "x + y = 1".
    augmentation : float
        ρ ≥ 0. Unless it is 0, it becomes the parameter rho of L.

    Returns
    -------
    Flow
        Descent-ascent on L, which is its `objective`. A point lists the variables of f, and then
        the multipliers lambda_1, lambda_2 and so on.

    References
    ----------
    Arrow, Hurwicz and Uzawa, "Studies in Linear and Non-Linear Programming".

    Examples
    --------
    >>> import flowopt as fo
    >>> flow = fo.flows.primal_dual("x^2 + y^2", ["x + y = 1"])
    >>> fo.simulate(flow, [0, 0, 0]).x_final.round(6).tolist()
    [0.5, 0.5, -1.0]
    """
    weight = real("augmentation", augmentation)
    if weight < 0:
        raise InputError(f"augmentation must not be negative, not {weight:g}")
    if f is None:
        if constraints != ():
            raise InputError("constraints need an objective, whose variables they use")
        return Flow({x: -operator(x)}, name="primal_dual")
    whole, multipliers = lagrangian(as_objective(f), constraints, weight)
    rule = {x: -operator(x)}
    return Flow(rule, face_of(whole, Objective), name="primal_dual", maximize=multipliers)
