"""Where a picture of a formula looks when nobody gave it limits."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot.limits import Limits
from flowopt.rules import grad, x
from flowopt.stability.arguments import gradient_flow
from flowopt.stability.downhill import local_minimiser
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished

REACH = 2.0  # each way from the middle, where nothing suggests other limits
SEARCH_BUDGET = 200  # evaluations to find a minimiser, which serves only to place a picture
_MOST_VARIABLES = 10  # with more, a few starts say little
_NEAR_STARTS, _FAR_STARTS = (0.4, 3.0), (30.0, 300.0)  # their distances from the origin
_MOST_FAR = 3  # new minima from afar; more suggest that they go on for ever, so a few will do
_FARTHEST_SADDLE = 1e4  # from the origin
_ROUND_OFF = 1e-12  # relative, in f
_SAME = 1e-7  # of their size: minimisers that are closer differ by the search's own error
_BESIDE = (1e-8, 1e-6, 1e-4)  # distances at which a saddle or a maximum shows a lower point
_PAST = 1e-4  # of a coordinate: well beyond the error of a minimiser
_CORNER = 0.01  # of 1 + |x|: so far from a corner, f has risen
_FILLED, _LEAST = 0.75, 0.4  # of the usual frame: it suits points within one that need the other
_TINY = 0.005  # a point so near the origin could not be told from it
_ROOM = 0.9  # of the points' spread, each way from their middle
_NARROW = 0.1  # an axis with less of the widest spread gets a scale of its own
_ZOOM, _LEVELLED, _MOST_ZOOMS = 4, 0.95, 20  # a well that has levelled off so far in is too small


@np.errstate(all="ignore")
def landmarks(f: ObjectiveSpec) -> Array:
    """As rows: the minima that a few starts lead to, or else a stationary point, or nothing."""
    if f.minima is not None:
        return f.minima
    if f.formula is None or f.n > _MOST_VARIABLES:  # it may be dear, or unsafe to call unasked
        return np.empty((0, f.n))
    origin = np.zeros(f.n)
    is_lowest = not any((_around(f, origin, gap) < f(origin)).any() for gap in _BESIDE)
    first = [origin] if is_lowest or f.gradient(origin).any() else []
    near = _new_minima(f, [*first, *_starts(f, _NEAR_STARTS)], [])
    far = _new_minima(f, _starts(f, _FAR_STARTS), near)
    found = near + far
    if len(far) > _MOST_FAR:
        found = sorted(near or far, key=np.linalg.norm)[: _MOST_FAR + 1]
    return np.reshape(found or _corner(f) or _stationary(f), (-1, f.n))


def _starts(f: ObjectiveSpec, distances: Sequence[float]) -> list[Array]:
    """In every quadrant, off the axes and diagonals, and not on a plateau."""
    turns = np.arange(4)[:, None] * np.pi / 2 + 0.6 - np.arange(f.n) * np.pi / 2
    return [at for size in distances for at in size * np.cos(turns) if f.gradient(at).any()]


def _new_minima(f: ObjectiveSpec, starts: Iterable[Array], known: list[Array]) -> list[Array]:
    found: list[Array] = []
    for start in starts:
        end = local_minimiser(f, start, SEARCH_BUDGET)
        if end is None or _falls_outwards(f, end):
            continue
        if all(_are_apart(f, end, other) for other in known + found):
            found.append(end)
    return found


def _falls_outwards(f: ObjectiveSpec, at: Array) -> bool:
    """Along a slope that only fades, as that of exp(−x) + y², a search stops far out."""
    beyond = at * (1 + _PAST * np.eye(f.n))
    return any(at[i] * f.gradient(beyond[i])[i] < 0 for i in np.flatnonzero(abs(at) > REACH))


def _are_apart(f: ObjectiveSpec, one: Array, other: Array) -> bool:
    """Whether a hill parts them, which needs no scale."""
    if np.linalg.norm(one - other) <= _SAME * np.linalg.norm(one):
        return False
    heights = f.heights(one + np.array([0, 1, 0.31, 0.5, 0.83])[:, None] * (other - one))
    top = heights[:2].max()
    # The floor of a level valley is 0 only to the round-off of its sides.
    sides = abs(_around(f, one, float(np.linalg.norm(other - one))) - top)
    noise = _ROUND_OFF * (abs(top) + np.median(np.nan_to_num(sides, posinf=0)))
    return not heights[2:].max() <= top + noise


def _around(f: ObjectiveSpec, at: Array, gap: float) -> Array:
    ways = np.vstack([np.eye(f.n), np.ones(f.n), (-1.0) ** np.arange(f.n)])
    return f.heights(at + gap * np.vstack([ways, -ways]))


def _corner(f: ObjectiveSpec) -> list[Array]:
    """A minimum at a kink, where the gradient does not vanish."""
    from scipy.optimize import minimize

    simplex = np.vstack([np.zeros(f.n), np.eye(f.n)])
    options = {"initial_simplex": simplex, "maxfev": 2 * SEARCH_BUDGET}
    found = minimize(f, simplex[0], method="Nelder-Mead", options=options)
    if not found.success:
        return []
    rises = _around(f, found.x, _CORNER * (1 + abs(found.x).max())) > found.fun
    return [np.round(found.x, 3)] if rises.all() else []  # the search knows no more digits


def _stationary(f: ObjectiveSpec) -> list[Array]:
    slope = Equations(gradient_flow(f), [grad(x)], [x], {})
    root = polished(slope, np.zeros(f.n), _FARTHEST_SADDLE, passes=30)
    return [] if root is None else [root]


@np.errstate(all="ignore")
def window(f: ObjectiveSpec, points: Array, shown: Sequence[int]) -> list[Limits]:
    """Limits of the variables `shown` that hold the points: the usual ones, if those suit."""
    usual = [(-REACH, REACH)] * len(shown)
    if not len(points):
        return usual
    places = points[:, shown]
    spreads, size = np.ptp(places, axis=0), abs(places).max()
    middles = places.min(axis=0) + spreads / 2
    if spreads.max() > _SAME * size:
        is_own = (spreads < _NARROW * spreads.max()) & (spreads > _NARROW**4 * spreads.max())
        reaches = _ROOM * np.where(is_own, spreads, spreads.max())
    else:
        reaches = np.full(len(shown), _reach_round(f, points[0], size))
    if size <= _FILLED * REACH and reaches.min() >= _LEAST * REACH:
        return usual
    return [(float(m - r), float(m + r)) for m, r in zip(middles, reaches, strict=True)]


def _reach_round(f: ObjectiveSpec, at: Array, size: float) -> float:
    """For a single point: in proportion to a tiny or a huge one, and closer for a narrow well."""
    reach = REACH * size if _ROUND_OFF < size < _TINY else max(REACH, _BESIDE[-1] * size)
    if f.formula is None:
        return reach
    for _ in range(_MOST_ZOOMS):
        inner, outer = (_around(f, at, gap) - f(at) for gap in (reach / _ZOOM, reach))
        if not np.all((outer > 0) & (abs(inner - outer) <= (1 - _LEVELLED) * outer)):
            break
        reach /= _ZOOM
    return reach
