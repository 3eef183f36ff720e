"""The least step at which a point of rest is unstable, found numerically."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from flowopt.arrays import Array
from flowopt.stability.arithmetic import Objects, grows
from flowopt.stability.crossings import Spectrum, first_crossing
from flowopt.stability.settled import Settled

Mode = Callable[[float, float], Objects]  # the Jacobian's block, for a curvature and a step

MOST_MODES = 5  # that are searched in full; the others only if a check finds them unstable
_CHECKS = np.array([1 - 1e-9, 0.9, 0.7, 0.5, 0.3, 0.1])  # shares of the bound, for each mode
_OPEN_CHECKS = np.logspace(-2, 3, 6)  # the same with no bound, as multiples of 1/curvature
_UNKNOWN_MODES = 64  # samples between the extreme eigenvalues, where only those are known
_EFFORT, _ROUGH_EFFORT = 2000, 200  # samples that look for a narrow range of unstable steps
_WHOLE_WORK = 10**9  # the same, times the cube of the rows of a whole Jacobian
_TINY_STEP = 1e-9  # at which any rule that has a Jacobian has a finite one
_WELL_OUTSIDE = 2.0  # a modulus beyond which changes are of no interest
# The noise of a spectral radius. In decimals, a triple eigenvalue keeps a third of the 150 digits.
_DECIMAL_NOISE, _EXACT_NOISE, _DIFFERENCE_NOISE = 1e-45, 1e-12, 1e-10
_CLEAR_GROWTH = 1e-40  # well above the first of these
# The least and the greatest step that is tried, at a curvature of 1. Doubles resolve fewer.
_MODE_STEPS, WHOLE_STEPS = (1e-16, 1e12), (1e-14, 1e6)


def bound(point: Settled, rough: bool = False, effort: int | None = None) -> float:
    """`max_step` for a settled point. If `rough`, to four digits from a coarser search.

    `effort` is the number of samples that look for a narrow range of unstable steps.
    """
    if not point.local.alike:
        return _whole_bound(point, rough, effort)
    found, curvatures = math.inf, distinct_curvatures(point)
    searched = spread(curvatures, 2 if rough else MOST_MODES)
    # This refuses a singular solve.
    point.eigenvalues(_TINY_STEP / (np.abs(searched).max() or 1), searched)
    for curvature in searched:
        found = min(found, mode_bound(point.mode, curvature, found, rough, effort))
        if found == 0:
            return found
    if rough:
        return found
    for curvature in np.setdiff1d(curvatures, searched)[::-1]:
        steps = found * _CHECKS if found < math.inf else _OPEN_CHECKS / abs(curvature)
        if any(grows(point.mode(curvature, step), _CLEAR_GROWTH) for step in steps):
            found = min(found, mode_bound(point.mode, curvature, found))
            if found == 0:
                break
    return found


def mode_bound(
    mode: Mode,
    curvature: float,
    below: float = math.inf,
    rough: bool = False,
    effort: int | None = None,
) -> float:
    """The bound for one eigenvalue of the Hessian. It is infinite if it is not `below`."""
    spectrum = Spectrum(
        lambda step, margin: grows(mode(curvature, step), margin),
        lambda step: _moduli(np.array(mode(curvature, step), dtype=float)),
        noise=_DECIMAL_NOISE,
        effort=_effort(rough, effort),
    )
    low, high = widened(_MODE_STEPS, abs(curvature) or 1)
    high = min(below, high)
    return first_crossing(spectrum, min(low, high / 2), high, rough)


def _effort(rough: bool, given: int | None) -> int:
    usual = _ROUGH_EFFORT if rough else _EFFORT
    return usual if given is None else given


def _whole_bound(point: Settled, rough: bool, effort: int | None) -> float:
    rows = len(point.jacobian(_TINY_STEP))  # refuses a rule with no derivative here
    moduli = cache(lambda step: _moduli(point.raw_jacobian(step)))
    spectrum = Spectrum(
        lambda step, margin: bool(moduli(step)[-1] > 1 + margin),
        moduli,
        noise=_EXACT_NOISE if point.local.whole.exact else _DIFFERENCE_NOISE,
        effort=min(_effort(rough, effort), _WHOLE_WORK // rows**3),
    )
    return first_crossing(spectrum, *widened(WHOLE_STEPS, stiffness(point)), rough)


def _moduli(matrix: Array) -> Array:
    """Of the eigenvalues: rising, and cut off well outside the unit circle."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), _WELL_OUTSIDE)
    return np.minimum(np.sort(np.abs(np.linalg.eigvals(matrix))), _WELL_OUTSIDE)


def widened(steps: tuple[float, float], curvature: float) -> tuple[float, float]:
    """A range of steps for the curvature 1, stretched to serve this one too."""
    low, high = steps
    return low / max(curvature, 1), high / min(curvature, 1)


def stiffness(point: Settled) -> float:
    """The size of the residual's derivative, whose inverse is a typical step."""
    if not point.local.resting:
        return 1.0
    return float(np.abs(point.local.residual.jacobians(point.x[None])).max()) or 1.0


def distinct_curvatures(point: Settled) -> Array:
    """Each once, falling. Flat directions are neutral, and are left out."""
    found = point.curvatures
    if len(found) < len(point.x) and found[0] >= 0 and found[-1] > 0:
        ends = found[0] or found[-1] / _UNKNOWN_MODES, found[-1]
        between = np.linspace(*ends, _UNKNOWN_MODES), np.geomspace(*ends, _UNKNOWN_MODES)
        found = np.hstack([found, *between])
    return np.unique(found[found != 0] if found.any() else found)[::-1]


def spread(curvatures: Array, most: int) -> Array:
    """The extremes and a few between."""
    return curvatures[np.linspace(0, len(curvatures) - 1, min(most, len(curvatures))).astype(int)]
