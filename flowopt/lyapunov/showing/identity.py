"""One case of a proof as an identity: the claim is a sum of terms, each of them ≥ 0."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from flowopt.deferred import sympy
from flowopt.lyapunov.proving.algebra.completing import least_over_an_unknown, less_squares
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.record import Case
from flowopt.lyapunov.proving.algebra.work import SEARCH, Budget
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.showing.facts import Fact, named
from flowopt.lyapunov.showing.glossary import Glossary
from flowopt.lyapunov.showing.shortening import parts, shortened, vanishing
from flowopt.lyapunov.showing.squares import Square, Squarer
from flowopt.rules import Expr
from flowopt.rules.expression import add


@dataclass(frozen=True)
class Identity:
    """claim = Σ multiplier × its facts, where a term with no fact is a square."""

    claim: Expr
    cases: Mapping[Expr, bool]  # the conditions under which it holds
    definitions: Mapping[Expr, Expr]
    terms: Sequence[tuple[Expr, tuple[Fact, ...]]]


def identity(case: Case, setting: Setting) -> Identity:
    forms = case.forms
    forms.budget = Budget(SEARCH)  # that of the search has run out by now
    glossary = Glossary(forms, setting)
    target, factor = glossary.cleared(forms.scalar(case.claim))
    target, factor = target * case.lift, factor * glossary.algebra(case.lift)
    nonnegative, zeros = _parts(case, target)
    gatherer = _Gatherer(glossary, factor)
    for part in nonnegative:
        gatherer.take(part)
    terms = [*gatherer.terms(), *_equations(glossary, zeros, factor)]
    return Identity(case.claim, dict(forms.glossary()[2]), glossary.definitions, terms)


def _parts(case: Case, target: Polynomial) -> tuple[list[Polynomial], list[Polynomial]]:
    """Those that are ≥ 0, and those that vanish. Together they sum to the target."""
    if case.squares is not None and case.squares.entries:
        squares = shortened(target, case.squares)
        return list(parts(squares)), vanishing(squares)
    found = []
    left = target if case.squares is None else less_squares(target)
    while target != left and case.forms.sign(target) <= 0:
        least = least_over_an_unknown(target)
        assert least is not None
        found.append(target - least)
        target = least
    return [*found, *(Polynomial([term]) for term in target.terms.items())], []


class _Gatherer:
    """Sorts the parts by the facts in them. Each is divided by `factor`, as the claim was not."""

    def __init__(self, glossary: Glossary, factor: sympy.Expr) -> None:
        self.glossary, self.factor = glossary, factor
        self.facts: dict[sympy.Expr, Polynomial] = {}
        limits = []
        for fact in dict.fromkeys(glossary.forms.nonnegative):
            form = glossary.algebra(glossary.forms.cleared(fact))
            if all(map(glossary.is_coefficient_unknown, fact.unknowns)):
                limits += [form] if form.free_symbols else []
            elif form:
                self.facts.setdefault(form, fact)
        self.squarer = Squarer(glossary, limits)
        self.groups: dict[tuple[sympy.Expr, ...], list[tuple[Square, sympy.Expr]]] = {}

    def take(self, part: Polynomial) -> None:
        form = self.glossary.algebra(part)
        for facts, rest in self._quotients(form):
            if (square := self.squarer.square(rest)) is not None:
                self.groups.setdefault(facts, []).append((square, rest))
                return
        whole = Square(sympy.S.One, self.glossary.plain(part))
        self.groups.setdefault((), []).append((whole, form))

    def _quotients(self, form: sympy.Expr) -> Iterator[tuple[tuple[sympy.Expr, ...], sympy.Expr]]:
        """By no fact, by one, and by two."""
        yield (), form
        within = [fact for fact in self.facts if fact.free_symbols <= form.free_symbols]
        divisors = [fact for fact in within if _quotient(form, fact) is not None]
        for count in (1, 2):
            for facts in itertools.combinations(divisors, count):
                if (rest := _quotient(form, sympy.prod(facts))) is not None:
                    yield facts, rest

    def terms(self) -> Iterator[tuple[Expr, tuple[Fact, ...]]]:
        for forms, group in self.groups.items():
            if forms:
                facts, scale = [], 1 / self.factor
                for form in forms:
                    fact, ratio = named(self.glossary, self.facts[form])
                    facts.append(fact)
                    scale *= ratio * self.glossary.cleared(self.facts[form])[1]
                yield add(*self._merged([square for square, _ in group], scale)), tuple(facts)
        for square in self._merged(self._fewest(self.groups.get((), [])), 1 / self.factor):
            yield square, ()

    def _fewest(self, group: Sequence[tuple[Square, sympy.Expr]]) -> list[Square]:
        """Squared lengths may combine into fewer."""
        lengths = [(square, form) for square, form in group if square.body.op == "dot"]
        others = [square for square, _ in group if square.body.op != "dot"]
        found = [square for square, _ in lengths]
        if len(lengths) > 1:
            combined = self.squarer.lengths(sympy.Add(*(form for _, form in lengths)))
            found = min(found, combined or found, key=lambda each: len(str(self._merged(each, 1))))
        return [*others, *found]

    def _merged(self, squares: Sequence[Square], scale: sympy.Expr) -> list[Expr]:
        """One for each body. Its weights stay apart where their sum would hide its sign."""
        glossary, merged = self.glossary, []
        for body in dict.fromkeys(square.body for square in squares):
            weights = [square.weight for square in squares if square.body is body]
            if self.squarer.is_nonnegative(total := sympy.Add(*weights)):
                weights = [total]
            factored = [sympy.factor(glossary.spelled(weight * scale)) for weight in weights]
            merged.append(add(*map(glossary.weight, factored)) * body)
        return merged


def _quotient(form: sympy.Expr, divisor: sympy.Expr) -> sympy.Expr | None:
    quotient, remainder = sympy.div(form, divisor, domain="QQ")
    return None if remainder else quotient


def _equations(
    glossary: Glossary, multiples: Sequence[Polynomial], factor: sympy.Expr
) -> Iterator[tuple[Expr, tuple[Fact, ...]]]:
    """The terms that vanish, gathered by their equations."""
    waiting = [glossary.algebra(multiple) for multiple in multiples]
    for zero in list(glossary.forms.zero):
        cleared = glossary.forms.cleared(zero, reduce=False)
        if not cleared:
            continue
        quotients = {form: _quotient(form, glossary.algebra(cleared)) for form in waiting}
        total = sympy.Add(*(quotients[form] or 0 for form in waiting))
        waiting = [form for form in waiting if quotients[form] is None]
        if total:
            multiplier = glossary.rule(sympy.factor(glossary.spelled(total / factor)))
            yield multiplier, (Fact("an equation", (), glossary.plain(cleared), vanishes=True),)
    assert not waiting
