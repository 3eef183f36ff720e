"""The grammar of formulas. Each rule is a method of `Parser`, or has a file of its own.

definition  = [head "="] expression
relation    = sum [("=" | comparison sign) sum]
conditions  = expression {"," expression}
head        = name ["(" name {"," name} ")"]
expression  = ["not"] comparisons {("and" | "or") ["not"] comparisons}
comparisons = sum {comparison sign, sum}
sum         = product {("+" | "-") product}
product     = power {["*" | "/" | "@"] power}
power       = {"+" | "-"} atom ["^" power]
atom        = number | name | entry | call | reduction | cases | root | fraction
            | expression in brackets or bars
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import NamedTuple

from flowopt.errors import InputError, brief
from flowopt.reading import entries, sums
from flowopt.reading.builtins import BUILTINS, paired
from flowopt.reading.calls import call
from flowopt.reading.cases import cases
from flowopt.reading.constants import Constants
from flowopt.reading.cursor import MAX_DEPTH
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.scope import Scope
from flowopt.reading.tokens import BARS, Text, Token
from flowopt.reading.typeset import CLOSING_BARS, OPENING_BARS
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import expression as ex
from flowopt.rules.expression import CONDITIONS, Expr
from flowopt.rules.functions import exp, sqrt
from flowopt.rules.language import norm

_PRODUCTS = {"*": ex.multiply, "/": ex.divide, "@": ex.matmul}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_IN_HEAD = ("name", "dots", ",", ";", "{", "}")
_KEYWORDS = {"and": "&", "or": "∨", "not": "~"}
_ROUNDINGS = {"⌊": ("⌋", "floor"), "⌈": ("⌉", "ceil")}
DIRECTIONS = {"=": 0, "==": 0, "<": -1, "<=": -1, ">": 1, ">=": 1}


class Definition(NamedTuple):
    expr: Expr
    head: tuple[str, ...] | None  # the variables in "f(x, y) = ..."


class Relation(NamedTuple):
    left: Expr
    right: Expr = ex.ZERO
    direction: int = 0  # the sign that left − right is to have; 0 for an equation


class Parser(Scope):
    """Reads one text. A statement, such as `definition`, reads it from its start to its end."""

    def __init__(self, source: Text, vocabulary: Vocabulary) -> None:
        super().__init__(source, vocabulary)
        self.constants = Constants()
        self.bar_closed = False

    def build(self, token: Token, make: Callable[..., Expr], *args: Expr, tests: int = 0) -> Expr:
        """Apply an operation whose first `tests` arguments are conditions."""
        if any(arg.op not in CONDITIONS for arg in args[:tests]):
            raise self.error(token, "this needs a condition, such as x < 1")
        if any(arg.op in CONDITIONS for arg in args[tests:]):
            raise self.error(token, "a condition is not a number; write where(condition, a, b)")
        try:
            return self.constants.checked(make(*args))
        except InputError as problem:
            raise self.error(token, str(problem)) from None

    def quantity(self, first: Token, expr: Expr) -> Expr:
        """What was read from the token `first` on, unless it is a condition."""
        return self.build(first, lambda same: same, expr)

    def definition(self) -> Definition:
        self.refuse_empty()
        head = self.head()
        self.declare(head)
        self.allow_keywords()
        first = self.next
        expr = self.expression()
        self.expect("end")
        expr = entries.finished(self, self.quantity(first, expr))
        return Definition(expr, tuple(token.text for token in head) or None)

    def relation(self) -> Relation:
        """A formula alone is one that equals 0."""
        self.refuse_empty()
        self.allow_keywords()
        relation = Relation(self.side())
        if sign := self.accept(*DIRECTIONS):
            relation = Relation(relation.left, self.side(), DIRECTIONS[sign.kind])
        if self.next.kind in (*DIRECTIONS, *_COMPARISONS, *_KEYWORDS.values()):
            problem = "this must be a scalar, or one comparison of two scalars by =, < or >"
            raise self.error(self.next, problem)
        self.expect("end")
        return relation

    def conditions(self) -> list[Expr]:
        """One or more, with commas between them."""
        if self.next.kind == "end":
            raise InputError(f"{self.source.what} is empty; write an inequality such as t >= 1")
        self.allow_keywords()
        found: list[Expr] = []
        while not found or self.accept(",", ";"):
            first, self.bar_closed = self.next, False
            found.append(self.build(first, lambda same: same, self.expression(), tests=1))
        self.expect("end")
        return found

    def side(self) -> Expr:
        self.bar_closed = False  # no bar pairs with one on the other side
        first = self.next
        return self.quantity(first, self.sum())

    def refuse_empty(self) -> None:
        if self.next.kind == "end":
            raise InputError(f"{self.source.what} is empty; write one such as x^2 + y^2")

    def allow_keywords(self) -> None:
        self.use_keywords({word: s for word, s in _KEYWORDS.items() if word not in self.names})

    def head(self) -> list[Token]:
        """The variables in "f(x, y) =". Nothing is taken unless a whole head is there."""
        if self.next.kind != "name":
            return []
        listed, ahead = [], 1
        if self.peek(ahead).kind == "(":
            while (token := self.peek(ahead := ahead + 1)).kind in _IN_HEAD:
                if token.kind not in ("{", "}"):
                    listed.append(token)
            if token.kind != ")" or any(t.kind not in (",", ";") for t in listed[1::2]):
                return []
            ahead += 1
        variables = listed[::2]
        if any(token.kind in (",", ";") for token in variables):
            return []
        if self.peek(ahead).kind != "=":
            return []
        for _ in range(ahead + 1):
            self.take()
        if any(token.kind == "dots" for token in variables):  # x_1, ..., x_n stands for x
            stems = {entries.parts(t.text)[0]: t for t in variables if t.kind == "name"}
            return [token._replace(text=stem) for stem, token in stems.items()]
        return variables

    def expression(self) -> Expr:
        """Sums, and the conditions made of them: one loop, to keep the recursion shallow."""
        first = self.next
        clauses: list[list[Expr]] = [[]]  # "or" joins the clauses, and "and" the parts of each
        while True:
            negated = self.accept("~")
            part = self.comparisons(self.sum())
            if negated:
                part = self.build(negated, operator.invert, part, tests=1)
            clauses[-1].append(part)
            if self.accept("∨") or (part.op in CONDITIONS and self.accept("|")):
                clauses.append([])
            elif not self.accept("&"):
                break
        if len(clauses) == len(clauses[0]) == 1:
            return part
        every = [self.build(first, BUILTINS["and"].build, *c, tests=len(c)) for c in clauses]
        return paired(operator.or_, *every)

    def comparisons(self, left: Expr) -> Expr:
        """The chain a < b ≤ c that begins with this sum, or the sum if none does."""
        links = []
        signs = (
            _COMPARISONS | {"=": "eq"}
            if self.in_choice and self.source.like_latex
            else _COMPARISONS
        )
        while sign := self.accept(*signs):
            right = self.sum()
            links.append(self.build(sign, BUILTINS[signs[sign.kind]].build, left, right))
            left = right
        return paired(operator.and_, *links) if links else left

    def sum(self) -> Expr:
        first = self.next
        terms = [self.product()]
        while sign := self.accept("+", "-"):
            term = self.product()
            terms.append(self.build(sign, ex.negate, term) if sign.kind == "-" else term)
        return terms[0] if len(terms) == 1 else self.build(first, self.constants.total, *terms)

    def product(self) -> Expr:
        first = self.next
        result, count = self.power(), 1
        after_bars = self.is_between_bars(first)
        runs: list[Expr] = []  # a long product is made in runs, or its graph would be deep
        while True:
            token = self.next
            signed = self.accept(*_PRODUCTS)
            if not signed and (result.op in CONDITIONS or not self.juxtaposed(after_bars)):
                break
            if count % MAX_DEPTH == 0 and result.rank == ex.SCALAR:
                runs.append(result)
                result = ex.ONE
            opening = self.next
            result = self.build(token, _PRODUCTS.get(token.kind, ex.multiply), result, self.power())
            after_bars |= self.is_between_bars(opening)
            count += 1
        for run in reversed(runs):
            result = self.build(first, ex.multiply, run, result)
        return result

    def is_between_bars(self, opening: Token) -> bool:
        """Of the factor just read. An exponent, as in |a|², shows that the bar before it closes."""
        return opening.kind in BARS and self.tokens[self.position - 1].kind in BARS

    def juxtaposed(self, after_bars: bool = False) -> bool:
        """Whether a factor follows with no sign before it."""
        token, last = self.next, self.tokens[self.position - 1]
        if token.kind in BARS and token.text.startswith((*OPENING_BARS, *CLOSING_BARS)):
            return token.text.startswith(OPENING_BARS)
        if token.kind not in self.factor_starts or (
            token.kind in BARS and token.kind == self.innermost
        ):
            return False
        broken = not self.source.like_latex and "\n" in self.source.text[last.start : token.start]
        is_power = self.source.like_latex and last.kind != "number" and self.peek(1).kind == "^"
        if broken or (token.kind == "number" and not is_power):  # but x 2^{-i} is a product
            raise self.error(token, "an operator such as * or + is missing")
        if token.kind in BARS and self.bar_closed:
            signed = self.peek(1).kind in ("+", "-")
            if signed or (after_bars and last.kind not in BARS):
                raise self.error(token, "these bars can be paired in two ways; use abs( )")
        return True

    def power(self) -> Expr:
        """A factor with its signs and its exponent."""
        first, negative, count = self.next, False, 0
        while sign := self.accept("+", "-"):
            negative ^= sign.kind == "-"
            count += 1
            if count > MAX_DEPTH:
                raise self.error(first, f"too many signs in a row; the limit is {MAX_DEPTH}")
        self.settle_name()
        if self.is_euler():
            self.take()
            caret = self.take()
            result = self.build(caret, exp, self.operand())
        else:
            result = self.postfix(self.atom())
            if self.next.kind == "^":
                caret = self.take()
                result = self.build(caret, self.constants.power, result, self.operand())
        return self.build(first, ex.negate, result) if negative else result

    def settle_name(self) -> None:
        if self.indices or self.vocabulary.shapes or self.vocabulary.size is not None:
            entries.settle(self)
        super().settle_name()

    def check_end(self, end: list[Token], index: Expr, term: Expr) -> None:
        """The upper end of a range must be fixed. A subclass may fix it by the term."""
        entries.refuse_variables(self, end)

    def postfix(self, atom: Expr) -> Expr:
        """The atom with the marks that follow it, before any exponent. A subclass may know some."""
        return atom

    def operand(self) -> Expr:
        """A factor one level down, as in an exponent."""
        self.enter(self.next, self.innermost)
        result = self.power()
        self.leave()
        return result

    def atom(self) -> Expr:
        token = self.take()
        if token.kind == "number":
            return token.value
        if token.kind == "reduction" or sums.begins(self, token):
            return sums.reduction(self, token)
        if token.kind == "entry":
            return entries.entry(self, token)
        if token.kind == "cases":
            return cases(self, token)
        if token.kind in _ROUNDINGS:
            closer, function = _ROUNDINGS[token.kind]
            return self.build(token, BUILTINS[function].build, self.enclosed(token, closer))
        if token.kind == "root":
            return self.root(token)
        if token.kind == "dots":
            raise self.error(token, "dots are not filled in; write a sum, as in sum_{i=1}^{n} x_i")
        if token.kind in ("name", "builtin"):
            return call(self, token) if self.is_function(token, self.next) else self.name(token)
        if token.kind in CLOSERS:
            return self.enclosed(token, CLOSERS[token.kind])
        if token.kind in BARS:
            inner = self.enclosed(token, token.kind)
            self.bar_closed = True
            return inner if inner.op in ("abs", "norm") else self.build(token, norm, inner)
        if token.kind == "√":
            return self.build(token, sqrt, self.operand())
        if token.kind == r"\frac":
            return self.build(token, ex.divide, self.braced(), self.braced())
        found = "the end" if token.kind == "end" else brief(token.text)
        raise self.error(token, f"expected a number, a name or a bracket, not {found}")

    def root(self, token: Token) -> Expr:
        """The real root with the degree in square brackets, so an odd one of any number."""
        degree = self.enclosed(self.take(), "]")
        exponent = self.build(token, ex.divide, ex.ONE, degree)
        if self.next.kind != "{":
            raise self.error(self.next, r"write a root as \sqrt[3]{x} or x^(1/3)")
        radicand = self.braced()
        if degree.op != "const" or degree.data % 2 != 1:
            return self.build(token, self.constants.power, radicand, exponent)
        negative = self.build(token, operator.lt, radicand, ex.ZERO)
        return self.build(
            token, lambda u: ex.choose(negative, -((-u) ** exponent), u**exponent), radicand
        )

    def enclosed(self, opening: Token, closer: str) -> Expr:
        self.enter(opening, opening.kind)
        inner = self.expression()
        self.expect(closer)
        self.leave()
        return inner

    def braced(self) -> Expr:
        if self.next.kind != "{":
            raise self.error(self.next, r"write a fraction as \frac{a}{b}")
        return self.enclosed(self.take(), "}")
