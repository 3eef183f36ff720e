"""Judging, every so many steps, whether a solver's pace leads anywhere."""

from __future__ import annotations

import enum

import numpy as np

from flowopt.arrays import Array
from flowopt.solvers.continuous.by_scipy.samples import Samples
from flowopt.solvers.continuous.options import FlowOptions

WINDOW = 1000  # steps between looks at the pace

# A window is slow if it gains under half the usual time, and under this share of the time so far.
# On a kink the steps level off at a size that the tolerance sets; elsewhere they must collapse.
_SLOW_ON_A_KINK, _SLOW = 1e-2, 1e-6
_SLOW_WINDOWS = 10  # in a row, before a smooth flow is given up: it may be crossing a sharp bend

# A run that is on a kink from its start never slows down. It chatters if, after so many steps, it
# needs so many times the steps that it has left, and a window still gains less than this time.
_CHATTER_STEPS, _CHATTER_EXCESS, _CHATTER_GAIN = 5 * WINDOW, 1e3, 1e-2

# The further steps that repay a change of solver: if the run has settled, and if it still moves.
_WORTH_A_CHANGE, _WORTH_A_CHANGE_IN_MOTION = 5 * WINDOW, 50 * WINDOW
_HOPELESS_EXCESS = 10  # times the steps left: no change of pace will make up for that

_STRIDE = 7  # between the samples that show a jitter; out of step with a swing of two or three
_JITTER = 1000  # tolerances, within which a solver at its stability limit keeps the states
_TO_AND_FRO = 3  # times its spread: the way that a jitter covers, and a drift does not

_POWER_ROUNDS = 6  # give the fastest rate well within the band below
_NUDGE = 1e-7  # of the states: near the root of the rounding error, as suits a difference
_LIMIT_BAND = (0.3, 3)  # of hλ, in which the stability limits of SciPy's methods lie


class Finding(enum.Enum):
    sound = enum.auto()
    stuck = enum.auto()  # the steps have shrunk to nothing
    crawling = enum.auto()  # the solver in reserve would do better
    too_stiff = enum.auto()  # and there is none in reserve


class Pace:
    def __init__(
        self, samples: Samples, options: FlowOptions, atol: float | Array, kinked: bool
    ) -> None:
        self._samples, self._options, self._atol, self._kinked = samples, options, atol, kinked
        self._slow_windows = 0

    def steps_needed(self, remaining: float) -> float:
        """To cover this time at the pace of the last window."""
        return remaining * WINDOW / self._gained()

    def judge(self, needed: float, steps_left: int, has_reserve: bool) -> Finding:
        """To be called once a window."""
        if self._is_stuck(needed, steps_left):
            return Finding.stuck
        if self._kinked:
            return Finding.sound
        if has_reserve:
            return Finding.crawling if self._is_crawling(needed) else Finding.sound
        if needed > _HOPELESS_EXCESS * steps_left and self.has_settled():
            return Finding.too_stiff
        return Finding.sound

    def has_settled(self) -> bool:
        """Whether the last steps only went to and fro, by little more than the tolerance."""
        rows = np.array(self._samples.rows[-WINDOW::_STRIDE])
        tolerance = self._atol + self._options.rtol * np.abs(rows).max(axis=0)
        spread = (np.ptp(rows, axis=0) / tolerance).max()
        way = (np.abs(np.diff(rows, axis=0)).sum(axis=0) / tolerance).max()
        return bool(spread < _JITTER and way >= _TO_AND_FRO * spread)

    def _gained(self) -> float:
        """The time that the last window covered."""
        return self._samples.times[-1] - self._samples.times[-WINDOW]

    def _is_stuck(self, needed: float, steps_left: int) -> bool:
        gained, elapsed = self._gained(), self._samples.times[-1] - self._options.t0
        usual = elapsed * WINDOW / (self._options.max_steps - steps_left)
        is_slow = gained < min(usual / 2, (_SLOW_ON_A_KINK if self._kinked else _SLOW) * elapsed)
        self._slow_windows = self._slow_windows + 1 if is_slow else 0
        if not needed > steps_left:
            return False
        if not self._kinked:
            return self._slow_windows >= _SLOW_WINDOWS
        chatters = (
            len(self._samples) > _CHATTER_STEPS
            and needed > _CHATTER_EXCESS * steps_left
            and gained < min(2 * usual, _CHATTER_GAIN)
        )
        return is_slow or chatters

    def _is_crawling(self, needed: float) -> bool:
        if needed > _WORTH_A_CHANGE and self.has_settled():
            return True
        return needed > _WORTH_A_CHANGE_IN_MOTION and self._at_stability_limit()

    def _at_stability_limit(self) -> bool:
        """Whether hλ is near 1, with the fastest rate λ from a few rounds of power iteration."""
        samples, rates = self._samples, self._samples.equations.rates
        time, y = samples.times[-1], samples.rows[-1]
        nudge, rate = _NUDGE * samples.extent, rates(time, y)
        direction, gains = np.cos(np.arange(len(y))), []
        for _ in range(_POWER_ROUNDS):
            shift = nudge * direction / np.linalg.norm(direction)
            direction = (rates(time, y + shift) - rate) / nudge
            gains.append(float(np.linalg.norm(direction)))
        fastest = np.sqrt(gains[-2] * gains[-1])  # the gains of a swing alternate
        low, high = _LIMIT_BAND
        return bool(low < fastest * self._gained() / WINDOW < high)
