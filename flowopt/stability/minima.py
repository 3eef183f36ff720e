"""Choosing among the minimisers that an objective is known to have."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array


def nearest_minimiser(minima: Array, near: Array) -> Array:
    """A copy of the row of `minima` nearest to a point, or to each point along leading axes."""
    distances = np.linalg.norm(near[..., None, :] - minima, axis=-1)
    return np.take(minima, np.argmin(distances, axis=-1), axis=0)
