"""Sparse polynomials with exact complex coefficients, within a budget of work.

SymPy's rings need every generator in advance and whole powers, and are slow to import.
"""

from __future__ import annotations

from collections.abc import Hashable
from fractions import Fraction
from typing import Any, TypeAlias

Monomial: TypeAlias = tuple[tuple[int, Any], ...]  # sorted (generator's number, its power)
Polynomial: TypeAlias = dict[Monomial, Fraction]

IMAGINARY: Monomial = ((0, 1),)
_MOST_PRODUCTS = 300_000  # of two terms, in all; beyond, finding the form takes too long
_MOST_TERMS = 20_000  # of one polynomial; beyond, the form is too large to compile


class NoClosedFormError(Exception):
    """There is none, or none of a sensible size."""


class Ring:
    """Numbers its generators, each a tuple that begins with its kind. Number 0 is i."""

    def __init__(self) -> None:
        self.meaning: list[tuple[Any, ...]] = [("i",)]
        self._numbers: dict[Hashable, int] = {}
        self._work = 0

    def number(self, *meaning: Hashable) -> int:
        if meaning not in self._numbers:
            self._numbers[meaning] = len(self.meaning)
            self.meaning.append(meaning)
        return self._numbers[meaning]

    def generator(self, *meaning: Hashable) -> Polynomial:
        return {((self.number(*meaning), 1),): Fraction(1)}

    def only(self, monomial: Monomial, *kinds: str) -> Monomial:
        return tuple([pair for pair in monomial if self.meaning[pair[0]][0] in kinds])

    @staticmethod
    def scaled(number: int | Fraction, polynomial: Polynomial) -> Polynomial:
        if number == 1:
            return polynomial
        return {monomial: number * c for monomial, c in polynomial.items()} if number else {}

    @staticmethod
    def sum(*polynomials: Polynomial) -> Polynomial:
        total: Polynomial = {}
        for polynomial in polynomials:
            for monomial, c in polynomial.items():
                total[monomial] = total[monomial] + c if monomial in total else c
        if len(total) > _MOST_TERMS:
            raise NoClosedFormError
        return {monomial: c for monomial, c in total.items() if c}

    def product(self, total: Polynomial, *others: Polynomial) -> Polynomial:
        for other in others:
            self._work += len(total) * len(other)
            if self._work > _MOST_PRODUCTS:
                raise NoClosedFormError
            total = self.sum(*(_times(*a, *b) for a in total.items() for b in other.items()))
        return total

    def powers(self, base: Polynomial, highest: int) -> list[Polynomial]:
        """From the zeroth up."""
        found: list[Polynomial] = [{(): Fraction(1)}]
        for _ in range(highest):
            found.append(self.product(found[-1], base))
        return found

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        return self.powers(base, exponent)[-1]


def _times(left: Monomial, a: Fraction, right: Monomial, b: Fraction) -> Polynomial:
    powers = dict(left)
    for generator, power in right:
        powers[generator] = powers.get(generator, 0) + power
    if powers.get(0) == 2:  # i² = −1
        powers[0], a = 0, -a
    return {tuple(sorted([pair for pair in powers.items() if pair[1]])): a * b}
