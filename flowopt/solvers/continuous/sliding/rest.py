"""When a run that may slide is at rest, or never will be. The rule's own zeros do not tell."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.diagnosis.rest import LOOSE, STRICT, Tolerance
from flowopt.diagnosis.status import Ending
from flowopt.diagnosis.vigil import STRETCH
from flowopt.solvers.continuous.by_scipy.samples import LONE, Samples
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.resting import FIRST_STRETCH, stops_at_rest, vigil_for
from flowopt.solvers.continuous.sliding.mode import Mode, State
from flowopt.systems.spec import LATER

_STAY = 2  # times the time so far, for which a run must stay in its box before it is looked at
_UNEXPLAINED = 1e-2  # of a rate's change over the box: what Newton's step may leave of it
_PUSH = 100  # boxes: the displacement for a difference, clear of round-off
_MUCH_LATER = LATER ** np.arange(1, 40, 3)  # times the clock, at which a timed rule must rest too


class Rest:
    def __init__(self, samples: Samples, options: FlowOptions) -> None:
        self._samples, self._flow = samples, samples.equations.flow
        self.vigil = vigil_for(self._flow, samples.rows[0][None], options)
        self._stops = stops_at_rest(self._flow, options)
        self._anchor, self._anchor_elapsed = samples.rows[0], 0.0
        self._stretch_first, self._stretch_end = 0, FIRST_STRETCH

    def look(self, mode: Mode, state: State) -> Ending:
        """After each step of a run that has no end time."""
        self.vigil.note(0, state.y)
        elapsed = self._samples.elapsed
        if (np.abs(state.y - self._anchor) > self._box(LOOSE, state.y)).any():
            self._anchor, self._anchor_elapsed = state.y, elapsed
        has_stayed = elapsed > _STAY * self._anchor_elapsed
        if self._stops and (has_stayed or not state.rates.any()):
            if self._is_near_rest(mode, state, STRICT):
                return self._at_rest(mode, state)
            self._anchor_elapsed = elapsed
        if len(self._samples) < self._stretch_end:
            return Ending.unknown
        return self._trend(spent=False, timed_out=False)

    def last_look(self, mode: Mode, state: State, spent: bool) -> Ending:
        """The run has `spent` its steps, or else its time."""
        if self._is_near_rest(mode, state, LOOSE):
            return self._at_rest(mode, state)
        return self._trend(spent, timed_out=not spent)

    def is_still(self, mode: Mode, state: State) -> bool:
        """Whether nothing moves, now or at any later time."""
        stands = not (self._flow.timed or state.rates.any())
        return stands and self._at_rest(mode, state) is Ending.at_rest

    def _at_rest(self, mode: Mode, state: State) -> Ending:
        """Unless a rate is 0 only because it has underflowed."""
        try:
            with np.errstate(under="raise"):
                mode.local(state.time, np.where(state.rates == 0, state.y, 1), state.weights)
        except FloatingPointError:
            return Ending.plateau
        return Ending.at_rest

    def _box(self, tolerance: Tolerance, y: Array) -> Array:
        return tolerance.box(y[:, None], self.vigil.start.T, self.vigil.travel.T)[:, 0]

    def _is_near_rest(self, mode: Mode, state: State, tolerance: Tolerance) -> bool:
        states = [state]
        if self._flow.timed:
            later = (abs(state.time) + 1) * _MUCH_LATER
            states += [mode.state(time, state.y, state.weights) for time in later]
        box = self._box(tolerance, state.y)
        return all(_has_zero_within(mode, each, box) for each in states)

    def _trend(self, spent: bool, timed_out: bool) -> Ending:
        samples = self._samples
        rows = np.array(samples.rows[self._stretch_first :])
        low, high = rows.min(axis=0, keepdims=True), rows.max(axis=0, keepdims=True)
        self.vigil.close_stretch(LONE, low, high, np.array([samples.elapsed]))
        self._stretch_first, self._stretch_end = len(samples) - 1, int(STRETCH * len(samples))
        flags = np.array([spent]), np.array([timed_out])
        return Ending(self.vigil.trend(LONE, len(samples), *flags)[0])


def _has_zero_within(mode: Mode, state: State, box: Array) -> bool:
    """By Newton's step for the rates along the surfaces, in units of the box."""
    if (np.abs(state.weights) > 1).any():
        return False
    if not state.rates.any():
        return True
    pushed = [
        mode.state(state.time, state.y + push, state.weights) for push in np.diag(_PUSH * box)
    ]
    changes = np.array([each.rates - state.rates for each in pushed]).T / _PUSH
    sizes = np.abs(changes).sum(axis=1)
    if not (np.abs(state.rates) <= sizes).all():
        return False
    moved = sizes > 0
    matrix, rates = changes[moved] / sizes[moved, None], state.rates[moved] / sizes[moved]
    step = np.linalg.lstsq(matrix, rates, rcond=_UNEXPLAINED / _PUSH**2)[0]
    return bool(np.abs(step).max() <= 1 and np.abs(matrix @ step - rates).max() <= _UNEXPLAINED)
