"""One step of the recurrences as a rule: which terms it remembers, and which it computes."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter

import numpy as np

from flowopt.errors import listing
from flowopt.reading.recurrences.probe import Probe
from flowopt.reading.recurrences.terms import (
    MAX_LAG,
    Recurrences,
    Term,
    counted_from,
    reached,
    terms_in,
)
from flowopt.rules.binders import bind, fresh, items
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import Expr, constant, symbol, walk
from flowopt.rules.language import named, x
from flowopt.rules.proximal import with_stand_in
from flowopt.rules.rewriting import depends, has_kinks, operations, substitute_all, symbols

MAX_TERMS = 200  # that one step computes; ordering them takes the square of this
_SINGULAR = 1e-9  # a determinant of numbers near 1 that is below this is round-off


class Unrolled:
    """The step in which the counter is `first` + k.

    A sequence's newest term is computed, as are any later ones that are asked for. The earlier
    ones are states.
    """

    def __init__(self, text: Recurrences, first: int) -> None:
        self.text, self.first = text, first
        bodies = [each.body for each in text.definitions.values()]
        self.constants = {e.data[1] for e in symbols(bodies, "parameter") + symbols(bodies, "step")}
        self.newest = {name: self._newest(name) for name in text.definitions}
        self.bodies: dict[Term, Expr] = {}  # of the terms that are computed
        self.kept: list[Term] = []
        self._collect()
        self.states = {term: self._state(term) for term in self.kept}
        self.values = dict(self.states)
        for group in self._groups():
            self.values |= self._computed(group)
        self.rule = {
            state: self.values[term if term.fixed else term._replace(at=term.at + 1)]
            for term, state in self.states.items()
        }

    def _newest(self, name: str) -> float:
        """An equation takes over after the last value that is stated."""
        text = self.text
        if name == text.position:
            return position_lead(text)
        if text.is_formula(name):
            return -math.inf
        return max([text.lead(name), *(n - self.first + 1 for n in text.stated_indices(name))])

    def _collect(self) -> None:
        text = self.text
        pending = [Term(text.position, position_lead(text) - 1)]
        for name, terms in text.reads.items():  # also what x never reads, such as an average
            if name not in text.sources(text.position) and name != text.position:
                pending += [t for t in terms if t.name == name and t.at < text.lead(name)]
        for term in pending:
            if term in self.bodies or term in self.kept:
                continue
            if term.fixed or term.at < self.newest[term.name]:
                self.kept.append(term)
                pending += [] if term.fixed else [term._replace(at=term.at + 1)]
                continue
            if term.at > 2 * MAX_LAG or len(self.bodies) > MAX_TERMS:
                raise text.error(
                    text.definitions[term.name].place,
                    f"an index is out of range: each term of {term.name} needs a later one",
                )
            self.bodies[term] = self._shifted(term)
            pending += terms_in(self.bodies[term]).values()

    def _shifted(self, term: Term) -> Expr:
        """Its definition, moved to its index."""
        definition = self.text.definitions[term.name]
        shift = term.at - definition.term.at
        moved = {
            expr: other._replace(at=other.at + shift).symbol(expr.rank)
            for expr, other in terms_in(definition.body).items()
            if not other.fixed
        }
        return counted_from(substitute_all([definition.body], moved)[0], self.first + shift)

    def _label(self, term: Term) -> str:
        """x, x_prev, x_prev_2 or x_next."""
        text = self.text
        name = "x" if term.name == text.position else term.name
        if term.fixed:
            return f"{name}_start{term.at or ''}".replace("-", "_")
        used = [t.at for t in (*self.kept, *self.bodies) if t.name == term.name and not t.fixed]
        now = max(text.lead(term.name), position_lead(text)) - 1
        gap = term.at - min(used, key=lambda at: abs(at - now))
        if not gap:  # as in s_k = s/√k, where the name is taken
            return f"{name}_now" if name in self.constants else name
        return f"{name}_{'next' if gap > 0 else 'prev'}" + (f"_{abs(gap)}" if abs(gap) > 1 else "")

    def _state(self, term: Term) -> Expr:
        return symbol("state", self._label(term), self.text.rank(term.name))

    def _groups(self) -> list[list[Term]]:
        """The computed terms in an order that works, with those that need each other together."""
        needs = {
            term: [other for other in terms_in(body).values() if other in self.bodies]
            for term, body in self.bodies.items()
        }
        behind = {term: reached([term], needs.__getitem__) for term in needs}
        group = {t: tuple(u for u in needs if u in behind[t] and t in behind[u]) for t in needs}
        order: TopologicalSorter[tuple[Term, ...]] = TopologicalSorter()
        for term, own in group.items():
            order.add(own, *(group[other] for other in needs[term] if other not in own))
        return [list(own) for own in order.static_order()]

    def _computed(self, group: list[Term]) -> dict[Term, Expr]:
        bodies = [self.bodies[term] for term in group]
        if set(group).isdisjoint(terms_in(*bodies).values()):
            [term], [value] = group, self._filled(bodies, {})
            is_next = self._follows_state(term) and self._label(term).endswith("_next")
            return {term: value if is_next else named(self._label(term), value)}
        unknowns = {
            term: fresh(self._unknown_name(term), self.text.rank(term.name)) for term in group
        }
        variables, bodies = [*unknowns.values()], self._filled(bodies, unknowns)
        self._refuse_circle(unknowns, bodies)
        slopes = differentiate(with_stand_in(bodies), {z: fresh("u", z.rank) for z in variables})
        linear = not has_kinks(bodies, variables) and not depends(slopes, variables)
        guesses = [
            self._guess(term, body, variables) for term, body in zip(group, bodies, strict=True)
        ]
        return dict(
            zip(group, items(bind("root", variables, guesses, bodies, linear)), strict=True)
        )

    def _follows_state(self, term: Term) -> bool:
        return term._replace(at=term.at - 1) in self.states

    def _unknown_name(self, term: Term) -> str:
        label = self._label(term)
        return label.replace("_next", "+") if self._follows_state(term) else label

    def _filled(self, bodies: Sequence[Expr], unknowns: Mapping[Term, Expr]) -> list[Expr]:
        known = {**self.values, **unknowns}
        return substitute_all(bodies, {e: known[term] for e, term in terms_in(*bodies).items()})

    def _guess(self, term: Term, body: Expr, unknowns: list[Expr]) -> Expr:
        """Where the solver starts: at the term before, or at what a step of 0 would give."""
        if self._follows_state(term):
            return self.states[term._replace(at=term.at - 1)]
        [standing] = substitute_all([body], dict.fromkeys(symbols([body], "step"), 0))
        if not depends([standing], unknowns) and math.isfinite(Probe([standing])({})[0]):
            return standing
        is_gradient = body.op == "f" or (body.op == "neg" and body.args[0].op == "f")
        return x if body.rank and not is_gradient else constant(int(not body.rank), body.rank)

    def _refuse_circle(self, unknowns: Mapping[Term, Expr], bodies: list[Expr]) -> None:
        """An implicit step is a circle through f, a state or the step, and settles its terms."""
        variables = [*unknowns.values()]
        inner = [e for e in walk(bodies) if not e.loose.isdisjoint(variables)]
        through_f = any(expr.op == "f" for expr in inner)
        scaled = any(expr.op == "mul" and symbols(expr.args[:1], "step") for expr in inner)
        is_step = through_f or scaled or any(map(self._follows_state, unknowns))
        if is_step and (through_f or not _is_singular(variables, bodies)):
            return
        text, terms = self.text, list(unknowns)
        spelled = listing(term.spelled(text.counter) for term in terms)
        problem = "need each other" if terms[1:] else "needs itself"
        name = terms[0].name
        earlier = Term(name, text.lead(name) - 1).spelled(text.counter)
        mend = f"use an earlier term, such as {earlier}"
        if not text.counter:
            mend = f"for a new value of {name}, write {name}⁺ = … or {name} ← …"
        place = text.definitions[name].place
        raise text.error(place, f"the definition is circular: {spelled} {problem}; {mend}")


def _is_singular(unknowns: list[Expr], bodies: list[Expr]) -> bool:
    """Whether the equations leave an unknown open, as y = z and z = y do."""
    slopes = [differentiate(with_stand_in(bodies), {z: constant(1, z.rank)}) for z in unknowns]
    matrix = np.eye(len(unknowns)) - [Probe(column)({}) for column in slopes]
    return bool(np.isfinite(matrix).all() and abs(np.linalg.det(matrix)) < _SINGULAR)


def position_lead(text: Recurrences) -> int:
    """The index of the position that a step arrives at.

    It is one more than typed where x_k is only read off sequences that step from k to k + 1.
    """
    own = text.definitions[text.position]
    terms = [term for term in text.reads[text.position] if not term.fixed]
    is_output = "f" not in operations([own.body]) and bool(terms)
    for term in terms:
        is_output &= term.at < text.lead(term.name) or text.is_schedule(term.name)
        is_output &= term.name != text.position
    is_ahead = any(text.lead(term.name) > own.term.at and text.rank(term.name) for term in terms)
    return own.term.at + (is_output and is_ahead)
