"""The operations on flat arrays to which every rule is reduced.

An array is an `Expr` of the rank of a vector, with a size of its own. Arithmetic acts on it entry
by entry. One that is made of numbers and scalars alone has no size, and is computed as a scalar.
"""

from __future__ import annotations

import uuid
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.rules.binders import fresh
from flowopt.rules.expression import (
    SCALAR,
    VECTOR,
    Expr,
    Operand,
    as_expr,
    node,
    parts,
    promote,
    walk,
)

REDUCTIONS = frozenset({"dot", "greatest"})
# These have their size first in their data. All but the last two need whole arrays at once.
_MADE = frozenset({"table", "call", "view", "stack", "scattered", "factored", "solved", "rows"})
_SIZED = _MADE | {"sized", "counted"}
WHOLE = _MADE | {"loop", "item", "entry"}

_sizes: weakref.WeakKeyDictionary[Expr, int] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Table:
    """Constants, which a node holds by identity."""

    numbers: Array


@dataclass(frozen=True, eq=False)
class Moves:
    """Entry `sources[j]` of one array is added to entry `targets[j]` of another."""

    sources: Indices
    targets: Indices


def size_of(root: Expr) -> int:
    """The number of entries, or 0 for what is computed as a scalar."""
    if root.rank != VECTOR:
        return 0
    for expr in walk([root], lambda e: e.rank != VECTOR or e in _sizes):
        if expr.op in _SIZED:
            _sizes[expr] = expr.data[0]
        elif expr.op == "bound":
            _sizes[expr] = expr.data[1]
        elif expr.op == "item":
            _sizes[expr] = size_of(parts(expr.args[0])[0][expr.data])
        else:
            _sizes[expr] = max((_sizes.get(arg, 0) for arg in expr.args), default=0)
    return _sizes[root]


def variable(size: int) -> Expr:
    """A bound array, or a scalar if the size is 0."""
    return node("bound", (), VECTOR, (uuid.uuid4().int, size)) if size else fresh("z")


def copied(array: Expr, size: int) -> Expr:
    return node("sized", (promote(array, VECTOR),), VECTOR, (size,))


def sized(value: Operand, size: int) -> Expr:
    """An array of this size, even where folding has left a constant. Size 0 is a scalar."""
    value = as_expr(value)
    return value if not size or size_of(value) else copied(value, size)


def counted(size: int) -> Expr:
    """0, 1, …, size − 1."""
    return node("counted", (), VECTOR, (size,))


def table(numbers: Array) -> Expr:
    return node("table", (), VECTOR, (numbers.size, Table(numbers.ravel())))


def inner(left: Expr, right: Expr) -> Expr:
    return node("dot", (left, right), SCALAR)


def largest(array: Expr) -> Expr:
    """The largest size of an entry, or NaN if there is one."""
    return node("greatest", (array,), SCALAR)


def view(array: Expr, first: Operand, size: int) -> Expr:
    """So many entries in a row, or one as a scalar if the size is 0."""
    if not size:
        return node("entry", (array, as_expr(first)), SCALAR)
    return node("view", (array, as_expr(first)), VECTOR, (size,))


def stacked(scalars: Sequence[Expr]) -> Expr:
    return node("stack", tuple(scalars), VECTOR, (len(scalars),))


def as_array(value: Expr) -> Expr:
    return value if value.rank else stacked([value])


def scattered(size: int, pieces: Sequence[tuple[Expr, Moves]]) -> Expr:
    """Zeros, to which entries of other arrays are added."""
    if len(pieces) == 1 and size_of(pieces[0][0]) == size:
        [(array, moves)], each = pieces, np.arange(size)
        if np.array_equal(moves.sources, each) and np.array_equal(moves.targets, each):
            return array
    arrays = tuple(array for array, _ in pieces)
    return node("scattered", arrays, VECTOR, (size, tuple(moves for _, moves in pieces)))


def gathered(array: Expr, sources: Indices) -> Expr:
    return scattered(len(sources), [(array, Moves(sources, np.arange(len(sources))))])


def concatenated(values: Sequence[Expr]) -> Expr:
    pieces, end = [], 0
    for array in map(as_array, values):
        each = np.arange(size_of(array))
        pieces.append((array, Moves(each, end + each)))
        end += len(each)
    return scattered(end, pieces)


def tabulated(count: int, entry: Callable[[Expr], Expr]) -> Expr:
    """entry(0), entry(1) and so on, end to end. Each is a scalar or an array."""
    index = fresh("i")
    body = entry(index)
    binder = node("tabulate", (index, body), VECTOR, (1, 0, False, count))
    return node("rows", (binder,), VECTOR, (count * max(size_of(body), 1),))
