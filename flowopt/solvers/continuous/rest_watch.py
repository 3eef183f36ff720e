"""The watch over one run of a flow that has no end time."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.diagnosis.ending import Ending
from flowopt.diagnosis.status import Status
from flowopt.diagnosis.vigil import STRETCH, Vigil, may_be_in_a_valley
from flowopt.rules.expression import ZERO
from flowopt.solvers.continuous.watch import Equations, Watch
from flowopt.systems.flow import Flow

FIRST_STRETCH = 48  # steps
_RESCALE_EVERY = 8  # steps
_SLOW = 1e-4  # of its travel: a run whose last step took x further is not worth a look
_TIME_TO_REST = 30  # times the time so far: a guess, by which the pace of the steps is judged
_LONE = np.zeros(1, np.intp)


def vigil_for(flow: Flow, start: Array, settings: Mapping[str, Any]) -> Vigil:
    atol = None if settings["scaled_atol"] else np.asarray(settings["atol"])
    return Vigil(flow, start, settings["rtol"], atol)


def stops_at_rest(flow: Flow, settings: Mapping[str, Any]) -> bool:
    """A gtol takes the place of the test for rest, and a drive may set in at any time."""
    return not settings["gtol"] and not (flow.timed and flow.forcing is not ZERO)


class RestWatch(Watch):
    def __init__(
        self, equations: Equations, t0: float, y0: Array, settings: Mapping[str, Any], spent: int
    ) -> None:
        self.vigil = vigil_for(equations.flow, y0[None], settings)
        # The solvers hold on to this array, so they follow its changes.
        self.atol = self.vigil.atol(_LONE)[0].copy()
        super().__init__(equations, t0, y0, {**settings, "atol": self.atol}, spent)
        self._stops = stops_at_rest(equations.flow, settings)
        self._stretch = 0, FIRST_STRETCH  # its first sample, and the one after its last
        self._looked = 0, t0  # at which sample and time
        if self._stops and not equations.rates(t0, y0).any():
            self._end(self._look(last=False))

    def remaining(self) -> float:
        return _TIME_TO_REST * (self.times[-1] - self.times[0])

    def see(self, time: float, y: Array) -> bool:
        if not super().see(time, y):
            return False
        if len(self.times) % _RESCALE_EVERY == 0:
            self._rescale()
        if not self.verdict and self._stops and self._is_due():
            self._end(self._look(last=False))
        if not self.verdict and len(self.times) >= self._stretch[1]:
            self._close_stretch()
            if trend := self._trend(spent=False, timed_out=False):
                self._end(self._look(last=True) or trend)
        return True

    def conclude(self) -> None:
        if self.verdict and (self.verdict[0] is not Status.failed or self._arrive()):
            return
        spent, timed_out = self.steps_left <= 0, self.times[-1] >= self.t_end
        ending = self._look(last=True)
        if (
            ending is Ending.at_rest
            and not (spent or timed_out)
            and may_be_in_a_valley(self._ends())
        ):
            return
        if ending is Ending.unknown and (spent or timed_out):
            if len(self.times) > (self._stretch[0] + self._stretch[1]) / 2:
                self._close_stretch()
            ending = self._trend(spent, timed_out)
        self._end(ending)

    def _rescale(self) -> None:
        recent = np.array(self.rows[-_RESCALE_EVERY:])
        self.vigil.note(0, recent.min(axis=0))
        self.vigil.note(0, recent.max(axis=0))
        self.atol[:] = self.vigil.atol(_LONE)[0]

    def _is_due(self) -> bool:
        """Looks cost a few dozen steps, so they grow rarer as the run grows longer."""
        count, elapsed = len(self.times), self.times[-1] - self.times[0]
        sample, time = self._looked
        if count < 2 or (count < 1.1 * sample + 16 and elapsed < 2 * (time - self.times[0])):
            return False
        before, now = (row[: self._n] for row in self.rows[-2:])
        room = _SLOW * self.vigil.travel[0, : self._n].max() + 4 * EPSILON * np.abs(now)
        return bool((np.abs(now - before) <= room).all())

    def _look(self, last: bool) -> Ending:
        self._looked = len(self.times), self.times[-1]
        self._rescale()
        return Ending(self.vigil.look(self.moment(), np.array([last]))[0])

    def _close_stretch(self) -> None:
        rows = np.array(self.rows[self._stretch[0] :])
        self.vigil.close_stretch(
            _LONE, rows.min(axis=0)[None], rows.max(axis=0)[None], self.moment().elapsed
        )
        self._stretch = len(self.times) - 1, int(STRETCH * len(self.times))

    def _trend(self, spent: bool, timed_out: bool) -> Ending:
        flags = np.array([spent]), np.array([timed_out])
        return Ending(self.vigil.trend(_LONE, len(self.times), *flags)[0])

    def _end(self, ending: Ending) -> None:
        if ending is Ending.at_rest:
            self.drop_idle_samples()
        if ending is not Ending.unknown:
            self.verdict = ending.status, self.vigil.told(ending, self.times[-1], self.rows[-1])
