"""The cost of a path through nodes, with its gradient and its banded Hessian.

A path is a chain of polynomial elements. The discrete problem has straight elements of length 1;
the continuous one has elements of high degree through Lobatto nodes.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.deferred import linalg
from flowopt.memory import check_memory
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import grad, hess, value, x

ROUND_OFF = 100  # units of the last digit that a long sum may lose
_SMALL_MATRIX, _UNTHREADED = 16, 2**16  # rows; multiplications that BLAS does in one thread
_SHORT_MOVE = 1e-6  # of the path's size; over such a move, the mean slope gives the fall exactly
_MOST_CURVATURE = 1e3  # counted for the noise near 0, so that a cusp does not pass for stationary
DAMPING_RATIO = 4  # between those that are tried
_SOFT = 1e-3  # the share of the lowest squared frequency that is too small to matter


def inner(left: Array, right: Array) -> np.float64:
    """Not by BLAS, whose threads cost far more than they save here on a busy machine."""
    return np.float64(np.einsum("i,i->", left.ravel(), right.ravel()))


def product(rows: Array, matrix: Array) -> Array:
    """rows @ matrix; for a small matrix in pieces, which BLAS does not hand to its threads."""
    if len(matrix) > _SMALL_MATRIX:
        return rows @ matrix
    found, piece = np.empty(rows.shape), _UNTHREADED // matrix.size
    for first in range(0, len(rows), piece):
        np.matmul(rows[first : first + piece], matrix, out=found[first : first + piece])
    return found


def resampled(times: Array, known: Array, rows: Array) -> Array:
    return np.column_stack([np.interp(times, known, column) for column in rows.T])


def check_room(nodes: int, n: int, degree: int) -> None:
    numbers = float(nodes) * n * ((2 * degree + 3) * n + 20)
    check_memory(numbers, "the Newton system", "use a shorter horizon or fewer variables")


@dataclass(frozen=True)
class Candidate:
    """A path, and what the cost makes of it. Each array has a row for each node."""

    x: Array
    f: Array
    slopes: Array  # ∇f
    effort: Array  # ∫uᵀRu/2, for each element
    gradient: Array  # of the cost; zero in row 0, which is fixed

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.f, self.effort, self.gradient))


class PathCost:
    """Σ weightₖ f(xₖ) + ∫ẋᵀRẋ/2.

    `stiffness` gives ∫ẋ² over an element of length 1 as a quadratic form in its nodes.
    """

    def __init__(
        self, f: ObjectiveSpec, R: Array, times: Array, stiffness: Array, weights: Array
    ) -> None:
        self.f, self.R, self.times, self.weights = f, R, times, weights
        self._stiffness, self._degree = stiffness, len(stiffness) - 1
        self._lengths = lengths = np.diff(times[:: self._degree])
        # In the coordinates x = Wy, R is the identity, and the band is narrower.
        self.whitening = linalg.solve_triangular(np.linalg.cholesky(R).T, np.eye(f.n))
        coupling, degree = np.zeros((len(weights), self._degree + 1)), self._degree
        for column, row in zip(*np.triu_indices(degree + 1), strict=True):
            coupling[column::degree, row - column][: len(lengths)] += (
                stiffness[row, column] / lengths
            )
        self.coupling = coupling[1:]  # [k, d] joins the nodes k + 1 and k + 1 + d

    def at(self, path: Array) -> Candidate:
        heights, slopes = self.f.at_rows((value(x), grad(x)), path)
        rises, pulls = self._strain(path)
        gradient = self.weights[:, None] * slopes
        gradient[1:] += pulls.reshape(-1, self.f.n)
        gradient[: -1 : self._degree] -= pulls.sum(axis=1)
        gradient[0] = 0
        return Candidate(path, heights, slopes, np.einsum("ejn,ejn->e", rises, pulls) / 2, gradient)

    def _strain(self, path: Array) -> tuple[Array, Array]:
        """From differences within each element, so that a distant origin costs no digits."""
        rises = path[1:].reshape(-1, self._degree, self.f.n) - path[: -1 : self._degree, None]
        bent = np.einsum("ij,ejn->ein", self._stiffness[1:, 1:], rises)
        pulls = product(bent.reshape(-1, self.f.n), self.R).reshape(rises.shape)
        return rises, pulls / self._lengths[:, None, None]

    def total(self, path: Candidate) -> float:
        return float(inner(self.weights, path.f) + path.effort.sum())

    def magnitude(self, path: Candidate) -> float:
        """The size of the terms of the total, which sets its round-off."""
        return float(inner(self.weights, abs(path.f)) + path.effort.sum())

    def fall(self, old: Candidate, new: Candidate) -> float:
        """How much cheaper the new path is; from the slopes where the values would cancel."""
        by_values = inner(self.weights, old.f - new.f) + (old.effort - new.effort).sum()
        move, size = new.x - old.x, self.magnitude(old)
        by_slopes = -inner(old.gradient + new.gradient, move) / 2
        short = abs(move).max() < _SHORT_MOVE * abs(old.x).max()
        if short:  # f may be a small difference of terms of size 1
            size += self.weights.sum()
        hidden = abs(by_values - by_slopes) < ROUND_OFF * EPSILON * size
        return float(by_slopes if hidden else by_values)

    def curvature(self, path: Candidate) -> Curvature:
        [blocks] = self.f.at_rows((hess(x),), path.x[1:])
        n, weights = self.f.n, self.weights[1:, None]
        noise = self._noise(path, blocks)
        for _ in range(2):  # WᵀHW, as two products of all the blocks at once
            blocks = product(blocks.reshape(-1, n), self.whitening).reshape(-1, n, n).mT
        band = np.zeros((len(blocks), n, self._degree * n + 1))
        for distance in range(n):
            band[:, : n - distance, distance] = weights * blocks.diagonal(-distance, 1, 2)
        band[:, :, ::n] += self.coupling[:, None, :]
        return Curvature(self, band.reshape(len(blocks) * n, -1), noise)

    def _noise(self, path: Candidate, hessians: Array) -> Array:
        """What an error in the last digits of x does to the gradient, or one of ε near zero."""
        weights, stiff = self.weights[1:, None], self.coupling[:, :1]
        size, entries = abs(path.x[1:]), abs(hessians)
        noise = weights * np.einsum("kij,kj->ki", entries, size)
        noise += stiff * product(size, abs(self.R))
        noise += weights * np.minimum(np.einsum("kii->ki", entries), _MOST_CURVATURE)
        noise += stiff * np.minimum(self.R.diagonal(), 1)
        return np.asarray(EPSILON * noise)


class Curvature:
    """The Hessian of the cost in the free nodes, as a lower band with a row for each unknown."""

    def __init__(self, cost: PathCost, band: Array, noise: Array) -> None:
        self.noise, self._band, self._whitening = noise, band, cost.whitening
        self._mass = np.repeat(cost.weights[1:], cost.f.n)
        kinetic = np.repeat(cost.coupling[:, 0], cost.f.n)
        self._diagonal_terms = kinetic + abs(band[:, 0] - kinetic)  # which may cancel in the sum
        self._R, self._weights = cost.R, cost.weights
        self.is_finite = bool(np.isfinite(band).all())

    def factor(self, damping: float = 0, margin: float = 0) -> Array | None:
        """Of the Hessian plus `damping` times the metric; None unless that is positive definite.

        `margin` moves the diagonal by so many units of round-off.
        """
        band = self._band.copy()
        band[:, 0] += damping * self._mass + margin * EPSILON * self._diagonal_terms
        factored, failure = linalg.lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
        return None if failure else np.asarray(factored)

    def solve(self, factored: Array, right: Array) -> Array:
        """Both the right side and the result have a row for each node."""
        whitened = product(right[1:], self._whitening).ravel()
        found, _ = linalg.lapack.dpbtrs(factored, whitened, lower=1, overwrite_b=1)
        move = np.zeros_like(right)
        move[1:] = product(found.reshape(-1, right.shape[1]), self._whitening.T)
        return move

    def metric(self, move: Array) -> Array:
        """The matrix of ∫δxᵀRδx, times a move."""
        return np.asarray(self._weights[:, None] * product(move, self._R))

    def least_damping(self, near: float) -> tuple[float, Array] | None:
        """Within a factor of 4, the least damping from `near` up that gives a definite matrix."""
        damping = near
        while damping < np.inf:
            if (factored := self.factor(damping)) is not None:
                return damping, factored
            damping *= DAMPING_RATIO
        return None

    @property
    def softest(self) -> float:
        """A damping too small to matter: far below the lowest frequency of the horizon."""
        return float(_SOFT / max(self._weights.sum(), 1) ** 2)
