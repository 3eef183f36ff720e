"""An exact test for a claim that is a quadratic form, whose matrix depends on the parameter.

A symmetric matrix is positive semidefinite just if the coefficients of its characteristic
polynomial alternate in sign. Each is a polynomial in the parameter, whose sign between two of its
roots is that at any one point. So this reaches ends at which no rational certificate is found.
"""

from __future__ import annotations

import itertools

from flowopt.deferred import sympy
from flowopt.lyapunov.proving.algebra.forms import Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.ranging.rationals import simplest_between
from flowopt.rules import Expr

_MOST_ROWS, _HIGHEST_DEGREE = 8, 6  # SymPy cannot be stopped, and takes seconds beyond these
_PARAMETER = "p"


def minors(setting: Setting, leaf: Expr) -> list[sympy.Poly] | None:
    """Polynomials in the leaf. Where none is negative, the excess is ≤ 0 at every state."""
    if not setting.has_formula:
        return None
    forms = Forms({}, Budget(GLANCE))
    try:
        [own] = forms.scalar(setting.written.entries(leaf)[0]).unknowns
        fall = forms.scalar(setting.in_entries(setting.stated(-setting.excess)))
    except (LimitError, UndecidedChoiceError, RecursionError):
        return None
    rows, name = sorted(fall.unknowns - {own}), sympy.Symbol(_PARAMETER)
    if len(rows) > _MOST_ROWS:
        return None
    matrix = sympy.zeros(len(rows) + 1)  # the last row is for the constant 1
    for monomial, c in fall.terms.items():
        powers = dict(monomial)
        degree = powers.pop(own, 0)
        if not 0 <= degree <= _HIGHEST_DEGREE or min(powers.values(), default=0) < 0:
            return None
        if sum(powers.values()) > 2:
            return None
        places = [rows.index(z) for z, power in powers.items() for _ in range(power)]
        i, j = [*places, len(rows), len(rows)][:2]
        matrix[i, j] += sympy.Rational(c) * name**degree / 2
        matrix[j, i] += sympy.Rational(c) * name**degree / 2
    return [sympy.Poly(c, name) for c in (-matrix).charpoly().all_coeffs()]


def is_nonnegative_on(polynomial: sympy.Poly, interval: sympy.Interval) -> bool:
    if polynomial.is_zero:
        return True
    roots = [root for root in dict.fromkeys(polynomial.real_roots()) if _is_within(root, interval)]
    cuts = itertools.pairwise([interval.start, *roots, interval.end])
    return all(polynomial.eval(simplest_between(low, high)) > 0 for low, high in cuts)


def _is_within(root: sympy.Expr, interval: sympy.Interval) -> bool:
    return root not in (interval.start, interval.end) and bool(interval.start < root < interval.end)
