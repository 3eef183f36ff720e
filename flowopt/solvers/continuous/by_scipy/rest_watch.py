"""The watch over one run of a flow that has no end time."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.diagnosis.status import Ending, Status
from flowopt.diagnosis.vigil import STRETCH, may_be_in_a_valley
from flowopt.solvers.continuous.by_scipy.samples import LONE
from flowopt.solvers.continuous.by_scipy.watch import Watch
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.resting import FIRST_STRETCH, stops_at_rest, vigil_for

_RESCALE_EVERY = 8  # steps, in which a range grows little, and which share the cost of noting it
_SLOW = 1e-4  # of its travel: a run whose last step took x further is not worth a look
_ROUND_OFF = 4 * EPSILON  # of x: a step that moved it no further is always slow
_TIME_TO_REST = 30  # times the time so far: a guess, by which the pace of the steps is judged
# A look costs a few dozen steps. So the next is due only when the steps have grown by this factor
# and this number, or the time by this factor.
_MORE_STEPS, _FEWEST_STEPS, _MORE_TIME = 1.1, 16, 2


class RestWatch(Watch):
    def __init__(
        self,
        equations: Equations,
        t0: float,
        y0: Array,
        options: FlowOptions,
        spent: int,
        has_reserve: bool,
    ) -> None:
        self._vigil = vigil_for(equations.flow, y0[None], options)
        self._scaled_atol = self._vigil.atol(LONE)[0].copy()
        super().__init__(equations, t0, y0, options, spent, has_reserve)
        self._stops = stops_at_rest(equations.flow, options)
        self._stretch_first, self._stretch_end = 0, FIRST_STRETCH  # numbers of samples
        self._samples_at_look, self._elapsed_at_look = 0, 0.0
        if self._stops and not equations.rates(t0, y0).any():
            self._end_by(self._look(last=False))

    def see(self, time: float, y: Array) -> bool:
        if not super().see(time, y):
            return False
        count = len(self.samples.times)
        if count % _RESCALE_EVERY == 0:
            self._rescale()
        if not self.verdict and self._stops and self._is_due(count):
            self._end_by(self._look(last=False))
        if not self.verdict and count >= self._stretch_end:
            self._close_stretch()
            if trend := self._trend(spent=False, timed_out=False):
                self._end_by(self._look(last=True) or trend)
        return True

    def conclude(self) -> None:
        if self.verdict and (self.verdict.status is not Status.failed or self._excuse_an_arrival()):
            return
        spent, timed_out = self.steps_left <= 0, self.samples.times[-1] >= self.options.t_end
        ending = self._look(last=True)
        if spent or timed_out:
            if ending is Ending.unknown:
                if len(self.samples) > (self._stretch_first + self._stretch_end) / 2:
                    self._close_stretch()
                ending = self._trend(spent, timed_out)
        elif ending is Ending.at_rest and may_be_in_a_valley(self.samples.ends()):
            return  # the solver gave up, and that verdict stands
        self._end_by(ending)

    def _first_atol(self) -> Array:
        """The solvers hold on to this array, so they follow its changes."""
        return self._scaled_atol

    def _time_to_go(self) -> float:
        return _TIME_TO_REST * self.samples.elapsed

    def _rescale(self) -> None:
        recent = np.array(self.samples.rows[-_RESCALE_EVERY:])
        self._vigil.note(0, recent.min(axis=0))
        self._vigil.note(0, recent.max(axis=0))
        self._scaled_atol[:] = self._vigil.atol(LONE)[0]

    def _is_due(self, count: int) -> bool:
        samples = self.samples
        few_steps = count < _MORE_STEPS * self._samples_at_look + _FEWEST_STEPS
        if count < 2 or (few_steps and samples.elapsed < _MORE_TIME * self._elapsed_at_look):
            return False
        before, now = samples.position(-2), samples.position(-1)
        room = _SLOW * self._vigil.travel[0, : len(now)].max() + _ROUND_OFF * np.abs(now)
        return bool((np.abs(now - before) <= room).all())

    def _look(self, last: bool) -> Ending:
        self._samples_at_look, self._elapsed_at_look = len(self.samples), self.samples.elapsed
        self._rescale()
        return Ending(self._vigil.look(self.samples.moment(), np.array([last]))[0])

    def _close_stretch(self) -> None:
        rows = np.array(self.samples.rows[self._stretch_first :])
        low, high = rows.min(axis=0, keepdims=True), rows.max(axis=0, keepdims=True)
        self._vigil.close_stretch(LONE, low, high, np.array([self.samples.elapsed]))
        self._stretch_first = len(self.samples) - 1
        self._stretch_end = int(STRETCH * len(self.samples))

    def _trend(self, spent: bool, timed_out: bool) -> Ending:
        flags = np.array([spent]), np.array([timed_out])
        return Ending(self._vigil.trend(LONE, len(self.samples), *flags)[0])

    def _end_by(self, ending: Ending) -> None:
        samples = self.samples
        if ending is Ending.at_rest:
            samples.drop_idle()
        if ending is not Ending.unknown:
            self.end(ending.status, self._vigil.told(ending, samples.times[-1], samples.rows[-1]))
