"""The grammar of norms, inner products and the functions of whole arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING

from flowopt.errors import brief, suggestion
from flowopt.reading.lexemes import CLOSERS
from flowopt.reading.matrices import functions, products, subscripts
from flowopt.reading.matrices.functions import OF_ARRAYS, Order
from flowopt.reading.tokens import Token
from flowopt.rules import expression as ex
from flowopt.rules.expression import Expr
from flowopt.rules.functions import sqrt

if TYPE_CHECKING:
    from flowopt.reading.matrices.parser import ArrayParser

_NORMS: dict[str, Order] = {"norm": None, "norm1": ex.ONE, "norm2": None, "norm_inf": "inf"}
_ALSO_OF_NUMBERS = ("max", "min")  # which take two or more of them
_ALSO_OVER_AN_INDEX = ("sum", "prod")


def is_call(parser: ArrayParser) -> bool:
    """Whether a function of arrays is next."""
    token, name = parser.next, parser.next.text.lower()
    if token.kind not in ("name", "builtin") or (name not in OF_ARRAYS and name not in _NORMS):
        return False
    is_declared = token.text in parser.names or token.text in parser.vocabulary.shapes
    if parser.peek(1).kind not in CLOSERS or (token.kind == "name" and is_declared):
        return False
    if name in _ALSO_OF_NUMBERS and not token.module.startswith(("np.", "numpy.")):
        return not _has_comma(parser)
    if token.kind == "name" and name in _ALSO_OVER_AN_INDEX:
        return not _has_comma(parser) and not subscripts.has_own_index(parser)
    return True


def _has_comma(parser: ArrayParser) -> bool:
    """Directly within the brackets of the call that is next."""
    depth, ahead = 1, 2
    while depth and (kind := parser.peek(ahead).kind) != "end":
        if kind == "," and depth == 1:
            return True
        depth += (kind in (*CLOSERS, "⟨")) - (kind in (*CLOSERS.values(), "⟩"))
        ahead += 1
    return False


def call(parser: ArrayParser, function: Token, args: list[Expr]) -> Expr:
    """What follows the name of a function or a method. `args` are those that stood before it."""
    name = function.text.lower()
    if name not in OF_ARRAYS and name not in _NORMS:
        raise parser.error(function, f"unknown method {brief(name)}{suggestion(name, OF_ARRAYS)}")
    parser.enter(function, "(")
    closer = CLOSERS[parser.take().kind]
    if parser.next.kind != closer or not args:
        args.append(parser.expression())
    order = _NORMS.get(name)
    while parser.accept(","):
        if name == "norm" and order is None:
            order = _listed_order(parser)
        elif parser.peek(1).kind == "=":
            raise parser.error(parser.next, f"{name} takes no option such as {parser.next.text}=")
        else:
            args.append(parser.expression())
    parser.expect(closer)
    parser.leave()

    known = OF_ARRAYS.get(name)
    if not (known.least <= len(args) <= known.most if known else len(args) == 1):
        mend = f"; entry by entry it is np.{name}imum" if name in _ALSO_OF_NUMBERS else ""
        plural = "" if len(args) == 1 else "s"
        raise parser.error(function, f"{name} cannot take {len(args)} argument{plural}{mend}")
    if known is None:
        return _norm(parser, function, args[0], order)
    if not known.takes_sizes and not parser.are_arrays(function, *args):
        return args[0]
    return parser.apply(function, known.build, *args)


def _listed_order(parser: ArrayParser) -> Order:
    """The second argument of norm."""
    if parser.next.text in ("ord", "p") and parser.peek(1).kind == "=":
        parser.take()
        parser.take()
    if parser.accept("frobenius"):
        return "fro"
    if parser.next.kind == "infinity" or parser.next.text in ("inf", "Inf", "oo"):
        parser.take()
        return "inf"
    return parser.expression()


def between_bars(parser: ArrayParser) -> Expr:
    """|u| is taken entry by entry, and ‖u‖ or ||u|| is a norm."""
    opening = parser.take()
    is_doubled = opening.kind == parser.next.kind == "|"
    inner = parser.enclosed(opening, opening.kind)
    parser.bar_closed = True
    is_doubled = is_doubled and inner in parser.in_bars
    mark = parser.accept("order")
    if opening.kind == "|" and not is_doubled and not mark:
        result = inner if inner.op == "abs" else parser.build(opening, abs, inner)
        parser.in_bars[result] = inner
        return result
    order: Order = None
    if mark:
        order = mark.text or parser.enclosed(parser.take(), ")")
    return _norm(parser, opening, parser.in_bars[inner] if is_doubled else inner, order)


def _norm(parser: ArrayParser, token: Token, inner: Expr, order: Order) -> Expr:
    parser.unknowns.is_geometric = True
    if inner not in parser.arrays:
        parser.unknowns.wants_vector(inner)
        return inner if inner.op == "abs" else parser.build(token, abs, inner)
    if isinstance(order, Expr) and order.rank == ex.MATRIX:  # ‖u‖_Q
        result = sqrt(parser.apply(token, OF_ARRAYS["quad_form"].build, inner, order))
    else:
        result = parser.apply(token, lambda array: functions.norm(array, order), inner)
    parser.norms.add(result)
    return result


def inner_product(parser: ArrayParser) -> Expr:
    opening = parser.take()
    parser.enter(opening, "(")
    left = parser.sum()
    if not parser.accept(","):
        raise parser.error(parser.next, "write an inner product as ⟨u, v⟩")
    right = parser.sum()
    parser.expect("⟩" if opening.kind == "⟨" else ">")
    parser.leave()
    if not parser.are_arrays(opening, left, right):
        return left
    return parser.apply(opening, products.inner, left, right)
