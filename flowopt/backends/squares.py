"""A long sum of squares that are linear in x, as a short one with the same value.

With [A b] = QR, ‖Ax − b‖ is ‖R (x, −1)‖, and R is a triangle with a row for each column. Unlike
AᵀA, this does not square the condition number, and a small value is not lost to cancellation.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from flowopt.backends.sums.structure import IndexedSum
from flowopt.rules.expression import Expr, add, as_expr
from flowopt.rules.rewriting import substitute, tree_size

_MOST_COLUMNS = 32  # the triangle is written out, and a larger one is slow to compile
_FEWEST_ROWS = 2  # for each column: with fewer, the loop over them is about as short
_LONGEST_TERM = 40  # operations; it is copied for each row of the triangle
_MOST_ROWS = 200_000  # which are factored in about a tenth of a second


def as_triangle(each: IndexedSum, variables: Sequence[Expr]) -> Expr | None:
    """The sum written out in few terms, or None if it is no such sum or would gain little."""
    if each.gathered or len(each.products) != 1:
        return None
    [(product, matrix)], n = each.products.items(), len(variables)
    width = n + len(each.columns)
    is_worthwhile = width <= _MOST_COLUMNS and _FEWEST_ROWS * width <= each.count <= _MOST_ROWS
    if not is_worthwhile or tree_size([each.term]) > _LONGEST_TERM:
        return None
    if _order(each.term, {product, *each.columns}) != 2:
        return None
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    triangle = np.asarray(np.linalg.qr(np.column_stack([dense, *each.columns.values()]), mode="r"))
    if not np.isfinite(triangle).all():
        return None
    terms = []
    for row in triangle.tolist():
        linear = add(*(as_expr(entry) * z for entry, z in zip(row, variables, strict=False)))
        cells = dict(zip(each.columns, row[n:], strict=True))
        terms.append(substitute(each.term, {product: linear, **cells}))
    return add(*terms)


def _order(term: Expr, cells: Collection[Expr]) -> int | None:
    """The degree in a row's cells, if the term is a polynomial in them with one degree."""
    if not term.args:
        return int(term in cells)
    if term.op not in ("add", "neg", "mul", "div", "pow"):
        return None
    orders = [_order(arg, cells) for arg in term.args]
    known = [order for order in orders if order is not None]
    if len(known) < len(orders):
        return None
    match term.op:
        case "mul":
            return sum(known)
        case "div":
            return None if known[1] else known[0]
        case "pow":
            return 2 * known[0] if term.args[1] is as_expr(2) else None
    return known[0] if len(set(known)) == 1 else None
