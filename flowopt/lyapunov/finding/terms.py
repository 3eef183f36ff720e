"""The terms that V may have, how each changes under the rule, and what the class of f gives."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from flowopt.lyapunov.candidate import F_STAR, X_STAR, change
from flowopt.lyapunov.finding.question import Question
from flowopt.lyapunov.proving.algebra.gram import FunctionClass, Gram, Word
from flowopt.lyapunov.proving.algebra.polynomial import Monomial, Polynomial, times
from flowopt.lyapunov.proving.algebra.ranges import ABOVE_ZERO
from flowopt.lyapunov.proving.algebra.work import Budget
from flowopt.lyapunov.proving.inequalities import explicit
from flowopt.lyapunov.proving.roots import exponent_of
from flowopt.rules import Expr, dot, grad, value, x
from flowopt.rules.expression import ONE, add, constant, symbol, walk
from flowopt.rules.rewriting import substitute, transform

Laurent: TypeAlias = dict[int, Fraction]  # coefficients by the power of the tick
Graded: TypeAlias = dict[Monomial, Laurent]  # by the product of inner products and values of f
TICK = symbol("finding", "tick")  # k, or the root of t of which the rule has whole powers


@dataclass(frozen=True)
class Place:
    """Where a monomial stands: as `factor` × ⟨left, right⟩, or alone with no vectors."""

    factor: Monomial
    left: Word = ()
    right: Word = ()


@dataclass(frozen=True)
class Expansion:
    """Some scalars over one positive denominator, and `facts` that are known to be ≥ 0."""

    parts: list[Graded]
    facts: list[Graded]
    places: Mapping[Monomial, Place | None]  # None for a monomial that can only cancel


@dataclass(frozen=True)
class Terms:
    """Heights of f at `points`, and inner products of `vectors`. The first is f(x) − f*."""

    question: Question
    points: Sequence[Expr]
    vectors: Sequence[Expr]
    budget: Budget

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return [(i, j) for j in range(len(self.vectors)) for i in range(j + 1)]

    @cached_property
    def scalars(self) -> list[Expr]:
        """In a region a term may be bounded by a function of time alone, so V may have one."""
        heights = [value(point) - F_STAR for point in self.points]
        return [*heights, ONE] if self.question.region else heights

    @cached_property
    def all(self) -> list[Expr]:
        return [*self.scalars, *(dot(self.vectors[i], self.vectors[j]) for i, j in self.pairs)]

    @cached_property
    def still(self) -> Expansion:
        """Of each term."""
        return _expansion(self.question, self.all, self.budget)

    @cached_property
    def moving(self) -> Expansion:
        """Of each term, and then of the rate of each, or its change in a step."""
        changes = [change(self.question.plain, term) for term in self.all]
        return _expansion(self.question, [*self.all, *changes], self.budget)

    @cached_property
    def spread(self) -> int:
        """By how many powers of the tick the rule's coefficients grow or fall."""
        parts = self.moving.parts
        own = max(max(laurent) for laurent in parts[0].values())
        powers = [max(laurent) for part in parts for laurent in part.values()]
        return max(abs(power - own) for power in powers)


def term_sets(question: Question, budget: Budget) -> Iterator[Terms]:
    """The states alone; then with the gradients, and the values of f, that they determine."""
    offsets = [
        x - state if question.discrete and question.plain.rule[state] is x else state - rest
        for state, rest in question.rest.items()  # the last x is best measured from this one
    ]
    yield Terms(question, [x], offsets, budget)
    rule = list(question.plain.rule.values())
    points = [point for point in _points(rule) if not explicit(point)[1] and point is not x]
    if not question.discrete or len(points) == 1:  # an algorithm has those of its next step too
        points = [x, *points]
        yield Terms(question, points, [*offsets, *map(grad, points)], budget)
    elif not points:
        yield Terms(question, [x], [*offsets, grad(x)], budget)


def _points(roots: Sequence[Expr]) -> list[Expr]:
    calls = [expr for expr in walk(roots) if expr.op == "f" and not expr.loose]
    return list(dict.fromkeys(call.args[0] for call in calls))


