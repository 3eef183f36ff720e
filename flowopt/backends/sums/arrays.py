"""A plan on NumPy: each loop is a few operations on whole arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.grouped import array_function
from flowopt.backends.kernel import HessianForm
from flowopt.backends.numpy import define
from flowopt.backends.source import Writer, function_source
from flowopt.backends.sums.plans import Loop, Plan
from flowopt.backends.sums.structure import Matrix, as_slice, is_level
from flowopt.rules.expression import Expr, walk
from flowopt.rules.rewriting import symbols

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Runner = Callable[[Sequence[Array], Sequence[float]], tuple[float, Array]]
_Known = dict[Expr, Any]  # a number, or an array over j, for each symbol

_LONGEST_SOURCE = 500  # operations; more are quicker in groups


def runner(plan: Plan, parameters: Sequence[Expr]) -> Runner:
    """A function of (x and the directions, the parameters' values): the value and the output."""
    loops = [_loop(loop, plan) for loop in plan.loops]
    closing = [_loop(loop, plan) for loop in plan.closing]
    ending = _scalars([plan.value, *(entry for _, entry in plan.additions)])
    added_at = np.array([number for number, _ in plan.additions], np.intp)

    def run(vectors: Sequence[Array], values: Sequence[float]) -> tuple[float, Array]:
        output = np.zeros(plan.size + plan.scratch)
        arrays = [*vectors, output]
        known: _Known = {leaf: arrays[vector][i] for leaf, (vector, i) in plan.fixed.items()}
        known.update(zip(parameters, map(np.float64, values), strict=True))
        for loop in loops:
            loop(arrays, known)
        found = ending(known)
        if plan.additions:
            np.add.at(output, added_at, found[1:])
        for loop in closing:
            loop(arrays, known)
        return np.float64(found[0]), output[: plan.size]

    return run


def _scalars(roots: Sequence[Expr]) -> Callable[[_Known], Any]:
    if len(walk(roots)) <= _LONGEST_SOURCE:
        return _source(roots, Writer())
    inputs = symbols(roots)
    grouped = array_function(inputs, roots)
    return lambda known: grouped(np.array([known[leaf] for leaf in inputs]))


def _source(
    roots: Sequence[Expr], writer: Writer, totals: Sequence[Expr] = (), count: int = 0
) -> Callable[[_Known], Any]:
    """The first roots give the totals over `count` rows at once, so that their arrays are freed."""
    inputs, total = symbols(roots), writer.identifier("total")
    arguments, codes = writer.declare(inputs), writer.compute(roots)
    for k, each in enumerate(totals):
        codes[k] = f"{'np.max' if is_level(each) else total}({codes[k]})"
    result = ", ".join(codes)

    def summed(terms: Any) -> Any:
        return (
            np.add.reduce(terms, dtype=float)
            if getattr(terms, "ndim", 0)
            else np.float64(count * terms)
        )

    function = define(function_source("terms", arguments, writer, f"[{result}]"), {total: summed})
    return lambda known: function(*[known[leaf] for leaf in inputs])


def _loop(loop: Loop, plan: Plan) -> Callable[[list[Array], _Known], None]:
    count, sums = loop.count, len(loop.sums)
    body = _source(loop.results, Writer(over_rows=True), [*loop.sums], count)
    reads = [(leaf, vector, as_slice(at) or at) for leaf, (vector, at) in loop.gathered.items()]
    writes = [as_slice(at) or at for at, _ in loop.scatters]
    grams = [_gram(left, right, plan.pattern) for left, right, _ in loop.grams]
    spreads = [(start, matrix.T) for start, matrix, _ in loop.spreads]

    def run(arrays: list[Array], known: _Known) -> None:
        known.update(loop.columns)
        for leaf, vector, at in reads:
            known[leaf] = arrays[vector][at]
        for leaf, (vector, matrix) in loop.products.items():
            known[leaf] = matrix @ arrays[vector]
        results, output = body(known), arrays[-1]
        known.update(zip(loop.sums, results, strict=False))
        found = (r if getattr(r, "ndim", 0) else np.full(count, float(r)) for r in results[sums:])
        for at in writes:
            if isinstance(at, slice):
                output[at] += next(found)
            else:
                output += np.bincount(at, next(found), len(output))
        for start, transposed in spreads:
            output[start : start + transposed.shape[0]] += transposed @ next(found)
        for gram in grams:
            entries = gram(next(found))
            output[: len(entries)] += entries

    return run


def _gram(left: Matrix, right: Matrix, pattern: Indices | None) -> Callable[[Array], Array]:
    """The entries of leftᵀ diag(weights) right at the places of the pattern."""
    from scipy.sparse import diags_array

    assert pattern is not None
    below, columns = np.divmod(pattern, left.shape[1])
    rows = columns + below

    def entries(weights: Array) -> Array:
        if isinstance(right, np.ndarray):
            product = left.T @ (weights[:, None] * right)
        else:
            product = left.T @ (diags_array(weights, dtype=float) @ right)
        return np.ravel(product[rows, columns]) if len(rows) else np.empty(0)

    return entries


def assembler(form: HessianForm, n: int, as_sparse: bool) -> Callable[[Array], Array | csr_array]:
    """From the output of a plan or a kernel to the Hessian."""
    count, rank = len(form.rows), form.rank
    mirrored = np.flatnonzero(form.rows != form.columns)
    rows = np.concatenate([form.rows, form.columns[mirrored]])
    columns = np.concatenate([form.columns, form.rows[mirrored]])
    order = np.lexsort((columns, rows))
    rows, columns, sources = rows[order], columns[order], np.r_[:count, mirrored][order]
    starts = np.searchsorted(rows, np.arange(n + 1))

    def assemble(output: Array) -> Array | csr_array:
        if as_sparse:
            from scipy.sparse import csr_array

            matrix = csr_array((output[sources], columns.copy(), starts.copy()), (n, n))
        else:
            matrix = np.zeros((n, n))
            matrix[rows, columns] = output[sources]
        if not rank:
            return matrix
        U, W = output[count : -(rank**2)].reshape(rank, n), output[-(rank**2) :].reshape(rank, rank)
        if as_sparse:
            U, W = csr_array(U), csr_array(W)
        outer = U.T @ (W @ U)
        return matrix + (outer + outer.T) / 2  # symmetric to the last bit

    return assemble
