"""Standard test functions, with `minima` and `domain`. The minimum is 0 unless said."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import Box
from flowopt.errors import InputError, positive, real, whole
from flowopt.faces import face_of
from flowopt.objectives.formulas import scalar_formula, vocabulary_with
from flowopt.objectives.indexed.data import checked_data
from flowopt.objectives.indexed.source import indexed_source
from flowopt.objectives.objective import Objective
from flowopt.objectives.source import numbered_names
from flowopt.objectives.spec import ObjectiveSpec

__all__ = [
    "beale", "bohachevsky", "branin", "dixon_price", "griewank", "quadratic", "rastrigin",
    "rosenbrock", "scaled_squares", "softplus_bowl", "styblinski_tang", "zakharov",
]  # fmt: skip

_MOST_VARIABLES = 1_000_000
# Operations up to which a problem is written out, so that proofs and the lookout see its formula.
_MOST_WRITTEN = 100_000


def _size(n: int, least: int = 1) -> int:
    return whole("n", n, least, _MOST_VARIABLES)


def _sum(name: str, formula: str, domain: Box, minima: ArrayLike, **data: ArrayLike) -> Objective:
    """Its size is that of the minimisers, and its variables are x and y, or x1, x2, x3 and on."""
    n, known = np.shape(minima)[1], checked_data(data)
    typed, _, _ = scalar_formula(formula, vocabulary_with(known, n))
    source = indexed_source(typed, n, known, numbered_names(n), most_written=_MOST_WRITTEN)
    return face_of(ObjectiveSpec(source, {}).labelled(name, domain, minima), Objective)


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
    formula = "sum_{i=1}^{n-1} ((1 - x_i)^2 + 100 (x_{i+1} - x_i^2)^2)"
    return _sum("rosenbrock", formula, (-5, 10), np.ones((1, _size(n, 2))))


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
    s = "(sum_{i=1}^n (i x_i/2))"
    formula = f"sum_{{i=1}}^n (x_i^2) + {s}^2 + {s}^4"
    return _sum("zakharov", formula, (-5, 10), np.zeros((1, _size(n))))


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
    formula = "(x_1 - 1)^2 + sum_{i=2}^n (i (2 x_i^2 - x_{i-1})^2)"
    best = [2 ** (2.0**-i - 1) for i in range(_size(n, 2))]
    mirrored = [*best[:-1], -best[-1]]
    return _sum("dixon_price", formula, (-10, 10), [best, mirrored])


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
    n = _size(n)
    radius = math.sqrt(32 / 3)  # the least root of 4x³ − 32x + 5, by Viète's formula
    best = radius * math.cos(math.acos(-5 / radius**3) / 3 + 2 * math.pi / 3)
    depth = -n * (best**4 - 16 * best**2 + 5 * best) / 2
    formula = "sum_{i=1}^n ((x_i^4 - 16 x_i^2 + 5 x_i)/2) + depth"
    return _sum("styblinski_tang", formula, (-5, 5), np.full((1, n), best), depth=depth)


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
    formula = "(sum_{i=1}^n x_i^2)/4000 - cos(x_1) (prod_{i=2}^n cos(x_i/sqrt(i))) + 1"
    return _sum("griewank", formula, (-600, 600), np.zeros((1, _size(n))))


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
    formula = "10 n + sum_{i=1}^n (x_i^2 - 10 cos(2 pi x_i))"
    return _sum("rastrigin", formula, (-5.12, 5.12), np.zeros((1, _size(n))))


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
    n, alpha, b = _size(n), positive("alpha", alpha), real("b", b)
    formula, best = "sum_{i=1}^n ((alpha x_i - b)^2/2)", b / alpha
    minima = np.full((1, n), best)
    return _sum("scaled_squares", formula, (best - 2, best + 2), minima, alpha=alpha, b=b)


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
    n = _size(n)
    if real("condition", condition) < 1:
        raise InputError(f"a condition number is at least 1, not {condition:g}")
    formula, curvatures = "sum_{i=1}^n (c_i x_i^2/2)", np.geomspace(1, condition, n)
    return _sum("quadratic", formula, (-2, 2), np.zeros((1, n)), c=curvatures)
