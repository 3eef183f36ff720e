"""The array operations that generated NumPy source calls, for dense and sparse matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from flowopt.backends.low_rank import LowRank


class Arrays:
    """The `xp` of the numerical routines when they run on NumPy."""

    patience = 50_000  # integrator steps within one exact sample
    sqrt, maximum, minimum = np.sqrt, np.maximum, np.minimum

    @staticmethod
    def where(condition: Any, yes: Any, no: Any) -> Any:
        chosen = yes if condition else no
        return np.float64(chosen) if isinstance(chosen, float) else chosen

    @staticmethod
    def loop(going: Callable[..., Any], body: Callable[..., Any], state: Sequence[Any]) -> Any:
        state = [Arrays.where(True, part, part) for part in state]
        while going(*state):
            state = body(*state)
        return state

    @staticmethod
    def sums(function: Callable[[Any], Any], nodes: Sequence[float], weights: Any) -> list[Any]:
        """For each row of weights, the weighted sum of the function over the nodes."""
        samples = [function(node) for node in nodes]
        return [sum(w * s for w, s in zip(row, samples, strict=True) if w) for row in weights]

    @staticmethod
    def norm(vector: Any) -> Any:
        return np.sqrt(vector @ vector)

    @staticmethod
    def largest(values: Any) -> Any:
        if isinstance(values, LowRank):  # an upper bound
            tops = np.abs(values.left).max(axis=0) @ np.abs(values.right).max(axis=0)
            return Arrays.largest(values.base) + tops
        return np.max(np.abs(values.data if sparse.issparse(values) else values), initial=0.0)

    @staticmethod
    def dense(matrix: Any) -> Any:
        return matrix.toarray() if hasattr(matrix, "toarray") else matrix

    @staticmethod
    def identity(like: Any) -> Any:
        return (sparse.eye_array if hasattr(like, "toarray") else np.eye)(like.shape[0])

    @staticmethod
    def join_blocks(blocks: Sequence[Any], sizes: Sequence[int]) -> Any:
        """One matrix from its blocks, which are listed row by row."""
        if len(blocks) == 1 and np.ndim(blocks[0]) == 2:
            return blocks[0]
        if any(isinstance(block, LowRank) for block in blocks):
            lefts, rights, ends = [], [], np.cumsum(sizes)
            margins = [
                ((end - k, ends[-1] - end), (0, 0)) for k, end in zip(sizes, ends, strict=True)
            ]
            for (i, j), block in zip(np.ndindex(len(sizes), len(sizes)), blocks, strict=True):
                if isinstance(block, LowRank):
                    lefts.append(np.pad(block.left, margins[i]))
                    rights.append(np.pad(block.right, margins[j]))
            bases = [block.base if isinstance(block, LowRank) else block for block in blocks]
            return LowRank(Arrays.join_blocks(bases, sizes), np.hstack(lefts), np.hstack(rights))
        remaining = iter(blocks)
        rows = [[np.reshape(next(remaining), (i, j)) for j in sizes] for i in sizes]
        if any(sparse.issparse(block) for block in blocks):
            return sparse.block_array([[sparse.csr_array(block) for block in row] for row in rows])
        return np.block(rows)

    @staticmethod
    def factor(matrix: Any) -> Callable[[Any], Any]:
        """A solver for the matrix. It gives NaN if a pivot is lost to cancellation."""
        return Arrays.factor_with_sign(matrix)[0]

    @staticmethod
    def factor_with_sign(matrix: Any) -> tuple[Callable[[Any], Any], Callable[[], Any]]:
        """The solver, and a function that gives the sign of the determinant."""
        singular = (lambda right: np.full(right.shape, np.nan)), (lambda: np.nan)
        if not np.isfinite(Arrays.largest(matrix)):
            return singular
        if isinstance(matrix, LowRank):
            return Arrays.factor_low_rank(matrix)
        if sparse.issparse(matrix):
            pivots = matrix.diagonal()
            if np.count_nonzero(pivots) == np.count_nonzero(matrix.data) == len(pivots):
                return (lambda right: (Arrays.dense(right).T / pivots).T), np.sign(pivots).prod
            try:
                factors = Arrays.sparse_factors(sparse.csc_array(matrix))
            except RuntimeError:
                return singular
            lower, upper, solve = factors.L, factors.U, factors.solve
            summed = len(pivots) * Arrays.largest(lower) * Arrays.largest(upper)  # a quick bound
            if abs(upper.diagonal()).min() <= 2e-15 * summed:
                summed = np.ravel(abs(lower).multiply(abs(upper).T).sum(axis=1))
        else:
            upper, order, _ = linalg.lapack.dgetrf(matrix)
            summed = abs(upper.diagonal()) + np.abs(np.tril(upper, -1) * upper.T).sum(axis=1)

            def solve(right: Any) -> Any:
                return linalg.lapack.dgetrs(upper, order, right)[0]

        def sign() -> Any:
            rows = np.arange(matrix.shape[0])
            if sparse.issparse(matrix):  # a permutation of n things with c cycles has n - c swaps
                moves = sparse.csr_array((rows + 1, (factors.perm_r, factors.perm_c)))
                swaps = len(rows) - sparse.csgraph.connected_components(moves)[0]
            else:
                swaps = np.sum(order != rows)
            return np.prod(np.sign(upper.diagonal())) * (-1) ** swaps

        regular = np.all(abs(upper.diagonal()) > 2e-15 * summed)
        return ((lambda right: solve(Arrays.dense(right))), sign) if regular else singular

    @staticmethod
    def sparse_factors(matrix: Any) -> Any:
        """Minimum degree fills in far less, given pivots on the diagonal and no full column."""
        heights = np.diff(matrix.indptr)
        diagonal = np.repeat(np.abs(matrix.diagonal()), heights)
        if heights.max() ** 2 > 100 * len(heights) or np.any(diagonal < np.abs(matrix.data) / 2):
            return splu(matrix)
        return splu(matrix, "MMD_AT_PLUS_A", 0.1, options={"SymmetricMode": True})

    @staticmethod
    def factor_low_rank(matrix: LowRank) -> tuple[Callable[[Any], Any], Callable[[], Any]]:
        """By Woodbury's identity, or written out where that fails on a singular base."""
        base, base_sign = Arrays.factor_with_sign(matrix.base)
        images = base(matrix.left)
        small, sign = Arrays.factor_with_sign(np.eye(images.shape[1]) + matrix.right.T @ images)
        if not np.isfinite(images).all() and matrix.shape[0] <= 4000:
            return Arrays.factor_with_sign(matrix.toarray())

        def solve(right: Any) -> Any:
            first = base(right)
            return first - images @ small(matrix.right.T @ first)

        return solve, lambda: base_sign() * sign()
