"""The loss of logistic regression, by products with the whole matrix of features."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Callable
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import sparse

from flowopt.accepts import Names, Table
from flowopt.arrays import Array
from flowopt.backends.oracle import SMALLEST_SPARSE
from flowopt.errors import InputError, listing, non_negative, unknown
from flowopt.objectives import columns
from flowopt.objectives.recent import remembering
from flowopt.objectives.source import Numeric, Source, without
from flowopt.reading.names import variable_names
from flowopt.rules.language import term_depth

Features: TypeAlias = "ArrayLike | Table | sparse.sparray | sparse.spmatrix"

_SPARSE_BELOW = 10  # a Hessian stays sparse with under one entry in so many, as a formula's does
_MOST_LABELS_SHOWN = 7  # in a one-line message


class Logistic(Source):
    """Σ softplus(mᵢ) + l2‖w‖²/2, where m = Zw and Z is X with row i times −yᵢ."""

    description = "a logistic objective over data"
    convex = exact_products = True
    kinked = False
    checks = MappingProxyType({"l2": non_negative})

    def __init__(self, X: Features, y: ArrayLike | str, variables: Names | None) -> None:
        labels = columns.labels_of(X)
        if isinstance(y, str):
            known = labels or []
            if y not in known:
                raise unknown("column of labels", y, map(str, known))
            labels = [label for label in known if label != y]
            y = X[y]  # type: ignore[index, call-overload]
        features, signs = _features(X, labels), _signs(y)
        columns.common_length({"X": features.shape[0], "y": len(signs)})
        n = features.shape[1]
        names = _weight_names(labels, n) if variables is None else variable_names(variables)
        if len(names) != n:
            raise InputError(f"X has {n} columns, but variables has {len(names)} names")
        if sparse.issparse(features):
            features.data *= np.repeat(-signs, np.diff(features.indptr))
        else:
            features *= -signs[:, None]
        self._signed = features
        self.sparse = sparse.issparse(features) and n >= SMALLEST_SPARSE
        super().__init__(names, ["l2"])

    @cached_property
    def _margins(self) -> Callable[[Array], tuple[Array, Array]]:
        """m and exp(−|m|), from which every derivative follows without overflow."""
        signed = self._signed

        def margins(w: Array) -> tuple[Array, Array]:
            m = signed @ w
            return m, np.exp(-np.abs(m))

        return remembering(margins)

    def _build(self, part: str, order: int) -> Numeric:
        Z, margins = self._signed, self._margins
        depth = term_depth(part, order)

        def evaluate(w: Array, *rest: Array) -> Array | sparse.csr_array:
            *directions, l2 = rest
            weights = _softplus(depth, *margins(w))
            for direction in directions:
                weights *= Z @ direction
            # l2‖w‖²/2 has w for each of two places that no derivative has taken.
            free = [*directions, w, w][: 2 - (depth - order)]
            ridge = l2 * math.prod(free) if l2 and depth <= 2 else 0.0
            if part == "value":
                return weights.sum() + np.sum(ridge) / (1 if order else 2)
            if part == "gradient":
                return Z.T @ weights + ridge
            if part == "diagonal":
                return (Z * Z).T @ weights + ridge
            return self._hessian(weights, ridge)

        return evaluate

    def _hessian(self, weights: Array, ridge: Array | float) -> Array | sparse.csr_array:
        """Zᵀ diag(weights) Z + ridge I."""
        Z = self._signed
        if not sparse.issparse(Z):
            return (Z.T * weights) @ Z + ridge * np.eye(self.n)
        matrix = Z.T @ (sparse.diags_array(weights) @ Z) + ridge * sparse.eye_array(self.n)
        if self.sparse and matrix.nnz < self.n**2 / _SPARSE_BELOW:
            return matrix
        return matrix.toarray()

    def identity(self) -> str:
        Z = self._signed
        arrays = [Z.data, Z.indices, Z.indptr] if sparse.issparse(Z) else [Z]
        return columns.digest(repr(("logistic", self.names)), arrays)

    def text(self, name: str | None) -> str:
        return f"f({listing(self.names)}): logistic loss over {self._signed.shape[0]} rows"

    def __getstate__(self) -> dict[str, object]:
        return without(super().__getstate__(), "_margins")


def _softplus(depth: int, m: Array, small: Array) -> Array:
    """That derivative of log(1 + exp(m)), given small = exp(−|m|)."""
    if depth == 0:
        return np.maximum(m, 0) + np.log1p(small)
    if depth == 2:
        return small / (1 + small) ** 2
    sigmoid = np.maximum(small, m > 0) / (1 + small)
    return sigmoid if depth == 1 else _softplus(2, m, small) * _cofactor(depth)(sigmoid)


@functools.cache
def _cofactor(depth: int) -> Polynomial:
    """A derivative of softplus over its second, as a polynomial in the sigmoid s: s' = s − s²."""
    if depth == 2:
        return Polynomial([1])
    return (Polynomial([0, 1, -1]) * _cofactor(depth - 1)).deriv()


def _features(X: Any, labels: list[Any] | None) -> Any:
    """A private copy, dense or sparse as X is. `labels` are the columns to take from a table."""
    if sparse.issparse(X):
        features = _sparse_features(X)
    elif labels is None:
        features = columns.numeric("X", X)
        if features.ndim == 1:
            features = features[:, None]
    elif labels:
        given = {f"the column {label!r} of X": X[label] for label in labels}
        features = np.array(columns.of_one_length(given)).T
    else:
        features = np.empty((0, 0))
    if features.ndim != 2 or not features.shape[1]:
        raise InputError(
            f"X must have a row for each case and a column for each feature, not shape "
            f"{features.shape}"
        )
    return features


def _sparse_features(X: sparse.sparray) -> sparse.csr_array:
    if X.dtype.kind not in "biuf" or X.ndim != 2:
        raise InputError(f"X must be a real matrix, not {X.dtype} of shape {X.shape}")
    features = sparse.csr_array(X, dtype=float, copy=True)
    features.sum_duplicates()
    faults = np.flatnonzero(~np.isfinite(features.data))
    if faults.size:
        first = faults[0]
        row = int(np.searchsorted(features.indptr, first, "right")) - 1
        raise columns.not_finite("X", features.data[first], row, features.indices[first])
    return features


def _signs(y: object) -> Array:
    labels = columns.column("y", y)
    seen = np.unique(labels)
    if not (np.isin(seen, (0, 1)).all() or np.isin(seen, (-1, 1)).all()):
        shown = ", ".join(f"{label:g}" for label in seen[:_MOST_LABELS_SHOWN])
        if len(seen) > _MOST_LABELS_SHOWN:
            shown += ", …"
        raise InputError(f"the labels y must be 0 and 1, -1 and 1, or booleans, not {shown}")
    return np.where(labels > 0, 1.0, -1.0)


def _weight_names(labels: list[Any] | None, n: int) -> tuple[str, ...]:
    """The columns' own, if they can all stand in a formula."""
    with contextlib.suppress(InputError):
        if labels and "l2" not in labels:
            return variable_names(labels)
    return tuple(f"w{i + 1}" for i in range(n))
