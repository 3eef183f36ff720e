"""One side of a recurrence: the grammar of formulas, with terms, vectors and matrices."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Mapping
from functools import partial

from flowopt.errors import InputError
from flowopt.reading import players
from flowopt.reading.equations import products
from flowopt.reading.equations.vectors import VectorParser
from flowopt.reading.recurrences.statements import term_in
from flowopt.reading.recurrences.terms import term_of
from flowopt.reading.tokens import Text, Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.binders import bind, fresh
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr, promote, walk
from flowopt.rules.language import objective_term
from flowopt.rules.matrices import diag

_AFTER_INDEX = re.compile(r"[\w\\]*_[a-z]([+-][0-9])(?![\w./(\\])")  # as in x_k+1


class SideParser(VectorParser):
    """`ranks` say which sequences are vectors. While they are sought, it is `lenient`."""

    factor_starts = frozenset(
        {*VectorParser.factor_starts, "term", "derivative", "langle", "integral"}
    )

    def __init__(
        self, source: Text, vocabulary: Vocabulary, ranks: Mapping[str, int], lenient: bool
    ) -> None:
        super().__init__(source, vocabulary)
        self.ranks, self.lenient = ranks, lenient

    def whole(self) -> Expr:
        self.allow_keywords()
        first = self.next
        expr = self.quantity(first, self.expression())
        self.expect("end")
        if not self.lenient and any(map(products.is_row, walk([expr]))):
            raise self.error(first, products.LONE_ROW)
        return products.with_solves(expr)

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        if self.lenient:
            if make is ex.multiply and args[0].rank == MATRIX and term_of(args[1]):
                args = args[0], promote(args[1], args[1].rank or VECTOR)  # the p of R⁻¹ p
            for given in (args, [promote(arg, arg.rank or VECTOR) for arg in args]):
                with contextlib.suppress(InputError):
                    return super().build(token, make, *given, tests=tests)
        return super().build(token, make, *args, tests=tests)

    def juxtaposed(self, after_bars: bool = False) -> bool:
        is_measure = self.next.text == "d" and "integral" in self.open
        return not is_measure and super().juxtaposed(after_bars)

    def atom(self) -> Expr:
        token = self.next
        if term := term_in(token):
            self.take()
            rank = self.ranks.get(term.name, SCALAR)
            if rank and (loose := _AFTER_INDEX.match(self.source.text, token.start)):
                raise self.error(token, loose_index(term.name, loose[0][-3], loose[1]))
            return term.symbol(rank)
        if self.accept("derivative"):
            return self.derivative(token)
        order = players.operator_order(token.text) if token.kind == "name" else None
        if order is not None and self.peek(1).kind == "(" and token.text not in self.names:
            return self.operator(self.take(), order)
        if self.accept("integral"):
            return self.integral(token)
        if self.accept("langle"):
            return self.build(token, _inner, *self.listed(token, "rangle"))
        if token.text == "diag" and self.peek(1).kind == "derivative":
            return self.build(self.take(), diag, self.atom())
        return super().atom()

    def name(self, token: Token) -> Expr:
        """Square brackets after a scalar only group, as in α [a + b]."""
        meaning = self.names.get(token.text)
        return meaning if meaning is not None and not meaning.rank else super().name(token)

    def postfix(self, atom: Expr) -> Expr:
        if mark := self.accept("transposed"):
            return self.build(mark, products.transposed, atom) if atom.rank else atom
        return atom

    def listed(self, opening: Token, closer: str) -> list[Expr]:
        self.enter(opening, "(")
        values = [self.expression()]
        while self.accept(","):
            values.append(self.expression())
        self.expect(closer)
        self.leave()
        return values

    def operator(self, token: Token, order: int) -> Expr:
        """F(z), or a derivative such as DF(z)[u]."""
        at = self.enclosed(self.take(), ")")
        directions = self.listed(token, "]") if order and self.accept("[") else []
        return self.build(token, partial(players.operator_term, order), at, *directions)

    def derivative(self, token: Token) -> Expr:
        """∇f(y), ∇²f(y), and with directions, as in ∇³f(y)[u, v]."""
        order = token.value.data
        if not (opening := self.accept("(")):
            raise self.error(token, "say where it is taken, as in ∇f(x_k)")
        self.enter(opening, "(")
        at, fixed = self.expression(), {}
        if comma := self.accept(","):
            at = self.build(comma, players.joined, at, self.expression())
        while self.accept(";"):  # a parameter of f, set for this term alone
            name = self.take()
            if name.kind != "name" or not self.accept("="):
                raise self.error(name, "set a parameter of f as in ∇f(x; a = 1)")
            fixed[name.text] = self.sum()
        self.expect(")")
        self.leave()
        directions = self.listed(token, "]") if order > 1 and self.accept("[") else []
        part = {1: "gradient", 2: "hessian"}.get(order - len(directions))
        if part is None:
            raise self.error(token, f"give {order - 1} directions, as in ∇³f(x)[u, v]")
        by = players.subscript(self.source.text, token.start)

        def term(y: Expr, *along: Expr) -> Expr:
            return players.partial(objective_term(part, y, along, fixed), by, comma is not None)

        return self.build(token, term, at, *directions)

    def integral(self, token: Token) -> Expr:
        """∫₀¹ … dτ, as a discrete gradient has it."""
        ahead = 0
        while self.peek(ahead).text != "d" and self.peek(ahead).kind != "end":
            ahead += 1
        name = self.peek(ahead + 1)
        if name.kind != "name" or name.text in self.names:
            raise self.error(token, "end the integral with a letter of its own, as in dτ")
        variable = self.names[name.text] = fresh(name.text)
        self.enter(token, "integral")
        body = self.sum()
        self.leave()
        if (self.take().text, self.take().text) != ("d", name.text):
            raise self.error(token, f"the integral must end with d{name.text}")
        del self.names[name.text]
        return bind("mean", [variable], [], [body])


def loose_index(name: str, counter: str, shift: str) -> str:
    both = f"{name}_{{{counter}{shift}}} for the index, or {name}_{counter} {shift[0]} {shift[1:]}"
    return f"{name}_{counter}{shift} has two meanings; write {both}"


def _inner(*vectors: Expr) -> Expr:
    if len(vectors) != 2:
        raise InputError("an inner product takes two vectors, as in ⟨a, b⟩")
    return ex.dot(*vectors)
