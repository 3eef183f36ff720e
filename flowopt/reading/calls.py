"""The grammar of a function with its arguments: sin(x), sin 2x, sin^2(x) and Piecewise(...)."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from flowopt.reading import doubts
from flowopt.reading.builtins import builtin
from flowopt.reading.constants import MAX_EXPONENT
from flowopt.reading.cursor import CHOICE
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.tokens import Token
from flowopt.rules.expression import NAN, Expr, multiply
from flowopt.rules.functions import where

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser


class _Arguments(NamedTuple):
    values: list[Expr]
    commas: list[Token]
    square: bool = False  # whether in square brackets, as Mathematica has them


def call(parser: Parser, function: Token) -> Expr:
    """What follows the name of a function, which was just taken."""
    exponent = _exponent(parser, function)
    own = parser.functions.get(function.text) if function.kind == "name" else None
    name = None if own else function.text.lower()
    if own and function.text in ("grad", "hess") and parser.next.text == "f":
        parser.take()  # grad f(x) is grad(x)
    bracketed = parser.next.kind in CLOSERS
    if not bracketed:
        parser.enter(function, parser.innermost)  # so that the bar in |sin x| closes
    else:
        parser.enter(function, CHOICE if name in ("where", "piecewise") else "(")

    if name == "piecewise":
        result = _piecewise(parser)
    else:
        arguments = _listed(parser) if bracketed else _bare(parser, function)
        if own:
            _check_count(parser, function, arguments, _accepts(own, len(arguments.values)))
            result = parser.build(function, own, *arguments.values)
        else:
            result = _apply_builtin(parser, function, arguments)
    parser.leave()

    if result is NAN and not parser.in_choice:
        raise parser.error(function, "this is undefined everywhere")
    if exponent is None:
        return result
    if parser.next.kind == "^":
        mend = f"write {function.text}^2((u)^2), or ({function.text}^2(u))^2"
        raise parser.error(parser.next, f"this power may be of the argument or the whole; {mend}")
    return parser.build(function, parser.constants.power, result, exponent)


def _exponent(parser: Parser, function: Token) -> Expr | None:
    """The 2 of sin^2(x)."""
    caret = parser.accept("^")
    if caret is None:
        return None
    parser.enter(caret, "")
    exponent = NAN if parser.next.kind == "-" else parser.atom()
    parser.leave()
    if exponent.op in ("nan", "neg") or (
        exponent.op == "const" and not 0 < exponent.data <= MAX_EXPONENT
    ):
        raise parser.error(caret, f"this is ambiguous; write {function.text}(x)^n or an inverse")
    return exponent


def _listed(parser: Parser) -> _Arguments:
    opening = parser.take().kind
    values = [] if parser.next.kind == CLOSERS[opening] else [parser.expression()]
    commas = []
    while comma := parser.accept(","):
        commas.append(comma)
        values.append(parser.expression())
    parser.expect(CLOSERS[opening])
    return _Arguments(values, commas, square=opening == "[")


def _bare(parser: Parser, function: Token) -> _Arguments:
    """The argument in `sin 2x`: it ends at an operator or at the next function."""
    if parser.next.kind not in parser.factor_starts:
        raise parser.error(function, f"{function.text} is a function; write {function.text}(x)")
    argument = parser.power()
    if parser.source.text.startswith(r"\sqrt", function.start):  # which covers one factor only
        return _Arguments([argument], [])
    while parser.next.kind in ("name", "entry", *CLOSERS) and parser.juxtaposed():
        parser.settle_name()
        if parser.next.kind in CLOSERS:
            raise parser.error(function, f"put the argument of {function.text} in brackets")
        if parser.next.kind == "name" and parser.is_function(parser.next, parser.peek(1)):
            break
        argument = parser.build(function, multiply, argument, parser.power())
    return _Arguments([argument], [])


def _apply_builtin(parser: Parser, function: Token, arguments: _Arguments) -> Expr:
    name = function.text.lower()
    values, commas, square = arguments
    known = builtin(function.text, function.module, square)
    assert known is not None
    _check_count(parser, function, arguments, known.least <= len(values) <= known.most)
    if not (square and function.text == "Log"):  # Mathematica's has the base first, beyond doubt
        if name in ("log", "ln") and commas and values[0].op == "const":
            parser.refuse_decimal_comma(commas[0])
        parser.doubt(doubts.about_call(function, values, parser.source.like_matlab))
    if name in ("pow", "power"):
        return parser.build(function, parser.constants.power, *values)
    if name in ("and", "or", "not"):
        return parser.build(function, known.build, *values, tests=len(values))
    return parser.build(function, known.build, *values, tests=1 if name == "where" else 0)


def _check_count(parser: Parser, function: Token, arguments: _Arguments, fits: bool) -> None:
    if fits:
        return
    for comma in arguments.commas:
        parser.refuse_decimal_comma(comma)
    count = len(arguments.values)
    plural = "" if count == 1 else "s"
    raise parser.error(function, f"{function.text} cannot take {count} argument{plural}")


def _accepts(function: Callable[..., Expr], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


def _piecewise(parser: Parser) -> Expr:
    closer = CLOSERS[parser.take().kind]
    pieces: list[tuple[Token, Expr, Expr]] = []
    while not pieces or parser.accept(","):
        start = parser.next
        pair = _listed(parser).values if start.kind in CLOSERS else []
        if len(pair) != 2:
            raise parser.error(start, "each piece of Piecewise is a pair (value, condition)")
        pieces.append((start, pair[0], pair[1]))
    parser.expect(closer)
    result = NAN
    for start, value, condition in reversed(pieces):
        result = parser.build(start, where, condition, value, result, tests=1)
    return result
