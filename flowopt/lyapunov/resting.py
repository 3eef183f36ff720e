"""Where a rule comes to rest, which is what x* means. A constraint can hold it off a minimiser."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, k, t, x
from flowopt.solvers.continuous.simulate import simulate
from flowopt.solvers.discrete.iterate import iterate
from flowopt.stability.aims import seeks_stationary_points
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.system import System

_MORE_STEPS = 2000  # a run is taken so much further, to show where it is heading
_LONGER = 100  # and a flow so many times as long, at most
_REACH = 2  # of Newton's method from there, in units of 1 + |x|
_SAME = 1e-9  # of the run's extent: two points nearer than this are one


def displacement(system: System) -> list[Expr]:
    """For each state, what vanishes when it is at rest."""
    if isinstance(system, Algorithm):
        return [after - state for state, after in system.rule.items()]
    return list(system.rule.values())


def rest_near(system: System, near: Array, step: float | None, time: float) -> Array | None:
    """All the states, end to end, at a point of rest of the rule as it is at one time."""
    given = {t: time}
    if isinstance(system, Algorithm) and step is not None:
        given |= {k: round(time / step), system.step: step}
    equations = Equations(system, displacement(system), list(system.rule), given)
    return polished(equations, near, _REACH)


def destination(run: Trajectory) -> Array | None:
    """Where the run would come to rest. None if that is plainly a minimiser, or is not found."""
    assert run.system is not None
    if run.status == "diverged" or seeks_stationary_points(run.system):
        return None
    states = {name: values[-1] for name, values in run.states.items()}
    try:
        return rest_from(run.system, run.x[-1], states, run.settings.get("step"), float(run.t[-1]))
    except InputError:  # the run ended where the rule is not defined, or f lacks a derivative
        return None


@np.errstate(all="ignore")
def rest_from(
    system: System, position: Array, states: Mapping[str, Array], step: float | None, time: float
) -> Array | None:
    """The rule is followed first, since Newton's method alone also finds rests that repel."""
    names = [state.data[1] for state in system.rule if state is not x]
    initial = {name: states[name] for name in names if name in states}
    if isinstance(system, Algorithm):
        more = iterate(system, position, step, _MORE_STEPS, initial=initial, gtol=0)
    else:
        assert isinstance(system, Flow)
        end = time + _LONGER * (1 + abs(time))
        more = simulate(system, position, end, t0=time, initial=initial, max_steps=_MORE_STEPS)
    if more.status == "diverged":
        return None
    last, n = more.x[-1], len(position)
    same = _SAME * np.abs(more.x).max()
    near = np.hstack([last, *(more.states[name][-1] for name in names)])
    # A driven rule stands still at a different point at each time, and so never rests.
    times = [float(more.t[-1]), 1.618 * float(more.t[-1]) + 0.618]
    first, second = (rest_near(system, near, step, at) for at in times)
    if first is not None and second is not None and np.abs(first - second)[:n].max() <= same:
        distances = np.linalg.norm(more.x - first[:n], axis=1)
        if distances[-1] <= distances[: len(distances) // 2 + 1].max() + same:
            return first[:n]
    has_stopped = more.success and np.ptp(more.x[len(more.x) // 2 :], axis=0).max() <= same
    return last if has_stopped else None
