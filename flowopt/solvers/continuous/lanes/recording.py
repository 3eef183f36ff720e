"""One run in the lanes, with every step kept, and dense output between them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout, Program, Table
from flowopt.diagnosis.status import Ending, Status
from flowopt.diagnosis.vigil import samples_in_motion
from flowopt.rules.expression import Expr
from flowopt.rules.language import t
from flowopt.solvers.continuous.lanes.handover import UNSETTLED, settled_codes
from flowopt.solvers.continuous.lanes.machine import (
    F_COLUMN,
    FIRST_STATE_COLUMN,
    ORIGIN_COLUMN,
    STIFF_REVIEWS,
    TIME_COLUMN,
)
from flowopt.solvers.continuous.lanes.method import Field, bundle
from flowopt.solvers.continuous.lanes.runner import FlowRunner
from flowopt.solvers.continuous.lanes.slots import ORIGIN, STEP, STIFF, TRIED
from flowopt.solvers.continuous.path import Path, Piece
from flowopt.solvers.slots import LIMIT
from flowopt.systems.spec import FlowSpec

# The room for samples is allotted a round at a time: some megabytes, whatever the number of
# variables, to which the fixed columns add about as much as this many more.
_NUMBERS_A_ROUND, _FIXED_COST = 200_000, 10
_SHORTEST_ROUND = 100  # passes, which repay the call
_SPARE_ROWS = 3  # for the pass at the limit, the pass that stops, and the program's scratch


def recorded_path(runner: FlowRunner, values: Mapping[Expr, ArrayLike]) -> Path:
    """The run from x, and from the other states in `values`."""
    flow, handover = runner.system, runner.handover
    program, table = runner.prepared(values, 1)
    first, recorder = table.like(table.rows.copy()), _Recorder(program, flow)
    if runner.options.to_rest:
        seeker = runner.rest_seeker(table)
        [code], [ending] = seeker.follow(recorder.advance)
    else:
        recorder.advance(table)
        [code], ending = settled_codes(table, runner.options.gtol), Ending.unknown

    if code == UNSETTLED and not handover.resumes(table, 0):
        was_stiff = table[STIFF][0] >= STIFF_REVIEWS
        remark = "a stiff solver took over" if was_stiff else ""
        return replace(handover.path_from(first, 0), remark=remark)
    samples = recorder.samples()
    if code == UNSETTLED:
        remark = f"a stiff solver took over at t = {flow.true_time(samples[-1, TIME_COLUMN]):.3g}"
        return _path(runner, samples).followed_by(handover.path_from(table, 0), remark)

    if ending == Ending.at_rest:
        positions = samples[:, FIRST_STATE_COLUMN : FIRST_STATE_COLUMN + flow.f.n]
        samples = samples[: samples_in_motion(positions)]
    message = ""
    if ending != Ending.unknown:
        time, y = samples[-1, TIME_COLUMN], samples[-1, FIRST_STATE_COLUMN:]
        message = seeker.vigil.told(Ending(ending), time, y)
    return _path(runner, samples, list(Status)[code], message)


def _path(
    runner: FlowRunner, samples: Array, status: Status = Status.finished, message: str = ""
) -> Path:
    times = samples[:, TIME_COLUMN]
    return Path(
        times=times,
        rows=samples[:, FIRST_STATE_COLUMN:],
        f=samples[:, F_COLUMN],
        pieces=(Piece(times[0], _DenseOutput(runner, samples)),),
        status=status,
        message=message,
        t_restarts=np.unique(samples[:, ORIGIN_COLUMN])[1:],
    )


class _Recorder:
    """Runs the loop on a table of one row, and keeps a sample of every pass."""

    def __init__(self, program: Program, flow: FlowSpec) -> None:
        self._program = program
        self._width = FIRST_STATE_COLUMN + Layout(flow.states, flow.f.n).width
        self._passes = max(_SHORTEST_ROUND, _NUMBERS_A_ROUND // (_FIXED_COST + flow.f.n))
        self._rounds: list[Array] = []

    def advance(self, run: Table) -> None:
        limit = run[LIMIT][0]
        while run[TRIED][0] <= limit:
            run.fill({LIMIT: min(run[TRIED][0] + self._passes, limit)})
            room = np.empty((self._passes + _SPARE_ROWS, self._width))
            filled = self._program.record(run.rows[0], room)
            self._rounds.append(room[:filled].copy())
            if run[TRIED][0] <= run[LIMIT][0]:  # it stopped for a reason of its own
                break

    def samples(self) -> Array:
        """The last finite one at each time. A refused step leaves the time as it was."""
        samples = np.vstack(self._rounds)
        samples = samples[np.isfinite(samples).all(axis=1)]
        return samples[np.diff(samples[:, TIME_COLUMN], append=np.inf) > 0]


@dataclass(frozen=True, eq=False)
class _DenseOutput:
    """The states at any times, which the method finds from the sample before each."""

    runner: FlowRunner
    samples: Array

    def __call__(self, times: Array) -> Array:
        runner, flow = self.runner, self.runner.system
        before = self.samples[np.searchsorted(self.samples[:, TIME_COLUMN], times, "right") - 1]
        states = Layout(flow.states, flow.f.n).split(before[:, FIRST_STATE_COLUMN:])
        given = {
            **flow.constants(),
            **dict(zip(flow.states, states, strict=True)),
            t: before[:, TIME_COLUMN],
            ORIGIN: before[:, ORIGIN_COLUMN],
            STEP: times - before[:, TIME_COLUMN],
        }
        later = runner.lane_method.advanced(Field(flow), bundle(flow.states), STEP)
        function = compile_function(tuple(given), tuple(later), flow.f.source, runner.backend)
        return np.column_stack(function.rows(len(times), *given.values())).T
