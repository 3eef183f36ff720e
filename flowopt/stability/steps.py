"""The largest stable step, and the best one."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import InputError
from flowopt.rules.rewriting import depends
from flowopt.stability.crossings import Spectrum, first_crossing
from flowopt.stability.local import ANY_STEP, Local
from flowopt.stability.modes import DIGITS, within
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

_MOST_MODES = 5  # that are searched in full; the others only if a check finds them unstable
_CHECKS = (1 - 1e-9, 0.9, 0.7, 0.5, 0.3, 0.1)  # shares of the bound at which each mode is checked
_UNKNOWN_MODES = 64  # samples between the extreme eigenvalues, where only those are known
_EFFORT, _ROUGH_EFFORT = 2000, 200  # samples that look for a narrow range of unstable steps
_WHOLE_WORK = 10**9  # the same, times the cube of the rows of a whole Jacobian
_VALLEYS = 4  # local minima of the radius that are looked into
_HINT = "; discretize a flow first"


def max_step(algorithm: Algorithm, at: Any = None, *, k: Any = None, symbolic: bool = False) -> Any:
    """The step up to which no small disturbance of a stationary point grows geometrically.

    It is `math.inf` if every step is stable, and 0 if small ones are not. `at` is the known
    minimiser unless given. A rule that changes with time is taken at step number `k`, or else in
    the limit k → ∞. With `symbolic`, the result is `step_bound(algorithm).bound`, in SymPy.
    """
    system_argument("max_step", algorithm, AlgorithmSpec, _HINT)
    if symbolic:
        from flowopt.stability.closed_form import step_bound

        if k is not None:
            raise InputError("the closed form is that of the limit k → ∞; leave out k")
        found = step_bound(algorithm)
        if found.bound is None:
            raise InputError("this bound has no closed form; step_bound gives its conditions")
        return found.bound
    local = _settled(algorithm, at, k)
    return local.in_the_limit(lambda: bound(local))


def _settled(algorithm: Algorithm, at: Any, k: Any) -> Local:
    if not depends(algorithm.rule.values(), [algorithm.step]):
        raise InputError(f"{algorithm.name} has no step to choose; linearize gives its stability")
    local = Local(algorithm, count=k)
    local.settle(at)
    if not local.resting:
        values = local.balance(ANY_STEP).values(local.row[None])
        if not np.abs(values).max() <= 1e-9 * (1 + np.abs(local.row).max()):
            raise InputError(
                f"the fixed point near {show(local.x)} moves with the step; use linearize at each"
            )
    return local


def _curvatures(local: Local) -> Array:
    """Each once, falling. Flat directions are neutral, and are left out."""
    found = local.curvatures
    if len(found) < len(local.x) and found[0] >= 0 and found[-1] > 0:
        least = found[0] or found[-1] / _UNKNOWN_MODES
        between = [space(least, found[-1], _UNKNOWN_MODES) for space in (np.linspace, np.geomspace)]
        found = np.hstack([found, *between])
    return np.unique(found[found != 0] if found.any() else found)[::-1]


def _spread(curvatures: Array, most: int) -> Array:
    """The extremes and a few between."""
    return curvatures[np.linspace(0, len(curvatures) - 1, min(most, len(curvatures))).astype(int)]


def bound(local: Local, rough: bool = False) -> float:
    """`max_step` for a settled point. If `rough`, to four digits from a coarser search."""
    if not local.modes.alike:
        return _whole_bound(local, rough)
    found, curvatures = math.inf, _curvatures(local)
    searched = _spread(curvatures, 2 if rough else _MOST_MODES)
    local.eigenvalues(1e-9 / (np.abs(searched).max() or 1), searched)  # refuses a singular solve
    for curvature in searched:
        found = min(found, mode_bound(local, curvature, found, rough)) if found else 0.0
    for curvature in [] if rough or not found else np.setdiff1d(curvatures, searched)[::-1]:
        steps = found * np.array(_CHECKS) if found < math.inf else np.logspace(-2, 3, 6) / curvature
        if found and any(_mode_grows(local, curvature, abs(step), 1e-40) for step in steps):
            found = min(found, mode_bound(local, curvature, found))
    return found


def mode_bound(
    local: Local, curvature: float, below: float = math.inf, rough: bool = False
) -> float:
    spectrum = Spectrum(
        lambda step, margin: _mode_grows(local, curvature, step, margin),
        lambda step: _moduli(np.array(local.mode(curvature, step), dtype=float)),
        noise=1e-45,
        effort=_ROUGH_EFFORT if rough else _EFFORT,
    )
    scale = abs(curvature) or 1
    low, high = 1e-16 / max(scale, 1), min(below, 1e12 / min(scale, 1))
    return first_crossing(spectrum, min(low, high / 2), high, rough)


def _mode_grows(local: Local, curvature: float, step: float, margin: float) -> bool:
    with decimal.localcontext(DIGITS):
        return not within(local.mode(curvature, step), 1 + Decimal(margin))


def _moduli(matrix: Array) -> Array:
    """Rising, and cut off well outside the unit circle."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), 2.0)
    return np.minimum(np.sort(np.abs(np.linalg.eigvals(matrix))), 2.0)


