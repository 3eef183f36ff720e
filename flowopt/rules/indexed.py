"""Sums, products and maxima over an index, and the entries that an index picks.

These nodes are only read and printed. `flowopt.objectives.indexed` writes a small formula out,
and turns a large one into loops, so nothing else computes or differentiates them.

    "sum", "product", "largest"   binders: the arguments are (index, low, high, term)
    "entry"                       data is the name of the unknowns; the argument is the subscript
    "datum"                       data is the name of the array; the arguments are its subscripts
"""

from __future__ import annotations

from collections.abc import Iterable

from flowopt.rules.binders import bind, fresh
from flowopt.rules.expression import REDUCTIONS as REDUCTIONS
from flowopt.rules.expression import SCALAR, Expr, Operand, as_expr, mismatch, node, walk

INDEXED = REDUCTIONS | {"entry", "datum"}


def index(name: str) -> Expr:
    """A fresh scalar, to be bound by `total`, `product` or `largest`."""
    return fresh(name)


def total(i: Expr, low: Operand, high: Operand, term: Operand) -> Expr:
    """Σ term for i from low to high, both included. It is 0 if there is no such i."""
    return _reduction("sum", i, low, high, term)


def product(i: Expr, low: Operand, high: Operand, term: Operand) -> Expr:
    """Π term over the same range. It is 1 if there is no such i."""
    return _reduction("product", i, low, high, term)


def largest(i: Expr, low: Operand, high: Operand, term: Operand) -> Expr:
    """The maximum of term over the same range. A minimum is −largest(−term)."""
    return _reduction("largest", i, low, high, term)


def unknown_entry(name: str, subscript: Operand) -> Expr:
    """The variable name_{subscript}, with the subscript as it was typed."""
    return node("entry", (as_expr(subscript),), SCALAR, name)


def datum(name: str, *subscripts: Operand) -> Expr:
    """An entry of a vector or a matrix of data, counted from 1."""
    return node("datum", tuple(map(as_expr, subscripts)), SCALAR, name)


def is_indexed(roots: Iterable[Expr]) -> bool:
    return any(expr.op in INDEXED for expr in walk(roots))


def _reduction(op: str, i: Expr, low: Operand, high: Operand, term: Operand) -> Expr:
    ends, body = [as_expr(low), as_expr(high)], as_expr(term)
    if any(part.rank != SCALAR for part in (*ends, body)):
        raise mismatch(f"a {op} over an index", *ends, body)
    return bind(op, [i], ends, [body])
