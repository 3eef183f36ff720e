"""Standard test functions, with `minima` and `domain`. The minimum is 0 unless said."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from flowopt.accepts import Box, Points
from flowopt.errors import InputError, positive, real, whole
from flowopt.faces import face_of
from flowopt.memory import check_memory
from flowopt.objectives.objective import Objective
from flowopt.objectives.source import numbered_names, variable
from flowopt.objectives.spec import of_formula
from flowopt.rules import cos, pi, sqrt
from flowopt.rules.expression import Expr, add, as_expr

__all__ = [
    "beale", "bohachevsky", "branin", "dixon_price", "griewank", "quadratic", "rastrigin",
    "rosenbrock", "scaled_squares", "softplus_bowl", "styblinski_tang", "zakharov",
]  # fmt: skip

_MOST_VARIABLES = 1_000_000  # a formula in this many takes over a minute to build
_TERM_SIZE = 500  # in doubles: the nodes of one variable's terms and of their gradient


def _variables(n: int, least: int = 1) -> list[Expr]:
    n = whole("n", n, least, _MOST_VARIABLES)
    check_memory(n * _TERM_SIZE, f"a formula in {n:,} variables", "lower n")
    return [variable(name) for name in numbered_names(n)]


def _sum(
    name: str, terms: Sequence[Expr], x: Sequence[Expr], domain: Box, minima: Points
) -> Objective:
    """Built from expressions and not from text, which limits the length of a formula."""
    spec = of_formula(add(*terms), numbered_names(len(x)), {})
    return face_of(spec.labelled(name, domain, minima), Objective)


def rosenbrock(n: int = 2) -> Objective:
    """Σ (1 − xᵢ)² + 100(xᵢ₊₁ − xᵢ²)²: a curved valley, chained for n > 2.

    Parameters
    ----------
    n : int
        The number of variables, at least 2.

    Returns
    -------
    Objective
        Least at (1, …, 1), on the domain [−5, 10]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.rosenbrock()([0, 1])
    101.0
    """
    x = _variables(n, 2)
    terms = []
    for before, after in itertools.pairwise(x):
        terms += [(1 - before) ** 2, 100 * (after - before**2) ** 2]
    return _sum("rosenbrock", terms, x, (-5, 10), [[1] * len(x)])


def bohachevsky() -> Objective:
    """x² + 2y² − 0.3cos 3πx − 0.4cos 4πy + 0.7: a bowl with ripples.

    Returns
    -------
    Objective
        Least at the origin, on the domain [−100, 100]².

    Examples
    --------
    >>> import flowopt as fo
    >>> round(fo.problems.bohachevsky()([1, 0]), 9)
    1.6
    """
    formula = "x^2 + 2y^2 - 0.3cos(3pi x) - 0.4cos(4pi y) + 0.7"
    return Objective(formula, name="bohachevsky", domain=(-100, 100), minima=[0, 0])


def zakharov(n: int = 2) -> Objective:
    """‖x‖² + s² + s⁴ with s = Σ i xᵢ/2.

    Parameters
    ----------
    n : int
        The number of variables.

    Returns
    -------
    Objective
        Least at the origin, on the domain [−5, 10]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.zakharov()([0, 1])
    3.0
    """
    x = _variables(n)
    s = add(*(i * entry / 2 for i, entry in enumerate(x, 1)))
    squares = [entry**2 for entry in x]
    return _sum("zakharov", [*squares, s**2, s**4], x, (-5, 10), [[0] * len(x)])


def dixon_price(n: int = 2) -> Objective:
    """(x₁ − 1)² + Σ i(2xᵢ² − xᵢ₋₁)².

    Parameters
    ----------
    n : int
        The number of variables, at least 2.

    Returns
    -------
    Objective
        With two minimisers, which differ in the last sign, on the domain [−10, 10]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.dixon_price().minima.round(3).tolist()
    [[1.0, 0.707], [1.0, -0.707]]
    """
    x = _variables(n, 2)
    terms = [(x[0] - 1) ** 2]
    for i, (before, entry) in enumerate(itertools.pairwise(x), 2):
        terms.append(i * (2 * entry**2 - before) ** 2)
    best = [2 ** (2.0**-i - 1) for i in range(len(x))]
    mirrored = [*best[:-1], -best[-1]]
    return _sum("dixon_price", terms, x, (-10, 10), [best, mirrored])


def beale() -> Objective:
    """(1.5 − x + xy)² + (2.25 − x + xy²)² + (2.625 − x + xy³)².

    Returns
    -------
    Objective
        Least at (3, 0.5), on the domain [−4.5, 4.5]².

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.beale()([3, 0.5])
    0.0
    """
    formula = "(1.5 - x + x y)^2 + (2.25 - x + x y^2)^2 + (2.625 - x + x y^3)^2"
    return Objective(formula, name="beale", domain=(-4.5, 4.5), minima=[3, 0.5])


def branin() -> Objective:
    """(y − 5.1x²/4π² + 5x/π − 6)² + 10(1 − 1/8π)(cos x + 1).

    Returns
    -------
    Objective
        With three minimisers on the domain [−5, 10] × [0, 15].

    Examples
    --------
    >>> import flowopt as fo
    >>> f = fo.problems.branin()
    >>> [f(minimiser) < 1e-12 for minimiser in f.minima]
    [True, True, True]
    """
    formula = "(y - 5.1/(4pi^2) x^2 + 5/pi x - 6)^2 + 10(1 - 1/(8pi))(cos(x) + 1)"
    minima = [[-math.pi, 12.275], [math.pi, 2.275], [3 * math.pi, 2.475]]
    return Objective(formula, name="branin", domain=[(-5, 10), (0, 15)], minima=minima)


def styblinski_tang(n: int = 2) -> Objective:
    """Σ (xᵢ⁴ − 16xᵢ² + 5xᵢ)/2 + 39.166…: a double well along each axis.

    Parameters
    ----------
    n : int
        The number of variables.

    Returns
    -------
    Objective
        Least where every xᵢ is −2.9035…, on the domain [−5, 5]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> round(fo.problems.styblinski_tang(1)(0), 3)
    39.166
    """
    x = _variables(n)
    radius = math.sqrt(32 / 3)  # the least root of 4x³ − 32x + 5, by Viète's formula
    best = radius * math.cos(math.acos(-5 / radius**3) / 3 + 2 * math.pi / 3)
    wells = [(entry**4 - 16 * entry**2 + 5 * entry) / 2 for entry in x]
    depth = as_expr(-len(x) * (best**4 - 16 * best**2 + 5 * best) / 2)
    return _sum("styblinski_tang", [*wells, depth], x, (-5, 5), [[best] * len(x)])


def griewank(n: int = 2) -> Objective:
    """‖x‖²/4000 − Π cos(xᵢ/√i) + 1.

    Parameters
    ----------
    n : int
        The number of variables.

    Returns
    -------
    Objective
        Least at the origin, on the domain [−600, 600]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.griewank(3)([0, 0, 0])
    0.0
    """
    x = _variables(n)
    bowl = add(*(entry**2 for entry in x)) / 4000
    waves = cos(x[0])
    for i, entry in enumerate(x[1:], 2):
        waves *= cos(entry / sqrt(i))
    return _sum("griewank", [bowl, -waves, as_expr(1)], x, (-600, 600), [[0] * len(x)])


def rastrigin(n: int = 2) -> Objective:
    """10n + Σ xᵢ² − 10cos 2πxᵢ: a local minimiser near every integer point.

    Parameters
    ----------
    n : int
        The number of variables.

    Returns
    -------
    Objective
        Least at the origin, on the domain [−5.12, 5.12]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> round(fo.problems.rastrigin()([1, 2]), 9)
    5.0
    """
    x = _variables(n)
    terms = [as_expr(10 * len(x))]
    for entry in x:
        terms += [entry**2, -10 * cos(2 * pi * entry)]
    return _sum("rastrigin", terms, x, (-5.12, 5.12), [[0] * len(x)])


def softplus_bowl() -> Objective:
    """log(eˣ + 1) − x/2 + x²/2, with the minimum log 2 left in place.

    Returns
    -------
    Objective
        Least at 0, on the domain [−3, 3].

    References
    ----------
    Moreschini and others, "A gradient descent algorithm built on approximate discrete
    gradients", example 1.

    Examples
    --------
    >>> import flowopt as fo
    >>> round(fo.problems.softplus_bowl()(0), 4)
    0.6931
    """
    formula = "log(exp(x) + 1) - x/2 + x^2/2"
    return Objective(formula, name="softplus_bowl", domain=(-3, 3), minima=0)


def scaled_squares(n: int = 200, alpha: float = 5, b: float = 1) -> Objective:
    """Σ (αxᵢ − b)²/2: a round bowl with curvature α².

    Parameters
    ----------
    n : int
        The number of variables.
    alpha : float
        The positive scale α.
    b : float
        The target of each αxᵢ.

    Returns
    -------
    Objective
        Least where every xᵢ is b/α. The domain reaches 2 to either side of that.

    References
    ----------
    Moreschini and others, "A gradient descent algorithm built on approximate discrete
    gradients", example 2.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.scaled_squares(2)([1, 1])
    16.0
    """
    x, alpha, b = _variables(n), positive("alpha", alpha), real("b", b)
    terms = [(alpha * entry - b) ** 2 / 2 for entry in x]
    best = b / alpha
    return _sum("scaled_squares", terms, x, (best - 2, best + 2), [[best] * len(x)])


def quadratic(n: int = 2, condition: float = 10) -> Objective:
    """Σ λᵢxᵢ²/2, with the λᵢ in geometric progression from 1 to `condition`.

    Parameters
    ----------
    n : int
        The number of variables.
    condition : float
        The largest curvature, at least 1.

    Returns
    -------
    Objective
        Least at the origin, on the domain [−2, 2]ⁿ.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.problems.quadratic(3, 100).hessian([0, 0, 0]).diagonal().round(9).tolist()
    [1.0, 10.0, 100.0]
    """
    x = _variables(n)
    if real("condition", condition) < 1:
        raise InputError(f"a condition number is at least 1, not {condition:g}")
    curvatures = np.geomspace(1, condition, len(x)).tolist()
    terms = [curvature * entry**2 / 2 for curvature, entry in zip(curvatures, x, strict=True)]
    return _sum("quadratic", terms, x, (-2, 2), [[0] * len(x)])
