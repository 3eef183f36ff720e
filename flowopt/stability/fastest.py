"""The stable step with the least spectral radius."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.stability.bounds import (
    MOST_MODES,
    WHOLE_STEPS,
    distinct_curvatures,
    spread,
    stiffness,
    widened,
)
from flowopt.stability.settled import Settled

Radius = Callable[[float], float]  # at a step

_GEOMETRIC_SAMPLES, _EVEN_SAMPLES = 100, 60  # the even ones resolve the steps near the bound
_DEPTH, _OPEN_DEPTH = 1e-8, 1e-20  # the least step by the greatest, with a bound and with none
_VALLEYS = 4  # local minima of the radius that are looked into
_ZOOMS, _ZOOM_SAMPLES = 18, 9  # each narrows a valley fourfold, which gives about twelve digits
_ROUND_OFF = 1e-15  # of a radius
_TIE = 1e-13  # radii so near count as equal, and one so near to 1 as neutral
_SLOWER = 1e-12  # by so much must another mode's radius be larger, to be heeded
_STILL_FALLING = 0.5  # a radius that is least at the greatest step must be below this


class Fastest(NamedTuple):
    step: float
    radius: float


def fastest(point: Settled, limit: float) -> Fastest:
    """Among the steps up to `limit`, which may be infinite."""
    if point.local.alike:
        return _for_modes(point, limit)

    def moving_radius(step: float) -> float:
        sizes = np.abs(point.eigenvalues(step))
        moving = sizes[np.abs(sizes - 1) > _TIE]
        return float((moving if len(moving) else sizes).max())

    return _least(moving_radius, limit, stiffness(point))


def _for_modes(point: Settled, limit: float) -> Fastest:
    """The best step for a few modes is the best for all, once no other is slower at it."""
    curvatures = distinct_curvatures(point)
    heeded, scale = spread(curvatures, MOST_MODES).tolist(), abs(curvatures[-1]) or 1

    def radius(step: float) -> float:
        return float(np.abs(point.eigenvalues(step, np.array(heeded))).max())

    while True:
        best = _least(radius, limit, scale)
        sizes = np.abs(point.eigenvalues(min(best.step, _top(limit, scale)), curvatures))
        radii = sizes.reshape(len(curvatures), -1).max(axis=1)
        slowest = curvatures[radii.argmax()]
        if radii.max() <= best.radius + _SLOWER or slowest in heeded:
            return best
        heeded.append(slowest)


def _top(limit: float, scale: float) -> float:
    """The greatest step that is tried."""
    return limit if limit < math.inf else widened(WHOLE_STEPS, scale)[1]


def _least(radius: Radius, limit: float, scale: float) -> Fastest:
    top, bounded = _top(limit, scale), limit < math.inf
    grid = np.geomspace(top * (_DEPTH if bounded else _OPEN_DEPTH), top, _GEOMETRIC_SAMPLES)
    if bounded:
        grid = np.union1d(grid, np.linspace(0, top, _EVEN_SAMPLES)[1:-1])
    radii = np.array([radius(step) for step in grid])
    if not bounded and radii[-1] <= radii.min() + _ROUND_OFF and radii[-1] < _STILL_FALLING:
        return Fastest(math.inf, float(radii[-1]))
    padded = np.pad(radii, 1, constant_values=np.inf)
    before, after = padded[:-2], padded[2:]
    valleys = np.flatnonzero((radii < before - _ROUND_OFF) & (radii <= after + _ROUND_OFF))
    deepest = valleys[np.argsort(radii[valleys], kind="stable")[:_VALLEYS]]
    floors = [_valley_floor(radius, grid, index) for index in sorted(deepest)]
    least = min(floor.radius for floor in floors)
    return next(floor for floor in floors if floor.radius <= least + _TIE)


def _valley_floor(radius: Radius, grid: Array, index: int) -> Fastest:
    for _ in range(_ZOOMS):
        low, high = grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)]
        grid = np.linspace(low, high, _ZOOM_SAMPLES)
        radii = np.array([radius(step) for step in grid])
        index = int(np.argmax(radii <= radii.min() + _ROUND_OFF))
    return Fastest(float(grid[index]), float(radii[index]))
