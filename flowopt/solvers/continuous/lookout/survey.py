"""The search of one step for what it hides: bounds say where to look, and samples what is there."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.backends.grouped import array_function
from flowopt.rules.bounds import Interval, bounds
from flowopt.rules.expression import Expr, symbol, walk
from flowopt.solvers.continuous.lookout import curve
from flowopt.solvers.continuous.lookout.features import FALL, RISE, Features

_DEEPEST = 17  # splits, after which a piece is a rounding error of its step
_MOST_PIECES = 32  # split at one depth
_LOOSE = 12  # bounds that suspect more pieces than this at one depth are too wide to be a guide
_TURN = 0.01  # a switch whose bounds pass its ends by this share may be crossed thrice
_MOST_NUMBERS = 2_000_000  # expressions times points in one evaluation, which bounds its memory


class Survey:
    """Without `every_crossing`, a piece that plainly crosses just one switch hides nothing."""

    def __init__(
        self, features: Features, constants: Mapping[Expr, float], every_crossing: bool
    ) -> None:
        self._every_crossing = every_crossing
        self.peaks = Scalars(features.peaks, features.coordinates, constants)
        self.switches = Scalars(features.switches, features.coordinates, constants)
        self._tangled = np.array(features.tangled, dtype=bool)[:, None]

    def _extent(self, pieces: Array, flat: Mask) -> tuple[Array, Array]:
        """Of each switch on each piece. A switch is only as smooth as its peaks are `flat`."""
        smooth = self._tangled & flat
        if smooth.any():
            fitted = curve.enclosure(self.switches.values(curve.probes(pieces)))
            if smooth.all():
                return fitted
        least, most = self.switches.bounds(pieces.min(axis=1), pieces.max(axis=1))
        if smooth.any():
            np.fmax(least, fitted[0], out=least, where=smooth)
            np.fmin(most, fitted[1], out=most, where=smooth)
        return least, most

    def samples(self, controls: Array) -> Array:
        """Points of a curve, in order, with one on each peak and between any two crossings."""
        pieces, points = controls[None], [controls[[0, -1]]]
        for _ in range(_DEEPEST):
            pieces = curve.split(pieces[:_MOST_PIECES])
            points.append(pieces[np.arange(len(pieces)) % curve.PARTS > 0, 0])
            pieces = pieces[self.suspects(pieces, of_one_step=True)]
            if not len(pieces):
                break
        found = np.concatenate(points)
        return found[np.argsort(found[:, 0], kind="stable")]

    def suspects(self, pieces: Array, of_one_step: bool = False) -> Mask:
        """Which pieces may hide something: whole steps, or the parts that one was split into."""
        start, end = pieces[:, 0, 0], pieces[:, -1, 0]
        divisible = end - start > curve.PARTS * np.spacing(np.abs(end))
        peaked, flat = self._peaked(pieces, of_one_step)
        return np.asarray((peaked | self._switched(pieces, flat, of_one_step)) & divisible)

    def _peaked(self, pieces: Array, of_one_step: bool) -> tuple[Mask, Mask]:
        """Where a peak may go unseen, and where all are flat."""
        least, most = self.peaks.bounds(pieces.min(axis=1), pieces.max(axis=1))
        flat = np.asarray(~(most - least > RISE).any(axis=0))
        if flat.all():
            return ~flat, flat
        first, last = self.peaks.values(pieces[:, [0, -1]]).transpose(2, 0, 1)
        if not of_one_step:
            return np.asarray(stands_out(most, first, last).any(axis=0)), flat
        # Each top is sampled closely enough to tell how much it matters.
        higher, lower = np.maximum(first, last), np.minimum(first, last)
        near_top = most > np.fmax.reduce(higher, axis=1, keepdims=True) - RISE
        rises = (most - higher > RISE) | (near_top & (most - lower > 2 * RISE))
        rises[rises.sum(axis=1) > _LOOSE] = False
        return np.asarray(rises.any(axis=0)), flat

    def _switched(self, pieces: Array, flat: Mask, of_one_step: bool) -> Mask:
        least, most = self._extent(pieces, flat)
        unsure = ~((least > 0) | (most <= 0))
        if unsure.any():
            first, last = self.switches.values(pieces[:, [0, -1]]).transpose(2, 0, 1)
            unsure &= ~np.isnan(first) & ~np.isnan(last)
            if not self._every_crossing:
                crossed = (first > 0) != (last > 0)
                turns = most - least > (1 + _TURN) * np.abs(last - first)
                unsure &= ~crossed | turns | (crossed.sum(axis=0) > 1)
            if of_one_step and (loose := unsure.sum(axis=1) > _LOOSE).any():
                unsure[loose] &= _within_reach(first[loose], last[loose])
        return np.asarray(unsure.any(axis=0))


class Scalars:
    """Expressions in the coordinates, which lie along the last axis. Results have a row each."""

    def __init__(
        self,
        roots: tuple[Expr, ...],
        coordinates: tuple[Expr, ...],
        constants: Mapping[Expr, float],
    ) -> None:
        self._bounds, self._values, self._size = _compiled(roots, coordinates, tuple(constants))
        self._constants = np.array([*constants.values()], dtype=float)

    def values(self, points: Array) -> Array:
        return self._evaluate(self._values, points)

    def bounds(self, low: Array, high: Array) -> tuple[Array, Array]:
        found = self._evaluate(self._bounds, np.concatenate([low, high], axis=-1))
        return found[0::2], found[1::2]

    def _evaluate(self, function: Callable[[Array], Array], points: Array) -> Array:
        *lead, width = points.shape
        count, chunk = math.prod(lead), 1 + _MOST_NUMBERS // (1 + self._size)
        given = np.empty((width + len(self._constants), count))
        given[:width], given[width:] = points.reshape(count, width).T, self._constants[:, None]
        found = np.hstack([function(given[:, i : i + chunk]) for i in range(0, count, chunk)])
        return found.reshape(len(found), *lead)


def stands_out(top: Array, first: Array, last: Array) -> Mask:
    """Whether a peak may go unseen from ends of these heights."""
    return (top - np.maximum(first, last) > RISE) | (top - np.minimum(first, last) > FALL)


def _within_reach(first: Array, last: Array) -> Mask:
    """The pieces in which zero is no further than the values move in a piece beside them."""
    pace = np.abs(last - first).reshape(len(first), -1, curve.PARTS).max(axis=2)
    return np.asarray(np.minimum(abs(first), abs(last)) < np.repeat(pace, curve.PARTS, axis=1))


@functools.lru_cache(maxsize=32)
def _compiled(
    roots: tuple[Expr, ...], coordinates: tuple[Expr, ...], constants: tuple[Expr, ...]
) -> tuple[Callable[[Array], Array], Callable[[Array], Array], int]:
    lows, highs = (
        [symbol(side, str(i)) for i in range(len(coordinates))] for side in ("low", "high")
    )
    box = dict(zip(coordinates, map(Interval, lows, highs), strict=True))
    ends = [end for interval in bounds(roots, box) for end in interval]
    return (
        array_function([*lows, *highs, *constants], ends),
        array_function([*coordinates, *constants], roots),
        len(walk(ends)),
    )
