"""Choosing the few samples of a long run that a picture can show."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from flowopt.arrays import Array, Indices

_BUCKETS = 600  # about one for each pixel across a picture
_FEW_SAMPLES = 5 * _BUCKETS  # thinning would keep about as many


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
