"""The Jacobian of a flow as a matrix with a block for each pair of states, and solves with it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import product

from flowopt.rules.calculus import jacobian
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr, add, constant, dot, is_zero
from flowopt.rules.language import t
from flowopt.rules.matrices import multiple_of_identity, outer, solve, transpose
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers.continuous.lanes.method import Bundle, Field, bundle


@dataclass(frozen=True)
class BlockMatrix:
    """Between a vector state and a scalar one, a block is a vector: a column or a row."""

    ranks: tuple[int, ...]  # of the states
    blocks: Mapping[tuple[int, int], Expr]

    @classmethod
    def jacobian_of(cls, field: Field) -> BlockMatrix:
        """At the beginning of the step, for a flow that has one."""
        states = field.states
        blocks = [block for row in jacobian(field.rule, states) for block in row]
        places = product(range(len(states)), range(len(states)))
        found = dict(zip(places, substitute_all(blocks, {t: field.clock}), strict=True))
        return cls(tuple(state.rank for state in states), found)

    def taken_from_identity(self, scale: Expr) -> BlockMatrix:
        """I − scale × this."""
        blocks = {(i, j): int(i == j) - scale * block for (i, j), block in self.blocks.items()}
        return BlockMatrix(self.ranks, blocks)

    def times(self, parts: Bundle) -> Bundle:
        ranks, every = self.ranks, range(len(self.ranks))
        return bundle(
            add(*(_product(self.blocks[i, j], parts[j], ranks[i], ranks[j]) for j in every))
            for i in every
        )

    def solver(self) -> Callable[[Bundle], Bundle]:
        """By eliminating whole states, so ẋ = v leaves one system of the Hessian's size and shape.

        No pivot is sought among the blocks. They tend to the identity's as the step shrinks.
        """
        ranks, blocks = self.ranks, dict(self.blocks)
        order: list[int] = []
        while left := [i for i in range(len(ranks)) if i not in order]:
            k = min(left, key=lambda i: _cost_as_pivot(blocks[i, i]))
            order.append(k)
            left.remove(k)
            for j in left:
                blocks[k, j] = _divided(blocks[k, j], blocks[k, k])
            for i, j in product(left, left):
                blocks[i, j] -= _product(blocks[i, k], blocks[k, j], ranks[i], ranks[k], ranks[j])

        def solved(right: Bundle) -> Bundle:
            z = list(right)
            for place, k in enumerate(order):
                z[k] = _divided(z[k], blocks[k, k])
                for i in order[place + 1 :]:
                    z[i] -= _product(blocks[i, k], z[k], ranks[i], ranks[k])
            for place, k in reversed([*enumerate(order)]):
                for j in order[place + 1 :]:
                    z[k] -= _product(blocks[k, j], z[j], ranks[k], ranks[j])
            return bundle(z)

        return solved


def _cost_as_pivot(block: Expr) -> int:
    """A multiple of the identity is free. A scalar goes last, since it would fill the others."""
    if block.rank != MATRIX:
        return 2
    return int(multiple_of_identity(block) is None)


def _divided(block: Expr, pivot: Expr) -> Expr:
    return solve(pivot, block) if pivot.rank == MATRIX else 1 / pivot * block


def _product(left: Expr, right: Expr, rows: int, inner: int, columns: int = SCALAR) -> Expr:
    """Of two blocks, given the ranks of the states that their sides belong to."""
    if is_zero(left) or is_zero(right):
        return constant(0, rows + columns)
    if inner == SCALAR:
        return outer(left, right) if rows == columns == VECTOR else left * right
    for one, other in ((left, right), (right, left)):
        if one.rank == MATRIX and (multiple := multiple_of_identity(one)) is not None:
            return multiple * other
    if rows == VECTOR:
        return left @ right
    return transpose(right) @ left if columns == VECTOR else dot(left, right)
