"""Integrating one mode, step by step, until it meets a surface or lets go of one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.integrate import DenseOutput, OdeSolver

from flowopt.arrays import EPSILON, Array, Mask
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.sliding.marks import root
from flowopt.solvers.continuous.sliding.mode import Mode, State

_BAND = 1e-13  # of the terms of a gap: within this it is 0
_LET_GO = 1e-9  # a weight so far past ±1 has surely left; the path errs by the square of it
_OPENING = 1e-7  # of the time in which the states would move by their own size: the first step
_COUNTABLE = 1e3 * EPSILON  # of t: a shorter step is blurred in adding it to t
_WEIGHT_RTOL = 1e-6  # the weights need only be followed well enough to see them pass ±1


def band(state: State, size: Array) -> Array:
    """The round-off in each gap, for states of this size."""
    local = state.local
    by_clock = 4 * EPSILON * abs(state.time) * np.abs(local.normals @ state.rates + local.drifts)
    return np.asarray(_BAND * (np.abs(local.normals) @ size) + by_clock)


class Leg:
    """`state` is at the start of the step under way."""

    def __init__(self, mode: Mode, state: State) -> None:
        self.mode, self.state = mode, state
        self._free = np.abs(mode.weights) == 1
        # A surface that has just been met may be a rounding error to the wrong side.
        self._allowance = -np.fmin(mode.weights * state.local.gaps, 0)

    def solver(
        self, kind: type[OdeSolver], end: float, options: FlowOptions, atol: Array, longest: float
    ) -> OdeSolver:
        """It has one more state, which sums the weights so that error control follows them too."""
        state = self.state
        left, speed = end - state.time, np.abs(state.rates).max()
        natural = np.abs(state.y).max() / speed if speed else 0
        span = min(natural or abs(state.time) or 1, left)
        first = options.first_step if state.time == options.t0 else None
        first = min(first or max(_OPENING * span, _COUNTABLE * abs(state.time)), left, longest)
        return kind(
            self._rates,
            state.time,
            np.append(state.y, 0),
            end,
            rtol=options.rtol,
            atol=np.append(atol, _WEIGHT_RTOL * max(span, first)),
            first_step=first,
            max_step=longest,
        )

    def _rates(self, time: float, y: Array) -> Array:
        state = self.mode.state(time, y[:-1], self.state.weights)
        held = state.weights[self.mode.held]
        return np.append(state.rates, held @ (1 + held))

    def along(self, step: DenseOutput) -> Callable[[float], State]:
        guess = self.state.weights
        return lambda time: self.mode.state(time, step(time)[:-1], guess)

    def switching(
        self, between: Callable[[float], State], later: State
    ) -> tuple[State, Mask] | None:
        """The first state on the way to `later` at which the mode ends, and the surfaces met."""
        size, found = np.maximum(np.abs(self.state.y), np.abs(later.y)), None
        slack = np.where(self._free, band(later, size) + self._allowance, 0)
        for _ in range(len(slack)):
            first, last = self._margins(self.state), self._margins(later)
            broken = last < -slack
            if found is not None:
                broken[found] = False
            if not broken.any():
                break
            # The earliest by a straight line. If another came before it, the next round shows it.
            found = int(np.argmin(np.where(broken, first / (first - last), np.inf)))
            level = 0 if first[found] > slack[found] else slack[found]
            later = between(self._time_of(found, level, between, later.time))
        if found is None:
            return None
        met = ~self._free | (np.abs(later.local.gaps) <= band(later, size) + self._allowance)
        met[found] = True
        return later, met

    def _time_of(
        self, surface: int, level: float, between: Callable[[float], State], end: float
    ) -> float:
        return root(lambda s: self._margins(between(s))[surface] + level, self.state.time, end)

    def _margins(self, state: State) -> Array:
        """Positive while the mode lasts."""
        holding = 1 + _LET_GO - np.abs(state.weights)
        return np.where(self._free, self.mode.weights * state.local.gaps, holding)
