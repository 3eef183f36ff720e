"""Products, powers and transposes of scalars, vectors and matrices, as a paper writes them."""

from __future__ import annotations

from collections.abc import Callable

from flowopt.errors import InputError
from flowopt.rules import expression as ex
from flowopt.rules.expression import MATRIX, SCALAR, VECTOR, Expr
from flowopt.rules.language import identity
from flowopt.rules.matrices import outer, solve, transpose
from flowopt.rules.rewriting import transform

LONE_ROW = "a transposed vector must multiply a vector, as in u^T v"
_HIGHEST_POWER = 16  # of a matrix, which is applied once for each


def is_row(expr: Expr) -> bool:
    """Whether it is a transposed vector, which lasts only until its product is read."""
    return expr.op == "row"


def transposed(expr: Expr) -> Expr:
    if expr.rank == SCALAR:
        raise InputError("a scalar has no transpose; for a power write ^(T)")
    if is_row(expr):
        return expr.args[0]
    return ex.node("row", (expr,), VECTOR) if expr.rank == VECTOR else transpose(expr)


def times(left: Expr, right: Expr) -> Expr:
    """Two vectors multiply entry by entry."""
    if is_row(left) and not is_row(right):
        column = left.args[0]
        if right.rank == VECTOR:
            return ex.dot(column, right)
        return transposed(transpose(right) @ column if right.rank else column * right)
    if is_row(right):
        if is_row(left) or left.rank == MATRIX:
            raise InputError(LONE_ROW)
        return outer(left, right.args[0]) if left.rank else transposed(left * right.args[0])
    if left.rank == VECTOR and right.rank == MATRIX:
        raise InputError("a vector cannot multiply a matrix; write u^T A, or A u")
    return left @ right if left.rank == MATRIX and right.rank else left * right


def over(top: Expr, bottom: Expr) -> Expr:
    if bottom.rank == MATRIX:
        raise InputError("nothing is divided by a matrix; write A^-1 u")
    if is_row(bottom):
        raise InputError(LONE_ROW)
    return transposed(top.args[0] / bottom) if is_row(top) else top / bottom


def negated(expr: Expr) -> Expr:
    return transposed(-expr.args[0]) if is_row(expr) else -expr


def inverse(expr: Expr) -> Expr:
    return solve(expr, identity) if expr.rank == MATRIX else 1 / expr


def matrix_power(matrix: Expr, exponent: Expr) -> Expr:
    count = exponent.data if exponent.op == "const" and not exponent.rank else None
    if not isinstance(count, int) or abs(count) > _HIGHEST_POWER:
        raise InputError(f"a matrix has only whole powers, up to {_HIGHEST_POWER}")
    factor, result = inverse(matrix) if count < 0 else matrix, identity
    for _ in range(abs(count)):
        result = result @ factor
    return result


def with_solves(expr: Expr) -> Expr:
    """With each inverse that multiplies something as a solve, so that it is never formed."""

    def solved(part: Expr) -> Expr:
        left = part.args[0] if part.op == "matmul" else part
        if left is not part and left.op == "solve" and left.args[1] is identity:
            return solve(left.args[0].args[0], part.args[1])
        return part

    return transform([expr], solved)[0]


# What stands in for each operation of the grammar of scalars.
OPERATIONS: dict[Callable[..., Expr], Callable[..., Expr]] = {
    ex.multiply: times,
    ex.divide: over,
    ex.negate: negated,
    transposed: transposed,
}
