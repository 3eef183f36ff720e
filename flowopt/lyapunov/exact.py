"""Semidefinite programmes: searched in floating point, then checked in exact arithmetic."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.arrays import Array


def is_positive_semidefinite(matrix: Any) -> bool:
    """Whether a matrix of Fractions or integers is symmetric with no negative eigenvalue."""
    entries = [[Fraction(entry) for entry in row] for row in matrix]
    if entries != [list(column) for column in zip(*entries, strict=True)]:
        return False
    scale = math.lcm(*(entry.denominator for row in entries for entry in row))
    rows, previous = [[int(entry * scale) for entry in row] for row in entries], 1
    while rows:  # LDLᵀ in Bareiss's form, whose divisions leave no remainder
        (pivot, *top), *rest = rows
        if pivot < 0 or (pivot == 0 and any(top)):
            return False
        if pivot == 0:
            rows = [row[1:] for row in rest]
            continue
        rows = [
            [
                (pivot * entry - first * above) // previous
                for entry, above in zip(row, top, strict=True)
            ]
            for first, *row in rest
        ]
        previous = pivot
    return True


def minimise(
    cost: Array,
    *,
    non_negative: Array | None = None,
    semidefinite: Sequence[Array] = (),
    tolerance: float = 1e-9,
) -> Array | None:
    """The y that minimises cost·y, by Clarabel, or None if it finds the constraints infeasible.

    Each constraint is an array C, affine in y along its first axis: C[0] + Σ yᵢ C[i + 1]. That is
    a vector for `non_negative`, and a symmetric matrix for each of `semidefinite`.
    The answer is the solver's last iterate, however inaccurate, and proves nothing by itself.
    """
    import clarabel
    from scipy import sparse

    blocks, cones = [], []
    if non_negative is not None and non_negative.shape[1]:
        blocks.append(non_negative)
        cones.append(clarabel.NonnegativeConeT(non_negative.shape[1]))
    for matrices in semidefinite:
        i, j = np.tril_indices(matrices.shape[1])
        blocks.append(matrices[:, i, j] * np.where(i == j, 1, math.sqrt(2)))
        cones.append(clarabel.PSDTriangleConeT(matrices.shape[1]))
    table = np.hstack(blocks).astype(float)
    return conic_solution(cost, sparse.csc_matrix(-table[1:].T), table[0], cones, tolerance)


def conic_solution(
    cost: Array, matrix: Any, right: Array, cones: list[Any], tolerance: float, **limits: float
) -> Array | None:
    """Clarabel's last iterate for the least cost·y with right − matrix y in the cones."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
    for name, limit in limits.items():
        setattr(settings, name, limit)
    quadratic = sparse.csc_matrix((len(cost),) * 2)
    try:
        solution = clarabel.DefaultSolver(quadratic, cost, matrix, right, cones, settings).solve()
    except BaseException as error:  # a failed eigendecomposition panics, which is no Exception
        if type(error).__name__ != "PanicException":
            raise
        return None
    found = np.array(solution.x)
    return found if "Infeasible" not in str(solution.status) and np.isfinite(found).all() else None
