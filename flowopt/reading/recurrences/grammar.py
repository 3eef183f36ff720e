"""One side of a recurrence: the grammar of formulas, with terms, vectors and matrices."""

from __future__ import annotations

import contextlib
import operator
import re
from collections.abc import Callable, Mapping

from flowopt.errors import InputError
from flowopt.reading.grammar import Parser
from flowopt.reading.recurrences.statements import term_in
from flowopt.reading.tokens import FACTOR_STARTS, Text, Token
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.binders import bind, fresh
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr, node, promote, walk
from flowopt.rules.functions import where
from flowopt.rules.language import identity, objective_term
from flowopt.rules.matrices import diag, outer, solve, transpose
from flowopt.rules.rewriting import transform

_AFTER_INDEX = re.compile(r"[\w\\]*_[a-z]([+-][0-9])(?![\w./(\\])")  # as in x_k+1


class SideParser(Parser):
    """`ranks` say which sequences are vectors. While they are sought, it is `lenient`."""

    factor_starts = frozenset({*FACTOR_STARTS, "term", "derivative", "langle", "integral"})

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
        if not self.lenient and any(e.op == "row" for e in walk([expr])):
            raise self.error(first, "a transposed vector must stand beside a vector, as in aᵀ b")
        return transform([expr], _inverted)[0]

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        if make is ex.multiply:
            make = _product
        elif make == self.constants.power and args[0].rank == MATRIX:
            make = _matrix_power
        if self.lenient:
            for given in (args, [promote(arg, arg.rank or VECTOR) for arg in args]):
                with contextlib.suppress(InputError):
                    return super().build(token, make, *given, tests=tests)
        return super().build(token, make, *args, tests=tests)

    def expression(self) -> Expr:
        """With choices as they are printed: a if c, else b."""
        value = super().expression()
        if not (word := self.accept("if")):
            return value
        self.enter(word, self.innermost)
        condition = super().expression()
        self.accept(",")
        if not self.accept("else"):
            raise self.error(self.next, "write a choice as: a if condition, else b")
        chosen = self.build(word, where, condition, value, self.expression(), tests=1)
        self.leave()
        return chosen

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
            return self.build(mark, _transposed, atom)
        return atom

    def listed(self, opening: Token, closer: str) -> list[Expr]:
        self.enter(opening, "(")
        values = [self.expression()]
        while self.accept(","):
            values.append(self.expression())
        self.expect(closer)
        self.leave()
        return values

    def derivative(self, token: Token) -> Expr:
        """∇f(y), ∇²f(y), and with directions, as in ∇³f(y)[u, v]."""
        order = token.value.data
        if not (opening := self.accept("(")):
            raise self.error(token, "say where it is taken, as in ∇f(x_k)")
        self.enter(opening, "(")
        at, fixed = self.expression(), {}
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
        return self.build(token, lambda y, *us: objective_term(part, y, us, fixed), at, *directions)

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


def _transposed(operand: Expr) -> Expr:
    if operand.rank == VECTOR:
        return node("row", (operand,), VECTOR)
    return transpose(operand) if operand.rank == MATRIX else operand


def _inverted(expr: Expr) -> Expr:
    """An inverse that met no vector is formed after all."""
    return solve(expr.args[0], identity) if expr.op == "inverse" else expr


def _matrix_power(matrix: Expr, exponent: Expr) -> Expr:
    if exponent.op != "const" or exponent.data not in (-1, 2):
        raise InputError("a matrix can be inverted or squared, and has no other power")
    return node("inverse", (matrix,), MATRIX) if exponent.data < 0 else matrix @ matrix


def _product(left: Expr, right: Expr) -> Expr:
    """Factors side by side. Two vectors multiply entry by entry, unless one is transposed."""
    if SCALAR in (left.rank, right.rank):
        return left * right
    if left.op == "neg":
        return -_product(left.args[0], right)
    if left.op == "mul" and not left.args[0].rank and (left.rank == MATRIX or _ends_in_row(left)):
        return left.args[0] * _product(left.args[1], right)
    if left.op == "row":
        [column] = left.args
        if right.rank == VECTOR:
            return ex.dot(column, right)
        return _transposed(_product(right if right.op == "inverse" else transpose(right), column))
    if right.op == "row":
        return outer(left, right.args[0])
    if left.op == "inverse":
        return solve(left.args[0], right)
    if left.rank == MATRIX and right.rank == VECTOR:
        if left.op == "matmul":
            return _product(left.args[0], _product(left.args[1], right))
        if left.op == "div":
            return _product(left.args[0], right) / left.args[1]
    return (operator.matmul if left.rank == MATRIX else operator.mul)(left, right)


def _ends_in_row(expr: Expr) -> bool:
    while expr.op == "mul":
        expr = expr.args[1]
    return expr.op == "row"
