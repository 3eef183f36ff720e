"""One run of an algorithm."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from flowopt.arrays import Array, show
from flowopt.backends.machine import Layout, Program, Table
from flowopt.diagnosis import causes
from flowopt.diagnosis.ending import Ending
from flowopt.diagnosis.kinds import kinds_at_rest, remark_on
from flowopt.errors import positive, whole
from flowopt.faces import spec_of
from flowopt.flows.coefficients import Coefficients
from flowopt.memory import check_memory
from flowopt.results.trajectory import Trajectory, described
from flowopt.rules import Expr, k, scalar, t, x
from flowopt.rules.nesting import free_symbols
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.solvers.discrete.judge import tolerances_met
from flowopt.solvers.discrete.pauses import SHIFT, TRAVEL
from flowopt.solvers.discrete.runner import AlgorithmRunner
from flowopt.solvers.slots import F_BEST, F_NOW, SLOPE, X_BEST
from flowopt.stability.advice import step_advice
from flowopt.stability.arguments import checked_step
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

if TYPE_CHECKING:
    from flowopt.backends.numpy import NumpyProgram

Watch = Callable[[int, list[Any]], bool]


def iterate(
    algorithm: Algorithm,
    x0: Any,
    step: Any = None,
    max_steps: int | None = None,
    *,
    v0: Any = None,
    p0: Any = None,
    initial: Mapping[str, Any] | None = None,
    gtol: float | None = None,
    ftol: float | None = None,
    xtol: float | None = None,
    save_every: int = 1,
    backend: str = "auto",
) -> Trajectory:
    """Run an algorithm from x0, for at most `max_steps` updates (10,000 unless given).

    `step` is the algorithm's own step: a number, or a schedule such as "0.1/(1+k)".
    The run stops when it has come to rest, by a test that is free of the units of f and x. With
    `gtol` it stops instead when gradient and velocity are within that. It also stops when f changes
    by at most `ftol`, or x moves by at most `xtol`. A tolerance of 0 turns its test off.
    `initial` sets other states by name. The start, the end and every `save_every`-th iterate are
    kept. `backend` is "auto", "llvm" or "numpy".
    """
    system_argument("iterate", algorithm, AlgorithmSpec, "; simulate or discretize a flow")
    algorithm, step = with_step(algorithm, step)
    loop = AlgorithmRunner(
        algorithm, max_steps=max_steps, gtol=gtol, ftol=ftol, xtol=xtol, backend=backend
    )
    every = whole("save_every", save_every, 1)
    return stepped(loop, algorithm.checked_start(x0, v0, p0, initial), step, every)


def stepped(
    loop: AlgorithmRunner,
    start: dict[Expr, Any],
    step: float,
    every: int,
    watch: Watch | None = None,
) -> Trajectory:
    """The run of a loop. On NumPy, `watch(k, [f, x, …])` sees each iterate and may end it."""
    algorithm, f = loop.system, loop.system.f
    given: dict[Expr, Any] = start | {algorithm.step: step}
    layout, capacity = Layout(loop.recorded, f.n), loop.settings["max_steps"] // every + 1
    check_memory(
        capacity * (layout.width + 2), "the samples", "raise save_every, or lower max_steps"
    )

    program, table = loop.prepared(given, 1)
    recorder = _Recorder(program, min(every, 2**53), np.empty((capacity + 1, layout.width)), watch)
    ending = Ending(loop.judge(program).finish(table, recorder.advance)[0])
    samples = recorder.samples()
    if not np.isfinite(samples[0, 0]):
        raise causes.outside_domain(given[x], samples[0, 0])
    steps = int(table[k][0])
    [time_step] = algorithm.evaluate([algorithm.time_step], {algorithm.step: step})
    end = {s: table[s][0] for s in algorithm.states} | {algorithm.step: step, k: steps}
    end[t] = steps * time_step if algorithm.clock is None else end[algorithm.clock]

    numbers = np.arange(0, steps + 1, every)
    if steps % every:
        last = np.hstack([table[F_NOW][0], *algorithm.evaluate(loop.recorded[1:], end)])
        samples, numbers = np.vstack([samples, last]), np.append(numbers, steps)
    while len(samples) > 1 and not np.isfinite(samples[-1]).all():
        samples, numbers = samples[:-1], numbers[:-1]
    columns = dict(zip(loop.recorded, layout.split(samples), strict=True))
    times = numbers * time_step if algorithm.clock is None else columns[algorithm.clock]
    kind = ""
    if ending.status == "converged":
        swing = np.abs(columns[x] - given[x]).max(axis=0) * (len(algorithm.rule) > 1)
        [kind] = kinds_at_rest(algorithm, {}, given[x][None], table[x], swing).tolist()
    message = _message(ending, loop, table, end, given[x]) + remark_on(kind, f, table[x][0])
    if algorithm.clock is not None and len(backward := np.flatnonzero(np.diff(times) < 0)):
        message += f"; the step's schedule turned negative by k = {numbers[backward[0] + 1] - 1}"
    return Trajectory(
        t=times,
        x=columns[x],
        f=columns[algorithm.score],
        v=None if algorithm.velocity is None else columns[algorithm.velocity],
        k=numbers,
        states={s.data[1]: columns[s] for s in algorithm.states[1:]},
        status=ending.status,
        kind=kind,
        message=message,
        nit=steps,
        x_best=table[X_BEST][0].copy(),
        f_best=float(table[F_BEST][0]),
        names=f.names,
        settings=described(algorithm) | loop.settings | {"step": step, "save_every": every},
        system=algorithm,
    )


class _Recorder:
    """Takes one run from pause to pause, and keeps every so-manyth iterate once."""

    def __init__(self, program: Program, every: int, room: Array, watch: Watch | None) -> None:
        self.program, self.every, self.room, self.watch = program, every, room, watch
        self.filled = 0
        self.watch_agrees = True

    def advance(self, table: Table) -> None:
        done, resumed = int(table[k][0]), self.filled > 0
        wait = self.every - done % self.every if resumed else 0

        def see(passes: int, sample: list[Any]) -> bool:
            if self.watch is not None and (passes or not resumed):
                self.watch_agrees = self.watch(done + passes, sample)
            return self.watch_agrees

        free = self.room[self.filled :]
        if self.watch is None:
            self.filled += self.program.record(table.rows[0], free, self.every, wait)
        else:
            program = cast("NumpyProgram", self.program)  # only it can be watched
            self.filled += program.record_watched(table.rows[0], free, self.every, wait, see)

    def samples(self) -> Array:
        kept = self.room[: self.filled]
        return kept.copy() if self.filled < len(self.room) / 2 else kept  # lets the rest go


def with_step(algorithm: Algorithm, step: Any) -> tuple[Algorithm, float]:
    """The step as a number. A schedule goes into the rule, which then counts its own time."""
    if not (isinstance(step, str | Expr) or callable(step) or free_symbols(step)):
        return algorithm, checked_step(algorithm, step)
    size = Coefficients(algorithm.objective).schedule("step", step, positive)
    own, clock = algorithm.step, scalar("elapsed")
    positive("the step at k = 0", algorithm.evaluate([size], {k: 0})[0])
    change = {own: own * size, t: clock}
    rule = {**algorithm.rule, clock: clock + algorithm.time_step}
    start = substitute_all([*algorithm.start.values()], {own: own * substitute(size, {k: 0})})
    velocity = algorithm.velocity
    scheduled = replace(
        spec_of(algorithm),
        rule=dict(zip(rule, substitute_all([*rule.values()], change), strict=True)),
        start=dict(zip(algorithm.start, start, strict=True)),
        velocity=None if velocity is None else substitute(velocity, change),
        energy=substitute(algorithm.energy, change),
        clock=clock,
    )
    return scheduled, 1.0


def _message(
    ending: Ending, loop: AlgorithmRunner, table: Table, end: dict[Expr, Any], x0: Array
) -> str:
    algorithm, steps = loop.system, f"{end[k]} step{'s' * (end[k] != 1)}"
    slope = f"{algorithm.residual_name} norm {np.sqrt(table[SLOPE][0]):.3g}"
    test = next((name for name, held in tolerances_met(table).items() if held[0]), "")
    met = f"{test} = {loop.settings.get(test) or 0:g} was met after {steps}"
    place, size = f"x = {show(end[x])}", np.abs(end[x]).max()

    def advice() -> str:
        return step_advice(algorithm, end[algorithm.step], x0, table[X_BEST][0])

    match ending:
        case Ending.at_rest:
            return f"came to rest after {steps} (no gtol given), with {slope}"
        case Ending.tolerance_met:
            return f"{met}, with {slope}"
        case Ending.short_of_rest:
            return f"{met}, but the point is not stationary: {slope}"
        case Ending.plateau:
            return f"after {steps}, {causes.plateau(end[x])}"
        case Ending.frozen:
            return (
                f"after {steps} the iterates no longer move, though {place} is not stationary: "
                f"{slope}; the step is too small, or too large, to show the way"
            )
        case Ending.cycling:
            leap = f"{np.sqrt(table[SHIFT][0]):.3g}"
            return (
                f"the iterates repeat, moving by {leap} a step near {place} with {slope}; "
                f"{advice()}"
            )
        case Ending.exploded:
            size = max(size, table[TRAVEL][0].max())
            return f"the iterates grew without bound ({size:.3g} after {steps}); {advice()}"
        case Ending.growing:
            return f"the iterates grow without bound ({size:.3g} after {steps}); {advice()}"
        case Ending.broken:
            return f"after {steps}, {causes.cause_of_failure(algorithm, end)}"
    return f"took all {steps}, ending with {slope}"
