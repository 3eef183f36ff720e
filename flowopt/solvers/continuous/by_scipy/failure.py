"""Judging a run that cannot go on: it has blown up, arrived, or failed for some cause."""

from __future__ import annotations

import bisect
import dataclasses

import numpy as np

from flowopt.arrays import Array, show
from flowopt.diagnosis import growth
from flowopt.diagnosis.causes import cause_of_failure, nearly_singular
from flowopt.diagnosis.vigil import has_arrived
from flowopt.rules.language import t
from flowopt.solvers.continuous.by_scipy.samples import Samples
from flowopt.solvers.continuous.traits import is_driven

# Shares of the run's time, back from its end. They mark off two decades of the approach to a pole.
_EARLY, _LATE = 1e-3, 1e-5
_LEAST_GROWTH = 1e-2  # of x, since the late mark; a run that grew less is coming to a halt
_PROBES_AHEAD = (1e-6, 1e-4)  # of the states: a solver gives up about this far from an edge


def overflows(samples: Samples, y: Array) -> bool:
    """Whether f is infinite at y for sheer size, and not by an edge of its domain."""
    beyond = dataclasses.replace(samples.moment(), y=y[None])
    ends = beyond.ends(samples.equations.flow, y[None], np.zeros_like(y)[None])
    return bool(growth.overflows_on_the_way(ends, samples.position(0)[None])[0])


def is_blowing_up(samples: Samples) -> bool:
    """Whether x grew as much in the last decades before the end as in those before them."""

    def size(index: int) -> float:
        return float(np.abs(samples.position(index)).max())

    def size_before_end(share: float) -> float:
        time = samples.times[-1] - share * samples.elapsed
        return size(max(bisect.bisect(samples.times, time) - 1, 0))

    early, late, last = size_before_end(_EARLY), size_before_end(_LATE), size(-1)
    keeps_growing = last - late > max((late - early) / 2, _LEAST_GROWTH * last)
    return (keeps_growing and last > size(0)) or last > growth.VAST


def has_reached_solution(samples: Samples) -> bool:
    """A flow that reaches its solution in finite time is singular there, but has not failed."""
    flow = samples.equations.flow
    if is_driven(flow):
        return False
    speed = samples.equations.rates(samples.times[-1], samples.rows[-1])[: flow.f.n]
    return has_arrived(samples.ends(), speed, samples.elapsed)


def cause_outside(samples: Samples, y: Array) -> str:
    """Why the rule is not finite at y."""
    equations = samples.equations
    return cause_of_failure(equations.flow, equations.values(samples.times[-1], y))


def cause(samples: Samples, symptom: str, kinked: bool) -> str:
    """Why the run got no further. With no `symptom`, its last step gave states that are NaN."""
    if (outside := _edge_ahead(samples)) is not None:
        return cause_outside(samples, outside)
    equations, place = samples.equations, f"x = {show(samples.position(-1))}"
    if not symptom:
        return f"the step from {place} left the domain of f"
    first = equations.values(samples.times[0], samples.rows[0]) | {t: samples.times[0]}
    last = equations.values(samples.times[-1], samples.rows[-1])
    if matrix := nearly_singular(equations.flow, last, first):
        return f"{matrix} is singular at {place}"
    obstacle = "a kink of f" if kinked else "a kink or singularity of the flow"
    return f"{symptom} at {place}, {obstacle}"


def _edge_ahead(samples: Samples) -> Array | None:
    """States at the last sample or just ahead of it, at which f or the rates are not finite."""
    rates, time, y = samples.equations.rates, samples.times[-1], samples.rows[-1]
    rate = rates(time, y)
    heading = samples.extent * rate / (np.abs(rate).max() or 1)
    for probe in (y, *(y + share * heading for share in _PROBES_AHEAD)):
        if not np.isfinite([samples.height(time, probe), *rates(time, probe)]).all():
            return probe
    return None
