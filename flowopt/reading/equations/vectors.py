"""The grammar of formulas, for values that may be vectors and matrices.

expression = plain ["if" plain [","] "else" choice]
atom      += bars ["_1"]
"""

from __future__ import annotations

from collections.abc import Callable

from flowopt.reading.equations import products, proximal
from flowopt.reading.grammar import Parser
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import FACTOR_STARTS, Token
from flowopt.rules import expression as ex
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr
from flowopt.rules.functions import where
from flowopt.rules.language import norm
from flowopt.rules.proximal import penalty, project, prox

_ANGLES = ("⟨", r"\langle")
_DOTS = ("·", r"\cdot", r"\times")


class VectorParser(Parser):
    """What flows and recurrences share. It is `lenient` while the ranks of names are sought."""

    lenient = False
    factor_starts = frozenset({*FACTOR_STARTS, *proximal.KINDS})

    def choice(self, value: Expr) -> Expr:
        """The "a if condition, else b" that begins with this value, or the value if none does."""
        word = self.accept("if")
        if word is None:
            return value
        self.enter(word, self.innermost)
        condition = self.expression()
        self.accept(",")
        if not self.accept("else"):
            raise self.error(self.next, "write a choice as: a if condition, else b")
        otherwise = self.choice(self.sum())
        self.leave()
        return self.build(word, where, condition, value, otherwise, tests=1)

    def expression(self) -> Expr:
        return self.choice(super().expression())

    def power(self) -> Expr:
        """Papers print 1/2L for 1/(2L), where a formula would read (1/2) L."""
        before = self.tokens[max(self.position - 2, 0) : self.position]
        first, factor = self.next, super().power()
        if [token.kind for token in before] == ["/", "number"] and factor.rank == SCALAR:
            number = before[1]
            is_glued = first.start == number.start + len(number.text)
            if is_glued and factor.op in ("symbol", "sqrt") and not self.lenient:
                divisor = self.source.text[number.start : self.next.start].strip()
                both = f"write /({divisor}) to divide by it all, or put * after {number.text}"
                raise self.error(first, f"/{divisor} has two meanings; {both}")
        return factor

    def atom(self) -> Expr:
        if self.next.kind in proximal.KINDS or self.is_penalty():
            return self.penalty_word(self.take())
        value = super().atom()
        if (which := self.accept("which_norm")) and which.text == "1" and value.op == "norm":
            return ex.dot(abs(value.args[0]), ex.constant(1, VECTOR))
        return value

    def is_penalty(self) -> bool:
        """Whether g(·) is next, in a text that gives g no other meaning."""
        is_call = self.next.kind == "name" and self.next.text == "g" and self.peek(1).kind == "("
        return is_call and not self.knows("g") and proximal.mentions_penalty(self.source.text)

    def knows(self, name: str) -> bool:
        """Whether the name has a meaning before it is used."""
        return name in self.names

    def penalty_word(self, word: Token) -> Expr:
        steps = self.operands() if self.accept("step") else []
        given = [*self.operands(), *steps]
        if word.kind != "prox" and len(given) == 1:
            return self.build(word, project if word.kind == "project" else penalty, *given)
        if word.kind != "prox" or len(given) > 2:
            raise self.error(word, "write prox_{s g}(y), prox(y, s), P_C(y) or g(y)")
        has_step = len(given) == 2 or self.lenient
        return self.build(word, prox if has_step else proximal.bare_prox, *given)

    def operands(self) -> list[Expr]:
        """What stands between the bracket that is next and its partner, parted by commas."""
        opening = self.take()
        if opening.kind not in CLOSERS:
            raise self.error(opening, "put the point in brackets")
        self.enter(opening, opening.kind)
        entries = [self.expression()]
        while comma := self.accept(","):
            self.refuse_decimal_comma(comma)
            entries.append(self.expression())
        self.expect(CLOSERS[opening.kind])
        self.leave()
        return entries

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        if make is ex.multiply and token.text in _DOTS and not self.lenient:
            self.refuse_dotted(token, *args)
        if token.text in _ANGLES and VECTOR in (arg.rank for arg in args):  # ⟨u, 1⟩ is a sum
            args = tuple(ex.constant(1, VECTOR) if arg is ex.ONE else arg for arg in args)
        if make is norm and token.kind == "|" and args[0].rank == VECTOR and not self.lenient:
            self.doubt_single_bars(token)
        if make == self.constants.power and args[0].rank == MATRIX:
            make = products.matrix_power
        if make in products.OPERATIONS:
            make = products.OPERATIONS[make]
        elif any(map(products.is_row, args)):
            raise self.error(token, products.LONE_ROW)
        return super().build(token, make, *args, tests=tests)

    def refuse_dotted(self, sign: Token, left: Expr, right: Expr) -> None:
        """But the entries of s/√v are steps, one for each coordinate."""
        are_steps = left.op == "div" and left.args[0].rank == SCALAR
        if left.rank == right.rank == VECTOR and not products.is_row(left) and not are_steps:
            both = "write ⟨u, v⟩ for the inner product, or u ⊙ v or u*v for that of the entries"
            raise self.error(sign, f"this product of two vectors is ambiguous; {both}")

    def doubt_single_bars(self, bar: Token) -> None:
        """They mostly mean a length. Under a maximum, as in AdaMax, they mostly do not."""
        both = "write ‖u‖ or norm(u) for its length, or abs(u) for its entries"
        if any("max" in token.text for token in self.tokens[: self.position]):
            raise self.error(bar, f"single bars around a vector are ambiguous here; {both}")
        self.doubt([(bar, f"single bars around a vector are read as its length; {both}")])
