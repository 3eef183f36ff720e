"""The smooth motion between two switchings: on some surfaces, and to one side of the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.rules import Expr
from flowopt.solvers.continuous.sliding.field import Local, SwitchedField
from flowopt.solvers.continuous.sliding.sides import DEPENDENT, ROUND_OFF, pushes, unit_rows

_NEWTON_STEPS = 8  # one is exact for a flat surface, and for rates that are affine in the weights
_SETTLED = 1e-8  # a Newton step this short, as a share, leaves an error of its square
_GRAIN = 8 * EPSILON


class State(NamedTuple):
    """A point on the surfaces, with the weights that keep it there and the rates that they give."""

    time: float
    y: Array
    weights: Array
    rates: Array
    local: Local


class Mode:
    def __init__(self, field: SwitchedField, constants: Array, weights: Array) -> None:
        self.field, self.constants, self.weights = field, constants, weights
        self.held = np.flatnonzero(np.abs(weights) < 1)
        self._onto, self._balance = _Inverse(), _Inverse()

    def given(self, time: float, y: Array, weights: Array) -> Array:
        return np.concatenate([(time,), y, weights, self.constants])

    def local(self, time: float, y: Array, weights: Array) -> Local:
        return self.field.at(self.given(time, y, weights))

    def value(self, scalar: Expr, state: State) -> float:
        return float(self.field.function(scalar)(self.given(state.time, state.y, state.weights))[0])

    def state(self, time: float, y: Array, guess: Array | None = None) -> State:
        """At the nearest point of the surfaces. `guess` has weights from nearby."""
        weights, held = (self.weights if guess is None else guess).copy(), self.held
        y, local = self.projected(time, y, weights)
        if not len(held):
            return State(time, y, weights, local.rates, local)
        rates = local.rates
        for _ in range(_NEWTON_STEPS):
            matrix, scale = pushes(local, held)
            step = -self._balance(matrix) @ (local.approach()[held] / scale)
            weights[held] += step
            rates = local.rates + local.jumps[:, held] @ step
            if not np.abs(step).max() > _SETTLED:
                break
            local = self.local(time, y, weights)
        # What is left of terms that cancel is no motion.
        noise = ROUND_OFF * np.abs(local.jumps[:, held]).sum(axis=1)
        return State(time, y, weights, np.where(np.abs(rates) <= noise, 0, rates), local)

    def projected(self, time: float, y: Array, weights: Array) -> tuple[Array, Local]:
        local, held = self.local(time, y, weights), self.held
        for _ in range(_NEWTON_STEPS):
            gaps, normals = local.gaps[held], local.normals[held]
            if not (np.abs(gaps) > EPSILON * (np.abs(normals) @ np.abs(y))).any():
                break
            normals, sizes = unit_rows(normals)
            move = self._onto(normals) @ (gaps / sizes)
            y = y - move
            y[(np.abs(y) <= _GRAIN * np.abs(move).max()) & normals.any(axis=0)] = 0
            local = self.local(time, y, weights)
            if np.abs(move).max() <= _GRAIN * np.abs(y).max():
                break
        return y, local

    def on_surfaces(self, dense: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Dense output without the integrator's drift, nor its last entry, which is no state."""

        @np.errstate(all="ignore")
        def columns(times: Array) -> Array:
            found = dense(times)[:-1]
            for i, time in enumerate(times if len(self.held) else ()):
                found[:, i] = self.projected(time, found[:, i], self.weights)[0]
            return found

        return columns


class _Inverse:
    """A pseudo-inverse that is kept while its matrix stays the same, as on flat surfaces."""

    def __init__(self) -> None:
        self._last: tuple[bytes, Array] = b"", np.empty((0, 0))

    def __call__(self, matrix: Array) -> Array:
        key, inverse = self._last
        if key != matrix.tobytes():
            inverse = np.full(matrix.T.shape, np.nan)
            if np.isfinite(matrix).all():
                inverse[:] = np.linalg.pinv(matrix, DEPENDENT)
            self._last = matrix.tobytes(), inverse
        return inverse
