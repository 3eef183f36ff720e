"""Python functions whose missing derivatives are found by central differences."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.oracle import LARGEST_DENSE, objective_terms
from flowopt.objectives.callables import Callables
from flowopt.rules.expression import Expr
from flowopt.rules.language import term_depth
from flowopt.rules.rewriting import operations

_EPSILON = float(np.finfo(float).eps)


class Differenced(Callables):
    """Each derivative that was not given is a difference of the one below it."""

    _smooth, _deepest = False, math.inf

    def suit(self, rule: Sequence[Expr]) -> None:
        """An inner solve or integral works to round-off, and would chase a noisy derivative.

        So it gets differences of order 4, and none deeper than the rule names.
        """
        if not operations(rule).isdisjoint(("root", "mean", "evolve")):
            self._smooth = True
            self._deepest = max([1, *(term_depth(*term) for term in objective_terms(rule))])

    def _offers(self, part: str, order: int) -> bool:
        fits = part in ("value", "gradient") or self.n <= LARGEST_DENSE
        return super()._offers(part, order) or (fits and term_depth(part, order) <= self._deepest)

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        depth = term_depth(part, order)
        given = (self._jac is not None) + (self._hess is not None or self._hessp is not None)
        # One step for all the nested differences, which balances truncation and round-off.
        accuracy = 4 if self._smooth else 2
        return self._nested(part, order, _EPSILON ** (1 / (accuracy + max(depth - given, 1))))

    def _nested(self, part: str, order: int, gap: float) -> Callable[..., Any]:
        if super()._offers(part, order):
            return super()._build(part, order)
        difference = _extrapolated if self._smooth else _difference
        if order:
            below = self._nested(part, order - 1, gap)
            return lambda x, *us: difference(lambda at: below(at, *us[:-1]), x, us[-1], gap)
        if part == "diagonal":
            hessian = self._nested("hessian", 0, gap)
            return lambda x: hessian(x).diagonal().copy()
        below = self._nested("value" if part == "gradient" else "gradient", 0, gap)

        def by_entries(x: Array) -> Array:
            units = (np.eye(1, self.n, i)[0] for i in range(self.n))
            rows = np.array([difference(below, x, unit, gap) for unit in units])
            return np.asarray(rows / 2 + rows.T / 2)

        return by_entries


def _extrapolated(function: Callable[[Array], Any], x: Array, direction: Array, gap: float) -> Any:
    narrow, wide = (_difference(function, x, direction, width) for width in (gap, 2 * gap))
    return narrow + (narrow - wide) / 3


def _difference(function: Callable[[Array], Any], x: Array, direction: Array, gap: float) -> Any:
    """The derivative along a direction, with no entry moved by more than its share `gap`."""
    reach = np.max(np.abs(direction) / np.maximum(1, np.abs(x)))
    if reach == 0:
        return 0 * function(x)
    move = gap * (direction / reach)
    return (function(x + move) - function(x - move)) * (reach / (2 * gap))
