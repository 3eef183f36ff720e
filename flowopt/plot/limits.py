"""Axis limits that follow the well-behaved runs, and let the others leave the picture."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, finite_array
from flowopt.errors import InputError, brief
from flowopt.results.trajectory import Trajectory

Limits = tuple[float, float]
LARGEST = 1e200  # Matplotlib's transforms overflow near the largest float
_LARGEST_EXPONENT = 250  # the same for a logarithmic axis, with room for its margin
_FAR = 100  # times the size of its start: a run that ends so far out, and higher, is blowing up
_FLAT = 1e-10  # of their size: Matplotlib cannot put ticks between limits that are closer
_DECADES_STRAYED, _DECADES_ALONE = 3, 10  # that are shown of a wild run: beside others, or not


def given_limits(name: str, limits: ArrayLike | None) -> Limits | None:
    """In the caller's order, since a reversed pair reverses the axis."""
    if limits is None:
        return None
    pair = finite_array(name, limits)
    if pair.shape != (2,) or abs(pair).max() > LARGEST or _is_flat(*pair):
        raise InputError(f"{name} must be two distinct numbers, as (-2, 2), not {brief(limits)}")
    return float(pair[0]), float(pair[1])


def is_wild(run: Trajectory) -> bool:
    """Whether a run blew up, or was well on its way when it ended."""
    if run.status in ("diverged", "failed"):
        return True
    far = abs(run.x[-1]).max() > _FAR * (1 + abs(run.x[0]).max())
    return bool(far and run.f[-1] > run.f[0])


def extent(
    columns: Sequence[Array], wild: Sequence[bool], margin: float = 0.06, reach: float | None = None
) -> Limits:
    """Limits round the tame columns, and round each wild one until it strays beyond `reach`."""
    finite = [column[abs(column) < LARGEST] for column in columns]
    shown = [(column, strays) for column, strays in zip(finite, wild, strict=True) if column.size]
    if not shown:
        return -1.0, 1.0
    anchors = [column[:1] if strays else column for column, strays in shown]
    low, high = min(a.min() for a in anchors), max(a.max() for a in anchors)
    if reach is None:
        reach = 3 * max(abs(high), 1) if _is_flat(low, high) else (high - low) / 2
    floor, ceiling = low - reach, high + reach
    for column, strays in shown:
        if strays:
            early = column[np.logical_and.accumulate((floor <= column) & (column <= ceiling))]
            low, high = min(low, early.min()), max(high, early.max())
    pad = max(abs(high) / 2, 1) if _is_flat(low, high) else margin * (high - low)
    return float(low - pad), float(high + pad)


def log_extent(columns: Sequence[Array], wild: Sequence[bool]) -> Limits:
    """The same for a logarithmic axis, which shows the positive values only."""
    exponents = [np.log10(column[column > 1 / LARGEST]) for column in columns]
    low, high = extent(
        exponents, wild, 0.05, reach=_DECADES_ALONE if all(wild) else _DECADES_STRAYED
    )
    return 10 ** max(low, -_LARGEST_EXPONENT), 10 ** min(high, _LARGEST_EXPONENT)


def _is_flat(low: float, high: float) -> bool:
    return bool(abs(high - low) <= _FLAT * max(abs(low), abs(high)) + 1 / LARGEST)
