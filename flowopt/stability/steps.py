"""The largest stable step, and the best one."""

from __future__ import annotations

import decimal
import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.discretizer.algorithm import Algorithm
from flowopt.errors import InputError
from flowopt.flows.system import system_argument
from flowopt.rules.rewriting import depends
from flowopt.stability.local import Local
from flowopt.stability.modes import DIGITS, within

_MOST_MODES = 5
_HINT = "; discretize a flow first"


def max_step(algorithm: Algorithm, at: Any = None, *, k: Any = None, symbolic: bool = False) -> Any:
    """The step up to which no small disturbance of a stationary point grows geometrically.

    It is `math.inf` if every step is stable, and 0 if small ones are not. `at` is the known
    minimiser unless given. A rule that changes with time is taken at step number `k`, or else in
    the limit k → ∞. With `symbolic`, the result is `step_bound(algorithm).bound`, in SymPy.
    """
    system_argument("max_step", algorithm, Algorithm, _HINT)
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
    if not depends(algorithm.rule.values(), [algorithm._step]):
        raise InputError(f"{algorithm.name} has no step to choose; linearize gives its stability")
    local = Local(algorithm, count=k)
    local.settle(at)
    if not local.resting:
        values = local.balance(0.37).values(local.row[None])
        if not np.abs(values).max() <= 1e-9 * (1 + np.abs(local.row).max()):
            raise InputError(
                f"the fixed point near {show(local.x)} moves with the step; use linearize at each"
            )
    return local


def _chosen(curvatures: Array, most: int = _MOST_MODES) -> Array:
    """The extremes and a few between, falling. Flat directions are neutral, and are left out."""
    distinct = np.unique(curvatures[curvatures != 0] if curvatures.any() else curvatures)
    return distinct[np.linspace(len(distinct) - 1, 0, min(most, len(distinct))).astype(int)]


def bound(local: Local, rough: bool = False) -> float:
    """`max_step` for a settled point. If `rough`, to four digits from a coarser search."""
    if not local.modes.alike:
        local.jacobian(1e-9)  # refuses a rule with no derivative here
        scale = _scale(local)
        grows = partial(_whole_grows, local)
        return _first_crossing(grows, 1e-14 / max(scale, 1), 1e6 / min(scale, 1), 1e-12, rough)
    found = math.inf
    for curvature in _chosen(local.curvatures, 2 if rough else _MOST_MODES):
        if curvature == 0:
            local.eigenvalues(1.0)  # refuses a singular solve
        found = min(found, mode_bound(local, curvature, found, rough)) if found else 0.0
    return found


def mode_bound(
    local: Local, curvature: float, below: float = math.inf, rough: bool = False
) -> float:
    def grows(step: float, margin: float) -> bool:
        with decimal.localcontext(DIGITS):
            return not within(local.mode(curvature, step), 1 + Decimal(margin))

    scale = abs(curvature) or 1
    low, high = 1e-16 / max(scale, 1), min(below, 1e12 / min(scale, 1))
    return _first_crossing(grows, min(low, high / 2), high, 1e-45, rough)


def _scale(local: Local) -> float:
    """The size of the residual's derivative, whose inverse is a typical step."""
    return float(np.abs(local.residual.jacobians(local.x[None])).max() if local.resting else 0) or 1


def _whole_grows(local: Local, step: float, margin: float) -> bool:
    [jacobian] = local.jacobians(local.row[None], step)
    if not np.isfinite(jacobian).all():
        return True
    margin *= 1 if local._whole.exact else 100
    return bool(np.abs(np.linalg.eigvals(jacobian)).max() > 1 + margin)


def _first_crossing(
    grows: Callable[[float, float], bool], low: float, high: float, noise: float, rough: bool
) -> float:
    """The least step at which the radius passes 1. `grows` asks if it passes 1 + a margin."""
    grid = np.geomspace(low, high, 2 + int(math.log(high / low, 8 if rough else 1.6))).tolist()
    index = next((i for i, step in enumerate(grid) if grows(step, 1e5 * noise)), None)
    if index is None:
        return math.inf
    while index and grows(grid[index - 1], noise):
        index -= 1
    if index == 0:
        return 0.0
    stable, unstable = grid[index - 1 : index + 1]
    while unstable - stable > (1e-5 if rough else 1e-14) * stable:
        middle = math.sqrt(stable * unstable)
        stable, unstable = (stable, middle) if grows(middle, noise) else (middle, unstable)
    # A radius that creeps out of the noise, as 1 + h² does, was above 1 all along.
    return float(f"{unstable:.13g}") if grows(1.05 * unstable, 10 * noise) else 0.0


def best_step(algorithm: Algorithm, at: Any = None, *, k: Any = None) -> float:
    """The step below `max_step` with the least spectral radius; the least such step in a tie.

    It is `math.inf` if the radius falls for ever. Flat directions of f are left out.
    """
    system_argument("best_step", algorithm, Algorithm, _HINT)
    local = _settled(algorithm, at, k)
    limit = local.in_the_limit(lambda: bound(local))
    if limit == 0:
        raise InputError(f"{algorithm.name} has no small stable step at {show(local.x)}")
    modes = _chosen(local.curvatures, 12) if local.modes.alike else None
    scale = _scale(local) if modes is None else abs(modes[-1]) or 1

    def radius(step: float) -> float:
        sizes = np.abs(local.eigenvalues(step, modes))
        moving = sizes[np.abs(sizes - 1) > 1e-13]
        return float((sizes if modes is not None or not len(moving) else moving).max())

    top = limit if limit < math.inf else 1e6 / min(scale, 1)
    grid = np.geomspace(top * (1e-8 if limit < math.inf else 1e-20), top, 100)
    for zoom in range(18):
        radii = np.array([radius(step) for step in grid])
        index = int(np.argmax(radii <= radii.min() + 1e-15))
        if zoom == 0 and limit == math.inf and radii[-1] <= radii.min() + 1e-15 and radii[-1] < 0.5:
            return math.inf
        best, least = float(grid[index]), radii[index]
        grid = np.linspace(grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)], 9)
    if least > 1 - 1e-14:
        raise InputError(
            f"{algorithm.name} has the spectral radius 1 at every stable step, so none is best"
            + "; give the step number k" * (local.timed and local.late)
        )
    return best
