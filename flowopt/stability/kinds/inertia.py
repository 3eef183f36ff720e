"""The signs of many small symmetric matrices, which lie along the last axis of one array.

Elimination without exchanges gives the same signs whatever the units of each coordinate.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array

Codes = NDArray[np.int8]
UNDETERMINED, MINIMUM, MAXIMUM, SADDLE = range(4)  # bit 0: f rises some way; bit 1: it falls
EXACT_NOISE = 1e-15  # the relative error of an entry that is computed from a formula
MARGIN = 4  # at a multiple root, one Newton step takes at least half of the curvature away
_TINY = float(np.finfo(float).tiny)


def _least_pivot(matrices: Array, shift: float) -> Array:
    """Positive just where matrix + shift |diagonal| is positive definite."""
    n = len(matrices)
    work, least = matrices.copy(), np.full(matrices.shape[-1], np.inf)
    for i in range(n):
        pivot = work[i, i] + shift * np.abs(matrices[i, i])
        least = np.fmin(least, pivot)
        if i + 1 < n:
            ratios = work[i + 1 :, i] / np.maximum(pivot, _TINY)
            work[i + 1 :, i + 1 :] -= ratios[:, None] * work[i, i + 1 :]
    return least


def signs(matrices: Array, noise: float) -> Codes:
    """The kind that each Hessian shows, if its entries have this relative error."""
    margin = noise * len(matrices)
    codes = (_least_pivot(matrices, -margin) > 0).astype(np.int8)
    if not codes.all():
        others = np.flatnonzero(codes == UNDETERMINED)
        rest = matrices.take(others, axis=-1)
        mixed = (_least_pivot(rest, margin) < 0) & (_least_pivot(-rest, margin) < 0)
        codes[others] = MAXIMUM * (_least_pivot(-rest, -margin) > 0) + SADDLE * mixed
    return codes * np.isfinite(matrices).all(axis=(0, 1))


def steady(here: Array, there: Array, noise: float) -> Codes:
    """The kind that the Hessian keeps over several times the way to a probe, and as far back."""
    change = MARGIN * (there - here)
    ahead, behind = signs(here + change, noise), signs(here - change, noise)
    codes: Codes = ahead * (ahead == behind)
    if (mixed := codes == SADDLE).any():  # unlike the definite matrices, these are no convex set
        codes[mixed] *= signs(here[..., mixed], noise) == SADDLE
    return codes


def solved(matrices: Array, rights: Array) -> Array:
    """matrix⁻¹ right for each of several right sides. It is not finite after a zero pivot."""
    work, found = matrices.copy(), rights.copy()
    for i in range(len(work) - 1):
        ratios = work[i + 1 :, i] / work[i, i]
        work[i + 1 :, i + 1 :] -= ratios[:, None] * work[i, i + 1 :]
        found[:, i + 1 :] -= ratios * found[:, i, None]
    for i in reversed(range(len(work))):
        found[:, i] /= work[i, i]
        found[:, :i] -= work[:i, i] * found[:, i, None]
    return found
