"""A sweep as numbered runs, any range of which can be computed anywhere."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.oracle import objective_parameter
from flowopt.rules.expression import Expr
from flowopt.rules.language import parameter
from flowopt.solvers.runner import Runner
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.system import System


def setting_symbols(system: System) -> dict[str, Expr]:
    """What a sweep can vary, by the names that `over` may use."""
    theirs = system.f.parameters
    known = {name: objective_parameter(name) for name in theirs}
    known |= {name: parameter(name) for name in system.parameters}
    known |= {"step": system.step} if isinstance(system, Algorithm) else {}
    return known | {f"f.{name}": objective_parameter(name) for name in theirs}


@dataclass(frozen=True)
class SweepPlan:
    """Runs are numbered in C order over (*axes, start)."""

    runner: Runner
    shared: Mapping[Expr, Any]  # the same in every run
    by_start: Mapping[Expr, Array]  # a row for each start
    axes: Mapping[Expr, Array]
    by_run: Mapping[Expr, Array] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*map(len, self.axes.values()), len(next(iter(self.by_start.values()))))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, runs: Any) -> dict[Expr, Any]:
        """What the runs with these numbers start from."""
        *places, start = np.unravel_index(runs, self.shape)
        values = {**self.shared, **{s: rows[start] for s, rows in self.by_start.items()}}
        values |= {s: grid[i] for (s, grid), i in zip(self.axes.items(), places, strict=True)}
        return values | {s: rows[runs] for s, rows in self.by_run.items()}

    def __call__(self, first: int, end: int, stop: Any = None) -> dict[str, Array]:
        return self.runner.run(self.values(np.arange(first, end)), end - first, stop)
