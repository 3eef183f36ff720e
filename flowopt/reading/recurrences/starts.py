"""Where the counter starts, and the first value of each state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from flowopt.errors import InputError
from flowopt.reading.recurrences.points import point_sequences
from flowopt.reading.recurrences.probe import Probe
from flowopt.reading.recurrences.terms import MAX_LAG, Recurrences, Term, terms_in
from flowopt.reading.recurrences.unrolling import Unrolled, position_lead
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import Expr, constant, is_zero, promote
from flowopt.rules.functions import where
from flowopt.rules.language import k, t, v, vector, x
from flowopt.rules.proximal import with_stand_in
from flowopt.rules.rewriting import depends, substitute, substitute_all, without_names

_LATE = 7  # a step at which no usual coefficient has a pole


class Started(NamedTuple):
    rule: dict[Expr, Expr]
    start: dict[Expr, Expr]  # of every state but x
    earlier: Expr | None  # the state that holds the position before x


def started(text: Recurrences, values: Mapping[Expr, float]) -> Started:
    """The rule and its start. The counter starts at 0, unless the text only works from 1."""
    if text.first is not None:
        return _Opening(text, text.first, values).started()
    first = _origin(text) + 1 - position_lead(text)
    opening = _Opening(text, first, values)
    if first != 0:
        return opening.started()
    opening.refuse_stated_position()  # which a later start would take for an earlier iterate
    if opening.is_too_early():
        return _Opening(text, 1, values, put_off=True).started()
    try:
        return opening.started()
    except InputError as problem:
        try:
            return _Opening(text, 1, values, put_off=True).started()
        except InputError:
            raise problem from None


def _origin(text: Recurrences) -> int:
    """The index of the position at which a run begins: 1 after x_1 = x_0 or y_1 = x_1."""
    bodies = [stated.body for stated in text.stated.values()]
    own = [term for term in terms_in(*bodies).values() if term.name == text.position]
    return max([0, *(term.at for term in own)])


class _Opening:
    """The first step, if the counter is `first` in it."""

    def __init__(
        self, text: Recurrences, first: int, values: Mapping[Expr, float], put_off: bool = False
    ) -> None:
        self.text, self.first, self.values = text, first, values
        self.put_off = put_off  # whether the text did not ask for so late a start
        self.origin = first + position_lead(text) - 1
        self.step = Unrolled(text, first)
        self.known: dict[Term, Expr | None] = {}  # None while it is being found

    def is_too_early(self) -> bool:
        """Whether a sequence is stated from 1 on, or is an empty sum where it would be defined."""
        text = self.text
        for term in self.step.states:
            indices = text.stated_indices(term.name)
            if term.fixed or term.name == text.position or not indices:
                continue
            if term.at < indices[0] == 1:
                return True
            is_empty = is_zero(text.stated[Term(term.name, indices[0], True)].body)
            if is_empty and indices == [text.lead(term.name)] and not text.is_schedule(term.name):
                return True
        return False

    def refuse_stated_position(self) -> None:
        own = Term(self.text.position, self.origin, True)
        if own in self.text.stated and self._stated(own) is not x:
            problem = f"the run gives {own.spelled()}, as x0; leave it out"
            raise self.text.error(self.text.stated[own].place, problem)

    def started(self) -> Started:
        text, rule = self.text, dict(self.step.rule)
        self.refuse_stated_position()
        start = {
            state: self.value(term if term.fixed else Term(term.name, term.at + self.first, True))
            for term, state in self.step.states.items()
            if state is not x and state not in text.given
        } | dict(text.given)
        for term, stated in text.stated.items():
            if term.name != text.position or term.at <= self.origin:
                continue
            if term.at > self.origin + 1:
                problem = f"the index of {term.spelled()} is out of range; state one first step"
                raise text.error(stated.place, problem)
            opening = self.value(term)
            if depends([opening], [v]):
                raise text.error(stated.place, "only a start can use the velocity; state x_{-1}")
            opened = {rule[x]: where(k < 1, opening, rule[x])}
            rule = dict(zip(rule, substitute_all([*rule.values()], opened), strict=True))
        self._refuse_undefined(rule, start)
        earlier = self.step.states.get(Term(text.position, position_lead(text) - 2))
        return Started(rule, start, earlier)

    def value(self, term: Term) -> Expr:
        """A term with a fixed index, from x and the given velocity."""
        text = self.text
        place = text.stated.get(term, text.definitions[term.name]).place
        if term not in self.known:
            if abs(term.at - self.first) > 2 * MAX_LAG:
                raise text.error(place, f"the index of {term.spelled()} is out of range")
            self.known[term] = None
            [found] = without_names([self._found(term, place)])
            self.known[term] = promote(found, text.rank(term.name))
        if (known := self.known[term]) is None:
            raise text.error(place, f"the start is circular: {term.spelled()} needs itself")
        return known

    def _found(self, term: Term, place: int) -> Expr:
        text, name = self.text, term.name
        indices = text.stated_indices(name)
        if name == text.position and term.at == self.origin:
            return x
        if term in text.stated:
            return self._stated(term)
        if text.given.get(vector(name)) is x and not indices:  # a point, and so is its past
            return x
        if name == text.position:
            if term.at > self.origin:
                problem = f"the index of {term.spelled()} is out of range: it is not yet known"
                raise text.error(place, problem)
            return x
        if indices and term.at < indices[0]:
            return self.value(Term(name, indices[0], True))
        if indices and self.put_off:
            stated = Term(name, indices[0], True)
            problem = f"the index of {stated.spelled()} is out of range, since the first step"
            problem += f" has {text.counter or 'k'} = {self.first}; state {term.spelled()}"
            raise text.error(text.stated[stated].place, problem)
        if indices or text.is_formula(name):
            return self._by_definition(term)
        return self._usual(term, place)

    def _stated(self, term: Term) -> Expr:
        body = self.text.stated[term].body
        return substitute(body, {e: self.value(other) for e, other in terms_in(body).items()})

    def _by_definition(self, term: Term) -> Expr:
        definition = self.text.definitions[term.name]
        count = term.at - definition.term.at
        known = {
            expr: self.value(other if other.fixed else Term(other.name, other.at + count, True))
            for expr, other in terms_in(definition.body).items()
        }
        return substitute(definition.body, {**known, k: constant(count), t: constant(0)})

    @cached_property
    def is_point(self) -> dict[str, bool]:
        return point_sequences(self.step, self.values)

    def _usual(self, term: Term, place: int) -> Expr:
        """What papers mean where they state nothing."""
        text, name = self.text, term.name
        rank = text.rank(name)
        if self.is_point.get(name):
            return x
        if not text.counter and rank and name in ("v", "p"):  # as in the rule language
            return constant(0, rank)
        if name not in text.sources(name):
            return self._by_definition(term) if text.counter else constant(0, rank)
        if (not rank or name in self.is_point) and self._gathers(name):
            return constant(0, rank)
        example = f"{text.position}_{self.origin}" if rank else "1"
        problem = f"the start of {name} is missing; state it, as in {term.spelled()} = {example}"
        raise text.error(place, problem)

    def _gathers(self, name: str) -> bool:
        """Whether it is a sum or an average of what f gives, which starts empty."""
        text = self.text
        own = [state for term, state in self.step.states.items() if term.name == name]
        following = [self.step.rule[state] for state in own]
        if not own or text.is_schedule(name) or not any(Probe(following)(dict.fromkeys(own, 0))):
            return False
        body = text.definitions[name].body
        earlier = [expr for expr, term in terms_in(body).items() if term.name == name]
        slopes = differentiate(with_stand_in([body]), dict.fromkeys(earlier, 1))
        return bool(body.rank) or (bool(earlier) and not depends(slopes, earlier))

    def _refuse_undefined(self, rule: Mapping[Expr, Expr], start: Mapping[Expr, Expr]) -> None:
        """A first step that divides by zero for every f, where a later one would not."""
        [position, *others] = Probe([x, *start.values()])({**self.values, v: 0})
        first = {x: position, **dict(zip(start, others, strict=True)), k: 0, t: 0}
        probe = Probe([*rule.values()])
        found = probe.everywhere({**self.values, **first})
        if all(math.isfinite(found[e]) for e in rule.values()):
            return
        if not all(map(math.isfinite, probe({**self.values, k: _LATE}))):
            return
        text = self.text
        culprit = next(expr for expr in probe.order if not math.isfinite(found[expr]))
        owners = [term for term, e in self.step.values.items() if depends([e], [culprit])]
        name = owners[0].name if owners else text.position
        following = Term(text.position, self.origin + 1, True).spelled()
        mend = f"state another start, or the first step as {following} = …"
        problem = f"the first step, with {text.counter or 'k'} = {self.first}, divides by zero"
        raise text.error(text.definitions[name].place, f"{problem}; {mend}")
