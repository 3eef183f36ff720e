"""One run of an algorithm, with its iterates kept as a Trajectory."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.machine import Layout, Program, Table
from flowopt.diagnosis import causes
from flowopt.diagnosis.kinds import Kind, kind_of_run, remark_on
from flowopt.diagnosis.status import Ending, Status
from flowopt.faces import face_of
from flowopt.memory import check_memory
from flowopt.results.trajectory import Trajectory, described
from flowopt.rules import Expr, k, t, x
from flowopt.solvers.discrete.machine import recorded
from flowopt.solvers.discrete.messages import told
from flowopt.solvers.discrete.options import MOST_STEPS
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.feasibility import feasible_start
from flowopt.solvers.slots import F_BEST, F_NOW, X_BEST
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec

if TYPE_CHECKING:
    from flowopt.backends.numpy import NumpyProgram

Observer: TypeAlias = Callable[[int, list[Array]], bool]  # (k, [f, x, …]) → whether to go on


def recorded_run(
    runner: AlgorithmRunner,
    start: Mapping[Expr, Array],
    step: float,
    every: int,
    observer: Observer | None = None,
    advised: bool = True,
) -> Trajectory:
    """With the ends and every so-manyth iterate. Only NumPy's back end serves an `observer`.

    If `advised`, the message of a run that went wrong names a stable step, which takes a moment.
    """
    inside, moved = feasible_start(runner.system, start)
    algorithm, f, x0 = runner.system, runner.system.f, inside[x]
    contents = recorded(algorithm)
    layout, capacity = Layout(contents, f.n), runner.options.max_steps // every + 1
    check_memory(
        capacity * (layout.width + 2), "the samples", "raise save_every, or lower max_steps"
    )
    program, table = runner.prepared({**start, algorithm.step: step}, 1)
    room = np.empty((capacity + 1, layout.width))
    recorder = _Recorder(program, min(every, MOST_STEPS), room, observer)
    ending = Ending(runner.judge(program).finish(table, recorder.advance)[0])
    samples = recorder.samples()
    if not np.isfinite(samples[0, 0]):
        raise causes.outside_domain(x0, samples[0, 0])

    steps = int(table[k][0])
    [time_step] = algorithm.evaluate([algorithm.time_step], {algorithm.step: step})
    end = {state: table[state][0] for state in algorithm.states} | {algorithm.step: step, k: steps}
    end[t] = steps * time_step if algorithm.clock is None else end[algorithm.clock]
    samples, numbers = _to_the_end(algorithm, samples, every, table, end)
    columns = dict(zip(contents, layout.split(samples), strict=True))
    times = numbers * time_step if algorithm.clock is None else columns[algorithm.clock]

    kind: Kind = ""
    if ending.status is Status.converged:
        swing = np.abs(columns[x] - x0).max(axis=0) if len(algorithm.rule) > 1 else 0
        kind = kind_of_run(algorithm, x0, table[x][0], swing)
    message = told(ending, runner, table, end, x0, advised) + remark_on(
        kind, algorithm, table[x][0]
    )
    if algorithm.clock is not None and len(backward := np.flatnonzero(np.diff(times) < 0)):
        message += f"; the step's schedule turned negative by k = {numbers[backward[0] + 1] - 1}"
    return Trajectory(
        t=times,
        x=columns[x],
        f=columns[algorithm.score],
        v=None if algorithm.velocity is None else columns[algorithm.velocity],
        k=numbers,
        states={state.data[1]: columns[state] for state in algorithm.states[1:]},
        status=ending.status,
        kind=kind,
        message=message + moved,
        nit=steps,
        x_best=table[X_BEST][0].copy(),
        f_best=float(table[F_BEST][0]),
        names=f.names,
        settings=described(algorithm) | runner.reported() | {"step": step, "save_every": every},
        system=face_of(algorithm, Algorithm),
    )


def _to_the_end(
    algorithm: AlgorithmSpec,
    samples: Array,
    every: int,
    run: Table,
    end: Mapping[Expr, Array | float],
) -> tuple[Array, Indices]:
    """The samples with the last iterate, less any that are not finite; and their step numbers."""
    steps = int(run[k][0])
    numbers = np.arange(0, steps + 1, every)
    if steps % every:
        last = np.hstack([run[F_NOW][0], *algorithm.evaluate(recorded(algorithm)[1:], end)])
        samples, numbers = np.vstack([samples, last]), np.append(numbers, steps)
    while len(samples) > 1 and not np.isfinite(samples[-1]).all():
        samples, numbers = samples[:-1], numbers[:-1]
    return samples, numbers


class _Recorder:
    """Takes one run from pause to pause, and keeps every so-manyth iterate once."""

    def __init__(
        self, program: Program, every: int, room: Array, observer: Observer | None
    ) -> None:
        self._program, self._every, self._room, self._observer = program, every, room, observer
        self._filled = 0
        self._may_go_on = True

    def advance(self, table: Table) -> None:
        done, resumed = int(table[k][0]), self._filled > 0
        wait = self._every - done % self._every if resumed else 0

        def see(passes: int, sample: list[Array]) -> bool:
            is_new = passes > 0 or not resumed  # a pause's iterate comes again after it
            if self._observer is not None and is_new:
                self._may_go_on = self._observer(done + passes, sample)
            return self._may_go_on

        free = self._room[self._filled :]
        if self._observer is None:
            self._filled += self._program.record(table.rows[0], free, self._every, wait)
        else:
            program = cast("NumpyProgram", self._program)  # only it can be watched
            self._filled += program.record_watched(table.rows[0], free, self._every, wait, see)

    def samples(self) -> Array:
        kept = self._room[: self._filled]
        return kept.copy() if self._filled < len(self._room) / 2 else kept  # lets the rest go
