"""One run of an algorithm."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.backends.machine import Layout, Table
from flowopt.discretizer.algorithm import Algorithm
from flowopt.errors import positive, whole
from flowopt.flows.coefficients import Coefficients
from flowopt.flows.system import system_argument
from flowopt.memory import check_memory
from flowopt.rules import Expr, k, scalar, t, x
from flowopt.rules.nesting import free_symbols
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.running import diagnosis
from flowopt.running.loops import F_BEST, F_NOW, SLOPE, X_BEST
from flowopt.running.status import Status
from flowopt.running.stepping import MOVE, Stepping
from flowopt.running.trajectory import Trajectory, described
from flowopt.stability.advice import step_advice
from flowopt.stability.local import checked_step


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
    The run stops when gradient and velocity are within `gtol` (1e-8), when f changes by at most
    `ftol`, or when x moves by at most `xtol`. A tolerance of 0 turns its test off.
    `initial` sets other states by name. The start, the end and every `save_every`-th iterate are
    kept. `backend` is "auto", "llvm" or "numpy".
    """
    system_argument("iterate", algorithm, Algorithm, "; simulate or discretize a flow")
    algorithm, step = with_step(algorithm, step)
    loop = Stepping(
        algorithm, max_steps=max_steps, gtol=gtol, ftol=ftol, xtol=xtol, backend=backend
    )
    every = whole("save_every", save_every, 1)
    return stepped(loop, algorithm._checked_start(x0, v0, p0, initial), step, every)


def stepped(
    loop: Stepping, start: dict[Expr, Any], step: float, every: int, watch: Any = None
) -> Trajectory:
    """The run of a loop. On NumPy, `watch(k, [f, x, …])` sees each iterate and may end it."""
    algorithm, f = loop.system, loop.system._f
    given: dict[Expr, Any] = start | {algorithm._step: step}
    layout, capacity = Layout(loop.recorded, f.n), loop.settings["max_steps"] // every + 1
    check_memory(
        capacity * (layout.width + 2), "the samples", "raise save_every, or lower max_steps"
    )

    program, table = loop.prepared(given, 1)
    first = table.rows.copy()
    watching = () if watch is None else (watch,)
    samples = program.record(table.rows[0], min(every, 2**53), capacity, *watching)
    if not np.isfinite(samples[0, 0]):
        raise diagnosis.outside_domain(given[x], samples[0, 0])
    status = list(Status)[int(loop.classify(program, table, first)[0])]
    steps = int(table[k][0])
    [time_step] = algorithm._evaluate([algorithm._time_step], {algorithm._step: step})
    end = {s: table[s][0] for s in algorithm._states} | {algorithm._step: step, k: steps}
    end[t] = steps * time_step if algorithm._clock is None else end[algorithm._clock]

    numbers = np.arange(0, steps + 1, every)
    if steps % every:
        last = np.hstack([table[F_NOW][0], *algorithm._evaluate(loop.recorded[1:], end)])
        samples, numbers = np.vstack([samples, last]), np.append(numbers, steps)
    while len(samples) > 1 and not np.isfinite(samples[-1]).all():
        samples, numbers = samples[:-1], numbers[:-1]
    if len(samples) < capacity / 2:
        samples = samples.copy()  # lets the unused room go
    columns = dict(zip(loop.recorded, layout.split(samples), strict=True))
    times = numbers * time_step if algorithm._clock is None else columns[algorithm._clock]
    message = _message(status, loop, table, end, given[x])
    if algorithm._clock is not None and len(backward := np.flatnonzero(np.diff(times) < 0)):
        message += f"; the step's schedule turned negative by k = {numbers[backward[0] + 1] - 1}"
    return Trajectory(
        t=times,
        x=columns[x],
        f=columns[algorithm._score],
        v=None if algorithm._velocity is None else columns[algorithm._velocity],
        k=numbers,
        states={s.data[1]: columns[s] for s in algorithm._states[1:]},
        status=status,
        message=message,
        nit=steps,
        x_best=table[X_BEST][0].copy(),
        f_best=float(table[F_BEST][0]),
        names=f.names,
        settings=described(algorithm) | loop.settings | {"step": step, "save_every": every},
        system=algorithm,
    )


def with_step(algorithm: Algorithm, step: Any) -> tuple[Algorithm, float]:
    """The step as a number. A schedule goes into the rule, which then counts its own time."""
    if not (isinstance(step, str | Expr) or callable(step) or free_symbols(step)):
        return algorithm, checked_step(algorithm, step)
    size = Coefficients(algorithm.objective).schedule("step", step, positive)
    own, clock = algorithm._step, scalar("elapsed")
    positive("the step at k = 0", algorithm._evaluate([size], {k: 0})[0])
    change = {own: own * size, t: clock}
    rule = {**algorithm.rule, clock: clock + algorithm._time_step}
    start = substitute_all([*algorithm._start.values()], {own: own * substitute(size, {k: 0})})
    velocity = algorithm._velocity
    scheduled = algorithm._replace(
        _rule=dict(zip(rule, substitute_all([*rule.values()], change), strict=True)),
        _start=dict(zip(algorithm._start, start, strict=True)),
        _velocity=None if velocity is None else substitute(velocity, change),
        _energy=substitute(algorithm.energy, change),
        _clock=clock,
    )
    return scheduled, 1.0


def _message(status: Status, loop: Stepping, table: Table, end: dict[Expr, Any], x0: Array) -> str:
    algorithm, steps = loop.system, f"{end[k]} step{'s' * (end[k] != 1)}"
    slope = f"{algorithm._residual_name} norm {np.sqrt(table[SLOPE][0]):.3g}"
    with np.errstate(all="ignore"):
        test = next((name for name, held in loop.stopped_by(table).items() if held[0]), "")
    met = f"{test} = {loop.settings.get(test, 0):g} was met after {steps}"

    def advice() -> str:
        return step_advice(algorithm, end[algorithm._step], x0, table[X_BEST][0])

    match status:
        case Status.converged:
            return f"{met}, with {slope}{diagnosis.kind_of_point(algorithm, end[x])}"
        case Status.stalled:
            return f"{met}, but the point is not stationary: {slope}"
        case Status.cycling:
            leap = np.sqrt(table[MOVE][0])
            return (
                f"the iterates repeat, moving by {leap:.3g} a step near x = {show(end[x])} "
                f"with {slope}; {advice()}"
            )
        case Status.diverged:
            size = np.abs(end[x]).max()
            return f"the iterates grew without bound ({size:.3g} after {steps}); {advice()}"
        case Status.failed:
            return f"after {steps}, {diagnosis.cause_of_failure(algorithm, end)}"
    return f"took all {steps}, ending with {slope}"
