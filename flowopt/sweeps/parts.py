"""Cutting a sweep into parts: few for short work, and a moment's worth each for long work."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from flowopt.arrays import Mask
from flowopt.rules.expression import BINDERS, walk
from flowopt.sweeps.plan import Part, SweepPlan

_LANES = 16  # a part on the lanes is a multiple of this, which fills the widest vectors
_MOST_RUNS, _MOST_ENTRIES = 16_384, 2**19  # of a part, and of its x: its table stays small
_PART_SECONDS = 0.25  # long beside the cost of handing a part out, and short beside a wait
_PART_OPERATIONS = 2e9  # about _PART_SECONDS of native work
_FINE_PARTS = 32  # at least, where a stop loses the part under way or each run is slow
_FASTEST_GROWTH = 64  # from part to part; the runs of the next grid point may be much longer
_SMALLEST_SHARE = 8  # a worker's part is at least one in so many of its runs, as far as time allows


class Cutter:
    """Cuts parts from the runs that are not yet `done`."""

    def __init__(self, plan: SweepPlan, done: Mask, workers: int, fine: bool) -> None:
        native = plan.runner.is_native
        edges = np.flatnonzero(np.diff(np.concatenate([[True], done, [True]])))
        self._gaps = deque[Part]((first, end) for first, end in edges.reshape(-1, 2).tolist())
        self.left = sum(end - first for first, end in self._gaps)
        self._total, self._workers = plan.size, workers
        self._wanted = _surely_brief(plan) if native else 1.0
        has_lanes = native and plan.runner.path == "lanes"
        self._unit = _LANES if has_lanes else 1
        self._largest = min(_MOST_RUNS, _MOST_ENTRIES // plan.runner.system.f.n)
        if fine:
            self._largest = min(self._largest, plan.size // _FINE_PARTS)

    def cut(self) -> Part:
        share = self.left
        if self._workers > 1:  # parts shrink towards the end, so that the workers finish together
            least = self._total // (_SMALLEST_SHARE * self._workers)
            share = max(self.left // (2 * self._workers), least)
        runs = int(min(share, self._wanted, self._largest))
        size = max(1, math.ceil(runs / self._unit)) * self._unit
        first, end = self._gaps.popleft()
        if first + size < end:
            self._gaps.appendleft((first + size, end))
            end = first + size
        self.left -= end - first
        return first, end

    def learn(self, part: Part, seconds: float) -> None:
        first, end = part
        self._wanted = (end - first) * _PART_SECONDS / max(seconds, _PART_SECONDS / _FASTEST_GROWTH)


def _surely_brief(plan: SweepPlan) -> float:
    """How many runs make a short part even if each takes all of its steps."""
    system = plan.runner.system
    rule = walk(system.rule.values())
    if system.f.graph is None or any(expr.op in BINDERS for expr in rule):
        return 1  # an inner loop may take any time
    a_step = system.f.graph.size + len(rule) * system.f.n
    return float(_PART_OPERATIONS / a_step / (plan.runner.options.max_steps + 1))
