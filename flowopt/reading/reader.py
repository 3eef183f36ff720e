"""Formulas in text, parsed into expressions. Nothing is evaluated as Python."""

from __future__ import annotations

import inspect
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

from flowopt.errors import InputError, brief, warn
from flowopt.reading import doubts
from flowopt.reading.builtins import BUILTINS, Builtin, builtin, paired
from flowopt.reading.constants import MAX_EXPONENT, Constants
from flowopt.reading.scope import Scope
from flowopt.reading.tokens import BARS, CLOSERS, FACTOR_STARTS, Source, Token
from flowopt.rules import expression as ex
from flowopt.rules.expression import CONDITIONS, NAN, Expr
from flowopt.rules.functions import exp, sqrt, where
from flowopt.rules.language import norm

MAX_DEPTH = 100
_PRODUCTS = {"*": ex.multiply, "/": ex.divide, "@": ex.matmul}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_KEYWORDS = {"and": "&", "or": "∨", "not": "~"}


@dataclass(frozen=True)
class Reading:
    expr: Expr
    head: tuple[str, ...] | None  # from "f(x, y) = ..."


def read(
    text: str,
    *,
    names: Mapping[str, Expr] = MappingProxyType({}),
    functions: Mapping[str, Callable[..., Expr]] = MappingProxyType({}),
    unknown: Callable[[str], Expr] | None = None,
    what: str = "the formula",
    closed: bool = False,
) -> Reading:
    """Parse a formula.

    `names` are declared, and win over the built-in words. `functions` adds to the built-in ones.
    `unknown` makes the symbol for any other name; without it, such a name is refused.
    `closed` says that every name is declared, so that xy can only be a product and e a number.
    A head says so too, unless `names` has variables of its own, such as the columns of a table.
    """
    parser = _Parser(Source(text, what), names, functions, unknown, closed)
    try:
        reading = parser.formula()
    except RecursionError:
        raise InputError(f"{what} is nested too deeply; the limit is {MAX_DEPTH} levels") from None
    for token, remark in parser.remarks():
        warn(str(parser.error(token, remark)))
    return reading


def read_name(text: object) -> str:
    """A name as `read` spells it: x[0], x₀ and x_{0} are all x_0."""
    try:
        tokens = [*Source(text, "a name").tokens()] if isinstance(text, str) else []
    except InputError:
        tokens = []
    if [token.kind for token in tokens] != ["name", "end"]:
        raise InputError(f"{brief(text)} is not a name such as x, beta, x2 or x_1")
    return tokens[0].text


