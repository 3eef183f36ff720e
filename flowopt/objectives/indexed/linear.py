"""An inner sum that is linear in x, as a matrix."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from flowopt.arrays import Array
from flowopt.backends.sums.structure import Matrix
from flowopt.memory import check_memory
from flowopt.objectives.indexed.forms import factors, is_known, multiplied
from flowopt.objectives.indexed.rows import Rows, Tables
from flowopt.objectives.indexed.unknowns import Unknowns
from flowopt.rules.expression import Expr

_FULLEST_SPARSE = 0.25  # of the entries; a fuller matrix is multiplied sooner by BLAS


class Affine(NamedTuple):
    """matrix x + offset, with a row for each row of the indices."""

    matrix: Matrix
    offset: Array


def is_affine(expr: Expr) -> bool:
    """With coefficients that are known, and so free of parameters."""
    if is_known(expr) or expr.op == "entry":
        return True
    if expr.op == "symbol":
        return bool(expr.data[0] == "variable")
    if expr.op in ("add", "sum"):
        return all(map(is_affine, expr.args[3:] if expr.op == "sum" else expr.args))
    moving = [part for part in factors(expr) if not is_known(part)]
    return len(moving) == 1 and moving[0] is not expr and is_affine(moving[0])


def affine(expr: Expr, rows: Rows, tables: Tables, unknowns: Unknowns) -> Affine:
    """Of an expression that `is_affine`. The matrix is dense only if it is full."""
    matrix, offset = _affine(expr, rows, tables, unknowns)
    if isinstance(matrix, np.ndarray):
        return Affine(np.asfortranarray(matrix), offset)
    if matrix.nnz > _FULLEST_SPARSE * matrix.shape[0] * matrix.shape[1]:
        return Affine(matrix.toarray(order="F"), offset)
    matrix = csr_array(matrix)
    matrix.sum_duplicates()
    return Affine(matrix, offset)


def _affine(expr: Expr, rows: Rows, tables: Tables, unknowns: Unknowns) -> Affine:
    count, n = rows.count, len(unknowns.names)
    if is_known(expr):
        return Affine(csr_array((count, n)), tables.finite(expr, rows))
    if expr.op in ("entry", "symbol"):
        if expr.op == "entry":
            numbers = unknowns.numbers(expr.data, tables.numbers(expr.args[0], rows))
        else:
            numbers = np.full(count, unknowns.number(expr.data[1]))
        picks = csr_array((np.ones(count), numbers, np.arange(count + 1)), shape=(count, n))
        return Affine(picks, np.zeros(count))
    if expr.op == "add":
        matrices, offsets = zip(
            *(_affine(arg, rows, tables, unknowns) for arg in expr.args), strict=True
        )
        return Affine(sum(matrices[1:], matrices[0]), sum(offsets[1:], offsets[0]))
    if expr.op == "sum":
        weights, term, inner = tables.weighted(expr, rows)
        matrix, offset = _affine(term, inner, tables, unknowns)
        if isinstance(weights, np.ndarray) or isinstance(matrix, np.ndarray):
            check_memory(count * n, "the matrix of an inner sum", "give the data as sparse")
    else:
        parts = factors(expr)
        [moving] = [part for part in parts if not is_known(part)]
        weights = diags_array(tables.finite(multiplied([*filter(is_known, parts)]), rows))
        matrix, offset = _affine(moving, rows, tables, unknowns)
    return Affine(weights @ matrix, weights @ offset)
