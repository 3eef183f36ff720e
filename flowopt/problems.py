"""Standard test functions, with `minima` and `domain`. The minimum is 0 unless said."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from flowopt.errors import InputError, positive, real, whole
from flowopt.faces import face_of
from flowopt.memory import check_memory
from flowopt.objectives.objective import Objective
from flowopt.objectives.source import variable
from flowopt.objectives.spec import of_formula
from flowopt.rules import cos, pi, sqrt
from flowopt.rules.expression import add, as_expr

__all__ = [
    "beale", "bohachevsky", "branin", "dixon_price", "griewank", "quadratic", "rastrigin",
    "rosenbrock", "scaled_squares", "softplus_bowl", "styblinski_tang", "zakharov",
]  # fmt: skip

_MOST_VARIABLES = 1_000_000  # a formula in this many takes over a minute to build
_TERM_SIZE = 500  # in doubles: the nodes of one variable's terms and of their gradient


def _names(n: Any, least: int = 1) -> list[str]:
    n = whole("n", n, least, _MOST_VARIABLES)
    check_memory(n * _TERM_SIZE, f"a formula in {n:,} variables", "lower n")
    return list("xy"[:n]) if n <= 2 else [f"x{i + 1}" for i in range(n)]


def _sum(name: str, terms: list[Any], names: list[str], domain: Any, minima: Any) -> Objective:
    """Built from expressions and not from text, which limits the length of a formula."""
    return face_of(of_formula(add(*terms), names, {}).labelled(name, domain, minima), Objective)


def rosenbrock(n: int = 2) -> Objective:
    """Σ (1 − xᵢ)² + 100(xᵢ₊₁ − xᵢ²)²: a curved valley, chained for n > 2."""
    names = _names(n, 2)
    pairs = itertools.pairwise(map(variable, names))
    terms = [term for a, b in pairs for term in ((1 - a) ** 2, 100 * (b - a**2) ** 2)]
    return _sum("rosenbrock", terms, names, (-5, 10), [[1] * len(names)])


def bohachevsky() -> Objective:
    """x² + 2y² − 0.3cos 3πx − 0.4cos 4πy + 0.7: a bowl with ripples."""
    formula = "x^2 + 2y^2 - 0.3cos(3pi x) - 0.4cos(4pi y) + 0.7"
    return Objective(formula, name="bohachevsky", domain=(-100, 100), minima=[0, 0])


def zakharov(n: int = 2) -> Objective:
    """‖x‖² + s² + s⁴ with s = Σ i xᵢ/2."""
    x = [variable(name) for name in _names(n)]
    s = add(*(i * entry / 2 for i, entry in enumerate(x, 1)))
    return _sum("zakharov", [*(e**2 for e in x), s**2, s**4], _names(n), (-5, 10), [[0] * len(x)])


def dixon_price(n: int = 2) -> Objective:
    """(x₁ − 1)² + Σ i(2xᵢ² − xᵢ₋₁)². It has two minimisers, which differ in the last sign."""
    x = [variable(name) for name in _names(n, 2)]
    terms = [i * (2 * b**2 - a) ** 2 for i, (a, b) in enumerate(itertools.pairwise(x), 2)]
    best = [2 ** (2.0**-i - 1) for i in range(len(x))]
    minima = [best, [*best[:-1], -best[-1]]]
    return _sum("dixon_price", [(x[0] - 1) ** 2, *terms], _names(n), (-10, 10), minima)


def beale() -> Objective:
    """(1.5 − x + xy)² + (2.25 − x + xy²)² + (2.625 − x + xy³)²."""
    formula = "(1.5 - x + x y)^2 + (2.25 - x + x y^2)^2 + (2.625 - x + x y^3)^2"
    return Objective(formula, name="beale", domain=(-4.5, 4.5), minima=[3, 0.5])


def branin() -> Objective:
    """(y − 5.1x²/4π² + 5x/π − 6)² + 10(1 − 1/8π)(cos x + 1), with three minimisers."""
    formula = "(y - 5.1/(4pi^2) x^2 + 5/pi x - 6)^2 + 10(1 - 1/(8pi))(cos(x) + 1)"
    minima = [[-math.pi, 12.275], [math.pi, 2.275], [3 * math.pi, 2.475]]
    return Objective(formula, name="branin", domain=[(-5, 10), (0, 15)], minima=minima)


def styblinski_tang(n: int = 2) -> Objective:
    """Σ (xᵢ⁴ − 16xᵢ² + 5xᵢ)/2 + 39.166…: a double well along each axis."""
    names = _names(n)
    radius = math.sqrt(32 / 3)  # the least root of 4x³ − 32x + 5, by Viète's formula
    best = radius * math.cos(math.acos(-5 / radius**3) / 3 + 2 * math.pi / 3)
    wells = [(e**4 - 16 * e**2 + 5 * e) / 2 for e in map(variable, names)]
    depth = as_expr(-len(names) * (best**4 - 16 * best**2 + 5 * best) / 2)
    return _sum("styblinski_tang", [*wells, depth], names, (-5, 5), [[best] * len(names)])


def griewank(n: int = 2) -> Objective:
    """‖x‖²/4000 − Π cos(xᵢ/√i) + 1."""
    x = [variable(name) for name in _names(n)]
    waves = math.prod(cos(e if i == 1 else e / sqrt(i)) for i, e in enumerate(x, 1))
    terms = [add(*(e**2 for e in x)) / 4000, -waves, as_expr(1)]
    return _sum("griewank", terms, _names(n), (-600, 600), [[0] * len(x)])


def rastrigin(n: int = 2) -> Objective:
    """10n + Σ xᵢ² − 10cos 2πxᵢ: a local minimiser near every integer point."""
    names = _names(n)
    terms = [term for e in map(variable, names) for term in (e**2, -10 * cos(2 * pi * e))]
    return _sum(
        "rastrigin", [as_expr(10 * len(names)), *terms], names, (-5.12, 5.12), [[0] * len(names)]
    )


def softplus_bowl() -> Objective:
    """log(eˣ + 1) − x/2 + x²/2, with the minimum log 2 left in place.

    Example 1 of Moreschini and others, "A gradient descent algorithm built on approximate discrete
    gradients".
    """
    return Objective(
        "log(exp(x) + 1) - x/2 + x^2/2", name="softplus_bowl", domain=(-3, 3), minima=0
    )


def scaled_squares(n: int = 200, alpha: float = 5, b: float = 1) -> Objective:
    """Σ (αxᵢ − b)²/2: example 2 of the same paper."""
    names, alpha, b = _names(n), positive("alpha", alpha), real("b", b)
    terms = [(alpha * e - b) ** 2 / 2 for e in map(variable, names)]
    domain = (b / alpha - 2, b / alpha + 2)
    return _sum("scaled_squares", terms, names, domain, [[b / alpha] * len(names)])


def quadratic(n: int = 2, condition: float = 10) -> Objective:
    """Σ λᵢxᵢ²/2, with the λᵢ in geometric progression from 1 to `condition`."""
    names = _names(n)
    if real("condition", condition) < 1:
        raise InputError(f"a condition number is at least 1, not {condition:g}")
    curvatures = np.geomspace(1, condition, len(names)).tolist()
    terms = [c * variable(name) ** 2 / 2 for c, name in zip(curvatures, names, strict=True)]
    return _sum("quadratic", terms, names, (-2, 2), [[0] * len(names)])