def _whole_bound(local: Local, rough: bool) -> float:
    rows = len(local.jacobian(1e-9))  # refuses a rule with no derivative here
    moduli = cache(lambda step: _moduli(local.jacobians(local.row[None], step)[0]))
    spectrum = Spectrum(
        lambda step, margin: bool(moduli(step)[-1] > 1 + margin),
        moduli,
        noise=1e-12 if local._whole.exact else 1e-10,
        effort=min(_ROUGH_EFFORT if rough else _EFFORT, _WHOLE_WORK // rows**3),
    )
    scale = _scale(local)
    return first_crossing(spectrum, 1e-14 / max(scale, 1), 1e6 / min(scale, 1), rough)


def _scale(local: Local) -> float:
    """The size of the residual's derivative, whose inverse is a typical step."""
    return float(np.abs(local.residual.jacobians(local.x[None])).max() if local.resting else 0) or 1


def best_step(algorithm: Algorithm, at: Any = None, *, k: Any = None) -> float:
    """The step below `max_step` with the least spectral radius; the least such step in a tie.

    It is `math.inf` if the radius falls for ever. Flat directions of f are left out.
    """
    system_argument("best_step", algorithm, AlgorithmSpec, _HINT)
    local = _settled(algorithm, at, k)
    limit = local.in_the_limit(lambda: bound(local))
    if limit == 0:
        raise InputError(f"{algorithm.name} has no small stable step at {show(local.x)}")
    if local.modes.alike:
        best, least = _best_for_modes(local, limit)
    else:
        best, least = _least(lambda step: _moving_radius(local, step), limit, _scale(local))
    if least > 1 - 1e-14:
        raise InputError(
            f"{algorithm.name} has the spectral radius 1 at every stable step, so none is best"
            + "; give the step number k" * (local.timed and local.late)
        )
    return best


def _moving_radius(local: Local, step: float) -> float:
    sizes = np.abs(local.eigenvalues(step))
    moving = sizes[np.abs(sizes - 1) > 1e-13]
    return float((moving if len(moving) else sizes).max())


def _best_for_modes(local: Local, limit: float) -> tuple[float, float]:
    """The best step for a few modes is the best for all, once no other is slower at it."""
    curvatures = _curvatures(local)
    heeded, scale = _spread(curvatures, _MOST_MODES).tolist(), abs(curvatures[-1]) or 1

    def radius(step: float) -> float:
        return float(np.abs(local.eigenvalues(step, np.array(heeded))).max())

    while True:
        best, least = _least(radius, limit, scale)
        sizes = np.abs(local.eigenvalues(min(best, _top(limit, scale)), curvatures))
        radii = sizes.reshape(len(curvatures), -1).max(axis=1)
        if radii.max() <= least + 1e-12 or curvatures[radii.argmax()] in heeded:
            return best, least
        heeded.append(curvatures[radii.argmax()])


def _top(limit: float, scale: float) -> float:
    return limit if limit < math.inf else 1e6 / min(scale, 1)


def _least(radius: Callable[[float], float], limit: float, scale: float) -> tuple[float, float]:
    """The step with the least radius, and that radius."""
    top = _top(limit, scale)
    grid = np.geomspace(top * (1e-8 if limit < math.inf else 1e-20), top, 100)
    if limit < math.inf:
        grid = np.union1d(grid, np.linspace(0, top, 60)[1:-1])
    radii = np.array([radius(step) for step in grid])
    if limit == math.inf and radii[-1] <= radii.min() + 1e-15 and radii[-1] < 0.5:
        return math.inf, float(radii[-1])
    around = np.pad(radii, 1, constant_values=np.inf)
    valleys = np.flatnonzero((radii < around[:-2] - 1e-15) & (radii <= around[2:] + 1e-15))
    deepest = valleys[np.argsort(radii[valleys], kind="stable")[:_VALLEYS]]
    found = [_valley_floor(radius, grid, index) for index in sorted(deepest)]
    least = min(size for _, size in found)
    return next((step, size) for step, size in found if size <= least + 1e-13)


def _valley_floor(radius: Callable[[float], float], grid: Array, index: int) -> tuple[float, float]:
    for _ in range(18):
        grid = np.linspace(grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)], 9)
        radii = np.array([radius(step) for step in grid])
        index = int(np.argmax(radii <= radii.min() + 1e-15))
    return float(grid[index]), float(radii[index])
