"""The step with which an algorithm reaches the goal in the fewest updates.

All the steps of a grid run side by side, under a limit that grows until one arrives. So a poor step
costs little more than the best. The grid is then refined about the winner.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import Program, Table
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.racing.loops import TargetRunner
from flowopt.racing.outcome import MOST_KEPT, Tuning
from flowopt.racing.progress import Goal
from flowopt.rules.language import k, x
from flowopt.solvers.slots import F_BEST, F_NOW, LIMIT

_PER_DECADE = 3
_DECADES_BELOW, _DECADES_ABOVE = 4, 3  # of the natural steps
_WIDEST = 150  # decades from 1, within which a step's square is still a number
_EXTENSIONS = 4  # of the grid, while its best step is at an end
_REFINEMENTS, _DIVISIONS = 3, 8  # which bring the spacing to the three digits that are shown
_FIRST_LIMIT, _GROWTH = 4, 2
_FIRST_CULL = 512  # updates, from which the lowest value so far says enough about a step
_SURVIVING, _FEWEST_SURVIVORS = 0.6, 3
_PROBE = 1e-4  # of the distance to go: the width of a difference of gradients


class _Trial(NamedTuple):
    """Ordered from best to worst."""

    updates: float  # infinite if it did not reach the goal
    is_foreign: bool  # False if it arrived with the method's own step, which so wins a tie
    lowest: float
    step: float


def _natural_decades(f: ObjectiveSpec, x0: Array, goal: Goal) -> Array:
    """A step may be a pure number, a length, a value of f, 1/curvature, or the root of that."""
    sizes = [1.0, goal.gap, float(np.abs(x0).max())]
    with np.errstate(all="ignore"):
        slope = f.gradient(x0) if f.offers("gradient", 0) else np.zeros(f.n)
        steepness = np.linalg.norm(slope)
        distance = goal.gap / steepness
        sizes += [distance, distance / steepness, np.sqrt(distance / steepness)]
        width = _PROBE * min(distance, sizes[2] or 1.0)
        if np.isfinite(near := x0 - width * slope / steepness).all():
            sizes.append(width / np.linalg.norm(f.gradient(near) - slope))
        decades = np.log10(sizes)
    return decades[np.abs(decades) < _WIDEST]


class _Search:
    def __init__(self, runner: TargetRunner, x0: Array, goal: Goal) -> None:
        self._runner, self._x0, self._goal = runner, x0, goal
        self._own = runner.system.defaults.get("step")
        self.trials: dict[float, _Trial] = {}
        self.updates, self.seconds = 0, 0.0

    @property
    def best(self) -> _Trial:
        return min(self.trials.values())

    def try_decades(self, decades: Iterable[float]) -> None:
        """Rounded, so that the step that is shown is the step that ran."""
        self.try_steps(float(f"{10.0**decade:.3g}") for decade in decades)

    def try_steps(self, steps: Iterable[float]) -> None:
        new = sorted(set(steps) - set(self.trials), reverse=True)
        batch = max(MOST_KEPT // self._runner.system.f.n, 1)
        for first in range(0, len(new), batch):
            self._try_together(new[first : first + batch])

    def _try_together(self, steps: list[float]) -> None:
        runner = self._runner
        program, table = runner.prepared(
            {x: self._x0, runner.system.step: np.array(steps)}, len(steps)
        )
        most = min(runner.options.max_steps, self.best.updates if self.trials else math.inf)
        going, limit = np.arange(len(steps)), 0.0
        while (
            len(going)
            and limit < most
            and not any(map(self._goal.is_met, table[F_NOW][table[k] > 0]))
        ):
            limit = min(max(_GROWTH * limit, _FIRST_LIMIT), most)
            part = table.of(going)
            part.fill({LIMIT: limit})
            self._advance(program, part)
            table.rows[going] = part.rows
            going = going[(part[k] == limit) & np.isfinite(part[F_NOW])]
            if limit >= _FIRST_CULL:
                kept = max(math.ceil(_SURVIVING * len(going)), _FEWEST_SURVIVORS)
                going = going[np.argsort(table[F_BEST][going], kind="stable")[:kept]]
        self.updates += int(table[k].sum())
        for step, done, last, lowest in zip(
            steps, table[k], table[F_NOW], table[F_BEST], strict=True
        ):
            arrived = bool(done > 0 and self._goal.is_met(last))
            depth = math.inf if self._goal.is_past(last) else lowest
            is_foreign = not (arrived and step == self._own)
            self.trials[step] = _Trial(done if arrived else math.inf, is_foreign, depth, step)

    def _advance(self, program: Program, part: Table) -> None:
        began = time.perf_counter()
        if self._runner.is_native:
            program.run(part.rows)
        else:
            for row in range(len(part.rows)):
                try:
                    program.run(part.rows[row : row + 1])
                except (ArithmeticError, ValueError):  # a wild step left a callable's domain
                    part[F_NOW][row] = np.nan
        self.seconds += time.perf_counter() - began


def _grid(low: float, high: float) -> Array:
    return np.arange(math.floor(low) * _PER_DECADE, math.ceil(high) * _PER_DECADE + 1) / _PER_DECADE


def tuned(runner: TargetRunner, f: ObjectiveSpec, x0: Array, goal: Goal) -> tuple[float, Tuning]:
    """The best step found. If none reaches the goal, that which got lowest."""
    search, natural = _Search(runner, x0, goal), _natural_decades(f, x0, goal)
    search.try_decades(_grid(natural.min() - _DECADES_BELOW, natural.max() + _DECADES_ABOVE))
    search.try_steps([float(runner.system.defaults.get("step", 1))])
    for _ in range(_EXTENSIONS):
        best = search.best
        decade = math.log10(best.step)
        if best.step == min(search.trials):
            search.try_decades(_grid(decade - _DECADES_BELOW, decade))
        elif best.step == max(search.trials) and best.updates > 1:
            search.try_decades(_grid(decade, decade + _DECADES_ABOVE))
    spacing = 1 / _PER_DECADE
    for _ in range(_REFINEMENTS):
        about = np.linspace(-spacing, spacing, 2 * _DIVISIONS + 1)
        search.try_decades(math.log10(search.best.step) + about)
        if search.best.updates == math.inf:
            break
        spacing /= _DIVISIONS
    cost = Tuning(trials=len(search.trials), updates=search.updates, seconds=search.seconds)
    return search.best.step, cost
