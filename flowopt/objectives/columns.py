"""Users' data as private float64 columns, with whatever is wrong refused by name."""

from __future__ import annotations

import hashlib
import numbers
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from flowopt.arrays import Array, check_fits
from flowopt.errors import InputError, brief

_NUMBERS = (numbers.Real, Decimal, np.bool_)


def labels_of(table: Any) -> list[Any] | None:
    """The column labels of a dict, DataFrame or structured array; None for anything else."""
    if isinstance(table, Mapping):
        return list(table)
    if isinstance(table, np.ndarray):
        return list(table.dtype.names) if table.dtype.names else None
    return list(table.columns) if hasattr(table, "columns") else None


def column(what: str, given: Any) -> Array:
    values = numeric(what, given)
    if values.ndim == 0 or values.shape[1:] not in ((), (1,)):
        raise InputError(f"{what} must have one number a row, but it has shape {values.shape}")
    return values.reshape(-1)


def numeric(what: str, given: Any) -> Array:
    """A copy in float64, with every entry finite."""
    check_fits(what, given)
    try:
        raw = np.asarray(given)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of numbers with rows of one length") from None
    gaps = np.ma.getmaskarray(given) if np.ma.isMaskedArray(given) else np.zeros(raw.shape, bool)
    if raw.dtype.kind == "O":
        gaps = gaps | np.reshape([_is_missing(entry) for entry in raw.flat], raw.shape).astype(bool)
        for entry in raw[~gaps]:
            if not isinstance(entry, _NUMBERS):
                raise InputError(f"{what} must be numeric, but it holds {brief(entry)}")
        raw = np.where(gaps, 0, raw)
    elif raw.dtype.kind not in "biuf":
        kind = {"c": "complex numbers", "M": "dates", "m": "durations"}.get(raw.dtype.kind, "text")
        raise InputError(f"{what} must be numeric and real, but it holds {kind}")
    values = np.array(raw, dtype=float, order="F")
    if gaps.any() or not np.isfinite(values).all():
        values[gaps] = np.nan
        places = np.argwhere(np.atleast_1d(~np.isfinite(values)))
        raise not_finite(what, np.atleast_1d(values)[tuple(places[0])], *places[0][:2])
    return values


def not_finite(what: str, value: float, row: int, entry: int | None = None) -> InputError:
    fault = "a missing value" if np.isnan(value) else "an infinite value"
    place = f"row {row}" if entry is None else f"row {row}, column {entry}"
    return InputError(f"{what} has {fault} in {place} (counting from 0); drop or fill such rows")


def _is_missing(entry: Any) -> bool:
    return entry is None or type(entry).__name__ in ("NAType", "NaTType", "MaskedConstant")


def common_length(lengths: Mapping[str, int]) -> int:
    (first, rows), *others = lengths.items()
    for what, length in others:
        if length != rows:
            raise InputError(
                f"the lengths differ: {what} has {length} rows, but {first} has {rows}"
            )
    if not rows:
        raise InputError(f"{first} has no rows")
    return rows


def digest(heading: str, arrays: Iterable[Any]) -> str:
    found = hashlib.sha256(heading.encode())
    for array in arrays:
        found.update(repr(array.shape).encode())
        found.update(array.ravel(order="F"))
    return found.hexdigest()
