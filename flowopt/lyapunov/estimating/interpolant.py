"""A smooth, strongly convex function through given samples, defined everywhere."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import EPSILON, Array

_PASSES_A_CENTRE = 20  # the search is finite and takes a few; this only ends a cycle of round-off
_ROUND_OFF = 16 * EPSILON  # of an inner product, relative to the lengths of its vectors

Face: TypeAlias = NDArray[np.intp]  # the numbers of some centres


class _Piece(NamedTuple):
    """Where the centres of a face have the weights `slopes` @ x + `offsets`, f is quadratic."""

    face: Face
    slopes: Array
    offsets: Array


class Interpolant:
    """f = μ‖x‖²/2 + (L − μ) φ, where φ(x) is the least of ‖x − Σ wᵢ zᵢ‖²/2 + Σ wᵢ cᵢ.

    The weights w range over the simplex, z are the `centres` and c the `floors`. So φ is the
    Moreau envelope of a convex function, and is convex and 1-smooth whatever errors z and c have.
    """

    def __init__(self, centres: Array, floors: Array, mu: float, L: float) -> None:
        self.centres, self.floors, self.mu, self.L = centres, floors, mu, L
        self._reach = float(np.linalg.norm(centres, axis=1).max())
        self._recent = self._piece([0])  # a picture asks for many points of one piece in a row

    def stretched(self, factor: float) -> Interpolant:
        """factor² f(x/factor), which is of the same class."""
        return Interpolant(factor * self.centres, factor**2 * self.floors, self.mu, self.L)

    def value_and_gradient(self, x: Array) -> tuple[float, Array]:
        face, weights = self._nearest(x)
        slope = x - weights @ self.centres[face]
        height = slope @ slope / 2 + weights @ self.floors[face]
        rest = self.L - self.mu
        return float(self.mu * (x @ x) / 2 + rest * height), self.mu * x + rest * slope

    def hessian(self, x: Array) -> Array:
        """That of a quadratic piece that holds x: μ along its face, and L across it."""
        face, _ = self._nearest(x)
        along, _ = np.linalg.qr((self.centres[face[1:]] - self.centres[face[0]]).T)
        return np.asarray(self.L * np.eye(len(x)) - (self.L - self.mu) * along @ along.T)

    def _gains(self, x: Array, face: Face, weights: Array) -> Array:
        """The weights are best when no centre gains more than those of the face."""
        return self.centres @ (x - weights @ self.centres[face]) - self.floors

    def _nearest(self, x: Array) -> tuple[Face, Array]:
        """The centres with a weight at x, and their weights, by Wolfe's method of active sets."""
        noise = _ROUND_OFF * self._reach * (self._reach + math.sqrt(x @ x))
        recent, slopes, offsets = self._recent
        weights = slopes @ x + offsets
        weights[0] = 1 - weights[1:].sum()
        gains = self._gains(x, recent, weights)
        if weights.min() >= 0 and gains.max() <= gains[recent].min() + noise:
            return recent, weights

        face = [int((((x - self.centres) ** 2).sum(axis=1) / 2 + self.floors).argmin())]
        weights = np.ones(1)
        for _ in range(_PASSES_A_CENTRE * len(self.centres)):
            gains = self._gains(x, np.array(face), weights)
            best = int(gains.argmax())
            if not gains[best] > gains[face].max() + noise:
                break
            face, weights = self._settled(x, [*face, best], np.append(weights, 0))
        self._recent = self._piece(face)
        return np.array(face), weights

    def _piece(self, face: list[int]) -> _Piece:
        """The first weight is left to be what the others lack of one."""
        first = self.centres[face[0]]
        slopes, offsets = np.zeros((len(face), len(first))), np.zeros(len(face))
        if len(face) > 1:
            slopes[1:] = inverse = np.linalg.pinv(self.centres[face[1:]] - first).T
            rises = self.floors[face[1:]] - self.floors[face[0]]
            offsets[1:] = -inverse @ (first + rises @ inverse)
        return _Piece(np.array(face), slopes, offsets)

    def _settled(self, x: Array, face: list[int], weights: Array) -> tuple[list[int], Array]:
        """Towards the least point on the face's plane, dropping each centre whose weight ends."""
        while len(face) > 1:
            centres = self.centres[face]
            edges = centres[1:] - centres[0]
            rises = self.floors[face[1:]] - self.floors[face[0]]
            gains = edges @ (x - weights @ centres) - rises
            axes, lengths, _ = np.linalg.svd(edges)
            # Where the centres are not independent, the move is so long that a weight ends.
            curvatures = np.full(len(edges), (EPSILON * max(lengths[0], EPSILON)) ** 2)
            curvatures[: len(lengths)] += lengths**2
            move = axes @ (gains @ axes / curvatures)
            move = np.append(-move.sum(), move)
            if (weights + move >= 0).all():
                return face, weights + move
            room = np.divide(weights, -move, out=np.full(len(face), np.inf), where=move < 0)
            kept = np.arange(len(face)) != room.argmin()
            weights = np.maximum(weights + room.min() * move, 0)[kept]
            face = [index for index, keep in zip(face, kept, strict=True) if keep]
        return face, np.ones(1)
