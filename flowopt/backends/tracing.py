"""The operations of `runtime.Arrays` on arrays of scalar expressions, for compilation."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from flowopt.rules import functions
from flowopt.rules.binders import bind, fresh, items
from flowopt.rules.expression import NAN, ONE, ZERO, Expr, Operand, add, as_expr, walk

Traced: TypeAlias = "Operand | np.ndarray"  # a scalar, or an array of scalars

_LONGEST_COPIED = 25  # operations in an integrand that is written out at each node
LOST_PIVOT = 2e-15  # `Arrays.lost_pivot`, whose module would bring SciPy with it


def entries(value: Traced) -> list[Expr]:
    """The scalars of a scalar, vector or matrix, row by row."""
    return [as_expr(entry) for entry in (value.flat if isinstance(value, np.ndarray) else [value])]


def shaped(scalars: Sequence[Traced], shape: tuple[int, ...]) -> Any:
    """An array of this shape, or the one scalar if the shape is empty."""
    return np.fromiter(scalars, dtype=object).reshape(shape) if shape else scalars[0]


def shape_of(value: Traced) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def each(operation: Callable[..., Expr], *operands: Traced) -> Any:
    """Apply a scalar operation entry by entry; scalar operands go with every entry."""
    shape = max(map(shape_of, operands), key=len)
    columns = [entries(o) if shape_of(o) else entries(o) * math.prod(shape) for o in operands]
    return shaped([operation(*row) for row in zip(*columns, strict=True)], shape)


def _regroup(scalars: Iterator[Expr], like: Sequence[Traced]) -> list[Any]:
    return [shaped([next(scalars) for _ in entries(part)], shape_of(part)) for part in like]


def _looked_up(table: Sequence[float], index: Expr) -> Expr:
    found = ZERO
    for place, entry in enumerate(table):
        if entry:
            found = functions.where(functions.equal(index, place), entry, found)
    return found


class Tracing:
    """The `xp` of the numerical routines when they are compiled."""

    patience = 5_000_000  # integrator steps within one exact sample
    sqrt = staticmethod(functions.sqrt)
    maximum = staticmethod(functions.maximum)
    minimum = staticmethod(functions.minimum)

    @staticmethod
    def where(condition: Expr, yes: Traced, no: Traced) -> Any:
        return each(functions.where, condition, yes, no)

    @staticmethod
    def loop(
        going: Callable[..., Expr], body: Callable[..., Sequence[Traced]], state: Sequence[Traced]
    ) -> list[Any]:
        starts = [entry for part in state for entry in entries(part)]
        variables = [fresh("z") for _ in starts]
        current = _regroup(iter(variables), state)
        nexts = [entry for part in body(*current) for entry in entries(part)]
        loop = bind("loop", variables, starts, [going(*current), *nexts])
        return _regroup(iter(items(loop)), state)

    @staticmethod
    def sums(
        function: Callable[[Operand], Any],
        nodes: Sequence[float],
        weights: Sequence[Sequence[float]],
    ) -> list[Any]:
        """Written out for a short function. Copies of a long one would take seconds to compile."""
        node = fresh("node")
        sample = function(node)
        if sum(node in expr.loose for expr in walk(entries(sample))) <= _LONGEST_COPIED:
            samples = [function(at) for at in nodes]
            return [sum(w * s for w, s in zip(row, samples, strict=True) if w) for row in weights]

        def add_next(index: Expr, *totals: Traced) -> list[Traced]:
            found = function(_looked_up(nodes, index))
            terms = (each(operator.mul, _looked_up(row, index), found) for row in weights)
            return [index + 1, *(a + b for a, b in zip(totals, terms, strict=True))]

        zeros = [each(lambda _: ZERO, sample)] * len(weights)
        return Tracing.loop(lambda index, *_: index < len(nodes), add_next, [0, *zeros])[1:]

    @staticmethod
    def norm(vector: np.ndarray) -> Expr:
        return functions.sqrt(add(*(entry * entry for entry in entries(vector))))

    @staticmethod
    def largest(values: Traced) -> Expr:
        return functools.reduce(functions.maximum, map(abs, entries(values)))

    @staticmethod
    def dense(matrix: np.ndarray) -> np.ndarray:
        return matrix

    @staticmethod
    def identity(like: np.ndarray) -> np.ndarray:
        return each(as_expr, np.eye(len(like)))

    @staticmethod
    def join_blocks(blocks: Sequence[Traced], sizes: Sequence[int]) -> np.ndarray:
        remaining = iter(blocks)
        return np.block([[shaped(entries(next(remaining)), (i, j)) for j in sizes] for i in sizes])

    @staticmethod
    def factor(matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return Tracing.factor_with_sign(matrix)[0]

    @staticmethod
    def factor_with_sign(
        matrix: np.ndarray,
    ) -> tuple[Callable[[np.ndarray], np.ndarray], Callable[[], Operand]]:
        """Gaussian elimination, in which each lane chooses its own pivots."""
        n = len(matrix)
        rows = list(each(as_expr, matrix))
        swaps, inverses = [], []

        def swap(rows: list[Any], condition: Expr, i: int, j: int) -> None:
            a, b = rows[i], rows[j]
            rows[i], rows[j] = Tracing.where(condition, b, a), Tracing.where(condition, a, b)

        for i in range(n):
            for j in range(i + 1, n):
                if rows[j][i] is not ZERO:
                    swaps.append((abs(rows[j][i]) > abs(rows[i][i]), i, j))
                    swap(rows, *swaps[-1])
            pivot = abs(rows[i][i])
            summed = add(pivot, *(abs(rows[i][m] * rows[m][i]) for m in range(i)))
            inverses.append(functions.where(pivot > LOST_PIVOT * summed, ONE / rows[i][i], NAN))
            for j in range(i + 1, n):
                rows[j][i] = rows[j][i] * inverses[i]
                rows[j][i + 1 :] = rows[j][i + 1 :] - rows[j][i] * rows[i][i + 1 :]

        def solve(right: np.ndarray) -> np.ndarray:
            z = list(each(as_expr, right))
            for condition, i, j in swaps:
                swap(z, condition, i, j)
            for i in range(n):
                z[i] = z[i] - sum(rows[i][j] * z[j] for j in range(i))
            for i in reversed(range(n)):
                z[i] = (z[i] - sum(rows[i][j] * z[j] for j in range(i + 1, n))) * inverses[i]
            return shaped([entry for row in z for entry in entries(row)], right.shape)

        def sign() -> Operand:
            flips = [*(condition for condition, _, _ in swaps), *(e < 0 for e in inverses)]
            return math.prod(functions.where(flip, -1, 1) for flip in flips)

        return solve, sign
