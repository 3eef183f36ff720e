"""Where to look within a step of a mode, so that nothing is stepped over."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.integrate import DenseOutput

from flowopt.arrays import Array
from flowopt.rules import Expr
from flowopt.rules.bounds import boundable
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.lookout import curve, features
from flowopt.solvers.continuous.lookout.survey import Survey, stands_out
from flowopt.solvers.continuous.sliding.mode import Mode

_FLANK = 1e-3  # of a step: a peak nearer than this to its start is one that it is leaving


class Sight:
    """The lookout's bounds, on the peaks of the field, its surfaces and the events' formulas."""

    def __init__(self, equations: Equations, mode: Mode, conditions: Sequence[Expr]) -> None:
        flow, field = equations.flow, mode.field
        free = tuple(s for s, w in zip(field.surfaces, mode.weights, strict=True) if abs(w) == 1)
        watched = features.of_conditions(flow, conditions).switches if conditions else ()
        peaks = features.of_field(flow).peaks
        found = features.Features(field.coordinates, peaks, (*boundable(free), *watched))
        self._survey = Survey(found, equations.constants, every_crossing=False) if found else None

    def within(self, step: DenseOutput) -> tuple[Array, float | None]:
        """Times that are worth a look, and the time of a peak that the step should have seen."""
        survey = self._survey
        if survey is None:
            return np.empty(0), None
        controls = curve.control_points([step])[..., :-1]
        if not survey.suspects(controls)[0]:
            return np.empty(0), None
        points = survey.samples(controls[0])
        times, heights = points[:, 0], survey.peaks.values(points)
        inner = (times > step.t_old) & (times < step.t)
        hidden = stands_out(np.fmax.reduce(heights, axis=1), heights[:, 0], heights[:, -1])
        tops = times[np.argmax(np.nan_to_num(heights[hidden], nan=-np.inf), axis=1)]
        tops = tops[(tops > step.t_old + _FLANK * (step.t - step.t_old)) & (tops < step.t)]
        # One sample between any two changes of sign is enough.
        changes = np.flatnonzero(np.diff(survey.switches.values(points) > 0).any(axis=0))
        middles = (changes[:-1] + 1 + changes[1:]) // 2
        return times[middles[inner[middles]]], float(tops.min()) if len(tops) else None
