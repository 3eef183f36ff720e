"""Bold changes of a path, for where Newton's steps are slow or are held at a saddle."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from flowopt.analysis.control.path_cost import (
    DAMPING_RATIO,
    Candidate,
    Curvature,
    PathCost,
    product,
    resampled,
)
from flowopt.arrays import Array

_WAITING = 4  # a stretch that takes so many times as long as it needs is a wait
_BISECTIONS = 8  # bring the shift within about 1% of the least eigenvalue
_INVERSE_ITERATIONS = 12  # enough with so near a shift, since any way down will do
_STIR = 1e-6  # gives the first mode a part of every other


def hurried(cost: PathCost, path: Candidate) -> Iterator[Array]:
    """Paths that skip the waits in valleys above the lowest point, and stay there for longer.

    Newton steps would move the end of such a wait by only a node or two each. The conserved
    Hamiltonian gives the right pace: uᵀRu/2 is about the height above the lowest point.
    """
    count = int(np.argmin(path.f)) + 1
    if count == 1:
        return
    rows, heights, spent = path.x[:count], path.f[:count], np.diff(cost.times[:count])
    moves, above = np.diff(rows, axis=0), heights[:-1] + heights[1:] - 2 * heights[-1]
    needed = np.sqrt(np.einsum("kn,kn->k", product(moves, cost.R), moves) / above)
    without_waits, at_pace = np.where(needed < spent / _WAITING, 0, spent), np.fmin(needed, spent)
    for durations in (without_waits, at_pace):
        arrivals = np.append(0, np.cumsum(durations))
        kept = np.append(True, np.diff(arrivals) > 0)
        yield resampled(cost.times, arrivals[kept], rows[kept])


def softest_mode(curvature: Curvature, shape: tuple[int, ...]) -> Array | None:
    """By inverse iteration, with a shift just below the least eigenvalue."""
    if (found := curvature.least_damping(curvature.softest)) is None:
        return None
    high, factored = found
    low = high / DAMPING_RATIO
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (closer := curvature.factor(middle)) is None:
            low = middle
        else:
            high, factored = middle, closer
    # All nodes start out the same way, or a long path would fall into several valleys by turns.
    random = np.random.default_rng(0)
    mode = random.uniform(0.5, 1, shape[1]) + _STIR * random.normal(size=shape)
    for _ in range(_INVERSE_ITERATIONS):
        mode = curvature.solve(factored, curvature.metric(mode))
        mode /= abs(mode).max()
    return mode if np.isfinite(mode).all() else None
