"""Choosing the few samples of a long run that a picture can show."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from flowopt.arrays import Array, Indices

_BUCKETS = 600  # about one for each pixel across a picture
_FEW_SAMPLES = 5 * _BUCKETS  # thinning would keep about as many
_FEW_POINTS = 100  # these can all be marked without a blur
_MOST_MARKS = 150  # along a path that winds about


def thinned(*columns: Array) -> Indices:
    """Indices that keep both ends, and each column's least and greatest in every short stretch.

    The stretches are shorter near the start, where an optimiser moves fastest.
    """
    count = len(columns[0])
    if count <= _FEW_SAMPLES:
        return np.arange(count)
    spacings = np.linspace(0, count, _BUCKETS), np.geomspace(1, count, _BUCKETS)
    edges = np.unique(np.rint(spacings).astype(int))
    kept = [0, count - 1]
    for column in columns:
        for first, last in pairwise(edges):
            stretch = column[first:last]
            kept += [first + stretch.argmin(), first + stretch.argmax()]
    return np.unique(kept)


def spaced(across: Array, up: Array, phase: float = 0, gap: float = 0.05) -> list[int]:
    """Which points to mark, given as fractions of the axes: all of a few, or one in each `gap`.

    `phase` shifts the marks by part of a gap, so that runs on one path do not hide each other.
    """
    if len(across) <= _FEW_POINTS:
        return list(range(len(across)))
    moves = np.diff(np.clip(np.nan_to_num([across, up]), 0, 1))
    travelled = np.append(0, np.cumsum(np.hypot(*moves)))
    stretches = np.floor(travelled / max(gap, travelled[-1] / _MOST_MARKS) + phase)
    return [*np.unique(stretches, return_index=True)[1].tolist(), len(across) - 1]
