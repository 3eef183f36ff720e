"""Single instructions, for arithmetic in which each rounding matters."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from fractions import Fraction

from flowopt.rules.expression import SCALAR, Expr, Operand, as_expr, node

Pair = tuple[Expr, Expr]  # a number to twice the precision: a double, and what that leaves out

ROUNDER = 1.5 * 2**52  # adding it leaves the nearest integer in the low bits
FRACTION_BITS, SIGN_BIT, BIAS = 52, 63, 1023  # the format of a double
SIGN = -(2**SIGN_BIT)
_LONGEST_CHAIN = 6  # coefficients; a longer polynomial is two chains, which halves the wait


def raw(op: str, *args: Operand) -> Expr:
    """An instruction, with nothing folded or reordered."""
    return node(op, tuple(map(as_expr, args)), SCALAR)


def fma(a: Operand, b: Operand, c: Operand) -> Expr:
    """a b + c, rounded once where the processor can do that, and otherwise twice."""
    return raw("fma", a, b, c)


def fused(a: Operand, b: Operand, c: Operand) -> Expr:
    """a b + c, rounded once on every processor."""
    return raw("fused", a, b, c)


def rarely(condition: Expr, rare: Operand, usual: Expr) -> Expr:
    """A choice that a sprint need not make: it hands the run to the careful loop instead."""
    return raw("rarely", condition, rare, usual)


def bits(instruction: str, value: Expr, other: Expr | int) -> Expr:
    if isinstance(other, int):
        return node("bits", (value,), SCALAR, (instruction, other))
    return node("bits", (value, other), SCALAR, (instruction, None))


def pattern(value: float) -> int:
    return int(struct.unpack("q", struct.pack("d", value))[0])


def by_sign(value: Expr, negative: Operand, positive: Operand) -> Expr:
    """A choice by the sign bit, which tells −0 from 0."""
    return raw("where", raw("signbit", value), negative, positive)


def signed_like(magnitude: Expr, other: Expr) -> Expr:
    return bits("or", abs(magnitude), bits("and", other, SIGN))


def magnitude(u: Expr) -> Expr:
    """The same node for u and −u."""
    return abs(u.args[0] if u.op == "neg" else u)


def at_most(u: Expr, limit: float) -> Expr:
    """NaN passes."""
    return raw("where", u > limit, limit, u)


def polynomial(coefficients: Sequence[float], z: Expr) -> Expr:
    if len(coefficients) <= _LONGEST_CHAIN:
        return _horner(coefficients, z)
    square = raw("mul", z, z)
    rest = fma(_horner(coefficients[2::2], square), z, _horner(coefficients[1::2], square))
    return fma(rest, z, coefficients[0])


def odd_series(coefficients: Sequence[float], r: Expr, square: Expr) -> Expr:
    """r + r³ P(r²)."""
    return fma(raw("mul", r, square), polynomial(coefficients, square), r)


def _horner(coefficients: Sequence[float], z: Expr) -> Expr:
    total = as_expr(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = fma(total, z, coefficient)
    return total


def pair_of(number: Fraction) -> Pair:
    return as_expr(float(number)), as_expr(float(number - Fraction(float(number))))


def exact_sum(large: Expr, small: Expr) -> Pair:
    """The first must be the larger in size, or else 0."""
    total = raw("add", large, small)
    return total, raw("add", raw("sub", large, total), small)


def pair_product(a: Pair, b: Pair) -> Pair:
    high = raw("mul", a[0], b[0])
    low = fused(a[0], b[0], -high)
    for whole, part in ((a[0], b[1]), (b[0], a[1])):
        if part is not as_expr(0):
            low = fma(whole, part, low)
    return high, low
