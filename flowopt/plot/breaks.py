"""Poles and jumps between two samples, across which no line may be drawn."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import Array, Mask

Function = Callable[[Array], Array]  # a value for each row
_HALVINGS = 12  # of the gap, in each round
_ROUNDS = 3  # a rise within 2⁻³⁶ of the gap passes for a jump
_JUMP, _POLE = 0.5, 2  # after a round, a jump keeps this share of its change, and a pole gains


@np.errstate(all="ignore")
def broken(function: Function, lows: Array, highs: Array, jumps: bool = True) -> Mask:
    """For each pair of rows, whether a change between them stays as the gap closes in on it.

    Without `jumps` it must grow, as it does at a pole.
    """
    found, rows = np.zeros(len(lows), dtype=bool), np.arange(len(lows))
    for _ in range(_ROUNDS):
        if not len(rows):
            break
        below, above = function(lows), function(highs)
        before = abs(above - below)
        for _ in range(_HALVINGS):
            middles = (lows + highs) / 2
            between = function(middles)
            # Next to a pole the larger change is not always the one across it; the sign tells.
            crossing = np.sign(below) != np.sign(above)
            larger = abs(between - below) > abs(above - between)
            first = np.where(crossing, np.sign(between) != np.sign(below), larger)
            lows, below = np.where(first[:, None], lows, middles), np.where(first, below, between)
            highs, above = np.where(first[:, None], middles, highs), np.where(first, between, above)
        stays = ~(abs(above - below) <= before * (_JUMP if jumps else _POLE))
        rows, lows, highs = rows[stays], lows[stays], highs[stays]
    found[rows] = True
    return found


def without_false_zeros(function: Function, places: Array, values: Array, jumps: bool) -> Array:
    """Values on a grid, with NaN on one side of each change of sign that passes through no zero."""
    kept = values.copy()
    for axis in (0, 1):
        lows = np.argwhere(np.diff(values > 0, axis=axis) & np.isfinite(np.diff(values, axis=axis)))
        highs = lows + np.eye(2, dtype=int)[axis]
        false = broken(function, places[tuple(lows.T)], places[tuple(highs.T)], jumps)
        kept[tuple(lows[false].T)] = np.nan
    return kept


@np.errstate(all="ignore")
def with_gaps(function: Function, across: Array, up: Array) -> tuple[Array, Array]:
    """The samples of a graph, with NaN between those that a pole or a jump parts."""
    rises = np.diff(up)
    around = np.pad(rises, 1, mode="edge")
    odd = abs(2 * rises - around[:-2] - around[2:]) > abs(rises) / 2
    suspects = np.flatnonzero(odd & np.isfinite(rises))
    gaps = suspects[broken(function, across[suspects, None], across[suspects + 1, None])] + 1
    return np.insert(across, gaps, across[gaps]), np.insert(up, gaps, np.nan)
