"""The logarithm, the functions that are made of it, and powers."""

from __future__ import annotations

import math
from fractions import Fraction

from flowopt.backends.llvm.elementary import coefficients
from flowopt.backends.llvm.elementary.arithmetic import (
    BIAS,
    FRACTION_BITS,
    Pair,
    bits,
    exact_sum,
    fma,
    fused,
    pair_of,
    pair_product,
    pattern,
    polynomial,
    rarely,
    raw,
    signed_like,
)
from flowopt.backends.llvm.elementary.exponential import LN2_PARTS, OUT_OF_RANGE, exp, moderate_exp
from flowopt.rules.expression import NAN, ONE, ZERO, Expr
from flowopt.rules.functions import equal, where

_LEAST_NORMAL = 2.0**-1022
_LIFT = 54  # doublings that make any subnormal number a normal one
_HUGE = 2**60  # beside this 1 is lost, and its square is still a double
_MILD_EXPONENT = 16  # up to here, the rounding of the logarithm's cubic term does not show
_MODERATE_EXPONENT = 0.95  # below this, the power of every positive double is a normal one
_LONGEST_PRODUCT = 64  # a higher power takes the logarithm, since each squaring doubles its error
_LARGEST_SPLIT = 4  # below this, u^p is a short product times a power that its slopes share


def _split(u: Expr) -> tuple[Expr, Expr]:
    """e and m with u = 2^e m, where √½ ≤ m < √2."""
    subnormal = u < _LEAST_NORMAL
    scaled = rarely(subnormal, raw("mul", u, 2**_LIFT), u)
    low = pattern(math.sqrt(0.5))
    shifted = bits("add", scaled, pattern(1.0) - low)
    mantissa = bits("add", bits("and", shifted, 2**FRACTION_BITS - 1), low)
    biased = bits("or", bits("lshr", shifted, FRACTION_BITS), pattern(2.0**FRACTION_BITS))
    offset = ONE * (2**FRACTION_BITS + BIAS)
    return raw("sub", biased, rarely(subnormal, offset + _LIFT, offset)), mantissa


def _or_at_the_ends(u: Expr, usual: Expr) -> Expr:
    """A logarithm, with its values at 0, at infinity and below 0."""
    special = where(equal(u, 0), -math.inf, where(u > 0, math.inf, NAN))
    return rarely(~((u > 0) & (u < math.inf)), special, usual)


def log(u: Expr) -> Expr:
    exponent, mantissa = _split(u)
    excess = raw("sub", mantissa, 1)
    s = raw("div", excess, raw("add", mantissa, 1))
    z = raw("mul", s, s)
    # 2s = excess - s·excess, which keeps the rounding of s out of the leading term.
    series = fma(z, polynomial(coefficients.LOG, z), -excess)
    tail = fma(s, series, raw("mul", exponent, LN2_PARTS[1]))
    result = fma(exponent, LN2_PARTS[0], raw("add", excess, tail))
    return _or_at_the_ends(u, result)


def log1p(u: Expr) -> Expr:
    w = raw("add", u, 1)
    lost = raw("div", raw("sub", u, raw("sub", w, 1)), w)
    return signed_like(raw("add", log(w), where((w > 0) & (w < 2**53), lost, 0)), u)


def _log1p_or_doubled(a: Expr, moderate: Expr) -> Expr:
    """log(2a) for a huge a, and else log(1 + moderate)."""
    return log1p(where(a > _HUGE, a, moderate)) + where(a > _HUGE, math.log(2), 0)


def asinh(u: Expr) -> Expr:
    a = abs(u)
    return signed_like(_log1p_or_doubled(a, fma(a, a / (1 + raw("sqrt", fma(a, a, 1))), a)), u)


def acosh(u: Expr) -> Expr:
    t = u - 1
    return where(u < 1, NAN, _log1p_or_doubled(u, t + raw("sqrt", fma(t, t, 2 * t))))


def atanh(u: Expr) -> Expr:
    return signed_like(0.5 * log1p(2 * abs(u) / (1 - abs(u))), u)


def _long_log(u: Expr, is_mild: bool) -> Pair:
    """To some 10 more bits than a double has, since exp turns its error into a relative one."""
    exponent, mantissa = _split(u)
    excess, inverse = raw("sub", mantissa, 1), 1 / raw("add", mantissa, 1)
    s = raw("mul", excess, inverse)
    lost = raw("mul", fused(-s, excess, fma(s, -2, excess)), inverse)
    square = pair_product((s, ZERO), (s, ZERO))
    cube, z = pair_product(square, (s, ZERO)), square[0]
    high, low = exact_sum(raw("mul", exponent, LN2_PARTS[0]), raw("add", s, s))
    low = fma(exponent, LN2_PARTS[1], fma(lost, fma(z, 2, 2), low))
    if is_mild:
        return exact_sum(high, fma(cube[0], polynomial(coefficients.LOG, z), low))
    cubic = pair_product(cube, pair_of(Fraction(2, 3)))
    high, left = exact_sum(high, cubic[0])
    low = raw("add", low, raw("add", left, cubic[1]))
    return exact_sum(high, fma(raw("mul", cube[0], z), polynomial(coefficients.LOG_TAIL, z), low))


def _fractional_power(base: Expr, exponent: Fraction) -> Expr:
    """The exponent counts as it was typed, so that u^(1/3) is the cube root to the last digits."""
    raised = moderate_exp if abs(exponent) < _MODERATE_EXPONENT else exp
    usual = raised(*pair_product(_long_log(base, is_mild=True), pair_of(exponent)))
    at_zero, at_infinity = (0, math.inf) if exponent > 0 else (math.inf, 0)
    ends = where(equal(base, 0), at_zero, where(abs(base) < math.inf, NAN, at_infinity))
    special = where(equal(base, base), ends, NAN)
    return rarely(~((base > 0) & (base < math.inf)), special, usual)


def _any_power(base: Expr, exponent: Expr) -> Expr:
    """With the special cases of C's pow."""
    a = abs(base)
    high, low = _long_log(a, is_mild=False)
    logarithm = _or_at_the_ends(a, high)
    high, low = pair_product((logarithm, low), (exponent, ZERO))
    size = exp(high, where(abs(high) < OUT_OF_RANGE, low, 0))
    size = rarely(~equal(high, high), where(equal(exponent, 0) | equal(a, 1), 1, NAN), size)
    half = raw("mul", exponent, 0.5)
    whole, even = equal(raw("floor", exponent), exponent), equal(raw("floor", half), half)
    signed = where(whole & ~even, signed_like(size, base), size)
    return rarely(~whole & (base < 0) & (a < math.inf), NAN, signed)


def power(base: Expr, exponent: Expr) -> Expr:
    if exponent.op != "const" or isinstance(exponent.data, float):
        return _any_power(base, exponent)
    count = Fraction(exponent.data)
    if count.denominator <= 2 and abs(count) <= _LONGEST_PRODUCT:
        return _product(base, count)
    if abs(count) > _MILD_EXPONENT:
        return _any_power(base, raw("add", exponent, 0))
    whole = math.floor(count) if 0 < count < _LARGEST_SPLIT else 0
    return _fractional_power(base, count - whole) * _product(abs(base), Fraction(whole))


def _product(base: Expr, count: Fraction) -> Expr:
    if count < 0:
        return raw("div", ONE, _product(base, -count))
    if count.denominator == 2:
        return raw("sqrt", base) * _product(base, Fraction(math.floor(count)))
    if count < 2:
        return base if count else ONE
    half = _product(base, Fraction(count // 2))
    return half * half * base if count % 2 else half * half
