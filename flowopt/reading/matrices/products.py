"""Sums and products of arrays, and what each sign of multiplication means between them."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias, cast

from flowopt.errors import InputError
from flowopt.reading.matrices.arrays import (
    Array,
    Value,
    common,
    described,
    diagonal_matrix,
    entrywise,
    extent,
    free_indices,
    misfit,
    reduced,
    transposed,
)
from flowopt.rules import expression as ex
from flowopt.rules.expression import Expr
from flowopt.rules.indexed import total

Sign: TypeAlias = Literal["*", "·", "@", ".*"]  # factors side by side count as *


def multiply(sign: Sign, left: Value, right: Value) -> Value:
    """With a matrix or a row, every sign but .* is the matrix product.

    Between two columns, · and @ are the inner product, and the others act entry by entry.
    """
    if not isinstance(left, Array) or not isinstance(right, Array):
        if sign == "@":
            raise misfit(left, right, "@ joins vectors and matrices, so write * for a multiple")
        return linear(ex.multiply, left, right)
    if sign == ".*":
        return _entry_by_entry(left, right)
    if left.is_matrix and right.is_matrix:
        return _matrix_by_matrix(left, right)
    if left.is_matrix:
        if right.stance == "row" and sign != "@":
            raise misfit(left, right, "a matrix multiplies a column")
        return replace(applied(left, right), stance="either" if sign == "@" else "column")
    if right.is_matrix:
        if left.stance == "column" and sign == "*":
            raise misfit(left, right, "write u^T A for the matrix product, or u .* (A x)")
        return replace(_row_by_matrix(left, right), stance="row" if sign == "*" else "either")
    return _vector_by_vector(sign, left, right)


def _vector_by_vector(sign: Sign, left: Array, right: Array) -> Value:
    if sign != "*" or (left.stance == "row" and right.stance != "row"):
        return inner(left, right)
    if right.stance == "row" and left.stance != "row":
        return outer(left, right)
    return entrywise(ex.multiply, left, right)


def _entry_by_entry(left: Array, right: Array) -> Value:
    """A column scales the rows of a matrix, and a row its columns, as in MATLAB."""
    if left.is_matrix == right.is_matrix:
        return entrywise(ex.multiply, left, right)
    matrix, vector = (left, right) if left.is_matrix else (right, left)
    by_columns = vector.stance == "row"
    if not common(matrix.shape[by_columns], vector.shape[0]):
        raise misfit(left, right, "a column scales the rows of a matrix, and a row its columns")
    scales = diagonal_matrix(vector)
    scaled = _matrix_by_matrix(*((matrix, scales) if by_columns else (scales, matrix)))
    return replace(scaled, entry=lambda i, j: vector.entry((i, j)[by_columns]) * matrix.entry(i, j))


def add(make: Callable[..., Expr], *terms: Value) -> Value:
    matrices = [term for term in terms if isinstance(term, Array) and term.is_matrix]
    if matrices and not all(isinstance(term, Array) for term in terms):
        mend = "write c I to add c to the diagonal, or c ones(m, n) to add it to every entry"
        raise misfit(matrices[0], ex.ONE, mend)
    return linear(make, *terms)


def negate(array: Array) -> Array:
    """It keeps its name, which a message about A x − b should give."""
    return replace(cast(Array, linear(ex.negate, array)), name=array.name)


def linear(make: Callable[..., Expr], *values: Value) -> Value:
    """A sum or a multiple. One of matrices is applied to a vector term by term."""
    result = entrywise(make, *values)
    if not isinstance(result, Array) or not result.is_matrix:
        return result

    def times(flip: bool, vector: Array) -> Array:
        images = [
            applied(transposed(value) if flip else value, vector)
            if isinstance(value, Array)
            else value
            for value in values
        ]
        return cast(Array, entrywise(make, *images))

    return replace(
        result,
        times=functools.partial(times, False),
        transposed_times=functools.partial(times, True),
    )


def applied(matrix: Array, vector: Array) -> Array:
    """The column M v."""
    size = common(matrix.shape[1], vector.shape[0])
    if size is None:
        raise misfit(matrix, vector, _mend(matrix, vector))
    if matrix.times:
        return matrix.times(Array((size,), vector.entry))
    [j] = free_indices(vector, matrix)
    term, last = vector.entry(j), extent(size)
    return Array(matrix.shape[:1], lambda i: total(j, 1, last, matrix.entry(i, j) * term))


def _mend(matrix: Array, vector: Array) -> str:
    if matrix.shape[0] == vector.shape[0]:
        return "the transpose of the matrix would fit"
    return "the vector needs an entry for each column"


def _row_by_matrix(vector: Array, matrix: Array) -> Array:
    if common(vector.shape[0], matrix.shape[0]) is None:
        raise misfit(vector, matrix, "the vector needs an entry for each row")
    return replace(applied(transposed(matrix), vector), factors=(vector, matrix))


def _matrix_by_matrix(left: Array, right: Array) -> Array:
    size = common(left.shape[1], right.shape[0])
    if size is None:
        raise misfit(left, right, "the second needs a row for each column of the first")

    @functools.cache
    def entry(i: Expr, j: Expr) -> Expr:
        k = free_indices(left, right)[-1]
        return total(k, 1, extent(size), left.entry(i, k) * right.entry(k, j))

    # I takes its size from the other factor.
    rows = size if left.shape[0] is left.shape[1] else left.shape[0]
    columns = size if right.shape[0] is right.shape[1] else right.shape[1]
    return Array(
        (rows, columns),
        entry,
        times=lambda vector: applied(left, applied(right, vector)),
        transposed_times=lambda u: applied(transposed(right), applied(transposed(left), u)),
    )


def inner(left: Value, right: Value) -> Expr:
    """Of two vectors however they stand, or of two matrices entry by entry."""
    if not isinstance(left, Array) or not isinstance(right, Array):
        raise misfit(left, right, "an inner product takes two vectors")
    if len(left.shape) != len(right.shape) or not all(map(common, left.shape, right.shape)):
        raise misfit(left, right, "in an inner product they need the same shape")
    if left.factors and not left.factors[1].flipped:  # xᵀAᵀA x is (A x)·(A x)
        vector, matrix = left.factors
        return inner(vector, applied(matrix, right))
    upright = replace(left, stance="either"), replace(right, stance="either")
    return reduced(cast(Array, entrywise(_times, *upright)))


def _times(left: Expr, right: Expr) -> Expr:
    return left**2 if left is right else left * right


def outer(left: Array, right: Array) -> Array:
    def times(first: Array, second: Array, vector: Array) -> Array:
        multiple = inner(second, vector)
        return Array(first.shape, lambda i: multiple * first.entry(i))

    return Array(
        (*left.shape, *right.shape),
        lambda i, j: left.entry(i) * right.entry(j),
        times=functools.partial(times, left, right),
        transposed_times=functools.partial(times, right, left),
    )


def divide(top: Value, bottom: Value, by_entries: bool) -> Value:
    if not isinstance(bottom, Array):
        return linear(ex.divide, top, bottom)
    if bottom.is_matrix and not by_entries:
        mend = "write ./ to divide entry by entry, or give its inverse in data="
        raise InputError(f"this divides by {described(bottom)}; {mend}")
    return entrywise(ex.divide, top, bottom)
