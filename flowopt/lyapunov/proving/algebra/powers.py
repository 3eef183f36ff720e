"""Real and symbolic powers of positive bases, as whole powers of a few unknowns.

t^(2p) and t^(p − 1) are written in the one unknown t^p, so that their products cancel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from fractions import Fraction

from flowopt.lyapunov.proving.algebra.polynomial import Monomial, Polynomial, times


class Powers:
    """A family is every power b^(c m) of one base b and one monomial m, with a rational c."""

    def __init__(self) -> None:
        self._finest: dict[Hashable, tuple[Fraction, int]] = {}  # by family: c, and its unknown
        self._coarser: dict[int, tuple[int, int]] = {}  # an unknown is a power of a later one

    def member(
        self, family: Hashable, share: Fraction, unknown: Callable[[Fraction], Polynomial]
    ) -> Polynomial:
        """That with c = `share`. `unknown` makes the one for a c > 0 that divides all so far."""
        unit, number = self._finest.get(family, (Fraction(0), -1))
        if (finer := _common_unit(unit, share)) != unit:
            [new] = unknown(finer).unknowns
            if unit:
                self._coarser[number] = new, int(unit / finer)
            self._finest[family] = unit, number = finer, new
        return Polynomial.of(1, ((number, int(share / unit)),))

    def unified(self, of: Polynomial) -> Polynomial:
        """In the finest unknown of each family."""
        if of.unknowns.isdisjoint(self._coarser):
            return of
        return Polynomial((self._in_finest(monomial), c) for monomial, c in of.terms.items())

    def _in_finest(self, monomial: Monomial) -> Monomial:
        found: Monomial = ()
        for unknown, power in monomial:
            finest, total = unknown, power
            while finest in self._coarser:
                finest, count = self._coarser[finest]
                total *= count
            found = times(found, ((finest, total),))
        return found


def _common_unit(a: Fraction, b: Fraction) -> Fraction:
    """The largest number of which both are whole multiples."""
    return Fraction(math.gcd(a.numerator, b.numerator), math.lcm(a.denominator, b.denominator))
