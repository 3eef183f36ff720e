"""Simple fractions at which to try a claim, since short numbers make short proofs."""

from __future__ import annotations

import math
from fractions import Fraction

from flowopt.deferred import sympy
from flowopt.lyapunov.finding.numerics import simplest

NEAR = Fraction(1, 1000)  # of a number's size: the accuracy of an end that is not exact
_DIGITS = 50  # of an irrational number, far more than any two landmarks share


def simplest_between(low: sympy.Expr, high: sympy.Expr) -> sympy.Rational:
    """One from the middle third, or a plain one beyond the finite end."""
    if low.is_infinite and high.is_infinite:
        return sympy.S.Zero
    if low.is_infinite:
        return -simplest_between(-high, -low)
    start = _fraction(low)
    if high.is_infinite:
        return sympy.Rational(math.floor(start + abs(start)) + 1)
    third = (_fraction(high) - start) / 3
    return sympy.Rational(simplest(start + third, start + 2 * third))


def simplest_from(low: sympy.Rational, high: sympy.Rational) -> sympy.Rational:
    """With the ends included, in either order."""
    return sympy.Rational(simplest(*sorted(map(_fraction, (low, high)))))


def beside(point: sympy.Expr, side: int) -> sympy.Rational:
    """Just above it for the side 1, and just below for −1."""
    at = _fraction(point)
    move = side * NEAR * (abs(at) or 1)
    return sympy.Rational(simplest(*sorted([at + move / 2, at + move])))


def _fraction(number: sympy.Expr) -> Fraction:
    exact = number if number.is_Rational else sympy.Rational(number.evalf(_DIGITS))
    return Fraction(exact.p, exact.q)
