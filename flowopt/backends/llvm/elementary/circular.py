"""The trigonometric functions and their inverses."""

from __future__ import annotations

import math

from flowopt.backends.llvm.elementary import coefficients
from flowopt.backends.llvm.elementary.arithmetic import (
    ROUNDER,
    SIGN,
    SIGN_BIT,
    bits,
    by_sign,
    fma,
    fused,
    odd_series,
    polynomial,
    raw,
    signed_like,
)
from flowopt.rules.expression import SCALAR, Expr, node
from flowopt.rules.functions import equal, where

# Parts of π/2. All are positive, so that taking none of them from −0 leaves −0.
_QUARTER_TURN = (math.pi / 2, 6.123233995736765e-17, 1.082856673921914e-32)
_LARGEST_ANGLE = 2**40  # up to here, those parts leave every remainder all its digits


class _Angle:
    """An angle as a count of quarter turns, with the sine and the cosine of what remains."""

    def __init__(self, u: Expr) -> None:
        self.u, rounded = u, fma(u, 2 / math.pi, ROUNDER)
        turns, r = raw("sub", rounded, ROUNDER), u
        for part in _QUARTER_TURN:
            r = fused(turns, -part, r)
        z = raw("mul", r, r)
        self.sine = fma(r, fma(z, polynomial(coefficients.SIN, z), 0), r)  # adding 0 keeps a −0
        self.cosine = fma(fma(polynomial(coefficients.COS, z), z, -0.5), z, 1)
        # The count's last two bits, each as a sign.
        self.odd = bits("shl", rounded, SIGN_BIT)
        self.opposite = bits("and", bits("shl", rounded, SIGN_BIT - 1), SIGN)

    def sin(self) -> Expr:
        return bits("xor", by_sign(self.odd, self.cosine, self.sine), self.opposite)

    def cos(self) -> Expr:
        sign = bits("xor", self.opposite, self.odd)
        return bits("xor", by_sign(self.odd, self.sine, self.cosine), sign)

    def unless_huge(self, name: str, value: Expr) -> Expr:
        return node("patch", (abs(self.u) > _LARGEST_ANGLE, self.u, value), SCALAR, name)


def sin(u: Expr) -> Expr:
    angle = _Angle(u)
    return angle.unless_huge("sin", angle.sin())


def cos(u: Expr) -> Expr:
    angle = _Angle(u)
    return angle.unless_huge("cos", angle.cos())


def tan(u: Expr) -> Expr:
    angle = _Angle(u)
    return angle.unless_huge("tan", angle.sin() / angle.cos())


def _positive_atan(a: Expr) -> Expr:
    """Measured from the nearest of 0, π/4 and π/2."""
    far, middle = a > math.sqrt(2) + 1, a > math.sqrt(2) - 1
    t = where(far, -1, where(middle, a - 1, a)) / where(far, a, where(middle, a + 1, 1))
    eighths = where(far, 2, where(middle, 1, 0))
    return fma(eighths, math.pi / 4, odd_series(coefficients.ATAN, t, raw("mul", t, t)))


def atan(u: Expr) -> Expr:
    return signed_like(_positive_atan(abs(u)), u)


def atan2(y: Expr, x: Expr) -> Expr:
    ratio = where(equal(abs(y), abs(x)), where(equal(y, 0), 0, 1), abs(y) / abs(x))
    angle = _positive_atan(ratio)
    return signed_like(by_sign(x, math.pi - angle, angle), y)


def _small_asin(u: Expr) -> tuple[Expr, Expr]:
    """Whether |u| > ½; and then half of acos |u|, or else asin |u|."""
    steep = abs(u) > 0.5
    z = where(steep, fma(abs(u), -0.5, 0.5), raw("mul", u, u))
    return steep, odd_series(coefficients.ASIN, where(steep, raw("sqrt", z), abs(u)), z)


def asin(u: Expr) -> Expr:
    steep, angle = _small_asin(u)
    return signed_like(where(steep, fma(angle, -2, math.pi / 2), angle), u)


def acos(u: Expr) -> Expr:
    steep, angle = _small_asin(u)
    near_an_end = by_sign(u, fma(angle, -2, math.pi), 2 * angle)
    return where(steep, near_an_end, math.pi / 2 - signed_like(angle, u))
