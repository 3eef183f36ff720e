"""Following the lanes to rest: in ever longer stretches, with a look at the runs after each."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import Indices, Mask
from flowopt.backends.machine import Layout, Table
from flowopt.diagnosis.status import Codes, Ending, Endings, Status, status_codes
from flowopt.diagnosis.vigil import STRETCH, Moment
from flowopt.rules.language import t
from flowopt.solvers.continuous.lanes.handover import UNSETTLED, settled_codes
from flowopt.solvers.continuous.lanes.slots import (
    ATOL,
    ORIGIN,
    PATIENCE,
    TRIED,
    WORTH_A_SWITCH,
    atol_slot,
    high_slot,
    low_slot,
    side_by_side,
)
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.resting import FIRST_STRETCH, stops_at_rest, vigil_for
from flowopt.solvers.slots import LIMIT
from flowopt.systems.spec import FlowSpec

_SCIPY_COST = 2e6  # of a stiff run, in native steps times the size of the formula
_STEP_OVERHEAD = 30  # what a step costs beside the formula, in the same operations
_LEAST_PATIENCE = 300  # steps; SciPy needs about as many itself
_PATIENCE_WITH_DATA = 20_000  # steps, each of which takes some microseconds over a small table
PATIENT_SHARE = 0.25  # of max_steps, at most, so that a run that crawls is told from a spent one
_EXPLICIT_STEPS = 300  # within which most runs that are not stiff rest, and need no second loop


class RestSeeker:
    """Takes the runs of one table, which have no end time, as far as the lanes can."""

    def __init__(self, flow: FlowSpec, options: FlowOptions, native: bool, table: Table) -> None:
        self._flow, self._options, self._table = flow, options, table
        self._patience = min(_patience(flow, native), PATIENT_SHARE * options.max_steps)
        self.vigil = vigil_for(flow, side_by_side(table, flow.states), options)

    def follow(self, advance: Callable[[Table], None]) -> tuple[Codes, Endings]:
        """The status codes, and the vigil's reasons. `advance` runs the loop on a table."""
        table, most = self._table, self._options.max_steps
        codes = np.full(len(table.rows), UNSETTLED, np.int8)
        endings = np.zeros(len(table.rows), np.int8)
        left, limit = np.arange(len(codes)), min(FIRST_STRETCH, most)
        while len(left):
            part = self._ready(left, limit)
            advance(part)
            table.rows[left] = part.rows
            codes[left] = settled_codes(part, self._options.gtol)

            timed_out = codes[left] == Status.finished.code
            paused = timed_out | ((codes[left] == UNSETTLED) & (part[TRIED] > limit))
            left = left[paused]
            endings[left] = found = self._judged(part.of(paused), left, limit, timed_out[paused])
            ended = found != Ending.unknown
            codes[left[ended]] = status_codes(found[ended])
            left, limit = left[~ended], min(int(STRETCH * limit), most)
        return codes, endings

    def _ready(self, runs: Indices, limit: int) -> Table:
        """A copy of these runs, set for a stretch up to so many steps."""
        flow, part = self._flow, self._table.of(runs)
        atols = Layout(flow.states, flow.f.n).split(self.vigil.atol(runs))
        for state, atol in zip(flow.states, atols, strict=True):
            now = part[state]
            part.fill({atol_slot(state): atol, low_slot(state): now, high_slot(state): now})
        if flow.momentum is not None:
            part.fill({ATOL: part[atol_slot(flow.momentum)].max(axis=1)})
        part.fill({LIMIT: limit, PATIENCE: np.inf if limit < self._patience else 0})
        part.fill({WORTH_A_SWITCH: np.inf if limit < _EXPLICIT_STEPS else 0})
        return part

    def _judged(self, part: Table, runs: Indices, steps: int, timed_out: Mask) -> Endings:
        """Of the runs that a stretch has left paused in `part`."""
        flow, options = self._flow, self._options
        low = side_by_side(part, map(low_slot, flow.states))
        high = side_by_side(part, map(high_slot, flow.states))
        self.vigil.close_stretch(runs, low, high, part[t] - options.t0)
        spent = np.full(len(runs), steps >= options.max_steps)
        found = self.vigil.trend(runs, steps, spent, timed_out)
        last = found != Ending.unknown
        if len(rows := np.flatnonzero(last | stops_at_rest(flow, options))):
            seen = self.vigil.look(self._moment(part.of(rows), runs[rows], steps), last[rows])
            found[rows] = np.where(seen == Ending.unknown, found[rows], seen)
        return found

    def _moment(self, part: Table, runs: Indices, steps: int) -> Moment:
        flow = self._flow
        return Moment(
            runs=runs,
            y=side_by_side(part, flow.states),
            clock=part[t] if flow.restart is None else part[t] - part[ORIGIN],
            constants={symbol: part[symbol] for symbol in flow.constants()},
            elapsed=part[t] - self._options.t0,
            steps=steps,
        )


def _patience(flow: FlowSpec, native: bool) -> float:
    """The steps after which a run that crawls, with no end time, is cheaper in SciPy's hands."""
    graph = flow.f.graph
    if not native:
        return _LEAST_PATIENCE
    if graph is None:
        return _PATIENCE_WITH_DATA
    return max(_SCIPY_COST / (graph.size + _STEP_OVERHEAD), _LEAST_PATIENCE)
