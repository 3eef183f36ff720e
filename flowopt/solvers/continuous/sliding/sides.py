"""The weights of the surfaces that meet at a point, and whether they leave a choice.

Weights are consistent if the motion stays on each surface whose weight is between −1 and 1, and
goes to the side that its weight names for any other. For the gradient flow of a convex f, that
picks the shortest subgradient.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import EPSILON, Array, Indices
from flowopt.solvers.continuous.sliding.field import Local

At = Callable[[Array], Local]  # the field at one point, as a function of the weights

ROUND_OFF = 64 * EPSILON  # of the terms of a sum
DEPENDENT = 1e-11  # singular values below this share are those of surfaces that repeat others
_DISTINCT = 1e-7  # of their terms: two motions that differ by less are one
_PIVOTS_EACH, _SPARE_PIVOTS = 10, 30  # a few for each surface are usual
_FRESH_STARTS = 8  # after the weights so far and the even mixture have both led nowhere
_AT_A_BOUND = 1e-12  # a weight that ends so near ±1 was meant to reach it


def chosen(at: At, weights: Array, met: Indices) -> Array | None:
    """Consistent weights, near these if it can be. Nested kinks can make a search go round."""
    random = np.random.default_rng(0)
    starts = [weights[met], np.zeros(len(met)), *random.uniform(-1, 1, (_FRESH_STARTS, len(met)))]
    for start in starts:
        first = weights.copy()
        first[met] = start
        if (found := _consistent(at, first, met)) is not None:
            return found
    return None


def _consistent(at: At, weights: Array, met: Indices) -> Array | None:
    """By an active-set method from these weights, of which only those of `met` may change."""
    weights = np.clip(weights, -1, 1)
    for _ in range(_PIVOTS_EACH * len(met) + _SPARE_PIVOTS):
        local, own = at(weights), weights[met]
        approach = local.approach()[met]
        if not np.isfinite(approach).all():
            return None
        size = np.abs(local.normals[met]) @ local.strength() + np.abs(local.drifts[met])
        share = np.divide(approach, size, out=np.zeros(len(met)), where=size > 0)
        free = np.abs(own) < 1
        if (np.abs(share[free]) <= ROUND_OFF).all():
            wrong = np.where(free, 0, -own * share)
            if wrong.max(initial=0) <= ROUND_OFF:
                return weights
            free[np.argmax(wrong)] = True
        weights[met[free]] = _pivoted(local, met[free], own[free])
    return None


def _pivoted(local: Local, free: Indices, weights: Array) -> Array:
    """Newton's step, as far as the first bound. Where nothing holds the motion, on to a bound."""
    matrix, scale = pushes(local, free)
    approach = local.approach()[free] / scale
    step = -np.linalg.lstsq(matrix, approach, rcond=DEPENDENT)[0]
    unheld, longest = approach + matrix @ step, 1.0
    if np.abs(unheld).max() > _DISTINCT * np.abs(approach).max() + ROUND_OFF:
        step, longest = unheld / scale, np.inf
    elif step @ approach <= 0 or (step * weights)[np.abs(weights) == 1].sum() > 0:
        step, longest = approach / scale, np.inf
    moving = step != 0
    room = (np.sign(step) - weights)[moving] / step[moving]
    weights = weights + min(longest, room.min(initial=np.inf)) * step
    return np.where(np.abs(weights) > 1 - _AT_A_BOUND, np.sign(weights), weights)


def pushes(local: Local, surfaces: Indices) -> tuple[Array, Array]:
    """The derivatives of ds/dt by the weights, with each row divided by its scale; and those."""
    normals, jumps = local.normals[surfaces], np.nan_to_num(local.jumps[:, surfaces])
    scale = np.abs(normals) @ np.abs(jumps).sum(axis=1)
    if not scale.all():
        scale = np.where(scale > 0, scale, np.abs(normals) @ local.strength())
        scale[scale == 0] = 1
    return normals @ jumps / scale[:, None], scale


def is_ambiguous(at: At, weights: Array, met: Indices) -> bool:
    """Whether another motion from here was found, which is as much Filippov's as this one."""
    local = at(weights)
    return _has_other_exit(at, local, weights, met) or _has_other_mixture(at, local, weights, met)


def _has_other_exit(at: At, local: Local, weights: Array, met: Indices) -> bool:
    blur = _DISTINCT * local.strength().max()
    for surface in met:
        for side in {-1.0, 1.0} - {weights[surface]}:
            other = weights.copy()
            other[surface] = side
            # With an attracting surface's weight moved, the search could only come back.
            there = at(other)
            if not there.normals[surface] @ there.jumps[:, surface] > 0:
                continue
            found = _consistent(at, other, met)
            if found is not None and np.abs(at(found).rates - local.rates).max() > blur:
                return True
    return False


def _has_other_mixture(at: At, local: Local, weights: Array, met: Indices) -> bool:
    """Whether the sides differ in a direction that staying on the surfaces does not settle."""
    held = met[np.abs(weights[met]) < 1]
    if len(held) < 2:
        return False
    differences = [*local.jumps[:, held].T]
    for corner in (1, -1, (-1) ** np.arange(len(held))):
        other = weights.copy()
        other[held] = corner
        differences.append(at(other).rates - local.rates)
    blur = _DISTINCT * local.strength().max()
    _, sizes, directions = np.linalg.svd(np.nan_to_num(differences), full_matrices=False)
    spanned = directions[sizes > blur]
    seen = unit_rows(local.normals[held])[0] @ spanned.T
    return len(spanned) > 0 and bool(np.linalg.matrix_rank(seen, _DISTINCT) < len(spanned))


def unit_rows(matrix: Array) -> tuple[Array, Array]:
    """Each row divided by its largest entry, and those entries."""
    sizes = np.abs(matrix).max(axis=1)
    sizes[sizes == 0] = 1
    return matrix / sizes[:, None], sizes
