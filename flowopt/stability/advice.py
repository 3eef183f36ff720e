"""A quick step bound for a run that went wrong."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, show
from flowopt.rules.language import grad, x
from flowopt.rules.rewriting import operations
from flowopt.stability.bounds import bound
from flowopt.stability.curvature import cheap_products, cleaned, ritz_values
from flowopt.stability.downhill import local_minimiser
from flowopt.stability.local import Local
from flowopt.stability.minima import nearest_minimiser
from flowopt.stability.moment import Moment
from flowopt.stability.roots import polished
from flowopt.stability.saddles import saddle_near
from flowopt.stability.settled import Settled
from flowopt.systems.spec import AlgorithmSpec

_WORK = 3_000_000  # operations for the search for a minimiser, and again for the curvatures
_UNKNOWN_COST = 25_000  # operations that one gradient is taken to cost if f has no formula
_COST_PER_VARIABLE = 10  # operations of the search itself
_MOST_EVALUATIONS, _MOST_NEWTON_STEPS = 400, 30  # a remark must not take as long as a run
_COST_OF_PRODUCT = 8  # in evaluations, with its differences and its orthogonalisation
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 6, 30  # which find the extreme curvatures roughly, or well
_LARGEST_WHOLE = 6  # variables, for a rule that needs its whole Jacobian
_ACCURACY = 1e-4  # of the bound, relative
_ASIDE = 1e-3  # a short way, as a share of the point's size
_FLAT = 1e-2  # a curvature below this share of the mean one over that way is that of a flat point


class _Estimate(NamedTuple):
    limit: float
    place: Array
    stationary: bool  # whether the place is; if not, it is the run's start


def bound_near(algorithm: AlgorithmSpec, near: Array) -> tuple[float, Array] | None:
    """(`max_step` to about four digits, its point) at a minimiser near a point, or None.

    It never raises, forms no Hessian of many variables, and calls no user's `hess`.
    """
    found = _estimate(algorithm, near)
    return None if found is None else (found.limit, found.place)


def step_advice(algorithm: AlgorithmSpec, step: float, start: Array, best: Array) -> str:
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
    if step >= limit * (1 - _ACCURACY):
        return f"try a smaller step: {near} the stable ones are below {limit:.4g}"
    if algorithm.is_min_max:  # where a step that is not unstable need not attract
        return f"{near} this step does not repel, but may circle; try another method or start"
    stable = "every step is stable" if limit == np.inf else f"steps below {limit:.4g} are stable"
    return f"{near} {stable}, but the start is too far away; try a smaller step or a closer start"


def _estimate(
    algorithm: AlgorithmSpec, near: Array, start: Array | None = None
) -> _Estimate | None:
    """A `start` is the point to fall back on."""
    try:
        with np.errstate(all="ignore"):
            return _attempt(algorithm, np.asarray(near, dtype=float), start)
    except Exception:  # a user's function may raise anywhere, and a remark must not lose the run
        return None


def _attempt(algorithm: AlgorithmSpec, near: Array, start: Array | None) -> _Estimate | None:
    if (local := quick_local(algorithm)) is None:
        return None
    place = point_of_rest(local, near)
    point = None if place is None else at_minimiser(local, place)
    stationary = point is not None
    if point is None and start is not None:
        point = at_start(local, start)
    if point is None:
        return None
    point.refuse_kink()
    return _Estimate(bound(point, rough=True), point.x, stationary)


def quick_local(algorithm: AlgorithmSpec) -> Local | None:
    """The algorithm near its points of rest, if a bound for it takes only a moment to find."""
    if algorithm.clock is not None:
        return None
    local = Local.of(algorithm, Moment(), exact=cheap_products(algorithm.f))
    return local if _is_quick(local) else None


def _is_quick(local: Local) -> bool:
    """Whether the rule has a bound that takes only a moment to find."""
    f, used = local.system.f, operations(local.changes)
    if not local.resting or (local.timed and used & {"sin", "cos", "floor"}):
        return False
    if f.graph is None and any(scalar.op != "symbol" for scalar in local.modes.coefficients):
        return False
    if local.alike:
        return not used & {"repeat", "evolve"}
    needs_hess = f.graph is None and "factor" in used
    return f.n <= _LARGEST_WHOLE and "bound" not in used and not needs_hess


def at_minimiser(local: Local, place: Array) -> Settled | None:
    """At a point of rest, unless its curvatures say nothing of the step."""
    if not local.rest.is_gradient or local.system.is_min_max:
        return Settled(local, place, local.moment)
    curvatures = _curvatures(local, place)
    # At a saddle or a flat minimiser, the curvature says nothing of how to get there.
    aside = place + _ASIDE * (1 + np.abs(place))
    mean = np.abs(local.residual.values(aside[None])).max() / np.abs(aside - place).max()
    if curvatures[0] >= 0 and curvatures[-1] > _FLAT * mean:
        return Settled(local, place, local.moment, curvatures)
    return None


def at_start(local: Local, start: Array) -> Settled | None:
    """As if the start were a minimiser, with its own curvatures."""
    if not local.rest.is_gradient or local.system.is_min_max:
        return None
    curvatures = _curvatures(local, start)
    upward = curvatures[curvatures > 0]  # bending down is no sign of a bad step
    return Settled(local, start, local.moment, upward) if len(upward) else None


def point_of_rest(local: Local, near: Array) -> Array | None:
    f = local.system.f
    if local.system.is_min_max and local.rest.is_gradient:
        return saddle_near(local.system, near)
    if local.rest.residual is not grad(x):
        if f.n > _LARGEST_WHOLE:
            return None
        return polished(local.residual, near, 1.0, _MOST_NEWTON_STEPS)
    if f.minima is not None:
        return nearest_minimiser(f.minima, near)
    return local_minimiser(f, near, _budget(local))


def _curvatures(local: Local, at: Array) -> Array:
    residual = local.residual
    size = int(np.clip(_budget(local) // _COST_OF_PRODUCT, _FEWEST_PRODUCTS, _MOST_PRODUCTS))
    found = ritz_values(lambda way: residual.product(at, way), len(at), residual.exact, size)
    return cleaned(found, residual.exact)


def _budget(local: Local) -> int:
    """How many gradients may be taken."""
    f = local.system.f
    cost = _UNKNOWN_COST if f.graph is None else f.graph.size
    return min(_WORK // (cost + _COST_PER_VARIABLE * f.n), _MOST_EVALUATIONS)
