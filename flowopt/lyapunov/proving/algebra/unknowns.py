"""The unknowns of polynomials: their signs, their definitions, and the clearing of denominators."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from fractions import Fraction

from flowopt.lyapunov.proving.algebra.polynomial import Monomial, Polynomial, times
from flowopt.lyapunov.proving.algebra.powers import Powers
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError

FREE, NONNEGATIVE, POSITIVE = 0, 1, 2  # signs; the negatives of the last two are signs too
DEEPEST_ROOT = 12  # a deeper one would give an equation of too high a degree to be of use


class Unknowns:
    """They are numbered as they are met. A definition uses only earlier ones."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.signs: list[int] = []  # of each unknown
        self.nonnegative: list[Polynomial] = []  # what is known to be ≥ 0
        self.zero: list[Polynomial] = []  # and to vanish
        self.labels: dict[Polynomial, str] = {}  # of those that are ≥ 0 for a reason with a name
        self._families = Powers()
        self._scales: set[int] = set()  # unknowns such as 2^k, which a whole claim often shares
        self._numbers: dict[Hashable, int] = {}
        self._powers: dict[int, tuple[int, Polynomial]] = {}  # unknown^count = polynomial

    def unknown(self, key: Hashable, sign: int = FREE) -> Polynomial:
        """The same one for the same key."""
        if key not in self._numbers:
            self._numbers[key] = len(self.signs)
            self.signs.append(sign)
        return Polynomial.of(1, ((self._numbers[key], 1),))

    def know(self, fact: Polynomial, label: str) -> None:
        """That it is ≥ 0, and why."""
        if fact:
            self.nonnegative.append(fact)
            self.labels.setdefault(fact, label)

    def is_square(self, monomial: Monomial) -> bool:
        """Whether it is ≥ 0: an even power of each unknown that may be negative."""
        return all(power % 2 == 0 or self.signs[unknown] for unknown, power in monomial)

    def sign(self, of: Polynomial) -> int:
        """The sign that all its terms share."""
        sides = {1 if c > 0 else -1 for c in of.terms.values()}
        if len(sides) != 1 or not all(map(self.is_square, of.terms)):
            return FREE
        strict = any(all(self.signs[z] == POSITIVE for z, _ in monomial) for monomial in of.terms)
        return sides.pop() * (POSITIVE if strict else NONNEGATIVE)

    def _defined(self, key: Hashable, sign: int, count: int, equal: Polynomial) -> Polynomial:
        """An unknown whose power `count` is a polynomial in earlier ones."""
        found = self.unknown(key, sign)
        self._powers[self._numbers[key]] = count, equal
        if 1 < count <= DEEPEST_ROOT:
            self.zero.append(found**count - equal)
        return found

    def reciprocal(self, of: Polynomial, sign: int = FREE) -> Polynomial:
        if not of:
            raise LimitError("the formula divides by zero")
        if len(of.terms) == 1:
            [(monomial, c)] = of.terms.items()
            return Polynomial.of(1 / c, times((), monomial, -1))
        if (sign := sign or self.sign(of)) < 0:
            return -self.reciprocal(-of, -sign)
        return self.reciprocal(self._defined(("sum", of), sign, 1, of))

    def _exponential(self, base: tuple[Hashable, ...], exponent: Polynomial) -> Polynomial:
        """A factor for each term of the exponent. `base` begins the keys of their unknowns."""
        found = Polynomial.of(1)
        for monomial, share in exponent.terms.items():

            def unit(c: Fraction, monomial: Monomial = monomial) -> Polynomial:
                made = self.unknown((*base, Polynomial.of(c, monomial)), POSITIVE)
                self._scales |= made.unknowns
                return made

            found *= self._families.member((base, monomial), share, unit)
        return found

    def _roots(self) -> list[int]:
        return [unknown for unknown, (count, _) in self._powers.items() if count > 1]

    def cleared(self, of: Polynomial, reduce: bool = True) -> Polynomial:
        """Times a positive factor that removes every denominator.

        With `reduce`, a power of a root is written by the root's equation as far as it can be.
        """
        return self.clearing(of, reduce)[0]

    def clearing(self, of: Polynomial, reduce: bool = True) -> tuple[Polynomial, Monomial]:
        """As `cleared`, with that factor."""
        of = self._families.unified(of)
        factor: Monomial = ()
        for unknown in reversed(range(len(self.signs))):
            if unknown not in of.unknowns:
                continue
            self.budget.spend(len(of.terms))
            groups = of.by_power(unknown)
            lift = max(0, -min(groups))
            if not self.signs[unknown]:  # only an even power of it is known to be positive
                lift += lift % 2
            count, equal = self._powers.get(unknown, (0, of))
            rewrites, parts = count == 1 or (count and reduce), []
            if unknown in self._scales:
                lift = -min(groups)
            elif rewrites and count > 2 and self.signs[unknown] == POSITIVE:
                lift -= (min(groups) + lift) % count  # a root that all terms share is divided out
            for power, part in groups.items():
                whole, rest = divmod(power + lift, count) if rewrites else (0, power + lift)
                parts.append(part * equal**whole * Polynomial.of(1, times((), ((unknown, rest),))))
            of, factor = Polynomial.sum(parts), times(factor, ((unknown, lift),))
        return of, factor

    def _shape(self, of: Polynomial) -> Polynomial:
        """The same for many polynomials that differ by a positive factor."""
        of = self.cleared(of)
        return of * (1 / abs(of.leading)) if of else of

    def denominator(self, of: Iterable[Polynomial], beyond: Polynomial) -> Polynomial:
        """A positive factor that `cleared` brings into these, but for what the claim has of it."""
        depths: dict[int, int] = {}
        for fact in of:
            for monomial in fact.terms:
                for unknown, power in monomial:
                    if self.signs[unknown] == POSITIVE and power < depths.get(unknown, 0):
                        depths[unknown] = power
        for monomial in beyond.terms:
            for unknown, power in monomial:
                if power < 0:
                    depths.pop(unknown, None)
        return self.cleared(Polynomial.of(1, times((), tuple(sorted(depths.items())), -1)))
