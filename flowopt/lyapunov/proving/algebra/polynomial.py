"""Exact polynomials in numbered unknowns, under limits of size."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from flowopt.lyapunov.proving.algebra import work
from flowopt.lyapunov.proving.algebra.work import LimitError
from flowopt.rules.expression import Number

Monomial = tuple[tuple[int, int], ...]  # (unknown, power) in order; a power may be negative
PRODUCT_LIMIT = 100_000  # pairs of terms in one product, which cannot be stopped half way
DEGREE_LIMIT = 200  # of one power, far above any that a sum of squares could take
_PRODUCT_COST = 2  # of two terms: their coefficients, and their monomials


def times(left: Monomial, right: Monomial, power: int = 1) -> Monomial:
    """left × right^power."""
    powers = dict(left)
    for unknown, count in right:
        powers[unknown] = powers.get(unknown, 0) + power * count
    return tuple(sorted(pair for pair in powers.items() if pair[1]))


class Polynomial:
    """Rational coefficients by monomial. Immutable."""

    def __init__(self, terms: Iterable[tuple[Monomial, Fraction]] = ()) -> None:
        summed: dict[Monomial, Fraction] = {}
        for monomial, c in terms:
            summed[monomial] = summed[monomial] + c if monomial in summed else c
        self.terms = {monomial: c for monomial, c in summed.items() if c}
        work.count(1 + len(summed))

    @staticmethod
    def of(number: Number, monomial: Monomial = ()) -> Polynomial:
        return Polynomial([(monomial, Fraction(number))])

    @staticmethod
    def sum(parts: Iterable[Polynomial]) -> Polynomial:
        return Polynomial(term for part in parts for term in part.terms.items())

    @property
    def unknowns(self) -> set[int]:
        return {unknown for monomial in self.terms for unknown, _ in monomial}

    @property
    def number(self) -> Fraction | None:
        """Its value, if it is constant."""
        return None if any(self.terms) else self.terms.get((), Fraction(0))

    @property
    def leading(self) -> Fraction:
        """The coefficient of its last monomial, whose sign tells it from its negative."""
        return self.terms[max(self.terms)]

    def by_power(self, unknown: int) -> dict[int, Polynomial]:
        """The coefficient of each power of one unknown."""
        groups: dict[int, list[tuple[Monomial, Fraction]]] = {}
        for monomial, c in self.terms.items():
            rest = tuple(pair for pair in monomial if pair[0] != unknown)
            groups.setdefault(dict(monomial).get(unknown, 0), []).append((rest, c))
        return {power: Polynomial(terms) for power, terms in groups.items()}

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(frozenset(self.terms.items()))

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        return Polynomial.sum([self, other if isinstance(other, Polynomial) else self.of(other)])

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        if not isinstance(other, Polynomial):
            factor = Fraction(other)
            return Polynomial((monomial, c * factor) for monomial, c in self.terms.items())
        products = len(self.terms) * len(other.terms)
        if products > (limit := work.scaled(PRODUCT_LIMIT)):
            raise LimitError(f"a product passes the limit of {limit:,} terms")
        each = _PRODUCT_COST * work.length_cost([*self.terms.values(), *other.terms.values()])
        work.Budget(work.SEARCH).spend(products * each)
        return Polynomial(
            (times(m, n), a * b) for m, a in self.terms.items() for n, b in other.terms.items()
        )

    def __pow__(self, count: int) -> Polynomial:
        assert count >= 0
        if count > DEGREE_LIMIT:
            raise LimitError(f"a power passes the limit of degree {DEGREE_LIMIT}")
        if count < 2:
            return self if count else self.of(1)
        half = self ** (count // 2)
        return half * half * self ** (count % 2)
