"""Square matrices as entries at known places, with a few outer products beside them."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowopt.arrays import Indices
from flowopt.backends.machine import UnsuitedError
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.backends.wide import nodes
from flowopt.backends.wide.nodes import Moves
from flowopt.backends.wide.vectors import Joined
from flowopt.rules.expression import Expr, Operand, add, as_expr
from flowopt.rules.functions import where


@dataclass(frozen=True, eq=False)
class Entries:
    """Entry `sources[j]` of `values` stands at (`rows[j]`, `columns[j]`)."""

    values: Expr
    sources: Indices
    rows: Indices
    columns: Indices

    @classmethod
    def at(cls, values: Expr, places: Indices, width: int) -> Entries:
        """The places are counted row by row."""
        return cls(values, np.arange(len(places)), *np.divmod(places, width))

    def times(self, other: Entries) -> Entries:
        """A product for each pair of entries in which a column of this meets a row of the other."""
        by_row = np.argsort(other.rows, kind="stable")
        first, end = np.searchsorted(other.rows[by_row], [self.columns, self.columns + 1])
        own = np.repeat(np.arange(len(first)), end - first)
        theirs = by_row[first[own] + np.arange(len(own)) - np.searchsorted(own, own)]
        left = nodes.gathered(self.values, self.sources[own])
        values = left * nodes.gathered(other.values, other.sources[theirs])
        return Entries(values, np.arange(len(own)), self.rows[own], other.columns[theirs])


@dataclass(frozen=True, eq=False)
class Matrix:
    """The sum of its entries, and of left rightᵀ for each pair of arrays in `outers`."""

    size: int
    entries: tuple[Entries, ...] = ()
    outers: tuple[tuple[Expr, Expr], ...] = ()

    __array_ufunc__ = None
    ndim = 2

    @classmethod
    def of_diagonal(cls, values: Operand, size: int) -> Matrix:
        each = np.arange(size)
        return cls(size, (Entries(nodes.sized(values, size), each, each, each),))

    @classmethod
    def of_rows(cls, values: Expr, size: int) -> Matrix:
        _check_dense(size)
        return cls(size, (Entries.at(values, np.arange(size * size), size),))

    @classmethod
    def of_blocks(cls, blocks: Sequence[Matrix | Expr], sizes: Sequence[int]) -> Matrix:
        """The blocks are listed row by row. One in a scalar's row or column is an `Expr`."""
        starts, total = np.cumsum([0, *sizes]), sum(sizes)
        entries, outers = [], []

        def padded(array: Expr, part: int) -> Expr:
            each = np.arange(sizes[part])
            return nodes.scattered(total, [(array, Moves(each, starts[part] + each))])

        for (i, j), block in zip(np.ndindex(len(sizes), len(sizes)), blocks, strict=True):
            if isinstance(block, Matrix):
                own = block.entries
                outers += [(padded(left, i), padded(right, j)) for left, right in block.outers]
            else:
                own = (Entries.at(nodes.as_array(block), np.arange(sizes[i] * sizes[j]), sizes[j]),)
            entries += [
                replace(e, rows=e.rows + starts[i], columns=e.columns + starts[j]) for e in own
            ]
        return cls(total, tuple(entries), tuple(outers))

    def places(self) -> Indices:
        """Where it has entries, counted row by row."""
        listed = [e.rows * self.size + e.columns for e in self.entries]
        return np.unique(np.concatenate([np.zeros(1, np.intp), *listed]))

    def packed(self, places: Indices) -> Expr:
        """The entries at these places, which include all of its own."""
        pieces = [
            (e.values, Moves(e.sources, np.searchsorted(places, e.rows * self.size + e.columns)))
            for e in self.entries
        ]
        return nodes.scattered(len(places), pieces)

    @functools.cached_property
    def dense(self) -> Expr:
        """All of it, row by row."""
        _check_dense(self.size)
        products = [
            nodes.tabulated(self.size, lambda i, a=left, b=right: nodes.view(a, i, 0) * b)  # type: ignore[misc]
            for left, right in self.outers
        ]
        return add(self.packed(np.arange(self.size**2)), *products)

    def written_out(self) -> Matrix:
        return Matrix.of_rows(self.dense, self.size) if self.outers else self

    def row(self, index: Expr) -> Expr:
        if self.is_full:
            return nodes.view(self.dense, index * self.size, self.size)
        return self.transposed().times(where(abs(nodes.counted(self.size) - index) < 1, 1, 0))

    def diagonal(self) -> Expr:
        chosen = [(e, e.rows == e.columns) for e in self.entries]
        pieces = [(e.values, Moves(e.sources[on], e.rows[on])) for e, on in chosen]
        return add(nodes.scattered(self.size, pieces), *(a * b for a, b in self.outers))

    def transposed(self) -> Matrix:
        entries = tuple(replace(e, rows=e.columns, columns=e.rows) for e in self.entries)
        return Matrix(self.size, entries, tuple((b, a) for a, b in self.outers))

    @property
    def is_full(self) -> bool:
        return sum(len(e.rows) for e in self.entries) >= self.size**2

    def times(self, array: Expr) -> Expr:
        if self.is_full:
            return nodes.tabulated(self.size, lambda i: nodes.inner(self.row(i), array))
        pieces = [
            (
                nodes.gathered(e.values, e.sources) * nodes.gathered(array, e.columns),
                Moves(np.arange(len(e.rows)), e.rows),
            )
            for e in self.entries
            if len(e.rows)
        ]
        products = [nodes.inner(right, array) * left for left, right in self.outers]
        return add(nodes.scattered(self.size, pieces), *products)

    def __matmul__(self, other: Matrix | Joined) -> Matrix | Joined:
        if isinstance(other, Joined):
            return other.cut_alike(self.times(other.flat()))
        columns = other.transposed()
        if self.is_full or other.is_full:
            rows = nodes.tabulated(self.size, lambda i: columns.times(self.row(i)))
            return Matrix.of_rows(rows, self.size)
        products = (left.times(right) for left in self.entries for right in other.entries)
        plain = Matrix(self.size, self.entries)
        outers = [(a, columns.times(b)) for a, b in self.outers]
        outers += [(plain.times(a), b) for a, b in other.outers]
        return Matrix(self.size, tuple(e for e in products if len(e.rows)), tuple(outers))

    def __add__(self, other: Matrix) -> Matrix:
        return Matrix(self.size, self.entries + other.entries, self.outers + other.outers)

    def __mul__(self, number: Operand) -> Matrix:
        def scaled(array: Expr) -> Expr:
            return nodes.sized(as_expr(number) * array, nodes.size_of(array))

        entries = tuple(replace(e, values=scaled(e.values)) for e in self.entries)
        return Matrix(self.size, entries, tuple((scaled(a), b) for a, b in self.outers))

    __rmul__ = __mul__

    def __sub__(self, other: Matrix) -> Matrix:
        return self + other * -1

    def only_if(self, condition: Expr) -> Matrix:
        """Zero where the condition fails, even if it holds NaN."""

        def kept(array: Expr) -> Expr:
            return nodes.sized(where(condition, array, 0), nodes.size_of(array))

        entries = tuple(replace(e, values=kept(e.values)) for e in self.entries)
        return Matrix(self.size, entries, tuple((kept(a), kept(b)) for a, b in self.outers))


def _check_dense(size: int) -> None:
    if size > LARGEST_DENSE:
        raise UnsuitedError(f"takes at most {LARGEST_DENSE} unknowns in a dense matrix")
