"""Methods that seek a saddle: a minimum in some variables and a maximum in the others."""

from __future__ import annotations

from flowopt.accepts import Names, ObjectiveLike
from flowopt.rules import grad_max, grad_min, h, named, operator, vector, x
from flowopt.systems.algorithm import Algorithm


def descent_ascent(
    f: ObjectiveLike | None = None, maximize: Names | None = None, alternating: bool = False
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
        return Algorithm({x: x - h * operator(x)}, f, name="descent_ascent", maximize=maximize)
    w = named("w", x - h * grad_min(x))
    rule = {x: w + h * grad_max(w)}
    return Algorithm(rule, f, name="alternating_descent_ascent", maximize=maximize)


def extragradient(f: ObjectiveLike | None = None, maximize: Names | None = None) -> Algorithm:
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
    w = named("w", x - h * operator(x))
    return Algorithm({x: x - h * operator(w)}, f, name="extragradient", maximize=maximize)


def optimistic(f: ObjectiveLike | None = None, maximize: Names | None = None) -> Algorithm:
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

    Returns
    -------
    Algorithm
        With the states x and g, and the step h. g is the last value of F and starts at F(x₀), so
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
    g = vector("g")
    rule = {x: x - h * (2 * operator(x) - g), g: operator(x)}
    return Algorithm(rule, f, name="optimistic", start={g: operator(x)}, maximize=maximize)
