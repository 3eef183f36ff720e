"""The inequalities of a μ-strongly monotone, L-Lipschitz operator F = μx + L u.

They hold for every such F. But samples that meet them need not come from one (Ryu, Taylor,
Bergeling and Giselsson, "Operator splitting performance estimation: tight contraction factors and
optimal parameter selection"), so the programme gives only an upper bound.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from flowopt.arrays import Array
from flowopt.lyapunov.certifying.quadratics import edge_of_gains
from flowopt.lyapunov.estimating.programme import products
from flowopt.lyapunov.estimating.smooth import Example, Samples

_PLACES = np.linspace(0, 1, 1025)  # on the edge of the gains; the middle one is its corner


class OperatorSamples(Samples):
    """The `slopes` are the values of u, and only a penalty has `heights`."""

    def _gains(self) -> Any:
        return edge_of_gains(self.mu, self.L, _PLACES)

    def _spreads(self) -> Array:
        return np.full(len(self.of_g), self.L)

    def _of_forward(self) -> list[sparse.csr_array]:
        """⟨Δu, Δx⟩ ≥ 0 and ‖ΔF‖² ≤ L²‖Δx‖² for all pairs."""
        points, slopes, heights, sizes = self._with_star(~self.of_g)
        blocks = []
        for j in range(1, len(points)):
            apart, change = points[:j] - points[j], slopes[:j] - slopes[j]
            whole = self.mu / self.L * apart + change
            units = np.maximum(sizes[:j], sizes[j])[:, None] ** 2
            stretch = products(whole, whole) - products(apart, apart)
            for inner in (-products(change, apart), stretch):
                blocks.append(sparse.csr_array(np.hstack([inner, 0 * heights[:j]]) / units))
        return blocks

    def worst_gain(self, measure: str) -> tuple[complex, float]:
        """The λ for which multiplying by it in the complex plane is worst, and its ratio."""
        weights = 1 if measure == "distance" else abs(self._curvatures / self.L) ** 2
        ratios = abs(self._iterates[:, self.last]) ** 2 * weights
        return complex(self._curvatures[ratios.argmax()]), float(ratios.max())

    def worst_quadratic(self, measure: str, start: str) -> Example:
        """Only its ratio is of use, since `worst_gain` describes it."""
        return Example(self.worst_gain(measure)[1], np.empty(0), np.empty(0))
