"""A smooth, strongly convex function through given samples, defined everywhere."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from flowopt.arrays import EPSILON, Array

_PASSES_A_CENTRE = 20  # the search is finite and takes a few; this only ends a cycle of round-off


@dataclass(frozen=True, eq=False)
class Interpolant:
    """f = μ‖x‖²/2 + (L − μ) φ, where φ(x) is the least of ‖x − Σ wᵢ zᵢ‖²/2 + Σ wᵢ cᵢ.

    The weights w range over the simplex, z are the `centres` and c the `floors`. So φ is the
    Moreau envelope of a convex function, and is convex and 1-smooth whatever errors z and c have.
    """

    centres: Array
    floors: Array
    mu: float
    L: float

    def stretched(self, factor: float) -> Interpolant:
        """factor² f(x/factor), which is of the same class."""
        return replace(self, centres=factor * self.centres, floors=factor**2 * self.floors)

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

    def _nearest(self, x: Array) -> tuple[list[int], Array]:
        """The centres with a weight at x, and their weights, by Wolfe's method of active sets."""
        centres, floors = self.centres, self.floors
        face = [int((((x - centres) ** 2).sum(axis=1) / 2 + floors).argmin())]
        weights, reach = np.ones(1), abs(centres).max()
        noise = 4 * EPSILON * len(x) * reach * (reach + abs(x).max())
        for _ in range(_PASSES_A_CENTRE * len(centres)):
            gains = centres @ (x - weights @ centres[face]) - floors
            best = int(gains.argmax())
            if not gains[best] > gains[face].max() + noise:
                break
            face, weights = self._settled(x, [*face, best], np.append(weights, 0))
        return face, weights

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
