"""The values that nested indices take together, and what depends on those alone, as arrays."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, Indices
from flowopt.backends.numpy import define
from flowopt.backends.source import Writer, function_source
from flowopt.backends.sums.structure import Matrix
from flowopt.errors import InputError
from flowopt.objectives.indexed.data import Data
from flowopt.objectives.indexed.forms import factors, is_known, multiplied
from flowopt.rules.expression import REDUCTIONS, SCALAR, Expr, node, symbol, to_float, walk

MOST_TERMS = 20_000_000  # of one sum, whose tables then take about a gigabyte
_LARGEST_INDEX = 2**53  # beyond it, float64 skips whole numbers
_FOLDS = {"product": (np.multiply, 1.0), "largest": (np.maximum, -np.inf)}


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each term. With no index there is one row."""

    indices: Mapping[Expr, Array]
    count: int = 1

    def taken(self, which: Indices | NDArray[np.bool_]) -> Rows:
        count = int(which.sum()) if which.dtype == bool else len(which)
        return Rows({i: values[which] for i, values in self.indices.items()}, count)


class Weighted(NamedTuple):
    """An inner sum, at each outer row: `weights` times the vector of `term` at `rows`."""

    weights: Matrix
    term: Expr
    rows: Rows


class Tables:
    """Computes with NumPy the parts of a formula that have no variable and no parameter."""

    def __init__(self, data: Data) -> None:
        self.data = data

    def numbers(self, root: Expr, rows: Rows) -> Array:
        """Its value at each row."""
        found = dict(rows.indices)

        def is_settled(expr: Expr) -> bool:
            if expr not in found and expr.op == "where":
                found[expr] = self._chosen(expr, rows)
            elif expr not in found and expr.op in REDUCTIONS:
                found[expr] = self._reduced(expr, rows)
            return expr in found

        for expr in walk([root], is_settled):
            args = [found[arg] for arg in expr.args]
            if expr.op == "datum":
                found[expr] = self.data.entries(expr.data, *args)
            elif expr.op == "const":
                found[expr] = np.full(rows.count, to_float(expr.data))
            else:
                with np.errstate(all="ignore"):
                    value = _operation(expr.op, len(args))(*args)
                found[expr] = np.broadcast_to(value, rows.count)
        return found[root]

    def finite(self, expr: Expr, rows: Rows) -> Array:
        values = np.asarray(self.numbers(expr, rows), float)
        if (faults := np.flatnonzero(~np.isfinite(values))).size:
            raise not_finite({i: at[faults[0]] for i, at in rows.indices.items()})
        return values

    def _chosen(self, choice: Expr, rows: Rows) -> Array:
        """Each branch sees only its own rows, so a condition can keep a subscript in range."""
        condition, yes, no = choice.args
        holds, values = self.numbers(condition, rows).astype(bool), np.empty(rows.count)
        values[holds] = self.numbers(yes, rows.taken(holds))
        values[~holds] = self.numbers(no, rows.taken(~holds))
        return values

    def _reduced(self, reduction: Expr, rows: Rows) -> Array:
        if not reduction.loose and rows.indices:
            return np.repeat(self._reduced(reduction, Rows({})), rows.count)
        if reduction.op == "sum":
            weights, term, inner = self.weighted(reduction, rows)
            return np.asarray(weights @ self.numbers(term, inner))
        fold, start = _FOLDS[reduction.op]
        (inner, owners), values = self.within(reduction, rows), np.full(rows.count, start)
        with np.errstate(all="ignore"):
            fold.at(values, owners, self.numbers(reduction.args[3], inner))
        return values

    def ends(self, reduction: Expr, rows: Rows) -> tuple[Array, Array]:
        """The first and the last value of its index, at each row."""
        i, low, high, _ = reduction.args
        if not is_known(low) or not is_known(high):
            raise InputError(
                f"the limits of the index {i.data[1]} may use only numbers, n, outer indices and "
                "data; give the size as n=, and any other limit as a number in data="
            )
        first, last = self.finite(low, rows), self.finite(high, rows)
        for end in (first, last):
            if (wrong := (end != np.rint(end)) | (abs(end) > _LARGEST_INDEX)).any():
                raise InputError(
                    f"a limit of the index {i.data[1]} is {end[wrong][0]:.12g}, but it must be a "
                    "whole number below 2^53; change n, or round the limit with floor"
                )
        return first, last

    def within(self, reduction: Expr, rows: Rows) -> tuple[Rows, Indices]:
        """The rows with its index added, and the outer row that each of them belongs to.

        Terms that a sparse matrix multiplies by 0 are left out of a sum.
        """
        i, (first, last) = reduction.args[0], self.ends(reduction, rows)
        if (picked := self._matrix_rows(reduction, rows, first, last, sparse=True)) is not None:
            owners, places = picked[0].nonzero()
            values = places + 1.0
            kept = (first[owners] <= values) & (values <= last[owners])
            owners, values = owners[kept].astype(np.intp), values[kept]
        else:
            lengths = np.maximum(last - first + 1, 0)
            _check_count(i, lengths.sum())
            owners = np.repeat(np.arange(rows.count), lengths.astype(np.intp))
            values = np.arange(len(owners)) + (first - lengths.cumsum() + lengths)[owners]
        indices = {**rows.taken(owners).indices, i: np.asarray(values, float)}
        return Rows(indices, len(owners)), owners

    def weighted(self, total: Expr, rows: Rows) -> Weighted:
        """A dense matrix times a vector stays so. Any other sum is listed term by term."""
        i, low, high, term = total.args
        first, last = self.ends(total, rows)
        if not (low.loose or high.loose) and (
            picked := self._matrix_rows(total, rows, first, last, sparse=False)
        ):
            matrix, rest = picked
            if rest.loose <= {i}:
                inner, _ = self.within(total, Rows({}))
                return Weighted(matrix[:, int(first[0]) - 1 : int(last[0])], rest, inner)
        inner, owners = self.within(total, rows)
        if rows.count == 1:
            return Weighted(np.ones((1, inner.count)), term, inner)
        from scipy.sparse import csr_array

        entries = np.ones(inner.count), (owners, np.arange(inner.count))
        return Weighted(csr_array(entries, shape=(rows.count, inner.count)), term, inner)

    def _matrix_rows(
        self, total: Expr, rows: Rows, first: Array, last: Array, sparse: bool
    ) -> tuple[Matrix, Expr] | None:
        """If the term is A_{p i} · rest or A_{i p} · rest: line p of A at each row, and rest."""
        i, parts, filled = total.args[0], factors(total.args[3]), first <= last
        if total.op != "sum" or not filled.any():
            return None
        for k, part in enumerate(parts):
            if part.op != "datum" or len(part.args) != 2 or i not in part.args:
                continue
            matrix, axis = self.data.arrays[part.data], part.args.index(i)
            other = part.args[1 - axis]
            if matrix.ndim != 2 or isinstance(matrix, np.ndarray) == sparse:
                continue
            if not other.loose <= rows.indices.keys() or not is_known(other):
                continue
            self.data.places(part.data, axis, np.r_[first[filled], last[filled]])
            lines = self.data.places(part.data, 1 - axis, self.numbers(other, rows))
            matrix = matrix if axis else matrix.T
            if not np.array_equal(lines, np.arange(matrix.shape[0])):
                if isinstance(matrix, np.ndarray):
                    _check_count(i, len(lines) * matrix.shape[1])
                else:
                    matrix = matrix.tocsr()
                    _check_count(i, np.diff(matrix.indptr)[lines].sum())
                matrix = matrix[lines]
            return matrix, multiplied([*parts[:k], *parts[k + 1 :]])
        return None


def not_finite(indices: Mapping[Expr, float]) -> InputError:
    place = ", ".join(f"{i.data[1]} = {value:.12g}" for i, value in indices.items())
    return InputError(
        f"a coefficient is not a finite real number{place and ' at '}{place}; "
        "check the limits of the sum, and the data"
    )


def _check_count(i: Expr, count: float) -> None:
    if count > MOST_TERMS:
        raise InputError(
            f"the index {i.data[1]} runs over {count:,.0f} terms in all, and the limit is "
            f"{MOST_TERMS:,}; lower n, or give the coefficients as a sparse matrix in data="
        )


@functools.cache
def _operation(op: str, arity: int) -> Callable[..., Array]:
    """One operation of the language, on arrays."""
    writer, inputs = Writer(over_rows=True), [symbol("operand", f"a{k}") for k in range(arity)]
    arguments = writer.declare(inputs)
    [code] = writer.compute([node(op, tuple(inputs), SCALAR)])
    return define(function_source("operation", arguments, writer, code), {})
