"""Where a rule comes to rest, which is what x* means. A constraint can hold it off a minimiser."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.faces import face_of
from flowopt.lyapunov.composite import composite_minimiser
from flowopt.results.trajectory import Trajectory, system_of
from flowopt.rules import Expr, k, t
from flowopt.solvers.continuous.simulate import simulate
from flowopt.solvers.discrete.iterate import iterate
from flowopt.stability.aims import seeks_stationary_points
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import LATER, AlgorithmSpec, SystemSpec

_MORE_STEPS = 2000  # a run is taken so much further, to show where it is heading
_LONGER = 100  # and a flow so many times as long, at most
_REACH = 2  # of Newton's method from there, in units of 1 + |x|
_SAME = 1e-9  # of the run's extent: two points nearer than this are one
_DELAY = 0.618  # added to a later time, so that it differs from t = 0 too


def displacement(system: SystemSpec) -> list[Expr]:
    """For each state, what vanishes when it is at rest."""
    if isinstance(system, AlgorithmSpec):
        return [after - state for state, after in system.rule.items()]
    return list(system.rule.values())


def rest_near(system: SystemSpec, near: Array, step: float | None, time: float) -> Array | None:
    """All the states, end to end, at a point of rest of the rule as it is at one time."""
    given = {t: time}
    if isinstance(system, AlgorithmSpec) and step is not None:
        given |= {k: round(time / step), system.step: step}
    equations = Equations(system, displacement(system), list(system.rule), given)
    return polished(equations, near, _REACH)


def destination(run: Trajectory) -> Array | None:
    """Where the run would come to rest. None if that is plainly a minimiser, or is not found."""
    system = system_of(run)
    if run.status == "diverged" or seeks_stationary_points(system):
        return None
    if system.penalty is not None and not system.is_min_max:
        with contextlib.suppress(InputError):
            return composite_minimiser(system, run.x_best)
        return None
    states = {name: values[-1] for name, values in run.states.items()}
    try:
        return rest_from(system, run.x[-1], states, run.settings.get("step"), float(run.t[-1]))
    except InputError:  # the run ended where the rule is not defined, or f lacks a derivative
        return None


@np.errstate(all="ignore")
def rest_from(
    system: SystemSpec,
    position: Array,
    states: Mapping[str, Array],
    step: float | None,
    time: float,
) -> Array | None:
    """The rule is followed first, since Newton's method alone also finds rests that repel."""
    names = [state.data[1] for state in system.states[1:]]
    initial = {name: states[name] for name in names if name in states}
    more = _followed(system, position, initial, step, time)
    if more.status == "diverged":
        return None
    last, end = more.x[-1], float(more.t[-1])
    n, half, same = len(last), len(more.x) // 2, _SAME * np.abs(more.x).max()
    near = np.hstack([last, *(more.states[name][-1] for name in names)])
    # A driven rule stands still at a different point at each time, and so never rests.
    now, later = (rest_near(system, near, step, at) for at in (end, LATER * end + _DELAY))
    if now is not None and later is not None and np.abs(now - later)[:n].max() <= same:
        distances = np.linalg.norm(more.x - now[:n], axis=1)
        if distances[-1] <= distances[: half + 1].max() + same:
            return now[:n]
    has_stopped = more.success and np.ptp(more.x[half:], axis=0).max() <= same
    return last if has_stopped else None


def _followed(
    system: SystemSpec,
    position: Array,
    initial: Mapping[str, Array],
    step: float | None,
    time: float,
) -> Trajectory:
    if isinstance(system, AlgorithmSpec):
        algorithm = face_of(system, Algorithm)
        return iterate(algorithm, position, step, _MORE_STEPS, initial=initial, gtol=0)
    flow, end = face_of(system, Flow), time + _LONGER * (1 + abs(time))
    return simulate(flow, position, end, t0=time, initial=initial, max_steps=_MORE_STEPS)
