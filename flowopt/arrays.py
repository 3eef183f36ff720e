"""Turning what callers pass into private float64 arrays."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowopt.errors import InputError, brief, listing
from flowopt.memory import check_memory

T = TypeVar("T")
Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]

EPSILON = float(np.finfo(float).eps)

_MOST_AXES = 64  # of an array in NumPy; a list that holds itself has no end of them
_ROWS_MEASURED = 8  # rows are of one length, unless by a slip that NumPy will report
_MOST_DRAWN = 1_000_000  # from an iterator, which may have no end; this many take a moment
_MOST_SHOWN = 8  # entries of a point in a one-line message
_BOXED = 6  # NumPy reads a range through a list of Python's integers, at this many doubles each


def entry_count(value: object) -> int:
    """How many numbers an array of this would hold, found without making it.

    A range, a broadcast view or a list that repeats one row takes no memory until it is copied.
    """
    return _extent(value)[0]


def _extent(value: object) -> tuple[int, object]:
    """The count of entries, and the innermost thing that holds them."""
    count = 1
    for _ in range(_MOST_AXES):
        if not isinstance(value, list | tuple) or not value:
            break
        count *= len(value)
        value = max(value[:_ROWS_MEASURED], key=_length)
    return count * _length(value), value


def _length(value: object) -> int:
    if isinstance(value, range):  # len fails beyond 2⁶³
        return (value[-1] - value[0]) // value.step + 1 if value else 0
    if isinstance(value, list | tuple):
        return len(value)
    shape = getattr(value, "shape", ())
    is_known = isinstance(shape, tuple) and all(isinstance(side, int) for side in shape)
    return math.prod(shape) if is_known else 1


def check_fits(name: str, value: object, each: int = 1) -> None:
    """Refuse what is too large to copy, or to compute `each` numbers for every entry of."""
    count, holder = _extent(value)
    each = max(each, _BOXED) if isinstance(holder, range) else each
    check_memory(count * each, name, "give fewer values")


def drawn(name: str, values: Iterator[T]) -> list[T]:
    """All that an iterator gives."""
    found = list(itertools.islice(values, _MOST_DRAWN + 1))
    if len(found) > _MOST_DRAWN:
        raise InputError(f"an iterator of {name} is limited to {_MOST_DRAWN:,}; give a list")
    return found


def finite_array(name: str, value: object) -> Array:
    """A fresh array of finite real numbers, so the caller's is never touched."""
    check_fits(name, value)
    try:
        array = _real_array(name, value)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{name} must be an array of real numbers, not {brief(value)}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but it holds NaN or infinity")
    return array


def _real_array(name: str, value: object) -> Array:
    """Refuses what NumPy would convert in silence: gaps, complex numbers, text, dates and None."""
    raw = np.asarray(value)
    if hasattr(value, "_mask") and np.ma.is_masked(value):  # np.ma is slow to import
        raise InputError(f"{name} has masked entries; give each a value")
    mixed = raw.ravel().tolist() if raw.dtype.kind == "O" else []
    if raw.dtype.kind == "c" or any(isinstance(e, complex | np.complexfloating) for e in mixed):
        raise InputError(f"{name} must be real, but it is complex")
    if raw.dtype.kind in "USMm" or value is None or any(isinstance(e, str) for e in mixed):
        raise TypeError
    return np.array(raw, dtype=float, order="C")


def point(name: str, value: object, variables: Sequence[str]) -> Array:
    """One point with an entry for each variable, from a scalar, row or column."""
    if isinstance(value, range) and _length(value) != len(variables):
        raise _wrong_length(name, _length(value), variables)
    array = finite_array(name, value)
    if sum(length != 1 for length in array.shape) > 1:
        raise InputError(f"{name} must be one point, but it has shape {array.shape}")
    if array.size != len(variables):
        raise _wrong_length(name, array.size, variables)
    return array.reshape(-1)


def _wrong_length(name: str, length: int, variables: Sequence[str]) -> InputError:
    given, needed = _count(length, "value"), _count(len(variables), "variable")
    verb = "is" if len(variables) == 1 else "are"
    return InputError(f"{name} has {given}, but there {verb} {needed}: {listing(variables)}")


def points(name: str, value: object, variables: Sequence[str]) -> Array:
    """Points as rows. A flat list is many points of one variable, or else one point."""
    array = finite_array(name, value)
    shape = array.shape
    if array.ndim < 2:
        array = array.reshape((-1, 1) if len(variables) == 1 else (1, -1))
    if array.ndim != 2 or array.shape[1] != len(variables) or not len(array):
        raise InputError(
            f"{name} must have a row for each point and a column for each variable "
            f"({listing(variables)}), but it has shape {shape}"
        )
    return array


def lengths(rows: Array) -> Array:
    """The Euclidean length of each row."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->i", rows, rows)))


def dense(found: object) -> Array:
    """A number, an array or a sparse matrix as an array, with no copy where it is one."""
    return np.asarray(found.toarray() if hasattr(found, "toarray") else found, dtype=float)


def show(values: ArrayLike) -> str:
    """A point for a message."""
    return "(" + listing((f"{entry:.6g}" for entry in np.ravel(values)), _MOST_SHOWN) + ")"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def is_array(value: object) -> bool:
    return isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
