"""Users' data as private float64 columns, with whatever is wrong refused by name."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, check_fits
from flowopt.errors import InputError, brief

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray

_NUMBERS = (numbers.Real, Decimal, np.bool_)
_NOT_REAL = {"c": "complex numbers", "M": "dates", "m": "durations"}  # by the kind of a dtype


def labels_of(table: object) -> list[Any] | None:
    """The column labels of a dict, DataFrame or structured array; None for anything else."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    return list(table.columns) if hasattr(table, "columns") else None


def column(what: str, given: object) -> Array:
    values = numeric(what, given)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise InputError(f"{what} must have one number a row, but it has shape {values.shape}")
    return values.reshape(-1)


def numeric(what: str, given: object) -> Array:
    """A copy in float64, with every entry finite."""
    check_fits(what, given)
    try:
        raw = np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers with rows of one length") from None
    gaps = np.zeros(raw.shape, bool)
    if isinstance(given, np.ma.MaskedArray):
        gaps = np.ma.getmaskarray(given)
    if raw.dtype.kind == "O":
        gaps = gaps | np.reshape([_is_missing(entry) for entry in raw.flat], raw.shape).astype(bool)
        for entry in raw[~gaps]:
            if not isinstance(entry, _NUMBERS):
                raise InputError(f"{what} must be numeric, but it holds {brief(entry)}")
        raw = np.where(gaps, 0, raw)
    elif raw.dtype.kind not in "biuf":
        kind = _NOT_REAL.get(raw.dtype.kind, "text")
        raise InputError(f"{what} must be numeric and real, but it holds {kind}")
    values = np.array(raw, dtype=float, order="F")
    if gaps.any() or not np.isfinite(values).all():
        values[gaps] = np.nan
        entries = np.atleast_1d(values)
        first = tuple(np.argwhere(~np.isfinite(entries))[0])
        raise not_finite(what, entries[first], *first[:2])
    return values


def sparse_matrix(what: str, given: sparray) -> csr_array:
    """A copy in float64, with every entry finite and listed once."""
    from scipy.sparse import csr_array

    if given.dtype.kind not in "biuf" or given.ndim != 2:
        raise InputError(f"{what} must be a real matrix, not {given.dtype} of shape {given.shape}")
    matrix = csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    faults = np.flatnonzero(~np.isfinite(matrix.data))
    if faults.size:
        first = faults[0]
        row = int(np.searchsorted(matrix.indptr, first, "right")) - 1
        raise not_finite(what, matrix.data[first], row, matrix.indices[first])
    return matrix


def not_finite(what: str, value: float, row: int, entry: int | None = None) -> InputError:
    fault = "a missing value" if np.isnan(value) else "an infinite value"
    place = f"row {row}" if entry is None else f"row {row}, column {entry}"
    return InputError(f"{what} has {fault} in {place} (counting from 0); drop or fill such rows")


def _is_missing(entry: object) -> bool:
    """pandas' markers are known by name, since it need not be installed."""
    return entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant")


def of_one_length(given: Mapping[str, object]) -> list[Array]:
    """Each as a column. The keys are their names in a message."""
    checked = {what: column(what, entries) for what, entries in given.items()}
    common_length({what: len(entries) for what, entries in checked.items()})
    return list(checked.values())


def common_length(lengths: Mapping[str, int]) -> int:
    """The number of rows that all have. The keys are their names in a message."""
    (first, rows), *others = lengths.items()
    for what, length in others:
        if length != rows:
            raise InputError(
                f"the lengths differ: {what} has {length} rows, but {first} has {rows}"
            )
    if not rows:
        raise InputError(f"{first} has no rows")
    return rows


def digest(heading: str, arrays: Iterable[NDArray[np.generic]]) -> str:
    """A hash of the heading and of the arrays' shapes and contents."""
    import hashlib  # which loads OpenSSL, and few commands need it

    found = hashlib.sha256(heading.encode())
    for array in arrays:
        found.update(repr(array.shape).encode())
        found.update(array.ravel(order="F").data)
    return found.hexdigest()
