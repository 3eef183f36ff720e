"""The exponential, and the functions that are made of it."""

from __future__ import annotations

import math

from flowopt.backends.llvm.elementary import coefficients
from flowopt.backends.llvm.elementary.arithmetic import (
    BIAS,
    FRACTION_BITS,
    ROUNDER,
    SIGN,
    at_most,
    bits,
    by_sign,
    fma,
    fused,
    magnitude,
    odd_series,
    polynomial,
    raw,
    signed_like,
)
from flowopt.rules.expression import Expr
from flowopt.rules.functions import where

LN2_PARTS = (0.6931471805601177, -1.7239444525614835e-13)  # multiples of the first are exact
OUT_OF_RANGE = 746  # exp of this is infinite even when halved, and exp of its negative is 0
_DWARFS_ONE = 40  # from here on, exp u − 1 rounds to exp u
_HEADROOM = 64  # doublings that make any power of two in that range a normal number
_ERFC_CENTRE, _ERFC_VANISHES = 3, 28  # as fitted; erfc is 0 from the second on


def _reduced(u: Expr, low: Expr | None, bias: int) -> tuple[Expr, Expr]:
    """For exp(u + low) = 2ⁿ (1 + excess): n + bias in the low bits of a number, and the excess."""
    rounded = fma(u, 1 / math.log(2), ROUNDER + bias)
    doublings = raw("sub", rounded, ROUNDER + bias)
    r = fma(doublings, -LN2_PARTS[0], u)
    if low is None:
        r = fma(doublings, -LN2_PARTS[1], r)
    else:
        r = raw("add", r, fma(doublings, -LN2_PARTS[1], low))
    return rounded, fma(raw("mul", r, r), polynomial(coefficients.EXP, r), r)


class _Exponential:
    """exp(u + low) as (1 + excess) times two powers of two, for |u| ≤ OUT_OF_RANGE.

    They are two because near overflow and underflow their product is no double.
    """

    def __init__(self, u: Expr, low: Expr | None = None) -> None:
        rounded, self.excess = _reduced(u, low, 2 * BIAS)
        half = fma(raw("sub", rounded, ROUNDER + 2 * BIAS), 0.5, ROUNDER + BIAS)
        self.first = bits("shl", half, FRACTION_BITS)
        self.second = bits("shl", bits("sub", rounded, half), FRACTION_BITS)

    def value(self) -> Expr:
        return self.times(None)

    def times(self, factor: Expr | float | None) -> Expr:
        """The factor comes in before the result can overflow or underflow."""
        partial = fma(self.excess, self.first, self.first)
        return raw("mul", partial if factor is None else raw("mul", partial, factor), self.second)

    def less_one(self) -> Expr:
        scale = raw("mul", self.first, self.second)
        return fma(self.excess, scale, raw("sub", scale, 1))


def _in_range(u: Expr) -> Expr:
    u = at_most(u, OUT_OF_RANGE)
    return where(u < -OUT_OF_RANGE, -OUT_OF_RANGE, u)


def moderate_exp(u: Expr, low: Expr) -> Expr:
    """exp(u + low), where that is known to be a normal number."""
    rounded, excess = _reduced(u, low, BIAS)
    scale = bits("shl", rounded, FRACTION_BITS)
    return fma(excess, scale, scale)


def exp(u: Expr, low: Expr | None = None) -> Expr:
    """`low` is a tiny addition to u."""
    return _Exponential(_in_range(u), low).value()


def expm1(u: Expr) -> Expr:
    parts = _Exponential(_in_range(u))
    return signed_like(where(u > _DWARFS_ONE, parts.value(), parts.less_one()), u)


def _decay(u: Expr) -> tuple[Expr, Expr]:
    """exp(−|u|), and 1 less that. It cannot overflow, so one of its powers of two is fixed."""
    rounded, excess = _reduced(-at_most(magnitude(u), OUT_OF_RANGE), None, BIAS + _HEADROOM)
    scale = raw("mul", bits("shl", rounded, FRACTION_BITS), 2.0**-_HEADROOM)
    return fma(excess, scale, scale), fma(-excess, scale, raw("sub", 1, scale))


def decay(u: Expr) -> Expr:
    """exp(−|u|)."""
    return _decay(u)[0]


def sigmoid(u: Expr) -> Expr:
    upper = 1 / (1 + decay(u))
    lower = raw("mul", decay(u), upper)
    return by_sign(u.args[0], upper, lower) if u.op == "neg" else by_sign(u, lower, upper)


def tanh(u: Expr) -> Expr:
    """From the same exponential and the same quotient as its slope, 4 σ(2u) σ(−2u)."""
    size = raw("mul", _decay(2 * u)[1], 1 / (1 + decay(2 * u)))
    return bits("or", size, bits("and", u, SIGN))


def _half_growth(u: Expr) -> Expr:
    return _Exponential(at_most(magnitude(u), OUT_OF_RANGE)).times(0.5)


def cosh(u: Expr) -> Expr:
    half = _half_growth(u)
    return half + 0.25 / half


def sinh(u: Expr) -> Expr:
    half, small = _half_growth(u), odd_series(coefficients.SINH, u, raw("mul", u, u))
    return signed_like(where(magnitude(u) < 1, small, half - 0.25 / half), u)


def _positive_erfc(u: Expr) -> Expr:
    a = at_most(magnitude(u), _ERFC_VANISHES)
    square = raw("mul", a, a)
    bell = _Exponential(-at_most(square, OUT_OF_RANGE), fused(-a, a, square))
    fitted = polynomial(coefficients.ERFC, (a - _ERFC_CENTRE) / (a + _ERFC_CENTRE))
    return bell.times((1 + fitted) / fma(a, 2, 1))


def _small_erf(u: Expr) -> Expr:
    return fma(u, polynomial(coefficients.ERF, raw("mul", u, u)), u)


def erf(u: Expr) -> Expr:
    return signed_like(where(magnitude(u) < 1, _small_erf(u), 1 - _positive_erfc(u)), u)


def erfc(u: Expr) -> Expr:
    tail = _positive_erfc(u)
    return where(magnitude(u) < 0.5, 1 - _small_erf(u), by_sign(u, 2 - tail, tail))
