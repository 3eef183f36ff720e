"""The last word on one run of a flow: its status and its message."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from flowopt.arrays import Array, Indices, lengths
from flowopt.backends.machine import Layout
from flowopt.diagnosis import causes, growth
from flowopt.diagnosis.status import Status
from flowopt.rules.language import norm, t, x
from flowopt.solvers.continuous import stepwise
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.escape import Finish, seem_to_escape
from flowopt.solvers.continuous.lanes.recording import continued_path
from flowopt.solvers.continuous.lanes.runner import FlowRunner
from flowopt.solvers.continuous.path import Path

_ROUGH_RTOL = 1e-6  # enough to tell growth by


def verdict(runner: FlowRunner, path: Path) -> tuple[Status, str]:
    """That of the integrator, unless a run that reached its end time was running away."""
    flow, status = runner.system, path.status
    if path.message and not status.success:
        return status, path.message
    states = Layout(flow.states, flow.f.n).split(path.rows[[0, -1]])
    both_ends = dict(zip(flow.states, states, strict=True)) | {t: path.times[[0, -1]]}
    slopes, velocities = flow.evaluate([norm(flow.residual), flow.rule[x]], both_ends, 2)
    if path.slope is not None:
        slopes = np.array([slopes[0], path.slope])
    if status is Status.finished and not runner.options.to_rest:
        first = {symbol: rows[:1] for symbol, rows in both_ends.items()}
        last = Finish(both_ends[x][1:], velocities[1:], slopes[1:], path.f[-1:], path.f.min()[None])
        elapsed = path.times[-1] - path.times[0]
        if seem_to_escape(flow, first, last, elapsed)[0] and _grows_on(runner, path):
            status = Status.diverged

    time = flow.true_time(path.times[-1])
    if status is Status.diverged:
        return status, causes.unbounded(path.rows[-1, : flow.f.n], time)
    openings = {
        Status.finished: f"reached t = {time:g}",
        Status.event: f"a terminal event at t = {time:.6g}",
        Status.converged: f"gtol = {runner.options.gtol:g} was met at t = {time:.6g}",
    }
    message = f"{path.message or openings[status]}, with {flow.residual_name} norm {slopes[1]:.3g}"
    return status, f"{message}; {path.remark}" if path.remark else message


def _grows_on(runner: FlowRunner, path: Path) -> bool:
    """Follow the run roughly, by stretches as long as it has run."""
    flow, n, elapsed = runner.system, runner.system.f.n, path.times[-1] - path.times[0]
    equations = Equations(flow, flow.constants(), runner.backend)
    rough = replace(runner.options, rtol=_ROUGH_RTOL, gtol=0, method=None, first_step=None)
    latest = path

    def reach() -> Array:
        return lengths(latest.rows[-1:, :n] - path.rows[0, :n])

    def follow(_: Indices) -> Array:
        nonlocal latest
        time, y = latest.times[-1], latest.rows[-1]
        stretch = replace(rough, t0=time, t_end=time + elapsed)
        if runner.in_lanes and runner.is_native:
            latest = continued_path(replace(runner, options=stretch), y)
        else:
            latest = stepwise.integrated(equations, time, y, stretch)
        return np.array([np.inf]) if latest.status is Status.diverged else reach()

    return bool(growth.grows_on(reach(), follow)[0])
