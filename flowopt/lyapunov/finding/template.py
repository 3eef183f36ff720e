"""V with unknown coefficients, and the matrices that say that it falls and that it bounds f."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from flowopt.lyapunov.finding.cone import Cone, Form, Matrix, Series
from flowopt.lyapunov.finding.terms import Expansion, Graded, Laurent, Terms
from flowopt.lyapunov.proving.algebra.gram import Word
from flowopt.lyapunov.proving.algebra.polynomial import Monomial

FLOOR = 0  # the unknown c in V ≥ c tᵖ (f − f*). Those of V follow, and then the multipliers
_ONE = Fraction(1)
_Product = tuple[int, Laurent, Graded]  # an unknown, times a weight, times a scalar


@dataclass(frozen=True)
class Template:
    """V is clock^`power` × Σ coefficient × tick^shift × term. With a `rate`, it falls linearly."""

    terms: Terms
    shifts: Sequence[int]
    power: Fraction = Fraction(0)
    rate: Fraction | None = None

    @cached_property
    def unknowns(self) -> dict[int, tuple[int, int]]:
        """The (term, shift) of each of V's. Those that V can best do without come last."""
        every = itertools.product(range(len(self.terms.all)), self.shifts)
        ordered = sorted(every, key=lambda one: (one[1] > 0, one[0], abs(one[1])))
        return dict(enumerate(ordered, FLOOR + 1))

    @property
    def written_power(self) -> Fraction:
        """An algorithm's V leaves out the fraction q of the power, and falls by k/(k + q)."""
        return Fraction(math.floor(self.power)) if self.terms.question.discrete else self.power

    def cone(self) -> Cone | None:
        """Its coefficients that prove the claim at late times, if there are any."""
        moving, still, count = self.terms.moving, self.terms.still, len(self.terms.all)
        fall: list[_Product] = []
        height: list[_Product] = [(FLOOR, {0: -_ONE}, still.parts[0])]
        for unknown, (term, shift) in self.unknowns.items():
            own, of_change = self._weights(shift)
            fall.append((unknown, own, moving.parts[term]))
            fall.append((unknown, of_change, moving.parts[count + term]))
            height.append((unknown, {shift: _ONE}, still.parts[term]))
        fresh = itertools.count(max(self.unknowns) + 1)
        matrices: list[Matrix] = []
        cancelling: list[Form] = []
        for products, expansion in ((fall, moving), (height, still)):
            multiples = list(_multiples(products, expansion, fresh))
            matrices += _multipliers(multiples)
            total = self._summed([*products, *itertools.chain(*multiples)])
            matrices += _arranged(total, expansion)
            for monomial, series in total.items():
                cancelling += series.values() if expansion.places[monomial] is None else []
        cone = Cone([[[{0: {FLOOR: _ONE}}]], *matrices], FLOOR, self.terms.budget)
        for form in cancelling:
            cone.require_zero(form)
        return cone if cone.reduce() else None

    def _weights(self, shift: int) -> tuple[Laurent, Laurent]:
        """Of a term and of its change, in the fall of V, up to a positive factor."""
        question = self.terms.question
        if self.rate is not None:
            return {0: self.rate - 1 if question.discrete else -self.rate}, {0: -_ONE}
        if not question.discrete:
            exponent = self.power + Fraction(shift, question.roots)
            return {shift - question.roots: -exponent}, {shift: -_ONE}
        whole = math.floor(self.power)
        lift = max(0, -whole - min(self.shifts))  # the power of k + 1 that clears denominators
        now = _times({whole + shift: _ONE}, _binomial(lift))
        later = _times({0: -_ONE, -1: whole - self.power}, _binomial(whole + shift + lift))
        return {n: now.get(n, 0) + later.get(n, Fraction(0)) for n in {*now, *later}}, later

    def _summed(self, products: Sequence[_Product]) -> dict[Monomial, Series]:
        total: dict[Monomial, Series] = {}
        for unknown, weight, scalar in products:
            for monomial, laurent in scalar.items():
                self.terms.budget.spend(len(weight) * len(laurent))
                for power, c in _times(weight, laurent).items():
                    form = total.setdefault(monomial, {}).setdefault(power, {})
                    form[unknown] = form.pop(unknown) + c if unknown in form else c
                    if not form[unknown]:
                        del form[unknown]
        return total


def _binomial(count: int) -> Laurent:
    return {n: Fraction(math.comb(count, n)) for n in range(count + 1)}


def _times(left: Laurent, right: Laurent) -> Laurent:
    found: Laurent = {}
    for (m, a), (n, b) in itertools.product(left.items(), right.items()):
        found[m + n] = found[m + n] + a * b if m + n in found else a * b
    return {n: c for n, c in found.items() if c}


def _powers(scalar: Graded) -> list[int]:
    return [power for laurent in scalar.values() for power in laurent]


def _multiples(
    products: Sequence[_Product], expansion: Expansion, fresh: Iterator[int]
) -> Iterator[list[_Product]]:
    """For each fact, the terms of −multiplier × fact, over the powers that the claim has."""
    powers = {
        m + n
        for _, weight, scalar in products
        for m, c in weight.items()
        for n in set(_powers(scalar))
        if c
    }
    for fact in expansion.facts:
        top = max(powers) - max(_powers(fact))
        bottom = min(top, min(powers) - min(_powers(fact)))
        yield [(next(fresh), {power: -_ONE}, fact) for power in range(bottom, top + 1)]


def _multipliers(multiples: Sequence[Sequence[_Product]]) -> list[Matrix]:
    """Each as a matrix of one entry, since it must not be negative."""
    return [
        [[{power: {unknown: _ONE} for unknown, weight, _ in terms for power in weight}]]
        for terms in multiples
    ]


def _arranged(total: dict[Monomial, Series], expansion: Expansion) -> list[Matrix]:
    """A quadratic form in the vectors for each scalar factor, and a number for each other term."""
    forms: dict[tuple[Monomial, bool], dict[tuple[Word, Word], Series]] = {}
    for monomial, series in total.items():
        if (place := expansion.places[monomial]) is None:
            continue
        if place.left != place.right:
            series = {n: {j: c / 2 for j, c in form.items()} for n, form in series.items()}
        entries = forms.setdefault((place.factor, bool(place.left)), {})
        entries[place.left, place.right] = entries[place.right, place.left] = series
    matrices = []
    for entries in forms.values():
        words = sorted({word for word, _ in entries})
        matrices.append([[entries.get((a, b), {}) for b in words] for a in words])
    return matrices
