"""Flows that seek a saddle: a minimum in some variables and a maximum in the others."""

from __future__ import annotations

from flowopt.accepts import Names, ObjectiveLike
from flowopt.rules import operator, x
from flowopt.systems.flow import Flow


def descent_ascent(f: ObjectiveLike | None = None, maximize: Names | None = None) -> Flow:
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
    return Flow({x: -operator(x)}, f, name="descent_ascent", maximize=maximize)
