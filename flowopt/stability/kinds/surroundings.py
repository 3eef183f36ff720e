"""The kind of a point whose Hessian does not decide, from the values of f around it.

A rise one way and a fall another make a saddle. Rises alone make no minimum, since a curved valley
slips between straight lines: that takes one variable, a valley followed, or convexity.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.stability.curvature import cheap_products
from flowopt.stability.kinds.inertia import (
    EXACT_NOISE,
    MAXIMUM,
    MINIMUM,
    SADDLE,
    UNDETERMINED,
    Codes,
    solved,
    steady,
)
from flowopt.stability.kinds.shapes import shape_of
from flowopt.stability.kinds.survey import Survey

_RUNG, _MOST_RUNGS = 8.0, 45  # each distance tried is so many times the last
_SHORTEST = 1e-30  # where the ladder starts at an exact origin, which has no scale
_LOCAL = 0.2  # the share of itself by which a coordinate may move
_MOST_AXES = 12  # variables for which each axis is tried, and each valley followed
_RANDOM_WAYS = 4  # beside the axes, which miss a fall along a diagonal
_VALLEY_STEPS = 3  # of Newton's method, which reach a valley's floor from just beside it
_CLEAR = 8  # how many times its noise a change must be
_TREND, _CURVED = 2.0, 2 * _RUNG  # growth over a rung: more than noise has; more than a slope has
_BALANCED = 1e-7  # what may be left of a sum of unit gradients that cancel
_OFF_ZERO = 0.1  # an angle that keeps a cosine from vanishing, so that it has a sign
_MOST_PIVOTS = 1000  # of the non-negative least squares, far more than a few gradients need


def kinds_from_values(survey: Survey, at: Array, reach: Array) -> Codes:
    """The stationary point that each column of `at` stands for is within `reach`."""
    n, shape = len(at), shape_of(survey.f)
    shortest = np.where(reach > 0, reach, np.inf).min(axis=0)
    lengths = np.where(reach > 0, reach, np.where(shortest < np.inf, shortest, _SHORTEST))
    limits = np.where(np.abs(at) > reach, _LOCAL * np.abs(at), np.inf)
    ways = _ways(n)
    height, noise = survey.heights(at)
    blur = np.max([np.abs(survey.values(at + way * reach) - height) for way in ways], axis=0)

    def along(way: Array) -> tuple[Codes, Mask]:
        def change(rows: Mask, distance: float) -> tuple[Array, Array]:
            part, places = survey[rows], (at + distance * way * lengths)[:, rows]
            there, error = part.heights(places)
            # Far along a level valley, a line that began beside it may show anything.
            aside = np.abs(part.values(places + reach[:, rows]) - there)
            return there - height[rows], error + aside + (noise + blur)[rows]

        return _trend(change, (limits / np.abs(way * lengths)).min(axis=0))

    lines = [along(way) for way in ways]
    trends = np.array([trend for trend, _ in lines])
    seen = np.bitwise_or.reduce(trends, axis=0)
    everywhere = (trends != UNDETERMINED).all(axis=0)
    # A slope is the mark of a kink, or else of a point that is not stationary at all.
    sloping = np.asarray(np.any([straight for _, straight in lines], axis=0))
    balanced = ~sloping
    if sloping.any():
        around = [(at + _RUNG * way * lengths)[:, sloping] for way in ways]
        gradients = np.array([survey[sloping].gradients(places) for places in around])
        balanced[sloping] = _balanced(gradients)
    enclosed = everywhere & ((n == 1) | np.where(seen == MINIMUM, shape.convex, shape.concave))
    codes: Codes = seen * (balanced & (enclosed | (seen == SADDLE)))
    if 1 < n <= _MOST_AXES and cheap_products(survey.f):
        smooth = ~sloping & ~survey.near_kink(at, _RUNG * lengths)
        for axis in range(n):
            if (left := smooth & (codes == UNDETERMINED)).any():
                farthest = (limits / lengths)[axis, left]
                codes[left] = _valley(
                    survey[left], at[:, left], axis, lengths[axis, left], farthest
                )
    if shape.non_negative:  # and 0, as far as can be told
        codes[(codes == UNDETERMINED) & (seen == MINIMUM) & (height <= blur)] = MINIMUM
    return codes


def _ways(n: int) -> Array:
    """Directions in opposite pairs, each as a column."""
    ways = np.eye(n) if n <= _MOST_AXES else np.empty((0, n))
    if n > 1:
        turns = np.arange(1, _RANDOM_WAYS + 1)[:, None] * np.arange(n) * np.pi / (_RANDOM_WAYS + 1)
        askew = np.random.default_rng(0).normal(size=(_RANDOM_WAYS, n))
        others = np.vstack([np.sign(np.cos(turns[[0, -1]] + _OFF_ZERO)), askew])
        ways = np.vstack([ways, others / np.abs(others).max(axis=1, keepdims=True)])
    return np.vstack([ways, -ways])[:, :, None]


def _trend(
    change: Callable[[Mask, float], tuple[Array, Array]], farthest: Array
) -> tuple[Codes, Mask]:
    """Whether f first clearly rises (MINIMUM) or falls (MAXIMUM), and whether only as a slope.

    `change` gives the change of f and its noise at a distance, for some of the rows.
    """
    codes, straight = np.zeros(len(farthest), dtype=np.int8), np.zeros(len(farthest), dtype=bool)
    last, left = np.full(len(farthest), np.nan), np.ones(len(farthest), dtype=bool)
    for distance in _RUNG ** np.arange(1, _MOST_RUNGS):
        left &= distance <= farthest
        if not left.any():
            break
        found, noise = change(left, distance)
        growth = found / last[left]
        codes[left] = (growth > _TREND) * np.where(found > 0, MINIMUM, MAXIMUM)
        straight[left] = (growth > _TREND) & (growth < _CURVED)
        last[left] = np.where(np.abs(found) > _CLEAR * noise, found, np.nan)
        left[left] = np.isfinite(found) & (codes[left] == UNDETERMINED)
    return codes, straight


def _balanced(gradients: Array) -> Mask:
    """Whether the gradients around each point cancel in a positive sum."""
    from scipy.optimize import nnls

    sizes = np.abs(gradients).max(axis=0)
    units = np.nan_to_num(gradients / sizes).T  # a matrix for each point, with gradients as columns
    left = np.abs(units.sum(axis=2)).max(axis=1)
    for row in np.flatnonzero(left > _BALANCED):
        left[row] = nnls(units[row], -units[row].sum(axis=1), maxiter=_MOST_PIVOTS)[1]
    return np.asarray((left <= _BALANCED) & np.isfinite(sizes).all(axis=0))


def _valley(survey: Survey, at: Array, axis: int, length: Array, farthest: Array) -> Codes:
    """Along one axis, with f kept stationary in the other variables, where it must be definite."""
    others = np.arange(len(at)) != axis

    def floor(survey: Survey, places: Array) -> tuple[Array, Array, Array]:
        """f on the valley's floor, its noise, and the Hessian across the valley."""
        places = places.copy()
        for _ in range(_VALLEY_STEPS):
            slopes, walls = survey.gradients(places)[others], survey.hessians(places)
            walls = walls[others][:, others]
            [move] = solved(walls, -slopes[None])
            places[others] += move
        height, noise = survey.heights(places)
        return height, noise + np.abs(slopes * move).sum(axis=0), walls

    height, noise, walls = floor(survey, at)
    across = steady(survey.hessians(at)[others][:, others], walls, EXACT_NOISE)
    across[across == SADDLE] = UNDETERMINED

    def side(sign: int) -> Codes:
        def change(rows: Mask, distance: float) -> tuple[Array, Array]:
            places = at[:, rows]
            places[axis] += sign * distance * length[rows]
            there, error, far_walls = floor(survey[rows], places)
            regular = steady(walls[..., rows], far_walls, EXACT_NOISE) == across[rows]
            return np.where(regular, there - height[rows], np.nan), error + noise[rows]

        codes, straight = _trend(change, np.where(across == UNDETERMINED, 0, farthest))
        return codes * ~straight

    ahead, behind = side(1), side(-1)
    codes: Codes = (across | ahead | behind) * (ahead != UNDETERMINED) * (behind != UNDETERMINED)
    return codes
