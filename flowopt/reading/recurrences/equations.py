"""The equations of a text as expressions, once it is known what each name stands for."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

from flowopt import rules
from flowopt.errors import InputError, brief, suggestion
from flowopt.reading.reader import parsed
from flowopt.reading.recurrences.grammar import SideParser, loose_index
from flowopt.reading.recurrences.isolating import isolated
from flowopt.reading.recurrences.statements import Statement, Statements, term_in
from flowopt.reading.recurrences.terms import Definition, Term, term_of, terms_in
from flowopt.reading.tokens import Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules.expression import SCALAR, VECTOR, Expr, promote, walk
from flowopt.rules.language import array, identity, k, parameter, t, v
from flowopt.rules.rewriting import depends

_FUNCTIONS: Mapping[str, Callable[..., Expr]] = {
    "grad": rules.grad,
    "hess": rules.hess,
    "dot": rules.dot,
    "norm": rules.norm,
    "solve": rules.solve,
    "diag": rules.diag,
}


class Equation(NamedTuple):
    statement: Statement
    term: Term  # that it defines or states

    @property
    def place(self) -> int:
        return self.statement.sides[0][0].start


class Equations:
    """Reads each statement as the definition of a sequence, or as a start.

    `constants` are the parameters and the step. Other names are refused, unless it is `generic`.
    """

    def __init__(
        self,
        text: Statements,
        statements: list[Statement],
        constants: Mapping[str, Expr],
        generic: bool,
    ) -> None:
        self.text, self.error = text, text.source.error
        self.constants, self.generic = constants, generic
        self.recurrences, self.starts = self._sorted(statements)
        self.ranks = dict.fromkeys(self.recurrences, SCALAR)
        self._refuse_undefined(statements)
        if "x" in self.ranks:
            self.ranks["x"] = VECTOR
        self._find_ranks()
        self.definitions = {name: self._definition(e) for name, e in self.recurrences.items()}

    def _sorted(self, statements: list[Statement]) -> tuple[dict[str, Equation], list[Statement]]:
        """An equation with more than a term on its left defines one that no other does."""
        defined: dict[str, Equation] = {}
        starts = []
        for statement in sorted(statements, key=lambda each: each.lone() is None):
            sides = [[*filter(None, map(self._term, side))] for side in statement.sides]
            if statement.lone() and sides[0] and sides[0][0].fixed:
                starts.append(statement)
                continue
            place = statement.sides[0][0].start
            if statement.signs[1:]:
                raise self.error(statement.signs[1].start, "write ; between two equations")
            self._refuse_loose_index(statement.sides[0])
            terms = [term for side in sides for term in side if not term.fixed]
            unknowns = [term for term in sides[0] or terms if term in terms]
            if not unknowns:
                raise self.error(place, "this defines no term; write x_{k+1} = … or x⁺ = …")
            term = max(
                [u for u in unknowns if u.name not in defined] or unknowns, key=lambda u: u.at
            )
            if term.name in defined:
                raise self.error(place, f"{term.name} is defined twice; keep one equation for it")
            newest = max(other for other in terms if other.name == term.name)
            if statement.lone() and newest.at > max(term.at, 0):
                later, own = newest.spelled(self.text.counter), term.spelled(self.text.counter)
                raise self.error(
                    place, f"the index of {later} is out of range, as it follows {own}"
                )
            defined[term.name] = Equation(statement, newest)
        return defined, starts

    def _term(self, token: Token) -> Term | None:
        is_plain = token.kind == "name" and token.text in self.text.plain
        return Term(token.text) if is_plain and token.text not in self.constants else term_in(token)

    def _refuse_loose_index(self, left: list[Token]) -> None:
        kinds = [token.kind for token in left]
        if kinds in (["term", "+", "number"], ["term", "-", "number"]):
            problem = loose_index(left[0].text, self.text.counter or "k", kinds[1] + left[2].text)
            raise self.error(left[0].start, problem)

    def _refuse_undefined(self, statements: list[Statement]) -> None:
        counter = self.text.counter
        for token in (token for each in statements for side in each.sides for token in side):
            name, term = token.text, term_in(token)
            if term and name not in self.recurrences:
                near = suggestion(name, self.recurrences)
                mend = f"add an equation for {term._replace(fixed=False).spelled(counter)}"
                if name in self.constants:
                    mend = f"write {name} with no index, or {mend}"
                raise self.error(token.start, f"the sequence {name} is not defined{near}; {mend}")

    def _find_ranks(self) -> None:
        """A sequence is a scalar until its equation or its start shows otherwise."""
        before = None
        while before != self.ranks:
            before = dict(self.ranks)
            for name, (statement, _) in self.recurrences.items():
                sides = self.sides(statement, lenient=True)
                self.ranks[name] = max(self.ranks[name], *(side.rank for side in sides))
                self.ranks |= dict.fromkeys(_taken_for_points(sides), VECTOR)
            for statement in self.starts:
                sides = self.sides(statement, lenient=True)
                for term in filter(None, map(term_of, sides)):
                    if any(side.rank for side in sides if not _is_other_start(side, sides)):
                        self.ranks[term.name] = self.ranks[term.name] or VECTOR

    def sides(self, statement: Statement, lenient: bool = False) -> list[Expr]:
        vocabulary = self._vocabulary(statement in self.starts)
        ends = [*(sign.start for sign in statement.signs), statement.end]
        found = []
        for side, end in zip(statement.sides, ends, strict=True):
            own = replace(vocabulary, unknown=lambda name, side=side: self._unknown(name, side))  # type: ignore[misc]
            parser = SideParser(self.text.source.only(side, end), own, self.ranks, lenient)
            found.append(parser.whole() if lenient else parsed(parser, SideParser.whole))
        return found

    def _vocabulary(self, in_start: bool) -> Vocabulary:
        names = {"I": identity}
        if not in_start:
            names |= {"t": t, self.text.counter or "k": k}
        for name, rank in self.ranks.items():
            if in_start or name in self.text.plain:
                names[name] = Term(name, 0, in_start).symbol(rank)
            elif name == "t" != self.text.counter:
                del names[name]
        if in_start:
            names |= {"v": v, "v_0": v}  # the velocity that a run is given
        functions = {**_FUNCTIONS, self.text.source.objective: rules.value}
        return Vocabulary(names | dict(self.constants), functions, closed=True, stars=True)

    def _unknown(self, name: str, side: list[Token]) -> Expr:
        place = next((token.start for token in side if name.startswith(token.text)), side[0].start)
        place = next((token.start for token in side if token.text == name), place)
        if name in self.ranks:
            now, following = (Term(name, at).spelled(self.text.counter) for at in (0, 1))
            raise self.error(place, f"{name} needs an index here; write {now} or {following}")
        if self.generic:
            return parameter(name)
        mend = f"give it in parameters=, define it, or name it as the step with step={name!r}"
        near = suggestion(name, [*self.constants, *self.ranks])
        raise self.error(place, f"{brief(name)} has no value{near}; {mend}")

    def _definition(self, equation: Equation) -> Definition:
        left, right = self.sides(equation.statement)
        rank = self.ranks[equation.term.name]
        unknown = equation.term.symbol(rank)
        try:
            body = right if left is unknown and (rank or not depends([right], [left])) else None
            if body is None:
                body = isolated(unknown, left, right)
            return Definition(equation.term, promote(body, rank), equation.place)
        except InputError as problem:
            raise self.error(equation.place, str(problem)) from None

    def stated(self, position: str) -> dict[Term, Definition]:
        """In y_0 = x_0 = z_0 the position gives its value to the others, wherever it stands."""
        found: dict[Term, Definition] = {}
        for statement in self.starts:
            sides, place = self.sides(statement), statement.sides[0][0].start
            terms = {side: term for side in sides if (term := term_of(side))}
            formulas = [side for side in sides if side not in terms]
            if formulas[1:]:
                raise self.error(place, "a start has one value; write ; between two equations")
            own = [side for side, term in terms.items() if term.name == position]
            value = (formulas or sorted(own, key=terms.__getitem__) or sides)[-1]
            if any(not term.fixed for term in terms_in(*sides).values()):
                raise self.error(place, "a start may use other starts, but no term with a counter")
            for side, term in terms.items():
                if side is not value and term in found:
                    raise self.error(place, f"{term.spelled()} is stated twice")
                if side is not value:
                    found[term] = Definition(term, value, place)
        return found


def _taken_for_points(sides: list[Expr]) -> list[str]:
    """The sequences, scalars so far, that are the whole argument of a derivative of f."""
    points = [expr.args[0] for expr in walk(sides) if expr.op in ("f", "prox")]
    filled = [p.args[0] for p in points if p.op == "mul" and p.args[1].op == "const"]
    return [term.name for term in map(term_of, filled) if term]


def _is_other_start(side: Expr, sides: list[Expr]) -> bool:
    """In m_0 = A_0 = 0, that m is a vector says nothing of A."""
    return bool(term_of(side)) and not all(map(term_of, sides))


def listed_array(name: str, statement: Statement, text: str) -> Expr | None:
    """The right side of S = [[2, 0], [0, 1]], or None if it is no list of numbers."""
    right = statement.sides[1]
    if right[0].kind != "[" or any(t.kind not in ("[", "]", ",", "-", "number") for t in right):
        return None
    try:
        return array(name, json.loads(text[right[0].start : statement.end]))
    except (json.JSONDecodeError, RecursionError):
        return None
