"""Python functions whose missing derivatives are found by central differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.backends.oracle import LARGEST_DENSE, objective_terms
from flowopt.objectives.callables import Callables
from flowopt.rules.expression import Expr
from flowopt.rules.language import term_depth
from flowopt.rules.rewriting import operations

Function = Callable[[Array], Any]

_MOST_SEPARATE = 20  # variables that each get a length of their own
_LENGTHS = sorted(100.0 ** np.arange(-6, 7), key=lambda length: abs(math.log(length)))
_AGREEMENT = 1e-7  # of differences over a gap and over its half, if the gap suits the function


class Differenced(Callables):
    """Each derivative that was not given is a difference of the one below it."""

    _smooth, _deepest = False, math.inf

    def suit(self, rule: Sequence[Expr], start: Array) -> None:
        """Fit the differences to a run of this rule from this start.

        An inner solve or integral works to round-off, and would chase a noisy derivative.
        So it gets differences of order 4, and none deeper than the rule names.
        """
        self._start = start
        if not operations(rule).isdisjoint(("root", "mean", "evolve")):
            self._smooth = True
            self._deepest = max([1, *(term_depth(*term) for term in objective_terms(rule))])

    @functools.cached_property
    def _lengths(self) -> Array:
        """For each variable, the length that stands in for its size where that is smaller."""
        known = super()._build("value" if self._jac is None else "gradient", 0)
        groups = np.eye(self.n) if self.n <= _MOST_SEPARATE else np.ones((1, self.n))
        return np.asarray([_length(known, self._start, group) for group in groups] @ groups)

    def offers(self, part: str, order: int) -> bool:
        fits = part in ("value", "gradient") or self.n <= LARGEST_DENSE
        return super().offers(part, order) or (fits and term_depth(part, order) <= self._deepest)

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        depth = term_depth(part, order)
        given = (self._jac is not None) + (self._hess is not None or self._hessp is not None)
        # One step for all the nested differences, which balances truncation and round-off.
        accuracy = 4 if self._smooth else 2
        return self._nested(part, order, EPSILON ** (1 / (accuracy + max(depth - given, 1))))

    def _nested(self, part: str, order: int, gap: float) -> Callable[..., Any]:
        if super().offers(part, order):
            return super()._build(part, order)
        difference = self._extrapolated if self._smooth else self._difference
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

    def _extrapolated(self, function: Function, x: Array, direction: Array, gap: float) -> Any:
        narrow, wide = (self._difference(function, x, direction, width) for width in (gap, 2 * gap))
        return narrow + (narrow - wide) / 3

    def _difference(self, function: Function, x: Array, direction: Array, gap: float) -> Any:
        """The derivative along a direction, with no entry moved by more than its share `gap`."""
        reach = np.max(np.abs(direction) / np.maximum(self._lengths, np.abs(x)))
        if reach == 0:
            return 0 * function(x)
        move = gap * (direction / reach)
        return (function(x + move) - function(x - move)) * (reach / (2 * gap))


def _length(function: Function, x: Array, group: Array) -> float:
    """The nearest to 1 at which neither round-off nor curvature spoils a difference, or else 1."""
    centre, tried = function(x), set()
    for length in _LENGTHS:
        move = EPSILON ** (1 / 3) * np.maximum(length, np.abs(x)) * group
        if move.tobytes() in tried:
            continue
        tried.add(move.tobytes())
        try:
            with np.errstate(all="ignore"):
                changes = [function(x + share * move) - centre for share in (1, -1, 0.5, -0.5)]
        except (ArithmeticError, ValueError, Warning):  # beyond the function's domain
            continue
        ahead, behind, half_ahead, half_behind = changes
        odd = ahead - behind - 2 * (half_ahead - half_behind)
        even = ahead + behind - 4 * (half_ahead + half_behind)
        misfit = np.max(np.abs(odd) + np.abs(even) + EPSILON * np.abs(centre))
        if misfit < _AGREEMENT * np.max(np.abs(ahead) + np.abs(behind)):
            return float(length)
    return 1.0
