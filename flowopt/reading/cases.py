r"""The grammar of LaTeX's cases.

cases = "\begin{cases}" row {"\\" row} "\end{cases}"
row   = sum [","] ["&"] (["if"] expression | "otherwise")
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from flowopt.reading.cursor import CHOICE
from flowopt.reading.tokens import Token
from flowopt.rules.expression import NAN, TRUE, Expr
from flowopt.rules.functions import where

if TYPE_CHECKING:
    from flowopt.reading.grammar import Parser


def cases(parser: Parser, opening: Token) -> Expr:
    """The first row whose condition holds gives the value. Where none does, it is undefined."""
    parser.enter(opening, CHOICE)
    rows: list[tuple[Token, Expr, Expr]] = []
    while not rows or (parser.accept("row") and parser.next.kind != "end_cases"):
        start = parser.next
        if rows and rows[-1][1] is TRUE:
            raise parser.error(start, "this case is never reached; put 'otherwise' last")
        value = parser.side()
        parser.accept(",")
        parser.accept("tab")
        rows.append((start, _condition(parser), value))
        parser.accept(",", ";")
    if not parser.accept("end_cases"):
        raise parser.error(parser.next, r"expected \\ and another case, or \end{cases}")
    parser.leave()
    result = NAN
    for start, condition, value in reversed(rows):
        result = parser.build(start, where, condition, value, result, tests=1)
    return result


def _condition(parser: Parser) -> Expr:
    if parser.next.text in ("otherwise", "else"):
        parser.take()
        return TRUE
    if parser.next.text in ("if", "for", "when"):
        parser.take()
    if parser.next.kind in ("row", "end_cases"):
        raise parser.error(parser.next, r"a case needs a condition, or \text{otherwise}")
    parser.bar_closed = False
    return parser.expression()
