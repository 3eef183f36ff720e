"""One run in the lanes, with every step kept, and its events."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import EventLike
from flowopt.arrays import Array
from flowopt.backends.machine import REVIEW_EVERY, Layout, Program, Table
from flowopt.diagnosis.status import Ending, Status
from flowopt.diagnosis.vigil import samples_in_motion
from flowopt.rules.expression import Expr
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.events import as_event, gtol_event
from flowopt.solvers.continuous.lanes.crossings import Crossings, root
from flowopt.solvers.continuous.lanes.handover import UNSETTLED, settled_codes
from flowopt.solvers.continuous.lanes.machine import (
    F_COLUMN,
    FIRST_STATE_COLUMN,
    STIFF_COLUMN,
    TIME_COLUMN,
)
from flowopt.solvers.continuous.lanes.runner import FlowRunner
from flowopt.solvers.continuous.lanes.slots import LEVEL, TRIED, side_by_side
from flowopt.solvers.continuous.lanes.steps import Steps
from flowopt.solvers.continuous.lanes.switching import Loops
from flowopt.solvers.continuous.path import Path, Piece
from flowopt.solvers.slots import LIMIT

# The room for samples is allotted a round at a time: some megabytes, whatever the number of
# variables, to which the fixed columns add about as much as this many more.
_NUMBERS_A_ROUND, _FIXED_COST = 200_000, 10
_NUMBERS_AT_FIRST = 50_000  # rounds double from here, so a short run takes little room
_SHORTEST_ROUND = 100  # passes, which repay the call
_FIRST_WATCHED_ROUND = 480  # passes at most, with events, so that few are taken beyond one
_SPARE_ROWS = 3  # for the pass at the limit, the pass that stops, and the program's scratch


def recorded_path(
    runner: FlowRunner, values: Mapping[Expr, ArrayLike], events: Sequence[EventLike] = ()
) -> Path:
    """The run from x, and from the other states in `values`."""
    return _followed(runner, *runner.prepared(values, 1), events)


def continued_path(runner: FlowRunner, y: Array) -> Path:
    """The run from these states end to end, of which none is derived from the others."""
    flow = runner.system
    states = dict(zip(flow.states, Layout(flow.states, flow.f.n).split(y), strict=True))
    program, table = runner.prepared(states, 1)
    table.fill(states)
    return _followed(runner, program, table, ())


def _followed(
    runner: FlowRunner, program: Program, table: Table, events: Sequence[EventLike]
) -> Path:
    handover = runner.handover
    first = table.like(table.rows.copy())
    recorder = _Recorder(runner, runner.loops(program), table, events)
    if runner.options.to_rest:
        seeker = runner.rest_seeker(table)
        [code], [ending] = seeker.follow(recorder.advance)
    else:
        recorder.advance(table)
        [code], ending = settled_codes(table, runner.options.gtol), Ending.unknown

    steps, crossings = recorder.steps(), recorder.crossings
    if ending == Ending.at_rest:
        steps = _in_motion(steps)
    if len(steps.times) and crossings.end <= steps.times[-1]:
        return _path(runner, _cut(steps, crossings.end), crossings, Status.event)
    if code == UNSETTLED and (events or not handover.resumes(table, 0)):
        return handover.path_from(first, 0, events)
    if code == UNSETTLED:
        return _path(runner, steps, crossings).followed_by(handover.path_from(table, 0))
    message = ""
    if ending != Ending.unknown:
        message = seeker.vigil.told(Ending(ending), steps.times[-1], steps.rows[-1])
    return _path(runner, steps, crossings, list(Status)[code], message)


def _path(
    runner: FlowRunner,
    steps: Steps,
    crossings: Crossings,
    status: Status = Status.finished,
    message: str = "",
) -> Path:
    times, remark = steps.times, ""
    if runner.options.method is not None and len(
        stiff := times[steps.samples[:, STIFF_COLUMN] > 0]
    ):
        remark = f"a stiff solver took over at t = {runner.system.true_time(stiff[0]):.3g}"
    return Path(
        times=times,
        rows=steps.rows,
        f=steps.samples[:, F_COLUMN],
        pieces=(Piece(times[0], steps),),
        status=status,
        message=message,
        t_events=crossings.until(times[-1]),
        t_restarts=steps.origins[1:][steps.origins[1:] > steps.origins[:-1]],
        remark=remark,
    )


def _in_motion(steps: Steps) -> Steps:
    """Without those after x has come to stay."""
    kept = samples_in_motion(steps.rows[:, : steps.flow.f.n])
    return replace(steps, samples=steps.samples[:kept])


def _cut(steps: Steps, time: float) -> Steps:
    """With their last sample at this time, before any restart there."""
    step = int(np.searchsorted(steps.times, time)) - 1
    if step < 0:
        return replace(steps, samples=steps.samples[:1])
    last, f = steps.samples[step].copy(), steps.flow.f
    [y] = steps.within(np.array([step]), np.array([time]))
    last[TIME_COLUMN], last[F_COLUMN], last[FIRST_STATE_COLUMN:] = time, f(y[: f.n]), y
    return replace(steps, samples=np.vstack([steps.samples[: step + 1], last]))


class _Recorder:
    """Runs the loops on a table of one row, keeps a sample of every step, and looks for events."""

    def __init__(
        self, runner: FlowRunner, loops: Loops, start: Table, events: Sequence[EventLike]
    ) -> None:
        flow = runner.system
        self._runner, self._loops = runner, loops
        self._equations = Equations(flow, flow.constants(), runner.backend)
        self._width = FIRST_STATE_COLUMN + Layout(flow.states, flow.f.n).width
        self._most_passes = max(_SHORTEST_ROUND, _NUMBERS_A_ROUND // (_FIXED_COST + flow.f.n))
        first = max(REVIEW_EVERY, _NUMBERS_AT_FIRST // self._width)
        self._passes = min(first, _FIRST_WATCHED_ROUND) if events else first
        self._rounds: list[Array] = []
        self.crossings = Crossings(self._equations, [as_event(e, self._equations) for e in events])
        if events:
            self.crossings.check_start(runner.options.t0, side_by_side(start, flow.states)[0])

    def advance(self, run: Table) -> None:
        """Up to the run's limit, unless it stops for a reason of its own or for an event."""
        limit = run[LIMIT][0]
        while run[TRIED][0] <= limit and not self._has_met_its_event():
            run.fill({LIMIT: min(run[TRIED][0] + self._passes, limit)})
            self._round(run)
            self._passes = min(2 * self._passes, self._most_passes)
            if not len(self._loops.switch(run)) and run[TRIED][0] <= run[LIMIT][0]:
                break

    def steps(self) -> Steps:
        if len(self._rounds) > 1:
            self._rounds = [_distinct(np.vstack(self._rounds))]
        return self._as_steps(self._rounds[0])

    def _as_steps(self, samples: Array) -> Steps:
        runner = self._runner
        return Steps(runner.system, runner.lane_methods, runner.backend, samples)

    def _round(self, run: Table) -> None:
        room = np.empty((self._passes + _SPARE_ROWS, self._width))
        filled = self._loops.program_for(run).record(run.rows[0], room)
        steps, gtol = self._as_steps(_distinct(room[:filled])), self._runner.options.gtol
        if gtol and run[LEVEL][0] <= gtol**2 and len(steps.times) > 1:
            steps = self._up_to_gtol(steps, gtol)
        self._rounds.append(steps.samples)
        if len(steps.times):
            self.crossings.search(steps)

    def _up_to_gtol(self, steps: Steps, gtol: float) -> Steps:
        """The loop stops at the end of a step. It may be a restart there that meets the test."""
        event, step = gtol_event(self._equations, gtol), len(steps) - 1
        self._equations.start_clock(steps.origins[step])
        bracket = steps.times[step:]
        values = [*map(event.number, bracket, steps.within(np.full(2, step), bracket))]
        if not values[0] < 0 <= values[1]:
            return steps
        return _cut(steps, root(event, steps, step, bracket, values))

    def _has_met_its_event(self) -> bool:
        """A crossing after x has come to stay may be noise, in a run that will prove to rest."""
        end = self.crossings.end
        if end == math.inf or not self._rounds:
            return False
        return not self._runner.options.to_rest or end <= _in_motion(self.steps()).times[-1]


def _distinct(samples: Array) -> Array:
    """The last finite sample at each time. A refused step leaves the time as it was."""
    if not np.isfinite(samples).all():
        samples = samples[np.isfinite(samples).all(axis=1)]
    times, kept = samples[:, TIME_COLUMN], np.ones(len(samples), bool)
    kept[:-1] = times[1:] > times[:-1]
    return samples[kept]
