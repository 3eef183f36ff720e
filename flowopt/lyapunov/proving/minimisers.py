"""Seeking a minimiser of f with no run to start from, and the exact point that it may stand for."""

from __future__ import annotations

import contextlib
from fractions import Fraction

import numpy as np

from flowopt.arrays import Array
from flowopt.deferred import optimize
from flowopt.errors import InputError
from flowopt.lyapunov.optimum import minimiser
from flowopt.lyapunov.proving.setting import STAR_ERROR, ExactPoint, Setting, Star
from flowopt.lyapunov.proving.written import LARGEST_N
from flowopt.objectives.spec import ObjectiveSpec

_DENOMINATORS = (1, 12, 1000, 10**6)  # of the short numbers that a rounded point may stand for
_START_SCALES = (0.31, 1.7, -0.43)  # on both sides, and off the usual poles and saddles
_START_SPREAD = 1.2  # of the last entry over the first, since a diagonal often holds a saddle
LAST_DIGITS = 1e-15  # a relative difference that is round-off alone
_ROUGH = 1e-2  # how far short of a flat minimum a search may stop
_MOST_EVALUATIONS = 2000  # of the search that takes no gradient
_RAN_OFF = 1e8  # a search that ends further out has followed a slope with no bottom
_AROUND = 0.1  # of a point's size: how far from it f must be seen to have risen
_OFF_ORIGIN = 1e-3  # so that the move outward is a move at the origin too


def starts(f: ObjectiveSpec) -> list[Array]:
    return [scale * np.linspace(1, _START_SPREAD, f.n) for scale in _START_SCALES]


def find_minimiser(setting: Setting) -> Star | None:
    f = setting.system.f
    for near in starts(f):
        if (found := _minimiser_near(f, near)) is not None:
            rough = tuple(found.tolist()) if _is_enclosed(f, found) else None
            return exact_near(setting, found, _ROUGH) or rough
    # A very flat minimum stops the search short, but a rough point may lead to the exact one.
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda at: f(at) if np.isfinite(at).all() else np.inf,
            starts(f)[0],
            method="Nelder-Mead",
            options={"maxfev": _MOST_EVALUATIONS},
        ).x
    guess = exact_near(setting, found, _ROUGH) if np.abs(found).max() < _RAN_OFF else None
    return guess if guess and _is_enclosed(f, found) else None


def _minimiser_near(f: ObjectiveSpec, near: Array) -> Array | None:
    with contextlib.suppress(InputError):
        return minimiser(f, near) if np.isfinite(f(near)) else None
    return None


def shortened(point: Array, denominator: int = _DENOMINATORS[-1]) -> ExactPoint:
    return tuple(Fraction(entry).limit_denominator(denominator) for entry in point.tolist())


def exact_near(setting: Setting, found: Array, distance: float) -> ExactPoint | None:
    """The shortest numbers within this distance at which ∇f vanishes exactly."""
    for denominator in _DENOMINATORS:
        guess = shortened(found, denominator)
        at = np.array(guess, dtype=float)
        is_close = np.allclose(at, found, LAST_DIGITS, distance)
        if is_close and _is_as_low(setting.system.f, at, found) and setting.is_stationary(guess):
            return guess
    return None


def is_same_point(first: Array, second: Array) -> bool:
    return np.allclose(first, second, STAR_ERROR, STAR_ERROR)


def _is_enclosed(f: ObjectiveSpec, found: Array) -> bool:
    """Whether f rises all round, which tells a minimiser from the far end of a slope."""
    along_axes = np.eye(min(f.n, LARGEST_N), f.n) * (_AROUND * (1 + np.abs(found)))
    ways = np.vstack([along_axes, _AROUND * found + _OFF_ORIGIN])
    return not any(f(found + way) <= f(found) for way in np.vstack([ways, -ways]))


def _is_as_low(f: ObjectiveSpec, guess: Array, found: Array) -> bool:
    """A flat minimum is found roughly, but a short number beside it may be a maximum."""
    return is_same_point(guess, found) or f(guess) <= f(found) + LAST_DIGITS * abs(f(found))
