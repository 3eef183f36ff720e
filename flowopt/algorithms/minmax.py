"""Methods that seek a saddle: a minimum in some variables and a maximum in the others."""

from __future__ import annotations

from flowopt.accepts import Names, ObjectiveLike, PenaltyLike
from flowopt.errors import InputError
from flowopt.rules import Expr, grad_max, grad_min, h, named, operator, prox, vector, x
from flowopt.systems.algorithm import Algorithm


def descent_ascent(
    f: ObjectiveLike | None = None,
    maximize: Names | None = None,
    alternating: bool = False,
    penalty: PenaltyLike | None = None,
) -> Algorithm:
    """x⁺ = x − hF(x): a step down in the minimised variables, and one up in the maximised ones.

    Assumptions: F is μ-strongly monotone and L-Lipschitz.

    Guarantee: a simultaneous step multiplies ‖x − x*‖² by at most 1 − 2hμ + h²L². On f = x y,
    where μ = 0, it spirals out at every step size, and the alternating method orbits for h < 2.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations and proofs.
    maximize : str or list of str, optional
        The variables in which a maximum is sought. A vector's name stands for all its entries.
        With none, F is ∇f.
    alternating : bool
        Whether the maximised variables move second, and see the new values of the others.
    penalty : Penalty or str, optional
        A constraint or penalty on all the variables, applied by its proximal map after each move.

    Returns
    -------
    Algorithm
        With the state x, which holds all the variables, and the step h.

    References
    ----------
    Gidel, Berard, Vignoud, Vincent and Lacoste-Julien, "A Variational Inequality Perspective on
    Generative Adversarial Networks".

    Examples
    --------
    >>> import flowopt as fo
    >>> outward = fo.algorithms.descent_ascent("x y", maximize=["y"])
    >>> fo.iterate(outward, [1, 0], step=0.5, max_steps=2).x.tolist()
    [[1.0, 0.0], [1.0, 0.5], [0.75, 1.0]]
    """
    if not alternating:
        rule = {x: _moved(operator(x), penalty)}
        return Algorithm(rule, f, name="descent_ascent", maximize=maximize, penalty=penalty)
    if penalty is not None:
        raise InputError("a penalty may tie the players together, so they cannot alternate")
    w = named("w", x - h * grad_min(x))
    rule = {x: w + h * grad_max(w)}
    return Algorithm(rule, f, name="alternating_descent_ascent", maximize=maximize)


def extragradient(
    f: ObjectiveLike | None = None,
    maximize: Names | None = None,
    penalty: PenaltyLike | None = None,
) -> Algorithm:
    """w = x − hF(x), x⁺ = x − hF(w): the step from x uses the operator of a point ahead.

    Assumptions: F is monotone and L-Lipschitz, and a saddle exists.

    Guarantee: for h < 1/L the distance to each saddle never grows, and the iterates reach one.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations and proofs.
    maximize : str or list of str, optional
        The variables in which a maximum is sought. A vector's name stands for all its entries.
        With none, F is ∇f.
    penalty : Penalty or str, optional
        A constraint or penalty on all the variables, applied by its proximal map after each move.

    Returns
    -------
    Algorithm
        With the state x, which holds all the variables, and the step h.

    References
    ----------
    Korpelevich, "The extragradient method for finding saddle points and other problems".

    Examples
    --------
    >>> import flowopt as fo
    >>> inward = fo.algorithms.extragradient("x y", maximize=["y"])
    >>> run = fo.iterate(inward, [1, 0], step=0.5)
    >>> run.status, run.kind
    ('converged', 'saddle')
    """
    w = named("w", _moved(operator(x), penalty))
    rule = {x: _moved(operator(w), penalty)}
    return Algorithm(rule, f, name="extragradient", maximize=maximize, penalty=penalty)


def optimistic(
    f: ObjectiveLike | None = None,
    maximize: Names | None = None,
    penalty: PenaltyLike | None = None,
) -> Algorithm:
    """x⁺ = x − 2hF(x) + hF(x⁻): it looks ahead like extragradient, with one gradient a step.

    Assumptions: F is monotone and L-Lipschitz, and a saddle exists.

    Guarantee: for h < 1/(2L) the iterates reach a saddle.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations and proofs.
    maximize : str or list of str, optional
        The variables in which a maximum is sought. A vector's name stands for all its entries.
        With none, F is ∇f.
    penalty : Penalty or str, optional
        A constraint or penalty on all the variables, applied by its proximal map after each move.

    Returns
    -------
    Algorithm
        With the states x and u, and the step h. u is the last value of F and starts at F(x₀), so
        the first step is one of descent-ascent.

    References
    ----------
    Popov, "A modification of the Arrow-Hurwicz method for search of saddle points". Malitsky and
    Tam, "A Forward-Backward Splitting Method for Monotone Inclusions Without Cocoercivity".

    Examples
    --------
    >>> import flowopt as fo
    >>> inward = fo.algorithms.optimistic("x y", maximize=["y"])
    >>> fo.iterate(inward, [1, 0], step=0.25, max_steps=2).x.tolist()
    [[1.0, 0.0], [1.0, 0.25], [0.875, 0.5]]
    """
    u = vector("u")
    rule = {x: _moved(2 * operator(x) - u, penalty), u: operator(x)}
    start = {u: operator(x)}
    return Algorithm(rule, f, name="optimistic", start=start, maximize=maximize, penalty=penalty)


def _moved(pull: Expr, penalty: PenaltyLike | None) -> Expr:
    return x - h * pull if penalty is None else prox(x - h * pull, h)
