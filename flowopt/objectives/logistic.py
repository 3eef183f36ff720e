"""The loss of logistic regression, by products with the whole matrix of features."""

from __future__ import annotations

import contextlib
from functools import cached_property
from types import MappingProxyType
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flowopt.accepts import Names, Table
from flowopt.arrays import Array
from flowopt.backends.oracle import SMALLEST_SPARSE, objective_parameter
from flowopt.backends.sums.plans import unchanged
from flowopt.backends.sums.structure import IndexedSum, Structure
from flowopt.errors import InputError, listing, non_negative, unknown
from flowopt.objectives import columns
from flowopt.objectives.source import Source
from flowopt.reading.names import variable_names
from flowopt.rules.expression import symbol
from flowopt.rules.functions import call, equal, where

Features: TypeAlias = "ArrayLike | Table | sparse.sparray | sparse.spmatrix"

_MOST_LABELS_SHOWN = 7  # in a one-line message


class Logistic(Source):
    """Σ softplus(mᵢ) + l2‖w‖²/2, where m = Zw and Z is X with row i times −yᵢ."""

    description = "a logistic objective over data"
    convex = exact_products = True
    kinked = False
    finish = staticmethod(unchanged)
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
    def structure(self) -> Structure:
        margin, weight = symbol("indexed", "margin"), symbol("indexed", "weight")
        loss, squares = symbol("total", "loss"), symbol("total", "squares")
        softplus, rows = call("logaddexp", 0, margin), self._signed.shape[0]
        sums = (
            IndexedSum(loss, softplus, rows, {}, {}, {margin: self._signed}),
            IndexedSum(squares, weight**2, self.n, {weight: np.arange(self.n)}, {}),
        )
        l2 = objective_parameter("l2")
        ridge = where(equal(l2, 0), 0, l2 / 2 * squares)  # the squares may overflow
        return Structure(self.n, loss + ridge, sums, {})

    def identity(self) -> str:
        Z = self._signed
        arrays = [Z.data, Z.indices, Z.indptr] if sparse.issparse(Z) else [Z]
        return columns.digest(repr(("logistic", self.names)), arrays)

    def text(self, name: str | None) -> str:
        return f"f({listing(self.names)}): logistic loss over {self._signed.shape[0]} rows"


def _features(X: Any, labels: list[Any] | None) -> Any:
    """A private copy, dense or sparse as X is. `labels` are the columns to take from a table."""
    if sparse.issparse(X):
        features = columns.sparse_matrix("X", X)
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
