"""Linear systems: the order and storage that suit a matrix, and Woodbury's identity."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Indices
from flowopt.backends.machine import UnsuitedError
from flowopt.backends.oracle import LARGEST_DENSE, SMALLEST_SPARSE
from flowopt.backends.tracing import Tracing, shaped
from flowopt.backends.wide import nodes
from flowopt.backends.wide.matrices import Matrix
from flowopt.backends.wide.nodes import Moves
from flowopt.backends.wide.rescue import LARGEST_RESCUED, rescued
from flowopt.rules.binders import bind, item
from flowopt.rules.expression import ONE, VECTOR, Expr, add, node
from flowopt.rules.functions import where

_NARROW = 2  # diagonals on one side; no other order is sought for so narrow a band
_MOST_OUTERS = 8  # Woodbury's small system is written out, and its code grows with the cube
_SMALLEST_WOODBURY = 32  # unknowns; below, the dense solve costs as little and never breaks down
_MOST_MISFIT = 1e-10  # of the terms in an equation; a stable solve leaves round-off alone
_LARGEST_WHOLE = 400  # unknowns; beyond, the time is all LAPACK's, whoever calls it
# What SuperLU costs through NumPy, in the multiply-adds of a band that take as long.
_SPARSE_CALL, _SPARSE_ENTRY = 2_000_000, 1500


@dataclass(frozen=True)
class Storage:
    """A matrix by columns as LAPACK has it: whole, or its band with room for exchanges of rows."""

    size: int
    below: int  # diagonals
    above: int

    @property
    def is_band(self) -> bool:
        return 2 * self.below + self.above + 1 < self.size

    @property
    def height(self) -> int:
        return 2 * self.below + self.above + 1 if self.is_band else self.size

    @property
    def origin(self) -> int:
        """Entry (i, j) lies at origin + i + j stride."""
        return self.below + self.above if self.is_band else 0

    @property
    def stride(self) -> int:
        return self.height - self.is_band

    @property
    def work(self) -> int:
        """Multiply-adds of the elimination."""
        band = self.size * self.below * (self.below + self.above)
        return band if self.is_band else self.size**3 // 3


@dataclass(frozen=True)
class Solver:
    solve: Callable[[Expr], Expr]  # NaN if a pivot is lost to cancellation
    sign: Expr  # of the determinant


def solver(matrix: Matrix, insist: bool) -> Solver:
    """Unless one `insist`s, a matrix that a general sparse solver takes sooner is refused."""
    if not matrix.outers:
        return _eliminated(matrix, insist)
    if matrix.size < _SMALLEST_WOODBURY or len(matrix.outers) > _MOST_OUTERS:
        if matrix.size >= SMALLEST_SPARSE and not insist:
            raise UnsuitedError("writes out a matrix with many outer products")
        return _eliminated(matrix.written_out(), insist)
    quick = _by_woodbury(matrix, insist)
    if matrix.size > LARGEST_RESCUED:
        return quick
    tops = [nodes.largest(e.values) for e in matrix.entries]
    scale = add(*tops, *(nodes.largest(a) * nodes.largest(b) for a, b in matrix.outers))

    # The identity fails where the entries alone are nearly singular, though the whole is not.
    def mended(value: Expr, sound: Expr, right: Expr) -> Expr:
        size = nodes.size_of(value)
        due, held = nodes.variable(0), nodes.variable(size)
        again = nodes.view(rescued(matrix, right, due), 0 if size else matrix.size, size)
        once = bind("loop", [due, held], [where(sound, 0, 1), value], [due > 0, due - 1, again])
        return item(once, 1)

    def solve(right: Expr) -> Expr:
        found = quick.solve(right)
        misfit = nodes.largest(matrix.times(found) - right)
        return mended(found, misfit <= _MOST_MISFIT * scale * nodes.largest(found), right)

    return Solver(solve, mended(quick.sign, abs(quick.sign) > 0, nodes.sized(0, matrix.size)))


def _by_woodbury(matrix: Matrix, insist: bool) -> Solver:
    base, rank = _eliminated(Matrix(matrix.size, matrix.entries), insist), len(matrix.outers)
    images = [base.solve(left) for left, _ in matrix.outers]
    rights = [right for _, right in matrix.outers]
    products = [nodes.inner(right, image) for right in rights for image in images]
    small, sign = Tracing.factor_with_sign(shaped(products, (rank, rank)) + np.eye(rank))

    def solve(right: Expr) -> Expr:
        first = base.solve(right)
        shares = small(shaped([nodes.inner(each, first) for each in rights], (rank,)))
        return first - add(*(share * image for share, image in zip(shares, images, strict=True)))

    sound = where(abs(add(*small(shaped([ONE] * rank, (rank,))))) < math.inf, 1, math.nan)
    return Solver(solve, base.sign * sign() * sound)


def _eliminated(matrix: Matrix, insist: bool) -> Solver:
    size, none = matrix.size, [np.zeros(0, np.intp)]
    rows = np.concatenate(none + [e.rows for e in matrix.entries])
    columns = np.concatenate(none + [e.columns for e in matrix.entries])
    position, storage = _arranged(size, rows, columns)
    if size >= SMALLEST_SPARSE and len(rows) < size**2 / 2:
        too_slow = storage.work > _SPARSE_CALL + _SPARSE_ENTRY * len(rows)
        if (too_slow and not insist) or storage.height * size > 4 * LARGEST_DENSE**2:
            raise UnsuitedError("has no solver for a large sparse matrix that is not banded")
    if size > _LARGEST_WHOLE and not storage.is_band and not insist:
        raise UnsuitedError("gains nothing on a large dense matrix")
    pieces = [
        (
            e.values,
            Moves(
                e.sources, storage.origin + position[e.rows] + position[e.columns] * storage.stride
            ),
        )
        for e in matrix.entries
    ]
    # The factors are followed by the sign, and then by the exchanges of rows.
    end = storage.height * size
    data = (end + 1 + size, tuple(moves for _, moves in pieces), storage)
    factors = node("factored", tuple(values for values, _ in pieces), VECTOR, data)
    sign, order = nodes.view(factors, end, 0), np.argsort(position)

    def solve(right: Expr) -> Expr:
        found = node("solved", (factors, nodes.gathered(right, order)), VECTOR, (size, storage))
        return abs(sign) * nodes.gathered(found, position)

    return Solver(solve, sign)


def _arranged(size: int, rows: Indices, columns: Indices) -> tuple[Indices, Storage]:
    """A position for each unknown: its own, or by reverse Cuthill-McKee if that saves work."""

    def stored(position: Indices) -> tuple[Indices, Storage]:
        gaps = position[rows] - position[columns]
        return position, Storage(size, int(gaps.max(initial=0)), int(-gaps.min(initial=0)))

    natural = stored(np.arange(size))
    if natural[1].below <= _NARROW or len(rows) >= size**2 / 2:
        return natural
    from scipy.sparse import csgraph, csr_array

    links = csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    reordered = stored(np.argsort(csgraph.reverse_cuthill_mckee(links)))
    return min(natural, reordered, key=lambda pair: pair[1].work)
