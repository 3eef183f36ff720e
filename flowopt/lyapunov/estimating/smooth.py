"""The interpolation conditions of a smooth, strongly convex f, and of a convex penalty g.

The reading of a rule and the solving of a programme know nothing of them.

Each member of the class is f = μ‖x‖²/2 + (L − μ) φ, for a convex, 1-smooth φ, with x* = 0 and
f* = 0. The programme is in the gradients and values of φ, so μ = L is no special case.
A penalty is g = L γ, and the programme is in the subgradients and values of γ.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from flowopt.arrays import Array, Mask
from flowopt.errors import InputError
from flowopt.lyapunov.estimating.interpolant import Interpolant
from flowopt.lyapunov.estimating.programme import products
from flowopt.lyapunov.estimating.unrolling import Path
from flowopt.lyapunov.oracles import Oracle

_SHARES = np.linspace(0, 1, 33) ** 2  # curvatures of φ at which the iterates are sized up
_RANGE = 1e50  # of those sizes, within which their fourth powers are still floats
_LARGEST_FALL = 1e-2  # of the size from one point to the next; a quadratic may be solved by luck


class Example(NamedTuple):
    """A point of the programme, with the basis as rows of coordinates."""

    ratio: float  # of the measure at the end to that at the start
    basis: Array
    values: Array


class Samples:
    """The points of a path with their gradients and values, as forms of a programme.

    The basis is x₀ and the gradients of φ. Each of these, and each value, is in units of the
    size that its point has on the worst quadratic, which keeps fast and diverging runs accurate.
    """

    def __init__(self, path: Path, mu: float, L: float) -> None:
        self.mu, self.L, self.last, self._path = mu, L, path.last, path
        self.of_g = np.array([oracle is Oracle.SUBGRADIENT for oracle in path.oracles])
        count = len(path.points)
        self.size = count + 1
        start, moves = np.eye(1, self.size), path.points[:, 1:]
        curvatures, forward = self._gains(), moves * ~self.of_g
        try:
            with np.errstate(all="ignore"):
                systems = np.eye(count) - curvatures[:, None, None] * forward
                iterates = np.linalg.solve(systems, np.ones((count, 1)))[..., 0]
        except np.linalg.LinAlgError:
            iterates = np.full((1, count), np.inf)
        self.sizes = abs(iterates).max(axis=0)
        if not self.sizes.max() < _RANGE:
            raise InputError(
                f"the iterates grow more than {_RANGE:g} times on a quadratic of the class; "
                "take a shorter step"
            )
        self._curvatures, self._iterates = curvatures, iterates
        for i in range(1, count):
            self.sizes[i] = max(self.sizes[i], _LARGEST_FALL * self.sizes[i - 1], 1 / _RANGE)
        self.slopes = np.eye(count, self.size, 1) * self.sizes[:, None]  # of φ and γ
        self.heights = np.diag(self.sizes**2)
        driven = start + (moves * self._spreads()) @ self.slopes
        self.points = np.linalg.solve(np.eye(count) - mu * forward, driven)

    def _gains(self) -> Any:
        """The λ of the members whose answer at x is λx."""
        return self.mu + (self.L - self.mu) * _SHARES

    def _spreads(self) -> Array:
        """What each of the `slopes` is multiplied by in its answer."""
        return np.where(self.of_g, self.L, self.L - self.mu)

    def inequalities(self) -> sparse.csr_array:
        """φⱼ − φᵢ + ⟨uⱼ, xᵢ − xⱼ⟩ + ‖uᵢ − uⱼ‖²/2 ≤ 0 for all pairs; for γ, with no square.

        Some φ fits the samples exactly when these hold: Taylor, Hendrickx and Glineur, "Smooth
        strongly convex interpolation and exact worst-case performance of first-order methods".
        """
        of_g = self._of_function(self.of_g, bend=0) if self.of_g.any() else []
        return sparse.vstack([*self._of_forward(), *of_g], "csr")

    def _of_forward(self) -> list[sparse.csr_array]:
        return self._of_function(~self.of_g, bend=1 / 2)

    def _with_star(self, own: Mask) -> list[Array]:
        """The points, slopes, heights and sizes of some samples, and then of x*."""
        return [_and_zero(a[own]) for a in (self.points, self.slopes, self.heights, self.sizes)]

    def _of_function(self, own: Mask, bend: float) -> list[sparse.csr_array]:
        points, slopes, heights, sizes = self._with_star(own)
        blocks = []
        for j in range(len(points)):
            i = np.arange(len(points)) != j
            change = slopes[i] - slopes[j]
            inner = products(slopes[j], points[i] - points[j]) + bend * products(change, change)
            units = np.maximum(sizes[i], sizes[j])[:, None] ** 2
            blocks.append(sparse.csr_array(np.hstack([inner, heights[j] - heights[i]]) / units))
        return blocks

    def form(self, measure: str, index: int) -> Array:
        """At a point: ‖x − x*‖², ‖∇f‖²/L² or (f + g − f*)/L."""
        point, ratio = self.points[index], self.mu / self.L
        if measure == "value":
            heights = (1 - ratio) * self.heights[index]
            if self.of_g.any():
                heights = heights + self.heights[self._path.with_subgradient(index)[1]]
            return np.concatenate([ratio / 2 * products(point, point), heights])
        gradient = ratio * point + self._spreads()[index] / self.L * self.slopes[index]
        vector = point if measure == "distance" else gradient
        return np.concatenate([products(vector, vector), np.zeros(len(self.points))])

    def worst_quadratic(self, measure: str, start: str) -> Example:
        """The worst of some quadratics in one variable, which no bound is below."""
        curved = self._curvatures > 0
        relative, iterates = self._curvatures[curved] / self.L, self._iterates[curved]
        weights = {"value": relative / 2, "distance": 1, "gradient": relative**2}
        ratios = iterates[:, self.last] ** 2 * weights[measure] / weights[start]
        worst = len(ratios) - 1 - int(ratios[::-1].argmax())  # of equals, the most curved
        share, points = _SHARES[curved][worst] * ~self.of_g, iterates[worst] / self.sizes
        basis = np.append(1, share * points)[:, None]
        return Example(float(ratios[worst]), basis, share * points**2 / 2)

    def interpolant(self, basis: Array, values: Array) -> Interpolant:
        """The member of the class through the samples, given the basis as rows of coordinates."""
        points, slopes, heights, _ = self._with_star(~self.of_g)
        points, slopes = points @ basis, slopes @ basis
        # A negative floor is the solver's error, and would move the minimiser.
        floors = np.maximum(heights @ values - (slopes**2).sum(axis=1) / 2, 0)
        return Interpolant(points - slopes, floors, self.mu, self.L)

    def tangents(self, basis: Array, values: Array) -> tuple[Array, Array]:
        """The slopes s and depths b ≥ 0 of the tangents ⟨s, x⟩ − b of g. The last is that at x*."""
        points, slopes, heights, _ = self._with_star(self.of_g)
        points, slopes = points @ basis, slopes @ basis
        depths = np.maximum((slopes * points).sum(axis=1) - heights @ values, 0)
        return self.L * slopes, self.L * depths


def _and_zero(rows: Array) -> Array:
    return np.concatenate([rows, np.zeros_like(rows[:1])])
