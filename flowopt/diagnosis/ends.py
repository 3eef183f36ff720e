"""The last points of some runs, with what is needed to probe around them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.machine import Layout
from flowopt.diagnosis.nearness import Field
from flowopt.errors import InputError
from flowopt.rules.expression import Expr
from flowopt.rules.language import x
from flowopt.systems.spec import SystemSpec

# What a user's function raises outside its domain, where a probe may fall though the run did not.
OFF_THE_DOMAIN = (ArithmeticError, ValueError, Warning)


@dataclass(frozen=True)
class Ends:
    """`values` has the states, the clock and the constants, each with a row for every run."""

    system: SystemSpec
    residual: Expr  # vanishes at a solution
    values: Mapping[Expr, Array]
    start: Array  # of x, a row for each run
    travel: Array  # the furthest that each coordinate has been from its start

    @property
    def runs(self) -> Indices:
        return np.arange(len(self.start))

    @property
    def position(self) -> Array:
        """x, with a column for each run."""
        return np.ascontiguousarray(self.values[x].T)

    def of(self, runs: Indices) -> Ends:
        values = {symbol: rows[runs] for symbol, rows in self.values.items()}
        return Ends(self.system, self.residual, values, self.start[runs], self.travel[runs])

    def field(self, roots: Sequence[Expr], states: Sequence[Expr] = (x,)) -> Field:
        """The expressions as a function of these states, with all else as at each run's end."""
        layout = Layout(states, self.system.f.n)

        def evaluate(points: Array, runs: Indices) -> Array:
            probes, count = len(points), len(points) * len(runs)
            values = {s: _tiled(rows[runs], probes) for s, rows in self.values.items()}
            flat = points.transpose(0, 2, 1).reshape(count, -1)
            values |= dict(zip(states, layout.split(flat), strict=True))
            found = self._evaluated(roots, values, count)
            return np.ascontiguousarray(found.reshape(probes, len(runs), -1).transpose(0, 2, 1))

        return evaluate

    def _evaluated(self, roots: Sequence[Expr], values: Mapping[Expr, Array], count: int) -> Array:
        """A row for each point, which is NaN where a user's function is not defined."""
        try:
            often = len(self.start) > 1
            return np.column_stack(self.system.evaluate(roots, values, count, often))
        except OFF_THE_DOMAIN as error:
            if isinstance(error, InputError) and self.system.f.graph is not None:
                raise
            if count == 1:
                return np.full((1, Layout(roots, self.system.f.n).width), np.nan)
        return np.vstack([self._evaluated(roots, _point(values, i), 1) for i in range(count)])


def _point(values: Mapping[Expr, Array], index: int) -> dict[Expr, Array]:
    """One of many, where a value that all share has just one row."""
    return {symbol: rows[[index if len(rows) > 1 else 0]] for symbol, rows in values.items()}


def _tiled(rows: Array, times: int) -> Array:
    """The rows over and over, or just one if they are all alike."""
    if (rows == rows[0]).all():
        return rows[:1]
    return np.concatenate([rows] * times)


def scales(at: Array, travel: Array) -> Array:
    """A length that is large for each entry. One that has only ever been 0 borrows another's."""
    own = np.abs(at) + travel
    largest = own.max(axis=0)
    return np.where(own > 0, own, np.where(largest > 0, largest, 1))