class _Parser(Scope):
    def __init__(
        self,
        source: Source,
        names: Mapping[str, Expr],
        functions: Mapping[str, Callable[..., Expr]],
        unknown: Callable[[str], Expr] | None,
        closed: bool,
    ) -> None:
        super().__init__(source, names, functions, unknown, closed)
        self.constants = Constants()
        self.open: list[str] = []  # what encloses the current place
        self.bar_closed = False

    def expect(self, kind: str) -> None:
        if self.accept(kind):
            return
        token = self.next
        self.refuse_decimal_comma(token)
        if token.kind == "end":
            raise self.error(token, f"a closing '{kind}' is missing")
        wanted = "an operator" if kind == "end" else f"an operator or '{kind}'"
        raise self.error(token, f"expected {wanted}, not {brief(token.text)}")

    def refuse_decimal_comma(self, token: Token) -> None:
        if re.match("[0-9],[0-9]", self.source.text[token.start - 1 : token.start + 2]):
            raise self.error(token, "a decimal comma is not understood; write a point, as in 0.5")

    def enter(self, token: Token, kind: str) -> None:
        if len(self.open) >= MAX_DEPTH:
            raise self.error(token, f"nested too deeply; the limit is {MAX_DEPTH} levels")
        self.open.append(kind)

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

    def formula(self) -> Reading:
        if self.next.kind == "end":
            raise InputError(f"{self.source.what} is empty; write one such as x^2 + y^2")
        head_is_complete = self.names.keys() == self.parameters
        head = self.head()
        self.head_names = set(head or ())
        self.closed |= bool(head) and head_is_complete
        self.use_keywords({word: s for word, s in _KEYWORDS.items() if word not in self.names})
        first, expr = self.next, self.expression()
        self.expect("end")
        return Reading(self.build(first, lambda number: number, expr), head)

    def expression(self) -> Expr:
        """Sums, and the conditions made of them: one loop, to keep the recursion shallow."""
        first = self.next
        clauses: list[list[Expr]] = [[]]
        while True:
            negated = self.accept("~")
            left, links = self.sum(), []
            while sign := self.accept(*_COMPARISONS):
                right = self.sum()
                links.append(self.build(sign, BUILTINS[_COMPARISONS[sign.kind]].build, left, right))
                left = right
            part = paired(operator.and_, *links) if links else left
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

    def sum(self) -> Expr:
        first, terms = self.next, [self.product()]
        while sign := self.accept("+", "-"):
            term = self.product()
            terms.append(self.build(sign, ex.negate, term) if sign.kind == "-" else term)
        return terms[0] if len(terms) == 1 else self.build(first, self.constants.total, *terms)

    def product(self) -> Expr:
        first, runs, count = self.next, list[Expr](), 0
        after_bars, result = first.kind in BARS, self.power()
        while True:
            token, count = self.next, count + 1
            signed = self.accept(*_PRODUCTS)
            if not signed and (result.op in CONDITIONS or not self.juxtaposed(after_bars)):
                break
            if count % MAX_DEPTH == 0 and result.rank == ex.SCALAR:  # or the graph gets deep
                runs, result = [*runs, result], ex.ONE
            after_bars |= self.next.kind in BARS
            result = self.build(token, _PRODUCTS.get(token.kind, ex.multiply), result, self.power())
        for run in reversed(runs):
            result = self.build(first, ex.multiply, run, result)
        return result

    def juxtaposed(self, after_bars: bool = False) -> bool:
        """Whether a factor follows with no sign before it."""
        token, last = self.next, self.tokens[self.position - 1]
        if token.kind not in FACTOR_STARTS or (token.kind in BARS and token.kind in self.open[-1:]):
            return False
        if token.kind == "number" or "\n" in self.source.text[last.start : token.start]:
            raise self.error(token, "an operator such as * or + is missing")
        if token.kind in BARS and self.bar_closed:
            signed = self.tokens[self.position + 1].kind in ("+", "-")
            if signed or (after_bars and last.kind not in BARS):
                raise self.error(token, "these bars can be paired in two ways; use abs( )")
        return True

    def power(self) -> Expr:
        """A factor with its signs and its exponent."""
        first, negative = self.next, False
        for _ in range(MAX_DEPTH + 1):
            if not (sign := self.accept("+", "-")):
                break
            negative ^= sign.kind == "-"
        else:
            raise self.error(first, f"too many signs in a row; the limit is {MAX_DEPTH}")
        self.unglue()
        if self.is_euler():
            self.take()
            result = self.build(self.take(), exp, self.operand())
        else:
            result = self.atom()
            if caret := self.accept("^"):
                result = self.build(caret, self.constants.power, result, self.operand())
        return self.build(first, ex.negate, result) if negative else result

    def operand(self) -> Expr:
        """A factor one level down, as in an exponent."""
        self.enter(self.next, self.open[-1] if self.open else "")
        result = self.power()
        self.open.pop()
        return result

    def atom(self) -> Expr:
        token = self.take()
        if token.kind == "number":
            return token.value
        if token.kind in ("name", "builtin"):
            if self.is_function(token, self.next):
                return self.call(token)
            return self.name(token, in_choice="choice" in self.open)
        if token.kind == "√":
            return self.build(token, sqrt, self.operand())
        if token.kind == r"\frac":
            return self.build(token, ex.divide, self.braced(), self.braced())
        if token.kind not in CLOSERS and token.kind not in BARS:
            found = "the end" if token.kind == "end" else brief(token.text)
            raise self.error(token, f"expected a number, a name or a bracket, not {found}")
        self.enter(token, token.kind)
        inner = self.expression()
        self.expect(CLOSERS.get(token.kind, token.kind))
        self.open.pop()
        if token.kind in CLOSERS:
            return inner
        self.bar_closed = True
        return inner if inner.op in ("abs", "norm") else self.build(token, norm, inner)

    def braced(self) -> Expr:
        if self.next.kind != "{":
            raise self.error(self.next, r"write a fraction as \frac{a}{b}")
        return self.atom()

    def call(self, token: Token) -> Expr:
        name, exponent = token.text.lower(), None
        if caret := self.accept("^"):  # sin^2(x)
            self.enter(caret, "")
            exponent = self.atom() if self.next.kind != "-" else NAN
            self.open.pop()
            if exponent.op != "const" or not 0 < exponent.data <= MAX_EXPONENT:
                raise self.error(caret, f"this is ambiguous; write {token.text}(x)^n or an inverse")
        extra = self.functions.get(token.text) if token.kind == "name" else None
        choice = extra is None and name in ("where", "piecewise")
        self.enter(token, "choice" if choice else "(" if self.next.kind in CLOSERS else "")
        if choice and name == "piecewise":
            result = self.piecewise()
        else:
            square = self.next.kind == "["
            args, commas = self.arguments() if self.next.kind in CLOSERS else self.bare(token)
            known = Builtin(extra) if extra else builtin(token.text, token.module, square)
            assert known is not None
            if not (
                _accepts(extra, len(args)) if extra else known.least <= len(args) <= known.most
            ):
                for comma in commas:
                    self.refuse_decimal_comma(comma)
                plural = "" if len(args) == 1 else "s"
                raise self.error(token, f"{token.text} cannot take {len(args)} argument{plural}")
            if not extra and not (square and token.text == "Log"):
                if name in ("log", "ln") and commas and args[0].op == "const":
                    self.refuse_decimal_comma(commas[0])
                self.doubtful_calls += doubts.about_call(token, args, self.source.like_matlab)
            tests = len(args) if name in ("and", "or", "not") else int(choice)
            make = self.constants.power if name in ("pow", "power") else None
            result = self.build(token, extra or make or known.build, *args, tests=tests)
        self.open.pop()
        if result is NAN and "choice" not in self.open:
            raise self.error(token, "this is undefined everywhere")
        return (
            result
            if exponent is None
            else self.build(token, self.constants.power, result, exponent)
        )

    def arguments(self) -> tuple[list[Expr], list[Token]]:
        closer, commas = CLOSERS[self.take().kind], []
        args = [] if self.next.kind == closer else [self.expression()]
        while comma := self.accept(","):
            commas.append(comma)
            args.append(self.expression())
        self.expect(closer)
        return args, commas

    def bare(self, token: Token) -> tuple[list[Expr], list[Token]]:
        """The argument in `sin 2x`: it ends at an operator or at the next function."""
        if self.next.kind not in FACTOR_STARTS:
            raise self.error(token, f"{token.text} is a function; write {token.text}(x)")
        self.open[-1] = self.open[-2] if len(self.open) > 1 else ""
        argument = self.power()
        if self.source.text.startswith(r"\sqrt", token.start):  # which covers one factor only
            return [argument], []
        while self.next.kind in ("name", *CLOSERS) and self.juxtaposed():
            self.unglue()
            if self.next.kind != "name":
                raise self.error(token, f"put the argument of {token.text} in brackets")
            if self.is_function(self.next, self.tokens[self.position + 1]):
                break
            argument = self.build(token, ex.multiply, argument, self.power())
        return [argument], []

    def piecewise(self) -> Expr:
        closer = CLOSERS[self.take().kind]
        pieces: list[tuple[Token, Expr, Expr]] = []
        while not pieces or self.accept(","):
            start = self.next
            pair = self.arguments()[0] if start.kind in CLOSERS else []
            if len(pair) != 2:
                raise self.error(start, "each piece of Piecewise is a pair (value, condition)")
            pieces.append((start, pair[0], pair[1]))
        self.expect(closer)
        result = NAN
        for start, value, condition in reversed(pieces):
            result = self.build(start, where, condition, value, result, tests=1)
        return result


def _accepts(function: Callable[..., Expr], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True
