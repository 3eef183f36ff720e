"""A quick step bound for a run that went wrong."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array, show
from flowopt.rules.language import grad, x
from flowopt.rules.rewriting import operations
from flowopt.stability.curvature import cheap_products, cleaned, ritz_values
from flowopt.stability.local import Local
from flowopt.stability.minima import nearest_minimiser
from flowopt.stability.roots import local_minimiser, polished
from flowopt.stability.steps import bound
from flowopt.systems.algorithm import Algorithm

_WORK = 3_000_000  # operations for the search for a minimiser, and again for the curvatures
_UNKNOWN_COST = 25_000  # operations that one gradient is taken to cost if f has no formula
_COST_PER_VARIABLE = 10  # operations of the search itself
_MOST_EVALUATIONS = 400
_LARGEST_WHOLE = 6  # variables, for a rule that needs its whole Jacobian


def bound_near(algorithm: Algorithm, near: Array) -> tuple[float, Array] | None:
    """(`max_step` to about four digits, its point) at a minimiser near a point, or None.

    It never raises, forms no Hessian of many variables, and calls no user's `hess`.
    """
    found = _estimate(algorithm, near)
    return None if found is None else found[:2]


def step_advice(algorithm: Algorithm, step: float, start: Array, best: Array) -> str:
    """What to try after a run that diverged or cycled."""
    found = _estimate(algorithm, best, start)
    if found is None:
        return "try a smaller step"
    limit, place, stationary = found
    if not stationary:
        if not 0 < limit <= step:
            return "try a smaller step, if f has a minimum"
        return f"try a smaller step: at the start's curvature the stable ones are below {limit:.4g}"
    near = f"near {show(np.round(place, 9) + 0)}"
    if limit == 0:
        return f"{near} this method is unstable however small the step; try another"
    if step >= limit * (1 - 1e-4):
        return f"try a smaller step: {near} the stable ones are below {limit:.4g}"
    stable = "every step is stable" if limit == np.inf else f"steps below {limit:.4g} are stable"
    return f"{near} {stable}, but the start is too far away; try a smaller step or a closer start"


def _estimate(
    algorithm: Algorithm, near: Array, start: Array | None = None
) -> tuple[float, Array, bool] | None:
    """(bound, point, whether that is stationary). A `start` is the point to fall back on."""
    try:
        with np.errstate(all="ignore"):
            return _attempt(algorithm, np.asarray(near, dtype=float), start)
    except Exception:  # a user's function may raise anywhere, and a remark must not lose the run
        return None


def _attempt(
    algorithm: Algorithm, near: Array, start: Array | None
) -> tuple[float, Array, bool] | None:
    f = algorithm.f
    if algorithm.clock is not None:
        return None
    local = Local(algorithm, exact=cheap_products(f))
    slow = operations(local.changes) & ({"repeat", "evolve"} if local.modes.alike else {"bound"})
    whole = f.n > _LARGEST_WHOLE or (f.graph is None and "factor" in operations(local.changes))
    if not local.resting or slow or (whole and not local.modes.alike):
        return None
    if f.graph is None and any(e.op != "symbol" for e in local.modes.coefficients):
        return None
    cost = _UNKNOWN_COST if f.graph is None else f.graph.size
    residual = local.residual
    budget = min(_WORK // (cost + _COST_PER_VARIABLE * f.n), _MOST_EVALUATIONS)

    place: Array | None
    if local.rest.residual is not grad(x):
        place = polished(residual, near, 1.0, 30) if f.n <= _LARGEST_WHOLE else None
    elif f.minima is not None:
        place = nearest_minimiser(f.minima, near)
    else:
        place = local_minimiser(f, near, budget)
    if local.timed and operations(local.changes) & {"sin", "cos", "floor"}:
        return None

    def curvatures(at: Array) -> Array:
        size = int(np.clip(budget // 8, 6, 30))
        found = ritz_values(lambda u: residual.product(at, u), f.n, residual.exact, size)
        return cleaned(found, residual.exact)

    if place is not None and local.rest.is_gradient:
        local.curvatures = curvatures(place)
        # At a saddle or a flat minimiser, the curvature says nothing of how to get there.
        aside = place + 1e-3 * (1 + np.abs(place))
        slope = np.abs(residual.values(aside[None])).max() / np.abs(aside - place).max()
        if not (local.curvatures[0] >= 0 and local.curvatures[-1] > 1e-2 * slope):
            place = None
    stationary = place is not None
    if place is None:
        if start is None or not local.rest.is_gradient:
            return None
        found = curvatures(start)
        local.curvatures = found[found > 0]  # bending down is no sign of a bad step
        if not len(local.curvatures):
            return None
        place = start
    local.x = local.row = place
    local.refuse_kink()
    return bound(local, rough=True), place, stationary
