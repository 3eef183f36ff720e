"""Gauss-Jordan elimination on arrays of fractions, long decimals or SymPy expressions.

The pivot is the first entry that is not zero, which suits exact numbers and would not suit floats.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Objects = NDArray[np.object_]


def echelon(matrix: Objects) -> tuple[Objects, list[int]]:
    """The reduced row echelon form without its zero rows, and the columns of its pivots."""
    rows, pivots = matrix.astype(object), list[int]()
    for column in range(rows.shape[1]):
        top = len(pivots)
        candidates = top + np.flatnonzero(rows[top:, column] != 0)
        if not len(candidates):
            continue
        rows[[top, candidates[0]]] = rows[[candidates[0], top]]
        pivot = rows[top, column]
        rows[top] /= Fraction(pivot) if isinstance(pivot, int) else pivot  # int / int is a float
        for other in np.flatnonzero(rows[:, column] != 0):
            if other != top:
                rows[other] -= rows[top] * rows[other, column]
        pivots.append(column)
    return rows[: len(pivots)], pivots


def solved(matrix: Objects, right: Objects) -> Objects | None:
    """matrix⁻¹ right, or None if the matrix is singular."""
    rows, pivots = echelon(np.hstack([matrix, right]))
    return rows[:, len(matrix) :] if pivots == list(range(len(matrix))) else None
