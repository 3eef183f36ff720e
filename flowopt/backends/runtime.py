"""The array operations that generated NumPy source calls, for dense and sparse matrices.

`to_python()` prints this class for users. So it holds its own constants, and names nothing but
NumPy, SciPy, `LowRank`, `Any`, `Callable` and `Sequence`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowopt.backends.low_rank import LowRank
from flowopt.deferred import linalg, sparse


class Arrays:
    """The `xp` of the numerical routines when they run on NumPy."""

    patience = 50_000  # integrator steps within one exact sample
    lost_pivot = 2e-15  # a pivot below this share of the terms that made it is their round-off
    sqrt, maximum, minimum = np.sqrt, np.maximum, np.minimum

    @staticmethod
    def where(
        condition: bool, yes: float | np.ndarray, no: float | np.ndarray
    ) -> float | np.ndarray:
        chosen = yes if condition else no
        return np.float64(chosen) if isinstance(chosen, float) else chosen

    @staticmethod
    def loop(
        going: Callable[..., bool], body: Callable[..., Any], state: Sequence[Any]
    ) -> Sequence[Any]:
        state = [Arrays.where(True, part, part) for part in state]  # NumPy's floats never raise
        while going(*state):
            state = body(*state)
        return state

    @staticmethod
    def sums(
        function: Callable[[float], Any], nodes: Sequence[float], weights: Sequence[Sequence[float]]
    ) -> list[Any]:
        """For each row of weights, the weighted sum of the function over the nodes."""
        samples = [function(node) for node in nodes]
        return [sum(w * s for w, s in zip(row, samples, strict=True) if w) for row in weights]

    @staticmethod
    def norm(vector: np.ndarray) -> float:
        return np.sqrt(vector @ vector)

    @staticmethod
    def largest(values: Any) -> float:
        if isinstance(values, LowRank):  # an upper bound
            tops = np.abs(values.left).max(axis=0) @ np.abs(values.right).max(axis=0)
            return Arrays.largest(values.base) + tops
        return np.max(np.abs(values.data if sparse.issparse(values) else values), initial=0.0)

    @staticmethod
    def dense(matrix: np.ndarray | sparse.sparray | LowRank) -> np.ndarray:
        return matrix.toarray() if hasattr(matrix, "toarray") else matrix

    @staticmethod
    def identity(like: np.ndarray | sparse.sparray | LowRank) -> np.ndarray | sparse.sparray:
        return (sparse.eye_array if hasattr(like, "toarray") else np.eye)(like.shape[0])

    @staticmethod
    def join_blocks(blocks: Sequence[Any], sizes: Sequence[int]) -> Any:
        """One matrix from its blocks, which are listed row by row."""
        if len(blocks) == 1 and np.ndim(blocks[0]) == 2:
            return blocks[0]
        if any(isinstance(block, LowRank) for block in blocks):
            return Arrays.join_low_rank(blocks, sizes)
        remaining = iter(blocks)
        rows = [[np.reshape(next(remaining), (i, j)) for j in sizes] for i in sizes]
        if any(sparse.issparse(block) for block in blocks):
            return sparse.block_array([[sparse.csr_array(block) for block in row] for row in rows])
        return np.block(rows)

    @staticmethod
    def join_low_rank(blocks: Sequence[Any], sizes: Sequence[int]) -> LowRank:
        """The outer products of each block are padded with zeros to the size of the whole."""
        ends = np.cumsum(sizes)
        margins = [((end - k, ends[-1] - end), (0, 0)) for k, end in zip(sizes, ends, strict=True)]
        lefts, rights = [], []
        for (i, j), block in zip(np.ndindex(len(sizes), len(sizes)), blocks, strict=True):
            if isinstance(block, LowRank):
                lefts.append(np.pad(block.left, margins[i]))
                rights.append(np.pad(block.right, margins[j]))
        bases = [block.base if isinstance(block, LowRank) else block for block in blocks]
        return LowRank(Arrays.join_blocks(bases, sizes), np.hstack(lefts), np.hstack(rights))

    @staticmethod
    def factor(matrix: np.ndarray | sparse.sparray | LowRank) -> Callable[[np.ndarray], np.ndarray]:
        """A solver for the matrix. It gives NaN if a pivot is lost to cancellation."""
        return Arrays.factor_with_sign(matrix)[0]

    @staticmethod
    def factor_with_sign(
        matrix: np.ndarray | sparse.sparray | LowRank,
    ) -> tuple[Callable[..., np.ndarray], Callable[[], float]]:
        """The solver, and a function that gives the sign of the determinant."""
        if not np.isfinite(Arrays.largest(matrix)):
            return Arrays.singular()
        if isinstance(matrix, LowRank):
            return Arrays.factor_low_rank(matrix)
        if sparse.issparse(matrix):
            return Arrays.factor_sparse(matrix)
        return Arrays.factor_dense(matrix)

    @staticmethod
    def singular() -> tuple[Callable[..., np.ndarray], Callable[[], float]]:
        return (lambda right: np.full(right.shape, np.nan)), (lambda: np.nan)

    @staticmethod
    def factor_dense(matrix: np.ndarray) -> tuple[Callable[..., np.ndarray], Callable[[], float]]:
        factors, order, _ = linalg.lapack.dgetrf(matrix)
        pivots = factors.diagonal()
        summed = abs(pivots) + np.abs(np.tril(factors, -1) * factors.T).sum(axis=1)
        if not np.all(abs(pivots) > Arrays.lost_pivot * summed):
            return Arrays.singular()

        def solve(right: np.ndarray) -> np.ndarray:
            return linalg.lapack.dgetrs(factors, order, Arrays.dense(right))[0]

        def sign() -> float:
            swaps = np.sum(order != np.arange(len(pivots)))
            return np.prod(np.sign(pivots)) * (-1) ** swaps

        return solve, sign

    @staticmethod
    def factor_sparse(
        matrix: sparse.sparray,
    ) -> tuple[Callable[..., np.ndarray], Callable[[], float]]:
        diagonal = matrix.diagonal()
        if np.count_nonzero(diagonal) == np.count_nonzero(matrix.data) == len(diagonal):
            return (lambda right: (Arrays.dense(right).T / diagonal).T), np.sign(diagonal).prod
        try:
            factors = Arrays.sparse_lu(sparse.csc_array(matrix))
        except RuntimeError:
            return Arrays.singular()
        lower, upper = factors.L, factors.U
        pivots = upper.diagonal()
        quick_bound = len(pivots) * Arrays.largest(lower) * Arrays.largest(upper)
        if not abs(pivots).min() > Arrays.lost_pivot * quick_bound:
            summed = np.ravel(abs(lower).multiply(abs(upper).T).sum(axis=1))
            if not np.all(abs(pivots) > Arrays.lost_pivot * summed):
                return Arrays.singular()

        def sign() -> float:  # a permutation of n things with c cycles has n - c swaps
            moves = sparse.csr_array((np.ones(len(pivots)), (factors.perm_r, factors.perm_c)))
            swaps = len(pivots) - sparse.csgraph.connected_components(moves)[0]
            return np.prod(np.sign(pivots)) * (-1) ** swaps

        return (lambda right: factors.solve(Arrays.dense(right))), sign

    @staticmethod
    def sparse_lu(matrix: sparse.csc_array) -> sparse.linalg.SuperLU:
        """Minimum degree fills in far less, given pivots on the diagonal and no full column."""
        from scipy.sparse.linalg import splu

        full_column = 10 * np.sqrt(matrix.shape[1])  # entries; these alone fill in 100 a row
        least_pivot = 0.1  # the diagonal is taken while it has this share of its column's largest
        heights = np.diff(matrix.indptr)
        diagonal = np.repeat(np.abs(matrix.diagonal()), heights)
        if heights.max() > full_column or np.any(diagonal < np.abs(matrix.data) / 2):
            return splu(matrix)
        return splu(matrix, "MMD_AT_PLUS_A", least_pivot, options={"SymmetricMode": True})

    @staticmethod
    def factor_low_rank(matrix: LowRank) -> tuple[Callable[..., np.ndarray], Callable[[], float]]:
        """By Woodbury's identity, or written out where that fails on a singular base."""
        largest_written_out = 4000  # rows, which take 128 MB
        base, base_sign = Arrays.factor_with_sign(matrix.base)
        images = base(matrix.left)
        small, sign = Arrays.factor_with_sign(np.eye(images.shape[1]) + matrix.right.T @ images)
        if not np.isfinite(images).all() and matrix.shape[0] <= largest_written_out:
            return Arrays.factor_with_sign(matrix.toarray())

        def solve(right: np.ndarray) -> np.ndarray:
            first = base(right)
            return first - images @ small(matrix.right.T @ first)

        return solve, lambda: base_sign() * sign()
