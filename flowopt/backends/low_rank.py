"""Sparse matrices with a few outer products added, which would be dense if written out.

`to_python()` prints this class for users, so it names nothing but NumPy and SciPy.
"""

from __future__ import annotations

import numpy as np

from flowopt.deferred import sparse


class LowRank:
    """base + left @ right.T, where `left` and `right` have few columns."""

    __array_ufunc__ = None  # NumPy leaves mixed arithmetic to the methods here
    ndim = 2

    def __init__(self, base: sparse.sparray, left: np.ndarray, right: np.ndarray) -> None:
        self.base, self.left, self.right, self.shape = base, left, right, base.shape

    @staticmethod
    def outer(left: np.ndarray, right: np.ndarray) -> LowRank:
        return LowRank(sparse.csr_array((len(left), len(right))), left[:, None], right[:, None])

    def __add__(self, other: sparse.sparray | LowRank) -> LowRank:
        if not isinstance(other, LowRank):
            return LowRank(self.base + other, self.left, self.right)
        left, right = np.hstack([self.left, other.left]), np.hstack([self.right, other.right])
        return LowRank(self.base + other.base, left, right)

    def __mul__(self, number: float) -> LowRank:
        return LowRank(self.base * number, self.left * number, self.right)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> LowRank:
        return self * -1.0

    def __sub__(self, other: sparse.sparray | LowRank) -> LowRank:
        return self + -other

    def __rsub__(self, other: sparse.sparray | LowRank) -> LowRank:
        return -self + other

    def __truediv__(self, number: float) -> LowRank:
        return self * np.divide(1.0, number)

    def __matmul__(self, other: np.ndarray | sparse.sparray | LowRank) -> np.ndarray | LowRank:
        if other.ndim == 1:
            return self.base @ other + self.left @ (self.right.T @ other)
        images = np.column_stack([other.T @ column for column in self.right.T])
        return LowRank(sparse.csr_array(self.shape), self.left, images) + self.base @ other

    def __rmatmul__(self, other: np.ndarray | sparse.sparray) -> np.ndarray | LowRank:
        if other.ndim == 1:
            return self.T @ other
        return LowRank(other @ self.base, other @ self.left, self.right)

    def __getitem__(self, row: int) -> np.ndarray:
        return np.asarray(self.T @ (np.arange(self.shape[0]) == row).astype(float))

    @property
    def T(self) -> LowRank:
        return LowRank(self.base.T, self.right, self.left)

    def diagonal(self) -> np.ndarray:
        return self.base.diagonal() + np.sum(self.left * self.right, axis=1)

    def toarray(self) -> np.ndarray:
        return self.base + self.left @ self.right.T
