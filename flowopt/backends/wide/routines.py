"""The `xp` with which the numerical routines are traced over whole arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from flowopt.backends.tracing import Tracing
from flowopt.backends.wide import nodes
from flowopt.backends.wide.matrices import Matrix
from flowopt.backends.wide.solving import solver
from flowopt.backends.wide.vectors import Joined, parts_of
from flowopt.rules import functions
from flowopt.rules.binders import bind, items
from flowopt.rules.expression import Expr, Operand

Value: TypeAlias = "Operand | Joined | Matrix"


def _flattened(values: Sequence[Value]) -> list[Expr]:
    return [e for v in values for e in ([v.dense] if isinstance(v, Matrix) else parts_of(v))]


def _regrouped(flat: Sequence[Expr], like: Sequence[Value]) -> list[Any]:
    remaining = iter(flat)

    def taken(value: Value) -> Value:
        if isinstance(value, Matrix):
            return Matrix.of_rows(next(remaining), value.size)
        if isinstance(value, Joined):
            return Joined([next(remaining) for _ in value.parts])
        return next(remaining)

    return [taken(value) for value in like]


class Routines:
    """As `runtime.Arrays`, with `Joined` for a vector and `Matrix` for a matrix."""

    patience = Tracing.patience
    sqrt = staticmethod(functions.sqrt)
    maximum = staticmethod(functions.maximum)
    minimum = staticmethod(functions.minimum)

    def __init__(self, insist: bool) -> None:
        self.insist = insist

    @staticmethod
    def where(condition: Expr, yes: Joined | Operand, no: Any) -> Joined | Expr:
        if isinstance(yes, Joined):
            return yes.each(functools.partial(functions.where, condition), no)
        return functions.where(condition, yes, no)

    @staticmethod
    def loop(
        going: Callable[..., Expr], body: Callable[..., Sequence[Value]], state: Sequence[Value]
    ) -> list[Any]:
        starts = _flattened(state)
        variables = [nodes.variable(nodes.size_of(start)) for start in starts]
        current = _regrouped(variables, state)
        loop = bind("loop", variables, starts, [going(*current), *_flattened(body(*current))])
        return _regrouped(items(loop), state)

    def sums(
        self, function: Callable[[Expr], Any], at: Sequence[float], weights: Sequence[list[float]]
    ) -> list[Any]:
        places, *shares = (nodes.table(np.array(row)) for row in [at, *weights])

        def add_next(index: Expr, *totals: Any) -> list[Value]:
            found = function(nodes.view(places, index, 0))
            terms = (nodes.view(row, index, 0) * found for row in shares)
            return [index + 1, *(a + b for a, b in zip(totals, terms, strict=True))]

        zeros = [0 * function(nodes.variable(0))] * len(weights)
        return self.loop(lambda index, *_: index < len(at), add_next, [0, *zeros])[1:]

    @staticmethod
    def norm(vector: Joined) -> Expr:
        return functions.sqrt(vector @ vector)

    @staticmethod
    def largest(value: Value) -> Expr:
        sizes = (nodes.largest(part) if part.rank else abs(part) for part in _flattened([value]))
        return functools.reduce(functions.maximum, sizes)

    @staticmethod
    def dense(matrix: Matrix) -> Matrix:
        return Matrix.of_rows(matrix.dense, matrix.size)

    @staticmethod
    def identity(like: Matrix) -> Matrix:
        return Matrix.of_diagonal(1, like.size)

    @staticmethod
    def join_blocks(blocks: Sequence[Value], sizes: Sequence[int]) -> Matrix:
        if len(blocks) == 1 and isinstance(blocks[0], Matrix):
            return blocks[0]
        return Matrix.of_blocks(
            [b if isinstance(b, Matrix) else parts_of(b)[0] for b in blocks], sizes
        )

    def factor(self, matrix: Matrix) -> Callable[[Joined], Joined]:
        return self.factor_with_sign(matrix)[0]

    def factor_with_sign(
        self, matrix: Matrix
    ) -> tuple[Callable[[Joined], Joined], Callable[[], Expr]]:
        found = solver(matrix, self.insist)
        return (lambda right: right.cut_alike(found.solve(right.flat()))), (lambda: found.sign)