def _expansion(question: Question, scalars: Sequence[Expr], budget: Budget) -> Expansion:
    # A tag on each keeps them apart within one polynomial, whose denominators are cleared at once.
    tags = [symbol("finding", f"tag{i}") for i in range(len(scalars))]
    tagged = add(*(tag * scalar for tag, scalar in zip(tags, scalars, strict=True)))
    total, equations = explicit(_normalised(question, tagged))
    gram = Gram(dict.fromkeys([TICK, *tags], ABOVE_ZERO), budget)
    mu, smooth = question.mu / (question.L or 1), question.L is not None
    known = FunctionClass(mu, Fraction(1) if smooth else None, stationary=True, least=True)
    gram.suppose(known, [total], equations)
    whole = gram.cleared(gram.scalar(total))
    points = {frozenset(gram.vector(at).items()): at for at in [X_STAR, *_points([total])]}
    for at in _points(list(equations.values())):
        points.setdefault(frozenset(gram.vector(at).items()), at)
    stated = [_normalised(question, gap) for gap in question.region]
    stated += [_between(a, b, mu, smooth) for a, b in itertools.permutations(points.values(), 2)]
    facts = [gram.cleared(fact) for fact in [*map(gram.scalar, stated), *gram.nonnegative]]

    [tick] = gram.scalar(TICK).unknowns
    heights = {n for at in points.values() for n in gram.scalar(value(at) - F_STAR).unknowns}
    parts = [whole.by_power(*gram.scalar(tag).unknowns).get(1, Polynomial()) for tag in tags]
    if any(one.unknowns - {tick, *heights, *gram.pairs} for one in [*parts, *facts]):
        raise question.refusal(
            f"has a coefficient that is no ratio of polynomials in {question.clock}, in inner "
            "products and in f − f*, with rational numbers"
        )
    factors = _factors(parts, gram)
    facts += [fact * Polynomial.of(1, factor) for factor in factors for fact in facts]
    graded = [
        [_graded(one, tick) for one in group if one or group is parts] for group in (parts, facts)
    ]
    monomials = {monomial for group in graded for one in group for monomial in one}
    places = {monomial: _place(monomial, factors, gram) for monomial in sorted(monomials)}
    return Expansion(graded[0], graded[1], places)


def _normalised(question: Question, scalar: Expr) -> Expr:
    """In the tick, with each state measured from rest, and for f/L, so that numbers are short."""
    roots = question.roots
    unit = symbol("finding", "L")  # a number could cancel the step, and ∇f be scaled twice

    def in_units(expr: Expr) -> Expr:
        if expr.op == "f" or expr is F_STAR:
            return unit * expr
        exponent = exponent_of(expr, question.clock)
        return expr if exponent is None else TICK ** constant(exponent * roots)

    shifted = {state: state + rest for state, rest in question.rest.items() if state is not x}
    scaled = transform([substitute(scalar, shifted)], in_units)[0]
    return substitute(scaled, {question.clock: TICK**roots, unit: constant(question.L or 1)})


def _between(a: Expr, b: Expr, mu: Fraction, smooth: bool) -> Expr:
    """Taylor, Hendrickx and Glineur's condition for interpolation, which is ≥ 0. L is 1 or ∞."""
    move = b - a
    excess = value(b) - value(a) - dot(grad(a), move) - constant(mu / 2) * dot(move, move)
    if not smooth or mu == 1:
        return excess
    bend = grad(b) - grad(a) - constant(mu) * move
    return excess - constant(1 / (2 * (1 - mu))) * dot(bend, bend)


def _graded(polynomial: Polynomial, tick: int) -> Graded:
    found: Graded = {}
    for power, part in polynomial.by_power(tick).items():
        for monomial, c in part.terms.items():
            found.setdefault(monomial, {})[power] = c
    return found


def _factors(parts: Sequence[Polynomial], gram: Gram) -> list[Monomial]:
    """The nonlinear coefficients of the rule, such as ‖v‖²: those whose own powers arise."""
    found = set()
    for monomial in (monomial for part in parts for monomial in part.terms):
        for unknown, power in monomial:
            if unknown in gram.pairs and gram.signs[unknown] and power > 1:
                found.add(((unknown, power - 1),))
    return sorted(found)


def _place(monomial: Monomial, factors: Sequence[Monomial], gram: Gram) -> Place | None:
    choices = []
    for unknown, _ in monomial:
        factor = times(monomial, ((unknown, 1),), -1)
        if unknown in gram.pairs and gram.is_square(factor):
            choices.append(Place(factor, *gram.pairs[unknown]))
    if choices:
        return min(choices, key=lambda place: place.factor not in factors)
    return Place(monomial) if gram.is_square(monomial) else None
