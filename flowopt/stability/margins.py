"""The formulas that are positive just where a step is stable, in SymPy."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from flowopt.errors import InputError
from flowopt.rules.expression import Expr
from flowopt.rules.language import k, t
from flowopt.stability.arithmetic import Objects, characteristic
from flowopt.stability.modes import Modes
from flowopt.systems.spec import AlgorithmSpec

if TYPE_CHECKING:
    import sympy


class _Formulas:
    """The `Arithmetic` of SymPy's expressions."""

    def __init__(self) -> None:
        import sympy

        self.sqrt, self.exp, self.log = sympy.sqrt, sympy.exp, sympy.log
        self._number, self._matrix = sympy.S, sympy.Matrix

    def number(self, value: int | float | Fraction) -> sympy.Expr:
        return self._number(value)

    def power(self, matrix: Objects, count: sympy.Expr) -> Objects:
        if not count.is_Integer:
            raise InputError("an inner loop of changing length has no closed form; use max_step")
        return np.array(self._matrix(matrix) ** max(count, 0))

    def exponential(self, matrix: Objects) -> Objects:
        raise NotImplementedError  # it can take minutes, so `step_bound` does without


def stability_margins(
    algorithm: AlgorithmSpec, modes: Modes, names: Mapping[Expr, sympy.Expr]
) -> list[sympy.Expr]:
    """As k → ∞, in the `names` of the rule's scalars. Those that cannot fail are left out."""
    import sympy

    far, known = sympy.Dummy(positive=True), algorithm.known_values()
    small = {name for scalar, name in names.items() if abs(known.get(scalar, 1)) < 1}
    try:
        matrix = modes.matrix({**names, t: far, k: far}, _Formulas())
        polynomial = [_limit(coefficient, far, small) for coefficient in characteristic(matrix)]
    except (TypeError, NotImplementedError):  # a choice that SymPy cannot decide
        raise InputError(
            f"the choices in {algorithm.name} have no closed form; use max_step"
        ) from None
    no_limits = (sympy.oo, -sympy.oo, sympy.nan, sympy.zoo, sympy.AccumBounds)
    if any(coefficient.has(*no_limits) for coefficient in polynomial):
        raise InputError(f"{algorithm.name} has no limit as k → ∞; use max_step with k=")
    margins = map(_essential, _jury(_moving(polynomial, names[algorithm.step])))
    return [each for each in dict.fromkeys(margins) if not (each.is_positive or each.is_zero)]


def inequality(margin: sympy.Expr) -> sympy.Rel:
    """margin > 0, with positive terms on both sides."""
    import sympy

    terms = sympy.Add.make_args(margin)
    less = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
    return sympy.Lt(less, margin + less)


def _limit(formula: sympy.Expr, far: sympy.Symbol, small: Collection[sympy.Expr]) -> sympy.Expr:
    """As far → ∞, where a power of a `small` parameter, such as Adam's βᵏ, vanishes."""
    import sympy

    powers = formula.atoms(sympy.Pow)
    fading = {power: 0 for power in powers if power.base in small and power.exp.has(far)}
    formula = formula.xreplace(fading)
    if formula.has(far):
        formula = sympy.limit(formula, far, sympy.oo)
    return sympy.factor(formula)


def _moving(polynomial: list[sympy.Expr], step: sympy.Symbol) -> list[sympy.Expr]:
    """Without the roots that the step does not move, such as Adam's β₂."""
    import sympy

    z = sympy.Dummy()
    whole = sum(coefficient * z**i for i, coefficient in enumerate(reversed(polynomial)))
    factors = sympy.Mul.make_args(sympy.factor(whole))
    kept = sympy.Mul(*(factor for factor in factors if factor.has(z) and factor.has(step)))
    coefficients = sympy.Poly(kept, z).all_coeffs()
    return [coefficient / coefficients[0] for coefficient in coefficients]


def _jury(polynomial: list[sympy.Expr]) -> list[sympy.Expr]:
    """What is positive just when the roots are in the unit disc, by Jury's test."""
    margins = [sum(polynomial), sum((-1) ** i * c for i, c in enumerate(polynomial))]
    if len(polynomial) == 3:
        margins.append(1 - polynomial[2])
    if len(polynomial) == 4:
        _, a, b, c = polynomial
        margins += [1 - c**2 - (b - a * c), 1 - c**2 + (b - a * c)]
    return margins


def _essential(margin: sympy.Expr) -> sympy.Expr:
    """A product with the same sign, with no divisor and no factor whose sign is known."""
    import sympy

    kept = []
    for factor in sympy.Mul.make_args(sympy.factor(margin)):
        if factor.is_negative:
            kept.append(sympy.S.NegativeOne)
        elif not factor.is_positive:
            is_divisor = factor.is_Pow and factor.exp.is_negative
            kept.append(1 / factor if is_divisor else factor)
    return sympy.expand(sympy.Mul(*kept))
