"""Whether a vector field vanishes within a small box, as far as round-off lets one tell.

Arrays have an entry in each row and a run in each column, after any leading axis of probes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from flowopt.arrays import EPSILON, Array, Indices, Mask

# (probes × entries × runs, the numbers of those runs) → the field there, in the same shape
Field: TypeAlias = Callable[[Array, Indices], Array]

_LARGEST_SOLVED = 20  # entries for which the field is probed along every axis
_DIRECTIONS = 3  # probed beyond that size
# With few directions nothing is known of the conditioning, so the field must be this much smaller.
_UNSOLVED_MARGIN = 1e-3
_RIDGE = 50 * EPSILON  # keeps the normal equations regular where the field is singular
_RUNGS = (1e-6, 1e-4, 1e-2, 1e-1)  # distances of the wide probes, as shares of a run's scale
_FIRM_GROWTH = 100  # round-off and jumps do not grow with the distance; a slope does
_PEAK = 1e3  # a field this much larger in the box than afar has a pole there, and no zero
_GOLDEN_ANGLE = 2.399963  # whose multiples spread evenly round the circle
_GRAIN = 4 * EPSILON  # of a point: by this much, a probe may miss the edge of its box


@dataclass(frozen=True)
class Nearness:
    """What the probes of a box showed."""

    remoteness: Array  # the distance to a zero of the field, in boxes: at most 1 if one is inside
    offset: Array  # an estimate of the way to that zero
    size: Array  # of each entry of the field, at the centre
    response: Array  # the largest change of each entry within the box
    firm: Mask  # whether an entry keeps growing on both sides, unlike a jump, noise or a constant
    stirs: Mask  # whether an entry changed at all, at any distance that was tried
    at_pole: Mask  # for each run, whether the field is far larger here than afar


def askew(entries: int, number: int = 1) -> Array:
    """A direction with no small entry, at right angles to no plain one."""
    phases = np.cos(_GOLDEN_ANGLE * number * np.arange(1, entries + 1) ** 2 + number)
    return np.asarray(np.copysign(0.6 + 0.4 * np.abs(phases), phases)[:, None])


@np.errstate(all="ignore")
def nearness(
    field: Field, runs: Indices, at: Array, box: Array, scale: Array, rounding: Array | float = 0
) -> Nearness:
    """Fit the field over the box by an affine one, and find the nearest zero of that.

    `scale` is a length that is large for each entry, and `rounding` is error known to be in the
    field's values. What a smooth field shows beyond the fit is its round-off, and is allowed for.
    """
    entries = len(at)
    solved = entries <= _LARGEST_SOLVED
    if solved:
        moves = np.eye(entries)[:, :, None] * box
    else:
        moves = np.array([askew(entries, i + 1) * box for i in range(_DIRECTIONS)])
    found = field(np.concatenate([at[None], at + moves, at - moves]), runs)
    centre = found[0]
    ahead, behind = _mirrored(*np.split(found[1:] - centre, 2))
    slopes, bends = (ahead - behind) / 2, ahead + behind
    response = np.maximum(np.abs(ahead), np.abs(behind)).max(axis=0)
    firm, stirs, far = _firmness(field, runs, at, scale, centre, response)
    at_pole = (~firm & (np.abs(centre) + response > _PEAK * far) & (far > 0)).any(axis=0)

    grain = np.where(box > 0, _GRAIN * np.abs(at) / box, 0)
    noise = rounding + np.where(firm, 2 * np.abs(bends).max(axis=0), 0)
    if solved:
        noise = noise + np.einsum("jir,jr->ir", np.abs(slopes), grain)
        level = centre + np.where(firm, 0, bends.mean(axis=0) / 2)  # the middle of a jump
        remoteness, shares = _least_change(slopes, level, noise)
    else:
        room = noise + response * np.maximum(_UNSOLVED_MARGIN, grain)
        shares = np.where(centre == 0, 0, np.abs(centre) / room)
        remoteness = np.sqrt(np.mean(shares**2, axis=0))
    remoteness = np.where(np.isnan(remoteness) | at_pole, np.inf, remoteness)
    return Nearness(remoteness, shares * box, np.abs(centre), response, firm, stirs, at_pole)


def _mirrored(ahead: Array, behind: Array) -> tuple[Array, Array]:
    """At the edge of the domain, the side that is defined stands for both."""
    return (
        np.where(np.isfinite(ahead), ahead, -behind),
        np.where(np.isfinite(behind), behind, -ahead),
    )


def _least_change(slopes: Array, level: Array, noise: Array) -> tuple[Array, Array]:
    """The least u and e with level + slopes·u = noise·e: their size, and u.

    Each equation is scaled to size 1 first, so the units of the entries do not matter.
    """
    entries = len(level)
    weight = np.maximum(np.abs(slopes).max(axis=0), noise)
    unmoved = ~(weight > 0)
    weight = np.where(unmoved, 1, weight)
    matrix, right = slopes / weight, level / weight
    sound = np.isfinite(matrix).all(axis=(0, 1)) & np.isfinite(right + noise).all(axis=0)
    matrix, right = np.where(sound, matrix, 0), np.where(sound, right, 0)

    normal = np.einsum("jar,jbr->rab", matrix, matrix)
    diagonal = np.arange(entries)
    normal[:, diagonal, diagonal] += np.where(sound, noise / weight, 0).T ** 2 + _RIDGE * entries
    multipliers = np.linalg.solve(normal, right.T[..., None])[..., 0].T
    size = np.sqrt(np.abs(right * multipliers).sum(axis=0) / entries)
    hopeless = ~sound | (unmoved & (level != 0)).any(axis=0)
    return np.where(hopeless, np.inf, size), -np.einsum("jar,ar->jr", matrix, multipliers)


def _firmness(
    field: Field, runs: Indices, at: Array, scale: Array, centre: Array, near: Array
) -> tuple[Mask, Mask, Array]:
    """Which entries grow with the distance on both sides, which change, and their size afar."""
    firm, least = np.zeros(at.shape, bool), near.copy()
    far = np.zeros_like(at)
    for share in _RUNGS:
        left = np.flatnonzero(~firm.all(axis=0))
        if not len(left):
            break
        move = share * askew(len(at)) * scale[:, left]
        places = np.array([at[:, left] + move, at[:, left] - move])
        found = field(places, runs[left])
        changes, far[:, left] = np.abs(found - centre[:, left]), np.fmax(*np.abs(found))
        weaker, stronger = np.fmin(*changes), np.fmax(*changes)
        known = least[:, left]
        firm[:, left] |= (known > 0) & (weaker >= _FIRM_GROWTH * known)
        least[:, left] = np.where(known > 0, known, stronger)
    return firm, least > 0, far
