"""Python functions whose missing derivatives are found by central differences."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.backends.oracle import LARGEST_DENSE, objective_terms
from flowopt.objectives.callables import Callables, UserFunction
from flowopt.objectives.source import Numeric
from flowopt.rules.expression import Expr
from flowopt.rules.language import term_depth
from flowopt.rules.rewriting import operations

Function = Callable[[Array], Array]

_MOST_SEPARATE = 20  # variables that each get a length of their own
# From 1e-12 to 1e12, the nearest to 1 first.
_LENGTHS = sorted(100.0 ** np.arange(-6, 7), key=lambda length: abs(math.log(length)))
_AGREEMENT = 1e-7  # of differences over a gap and over its half, if the gap suits the function
_INNER_SOLVES = ("root", "mean", "evolve")


class Differenced(Callables):
    """Each derivative that was not given is a difference of the one below it.

    The differences are fitted to a run of `rule` from `start`. An inner solve or integral works to
    round-off, and would chase a noisy derivative. So a rule with one gets differences of order 4,
    and none deeper than it names.
    """

    def __init__(
        self,
        fun: UserFunction,
        jac: UserFunction | bool | None,
        hess: UserFunction | None,
        hessp: UserFunction | None,
        start: Array,
        rule: Sequence[Expr] = (),
    ) -> None:
        super().__init__(fun, jac, hess, hessp, start.size, None)
        self._start = start
        self._fourth_order = not operations(rule).isdisjoint(_INNER_SOLVES)
        self._deepest = math.inf
        if self._fourth_order:
            self._deepest = max([1, *(term_depth(*term) for term in objective_terms(rule))])

    def for_rule(self, rule: Sequence[Expr]) -> Differenced:
        """The same functions, for a rule that could be built only once there was an objective."""
        return Differenced(self._fun, self._jac, self._hess, self._hessp, self._start, rule)

    @functools.cached_property
    def _lengths(self) -> Array:
        """For each variable, the length that stands in for its size where that is smaller."""
        known = super()._build("value" if self._jac is None else "gradient", 0)
        groups = np.eye(self.n) if self.n <= _MOST_SEPARATE else np.ones((1, self.n))
        return np.asarray([_length(known, self._start, group) for group in groups] @ groups)

    def offers(self, part: str, order: int) -> bool:
        fits = part in ("value", "gradient") or self.n <= LARGEST_DENSE
        return super().offers(part, order) or (fits and term_depth(part, order) <= self._deepest)

    def _build(self, part: str, order: int) -> Numeric:
        depth = term_depth(part, order)
        has_gradient = self._jac is not None
        has_hessian = self._hess is not None or self._hessp is not None
        nested = max(depth - int(has_gradient) - int(has_hessian), 1)
        # One step for all the nested differences, which balances truncation and round-off.
        accuracy = 4 if self._fourth_order else 2
        return self._nested(part, order, EPSILON ** (1 / (accuracy + nested)))

    def _nested(self, part: str, order: int, gap: float) -> Numeric:
        if super().offers(part, order):
            return super()._build(part, order)
        difference = self._extrapolated if self._fourth_order else self._difference
        if order:
            below = self._nested(part, order - 1, gap)

            def along_last(x: Array, *directions: Array) -> Array:
                *others, last = directions
                return difference(lambda at: below(at, *others), x, last, gap)

            return along_last
        if part == "diagonal":
            hessian = self._nested("hessian", 0, gap)
            return lambda x: hessian(x).diagonal().copy()
        below = self._nested("value" if part == "gradient" else "gradient", 0, gap)

        def by_entries(x: Array) -> Array:
            units = (np.eye(1, self.n, i)[0] for i in range(self.n))
            rows = np.array([difference(below, x, unit, gap) for unit in units])
            return np.asarray(rows / 2 + rows.T / 2)

        return by_entries

    def _extrapolated(self, function: Function, x: Array, direction: Array, gap: float) -> Array:
        """Richardson's extrapolation of two central differences."""
        narrow = self._difference(function, x, direction, gap)
        wide = self._difference(function, x, direction, 2 * gap)
        return narrow + (narrow - wide) / 3

    def _difference(self, function: Function, x: Array, direction: Array, gap: float) -> Array:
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
