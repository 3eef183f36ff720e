"""Python functions whose missing derivatives are found by central differences."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.oracle import LARGEST_DENSE
from flowopt.objectives.callables import Callables

_EPSILON = float(np.finfo(float).eps)


class Differenced(Callables):
    """Each derivative that was not given is a difference of the one below it."""

    def _offers(self, part: str, order: int) -> bool:
        dense = part in ("hessian", "diagonal")
        return super()._offers(part, order) or not dense or self.n <= LARGEST_DENSE

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        depth = {"value": 0, "gradient": 1}.get(part, 2) + order
        given = (self._jac is not None) + (self._hess is not None or self._hessp is not None)
        # One step for all the nested differences, which balances truncation and round-off.
        return self._nested(part, order, _EPSILON ** (1 / (2 + max(depth - given, 1))))

    def _nested(self, part: str, order: int, gap: float) -> Callable[..., Any]:
        if super()._offers(part, order):
            return super()._build(part, order)
        if order:
            below = self._nested(part, order - 1, gap)
            return lambda x, *us: _difference(lambda at: below(at, *us[:-1]), x, us[-1], gap)
        if part == "diagonal":
            hessian = self._nested("hessian", 0, gap)
            return lambda x: hessian(x).diagonal().copy()
        below = self._nested("value" if part == "gradient" else "gradient", 0, gap)

        def by_entries(x: Array) -> Array:
            units = (np.eye(1, self.n, i)[0] for i in range(self.n))
            rows = np.array([_difference(below, x, unit, gap) for unit in units])
            return np.asarray(rows / 2 + rows.T / 2)

        return by_entries


def _difference(function: Callable[[Array], Any], x: Array, direction: Array, gap: float) -> Any:
    """The derivative along a direction, with no entry moved by more than its share `gap`."""
    reach = np.max(np.abs(direction) / np.maximum(1, np.abs(x)))
    if reach == 0:
        return 0 * function(x)
    move = gap * (direction / reach)
    return (function(x + move) - function(x - move)) * (reach / (2 * gap))
