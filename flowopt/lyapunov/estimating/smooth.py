"""One oracle with its interpolation conditions: the gradient of a smooth, strongly convex f.

Another oracle is another class with the members of `Samples`. The reading of a rule and the
solving of a programme know nothing of this one.

Each member of the class is f = μ‖x‖²/2 + (L − μ) φ, for a convex, 1-smooth φ, with x* = 0 and
f* = 0. The programme is in the gradients and values of φ, so μ = L is no special case.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.lyapunov.estimating.interpolant import Interpolant
from flowopt.lyapunov.estimating.programme import products
from flowopt.lyapunov.estimating.unrolling import Path
from flowopt.rules import Expr, grad

_SHARES = np.linspace(0, 1, 33) ** 2  # curvatures of φ at which the iterates are sized up
_RANGE = 1e50  # of those sizes, within which their fourth powers are still floats
_LARGEST_FALL = 1e-2  # of the size from one point to the next; a quadratic may be solved by luck


class Example(NamedTuple):
    """A point of the programme, with the basis as rows of coordinates."""

    ratio: float  # of the measure at the end to that at the start
    basis: Array
    values: Array


def question(expr: Expr) -> Expr | None:
    """The point at which a node takes the gradient, if that is what it does."""
    return expr.args[0] if expr.op == "f" and expr is grad(expr.args[0]) else None


class Samples:
    """The points of a path with their gradients and values, as forms of a programme.

    The basis is x₀ and the gradients of φ. Each of these, and each value, is in units of the
    size that its point has on the worst quadratic, which keeps fast and diverging runs accurate.
    """

    def __init__(self, path: Path, mu: float, L: float) -> None:
        self.mu, self.L, self.last = mu, L, path.last
        count = len(path.points)
        self.size = count + 1
        start, moves = np.eye(1, self.size), path.points[:, 1:]
        curvatures = mu + (L - mu) * _SHARES
        try:
            with np.errstate(all="ignore"):
                systems = np.eye(count) - curvatures[:, None, None] * moves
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
        self.slopes = np.eye(count, self.size, 1) * self.sizes[:, None]  # of φ
        self.heights = np.diag(self.sizes**2)
        driven = start + (L - mu) * moves @ self.slopes
        self.points = np.linalg.solve(np.eye(count) - mu * moves, driven)

    def inequalities(self) -> sparse.csr_array:
        """φⱼ − φᵢ + ⟨uⱼ, xᵢ − xⱼ⟩ + ‖uᵢ − uⱼ‖²/2 ≤ 0 for all pairs, x* included.

        Some φ fits the samples exactly when these hold: Taylor, Hendrickx and Glineur, "Smooth
        strongly convex interpolation and exact worst-case performance of first-order methods".
        """
        points, slopes, heights = (_and_zero(a) for a in (self.points, self.slopes, self.heights))
        sizes, blocks = np.append(self.sizes, 0), []
        for j in range(len(points)):
            i = np.arange(len(points)) != j
            change = slopes[i] - slopes[j]
            inner = products(slopes[j], points[i] - points[j]) + products(change, change) / 2
            units = np.maximum(sizes[i], sizes[j])[:, None] ** 2
            blocks.append(sparse.csr_array(np.hstack([inner, heights[j] - heights[i]]) / units))
        return sparse.vstack(blocks, "csr")

    def form(self, measure: str, index: int) -> Array:
        """At a point: ‖x − x*‖², ‖∇f‖²/L² or (f − f*)/L."""
        point, ratio = self.points[index], self.mu / self.L
        if measure == "value":
            heights = (1 - ratio) * self.heights[index]
            return np.concatenate([ratio / 2 * products(point, point), heights])
        gradient = ratio * point + (1 - ratio) * self.slopes[index]
        vector = point if measure == "distance" else gradient
        return np.concatenate([products(vector, vector), np.zeros(len(self.points))])

    def worst_quadratic(self, measure: str, start: str) -> Example:
        """The worst of some quadratics in one variable, which no bound is below."""
        curved = self._curvatures > 0
        relative, iterates = self._curvatures[curved] / self.L, self._iterates[curved]
        weights = {"value": relative / 2, "distance": 1, "gradient": relative**2}
        ratios = iterates[:, self.last] ** 2 * weights[measure] / weights[start]
        worst = len(ratios) - 1 - int(ratios[::-1].argmax())  # of equals, the most curved
        share, points = _SHARES[curved][worst], iterates[worst] / self.sizes
        basis = np.append(1, share * points)[:, None]
        return Example(float(ratios[worst]), basis, share * points**2 / 2)

    def interpolant(self, basis: Array, values: Array) -> Interpolant:
        """The member of the class through the samples, given the basis as rows of coordinates."""
        points, slopes = self.points @ basis, self.slopes @ basis
        # A negative floor is the solver's error, and would move the minimiser.
        floors = np.maximum(self.heights @ values - (slopes**2).sum(axis=1) / 2, 0)
        return Interpolant(_and_zero(points - slopes), _and_zero(floors), self.mu, self.L)


def _and_zero(rows: Array) -> Array:
    return np.concatenate([rows, np.zeros_like(rows[:1])])
