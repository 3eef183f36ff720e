"""Inner products for a problem with a convex penalty g, or with an operator F in place of ∇f.

Where x* is a solution, each answer is measured from c = ∇f(x*) or F(x*), as `oracles` describes.
That is only a change of basis, but c then cancels from the usual claims and from every inequality.
"""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.oracles import Oracle, is_projection
from flowopt.lyapunov.proving.algebra.classes import FunctionClass, Vector, combined, form
from flowopt.lyapunov.proving.algebra.forms import POSITIVE
from flowopt.lyapunov.proving.algebra.gram import Gram
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.rules import Expr, x
from flowopt.rules.language import term_parts
from flowopt.rules.minmax import SIGNS, block_term, operator_point

TILT = "tilt"  # the key of c
CONVEXITY, MONOTONICITY, LIPSCHITZ = "convexity of g", "monotonicity", "Lipschitz continuity"


class Answer(NamedTuple):
    """A subgradient of g, or the value of F, at a point."""

    point: Vector
    slope: Vector
    key: Hashable  # of its basic vector; TILT at x*


class Source(NamedTuple):
    """Which inequality a fact is, from an answer to another point."""

    label: str
    start: Answer
    end: Vector


class Splitting(Gram):
    """An operator is no gradient, so beside one nothing is known of f."""

    def suppose(
        self, known: FunctionClass, roots: Sequence[Expr], equations: Mapping[Expr, Expr]
    ) -> None:
        self.known = known
        self.sources: dict[Polynomial, Source] = {}
        self.steps: dict[Hashable, tuple[Expr, Polynomial]] = {}  # of each proximal point
        self.tilts: dict[int, int] = {}  # of the basic vectors that are answers, by their labels
        self._operators: dict[Hashable, Answer] = {}
        self._subgradients: dict[Hashable, Answer] = {}
        self._penalties: dict[Hashable, tuple[Vector, Polynomial]] = {}
        self._star: Vector | None = None
        self._tilt: Vector = {}
        if known.stationary:
            self._vectors[x] = self._basic("x - x*") | self.vector(X_STAR)
            self._star = self.vector(X_STAR)
            self._tilt = self._basic(TILT) if known.kind.penalty else {}
            if known.kind.operator:
                self._operators[TILT] = Answer(self._star, self._tilt, TILT)
            if known.kind.penalty:
                self._subgradients[TILT] = Answer(self._star, combined([(-1, self._tilt)]), TILT)
        of_f = FunctionClass() if known.kind.operator else replace(known, least=False, pl=None)
        super().suppose(of_f, roots, equations)

    def vector_glossary(self) -> tuple[list[Hashable], Mapping[Expr, Vector], FunctionClass]:
        return *super().vector_glossary()[:2], self.known

    def _answer(self, key: Hashable, oracle: Oracle) -> Vector:
        self.tilts[self._label(key)] = oracle.tilt
        return combined([(1, self._basic(key)), (oracle.tilt, self._tilt)])

    def _rise(self, at: Vector) -> Polynomial:
        """⟨c, at − x*⟩."""
        return self.inner(self._tilt, combined([(1, at), (-1, self._star or {})]))

    def _gradient(self, at: Vector) -> Vector:
        if self.known.kind.operator:
            return super()._gradient(at)
        if at == self._star:
            return self._tilt
        return self._answer(("gradient", self._place(at)), Oracle.GRADIENT)

    def _value(self, at: Vector) -> Polynomial:
        height = super()._value(at)
        return height if self.known.kind.operator else height + self._rise(at)

    def _penalty(self, at: Vector) -> Polynomial:
        place = frozenset(at.items())
        if place not in self._penalties:
            found = self.unknown(("g", place))
            if self._star is not None and at != self._star:
                found += self._penalty(self._star) - self._rise(at)
            self._penalties[place] = at, found
        return self._penalties[place][1]

    def _scalar(self, expr: Expr) -> Polynomial:
        if expr.op == "penalty" and self.known.kind.penalty:
            return self._penalty(self.vector(expr.args[0]))
        return super()._scalar(expr)

    def _vector(self, expr: Expr) -> Vector:
        is_step = expr.op == "prox" and self.known.kind.penalty
        if is_step and (is_projection(expr) or self.sign_of(expr.args[1]) == POSITIVE):
            return self._proximal(expr)
        if not self.known.kind.operator:
            return super()._vector(expr)
        if (point := operator_point(expr)) is not None:
            return self._operator(self.vector(point))
        match block_term(expr):
            case (name, term) if name == SIGNS and len(term.args) == 2 and term_parts(term)[2]:
                return self._derivative(expr, self.vector(term.args[1]))
        return super()._vector(expr)

    def _operator(self, at: Vector) -> Vector:
        if at == self._star:
            return self._tilt
        key = "operator", frozenset(at.items())
        self._operators[key] = Answer(at, self._answer(key, Oracle.OPERATOR), key)
        return self._operators[key].slope

    def _derivative(self, expr: Expr, direction: Vector) -> Vector:
        """∇F(z)[u], which is a limit of differences and so has their bounds."""
        found = self._basic(expr)
        for label, fact in self._of_operator(direction, found):
            self.know(fact, f"the {label} of F")
        return found

    def _proximal(self, word: Expr) -> Vector:
        """z − h s, for a subgradient s of g there."""
        before = self.vector(word.args[0])
        step = self._suited(before) if is_projection(word) else self.scalar(word.args[1])
        if self._star and combined([(1, before), (step, self._tilt)]) == self._star:
            return self._star
        key = "subgradient", frozenset(before.items()), step
        slope = self._answer(key, Oracle.SUBGRADIENT)
        after = combined([(1, before), (-step, slope)])
        self._subgradients[key] = Answer(after, slope, key)
        self.steps.setdefault(key, (word, step))
        return after

    def _suited(self, before: Vector) -> Polynomial:
        """The step of a projection that leaves no tilt, if that is positive."""
        if self._tilt:
            step = -before.get(next(iter(self._tilt)), Polynomial())
        else:
            step = -Polynomial.sum(c * self.tilts.get(word[0], 0) for word, c in before.items())
        return step if self.sign(step) == POSITIVE else Polynomial.of(1)

    def interpolate(self) -> None:
        super().interpolate()
        for a, b in itertools.combinations(self._operators.values(), 2):
            apart = combined([(1, b.point), (-1, a.point)])
            for label, fact in self._of_operator(apart, combined([(1, b.slope), (-1, a.slope)])):
                self._note(fact, Source(label, a, b.point))
        answers = list(self._subgradients.values())
        heights = [self._penalty(answer.point) for answer in answers]
        for answer, height in zip(answers, heights, strict=True):
            for at, other in self._penalties.values():
                rise = self.inner(answer.slope, combined([(1, at), (-1, answer.point)]))
                self._note(other - height - rise, Source(CONVEXITY, answer, at))

    def _of_operator(self, apart: Vector, change: Vector) -> list[tuple[str, Polynomial]]:
        known, square, found = self.known, self.inner(apart, apart), []
        if known.mu is not None and known.is_convex:
            found.append((MONOTONICITY, self.inner(change, apart) - square * form(self, known.mu)))
        if known.L is not None:
            most = square * form(self, known.L) ** 2
            found.append((LIPSCHITZ, most - self.inner(change, change)))
        return found

    def _note(self, fact: Polynomial, source: Source) -> None:
        self.know(fact, source.label)
        self.sources.setdefault(fact, source)

    def is_coefficient(self, of: Polynomial) -> bool:
        of_g = [self._numbers["g", place] for place in self._penalties]
        return super().is_coefficient(of) and of.unknowns.isdisjoint(of_g)


def gram_for(known: FunctionClass) -> type[Gram]:
    return Gram if known.kind.is_plain else Splitting
