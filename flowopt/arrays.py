"""Turning what callers pass into private float64 arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.errors import InputError, brief, listing

Array: TypeAlias = NDArray[np.float64]


def finite_array(name: str, value: Any) -> Array:
    """A fresh array of finite real numbers, so the caller's is never touched."""
    try:
        raw = np.asarray(value)
        if np.ma.is_masked(value):
            raise InputError(f"{name} has masked entries; give each a value")
        mixed = raw.ravel().tolist() if raw.dtype.kind == "O" else []
        if raw.dtype.kind == "c" or any(isinstance(e, complex | np.complexfloating) for e in mixed):
            raise InputError(f"{name} must be real, but it is complex")
        if raw.dtype.kind in "USMm" or value is None or any(isinstance(e, str) for e in mixed):
            raise TypeError
        array = np.array(raw, dtype=float, order="C")
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of real numbers, not {brief(value)}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but it holds NaN or infinity")
    return array


def point(name: str, value: Any, variables: Sequence[str]) -> Array:
    """One point with an entry for each variable, from a scalar, row or column."""
    array = finite_array(name, value)
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be one point, but it has shape {array.shape}")
    if array.size != len(variables):
        raise InputError(
            f"{name} has {_count(array.size, 'value')}, but there "
            f"{'is' if len(variables) == 1 else 'are'} {_count(len(variables), 'variable')}: "
            f"{listing(variables)}"
        )
    return array.reshape(-1)


def points(name: str, value: Any, variables: Sequence[str]) -> Array:
    """Points as rows. A flat list is many points of one variable, or else one point."""
    array = finite_array(name, value)
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(variables) == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != len(variables) or not len(array):
        raise InputError(
            f"{name} must have a row for each point and a column for each variable "
            f"({listing(variables)}), but it has shape {np.shape(value)}"
        )
    return array


def show(values: Any) -> str:
    """A point for a message."""
    return "(" + listing((f"{entry:.6g}" for entry in np.ravel(values)), 8) + ")"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
