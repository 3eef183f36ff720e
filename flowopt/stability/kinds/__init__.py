"""Whether points of rest are minima, saddles or maxima, as far as the evidence goes.

The Hessian is asked first (`hessians.py`, or `large.py` for many variables), and where it does not
decide, the values of f nearby (`surroundings.py`).
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, Mask
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.expression import Expr
from flowopt.stability.curvature import cheap_products
from flowopt.stability.kinds.hessians import by_differences, by_hessians
from flowopt.stability.kinds.inertia import MINIMUM, UNDETERMINED, Codes
from flowopt.stability.kinds.large import kind_of_large
from flowopt.stability.kinds.surroundings import kinds_from_values
from flowopt.stability.kinds.survey import UNTRACED_RESOLUTION, Survey

_NAMES = np.array(["undetermined", "minimum", "maximum", "saddle"])  # by code
_LARGEST_DENSE = 100  # variables for which the Hessian is formed
_BLOCK = 2**15  # entries of the Hessians treated at once, which then stay in the cache
_RESOLUTION = 1e-12  # no coordinate is taken to be known better than to this share of itself
_SLOWNESS = 8  # how much further than Newton's steps have gone a multiple root may be
_LENIENCE = 1e3  # how far an uncertainty may fall short before the point counts as not stationary


def kinds_of_points(
    f: ObjectiveSpec,
    points: Array,
    parameters: Mapping[Expr, Array] | None = None,
    uncertainty: Array | None = None,
    hessian_derived: bool = False,
) -> NDArray[np.str_]:
    """For each row of `points`: "minimum", "saddle", "maximum" or "undetermined".

    `parameters` has a value for each row, by symbol; those that are not f's are ignored.
    `uncertainty` is how far each coordinate may be from the point of rest. If it is given, a point
    with no stationary one that near is undetermined. If not, each is taken to stand for one.
    `hessian_derived` says that a run has used f's Hessian, which is thus cheap to use again.
    """
    points = np.asarray(points, dtype=float)
    codes = np.zeros(len(points), dtype=np.int8)
    if len(points) and f.offers("gradient", 0):
        survey, size = Survey.of(f, len(points), parameters), max(_BLOCK // f.n**2, 1)
        bounded = uncertainty is not None
        given = np.broadcast_to(0.0 if uncertainty is None else uncertainty, points.shape)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), size):
                rows = slice(start, start + size)
                at, reach = points[rows].T.copy(), np.abs(given[rows].T, order="C")
                codes[rows] = _codes(survey[rows], at, reach, bounded, hessian_derived)
    return _NAMES.take(codes)


def _codes(survey: Survey, at: Array, reach: Array, bounded: bool, hessian_derived: bool) -> Codes:
    resolution = UNTRACED_RESOLUTION if survey.f.graph is None else _RESOLUTION
    reach = reach + resolution * np.abs(at)
    if survey.f.n > _LARGEST_DENSE:
        codes, move = _one_by_one(survey, at, reach, hessian_derived)
    elif cheap_products(survey.f):
        codes, move = by_hessians(survey, at, reach)
    else:
        codes, move = by_differences(survey, at, reach)
    if survey.f.source.convex:
        codes[np.isfinite(at).all(axis=0)] = MINIMUM
    # On a kink, Newton's step is that of one branch and says nothing.
    kinked = survey.near_kink(at, reach)
    move[:, kinked] = 0
    codes[kinked | survey.near_kink(at, reach + np.abs(move))] = UNDETERMINED
    left = codes == UNDETERMINED
    if left.any():
        within = (reach + _SLOWNESS * np.abs(move))[:, left]
        codes[left] = kinds_from_values(survey[left], at[:, left], within)
    if bounded:
        codes[_beyond(move, reach, at)] = UNDETERMINED
    return codes


def _one_by_one(
    survey: Survey, at: Array, reach: Array, hessian_derived: bool
) -> tuple[Codes, Array]:
    """The kinds, and the way to the stationary points. A convex f needs neither."""
    codes, newton = np.zeros(at.shape[-1], dtype=np.int8), np.zeros_like(at)
    if not survey.f.source.convex:
        for i in np.flatnonzero(np.isfinite(at + reach).all(axis=0)).tolist():
            f = survey.objective(i)
            codes[i], newton[:, i] = kind_of_large(f, at[:, i], reach[:, i], hessian_derived)
    return codes, newton


def _beyond(move: Array, reach: Array, at: Array) -> Mask:
    """Whether the stationary point is further away than the uncertainty can explain."""
    room = _LENIENCE * reach + UNTRACED_RESOLUTION * np.abs(at)
    return np.asarray(((np.abs(move) > room) & (room > 0)).any(axis=0))
