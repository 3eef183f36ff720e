"""sin, cos, exp and log as branch-free polynomials, so that they run on every lane at once.

The coefficients interpolate each remainder at Chebyshev points. Results are within 2 ulp.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Sequence

from flowopt.rules.expression import NAN, SCALAR, Expr, Operand, as_expr, node
from flowopt.rules.functions import equal, where

_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
_PI_PARTS = (3.1415926535846666, 5.1266883031679116e-12, 2.1125998133974855e-23)
_LN2_PARTS = (0.6931471805601177, -1.7239444525614835e-13)
_LARGEST_ANGLE = 65536  # up to here, multiples of the first two parts of π are exact
_OVERFLOWS, _UNDERFLOWS = 710, -746  # exp is infinite from the first on, and 0 from the second
_FRACTION_BITS, _SIGN_BIT, _BIAS = 52, 63, 1023  # the format of a double
_LIFT = 54  # doublings that make any subnormal number a normal one

# fmt: off
_SINE = (
    -0.16666666666666666, 0.008333333333333316, -0.00019841269841254955, 2.755731921915843e-06,
    -2.5052107616384595e-08, 1.6058977272815506e-10, -7.643969031052769e-13, 2.731428986122616e-15,
)
_EXPONENTIAL = (
    0.5000000000000001, 0.16666666666666669, 0.04166666666662404, 0.008333333333330055,
    0.0013888888917258759, 0.00019841269863088255, 2.4801521225986432e-05, 2.7557268406190795e-06,
    2.7620121717381933e-07, 2.51004110820149e-08,
)
_LOGARITHM = (
    0.666666666666667, 0.3999999999989945, 0.28571428626001427, 0.22222211130560726,
    0.18182889433757515, 0.15331711346672997, 0.14616576421644387,
)
# fmt: on


def raw(op: str, *args: Operand) -> Expr:
    """An instruction, with nothing folded or reordered."""
    return node(op, tuple(map(as_expr, args)), SCALAR)


def fma(a: Operand, b: Operand, c: Operand) -> Expr:
    return raw("fma", a, b, c)


def _bits(instruction: str, value: Expr, other: Expr | int) -> Expr:
    if isinstance(other, int):
        return node("bits", (value,), SCALAR, (instruction, other))
    return node("bits", (value, other), SCALAR, (instruction, None))


def _pattern(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def _polynomial(coefficients: Sequence[float], z: Expr) -> Expr:
    total = as_expr(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, z, coefficient)
    return total


def _reduced(u: Expr, multiple: Expr, parts: Sequence[float]) -> Expr:
    for part in parts:
        u = fma(multiple, -part, u)
    return u


def _sine(name: str, u: Expr, rounded: Expr, half_turns: Expr) -> Expr:
    r = _reduced(u, half_turns, _PI_PARTS)
    z = raw("mul", r, r)
    magnitude = fma(r, fma(z, _polynomial(_SINE, z), 0), r)  # adding 0 keeps the sign of sin(−0)
    signed = _bits("xor", magnitude, _bits("shl", rounded, _SIGN_BIT))
    return node("patch", (abs(u) > _LARGEST_ANGLE, u, signed), SCALAR, name)


def sin(u: Expr) -> Expr:
    rounded = fma(u, 1 / math.pi, _ROUNDER)
    return _sine("sin", u, rounded, raw("sub", rounded, _ROUNDER))


def cos(u: Expr) -> Expr:
    rounded = raw("add", fma(u, 1 / math.pi, 0.5), _ROUNDER)
    return _sine("cos", u, rounded, raw("sub", raw("sub", rounded, _ROUNDER), 0.5))


def exp(u: Expr) -> Expr:
    u = where(u > _OVERFLOWS, _OVERFLOWS, where(u < _UNDERFLOWS, _UNDERFLOWS, u))  # NaN passes
    rounded = fma(u, 1 / math.log(2), _ROUNDER)
    doublings = raw("sub", rounded, _ROUNDER)
    r = _reduced(u, doublings, _LN2_PARTS)
    near_one = raw("add", fma(raw("mul", r, r), _polynomial(_EXPONENTIAL, r), r), 1)
    # Two factors, because near overflow and underflow the whole power of two is no double.
    half = fma(doublings, 0.5, _ROUNDER)
    for shifted in (half, raw("sub", rounded, raw("sub", half, _ROUNDER))):
        near_one = raw("mul", near_one, _bits("shl", _bits("add", shifted, _BIAS), _FRACTION_BITS))
    return near_one


def log(u: Expr) -> Expr:
    subnormal = u < 2.0**-1022
    scaled = where(subnormal, raw("mul", u, 2**_LIFT), u)
    low = _pattern(math.sqrt(0.5))
    shifted = _bits("add", scaled, _pattern(1.0) - low)
    mantissa = _bits("add", _bits("and", shifted, 2**_FRACTION_BITS - 1), low)
    biased = _bits("or", _bits("lshr", shifted, _FRACTION_BITS), _pattern(2.0**_FRACTION_BITS))
    offset = 2**_FRACTION_BITS + _BIAS
    exponent = raw("sub", biased, where(subnormal, offset + _LIFT, offset))
    excess = raw("sub", mantissa, 1)
    s = raw("div", excess, raw("add", mantissa, 1))
    z = raw("mul", s, s)
    # 2s = excess - s·excess, which keeps the rounding of s out of the leading term.
    tail = fma(s, fma(z, _polynomial(_LOGARITHM, z), -excess), raw("mul", exponent, _LN2_PARTS[1]))
    result = fma(exponent, _LN2_PARTS[0], raw("add", excess, tail))
    special = where(equal(u, 0), -math.inf, where(u < 0, NAN, u))
    return where((u > 0) & (u < math.inf), result, special)


def log1p(u: Expr) -> Expr:
    w = raw("add", u, 1)
    lost = raw("div", raw("sub", u, raw("sub", w, 1)), w)
    return raw("add", log(w), where((w > 0) & (w < 2**53), lost, 0))
