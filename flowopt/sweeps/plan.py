"""A sweep as numbered runs, any range of which can be computed anywhere."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, Indices
from flowopt.backends.machine import StopFlag
from flowopt.rules.expression import Expr
from flowopt.solvers.runner import Outcomes, Runner

Part = tuple[int, int]  # the first run, and one past the last


@dataclass(frozen=True)
class SweepPlan:
    """Runs are numbered in C order over (*axes, start)."""

    runner: Runner
    shared: Mapping[Expr, float]  # the same in every run
    by_start: Mapping[Expr, Array]  # a row for each start
    axes: Mapping[Expr, Array]  # the values of each swept setting
    by_run: Mapping[Expr, Array] = field(default_factory=dict)  # a row for each run

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.axes.values()), len(next(iter(self.by_start.values()))))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, runs: Indices) -> dict[Expr, ArrayLike]:
        """What the runs with these numbers start from."""
        *places, start = np.unravel_index(runs, self.shape)
        values: dict[Expr, ArrayLike] = dict(self.shared)
        values |= {symbol: rows[start] for symbol, rows in self.by_start.items()}
        for (symbol, grid), place in zip(self.axes.items(), places, strict=True):
            values[symbol] = grid[place]
        return values | {symbol: rows[runs] for symbol, rows in self.by_run.items()}

    def __call__(self, first: int, end: int, stop: StopFlag | None = None) -> Outcomes:
        return self.runner.run(self.values(np.arange(first, end)), end - first, stop)
