"""Where the interest of an objective lies: a low point, a window round it, and a start."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.explorer.scene.objectives import KEPT
from flowopt.explorer.scene.request import Window
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.stability.downhill import local_minimiser
from flowopt.stability.solutions import solution_near
from flowopt.systems.form import PLAIN, Form

_BUDGET = 150  # evaluations for one search downhill
_REACH = 2.0  # each way from the middle, where nothing suggests another size
_SHARE_OF_DISTANCE = 0.1  # from the origin: the least reach round a far-off minimiser
_BESIDE_SOLUTION = 0.25  # of the window's side
_ROOM = 1.8  # times the spread of several minimisers
# Starts, as shares of the reach. They avoid the axes and diagonals, where symmetry traps a run.
_CORNERS = np.array([[-0.75, 0.6], [0.75, 0.6], [0.7, -0.55], [-0.7, -0.55]])
_WITHIN_DOMAIN = 0.35  # of those shares, from a known minimiser
_SCALES = (1, 0.4, 0.1, 5, 50, 1e3, 1e5, 1e-2, 1e-4)  # at which a point of the domain is sought
_MOVES = np.geomspace(1e-4, 1e3, 30)  # that the search without gradients tries in each direction
_ROUNDS, _ESCAPED = 25, 2e4  # of that search, and the distance at which f counts as falling away
_STEEP, _LEVEL = 1e3, 1.001  # f's growth over a doubled reach: beyond a polynomial's, or a plateau
_HALVINGS = 20  # of the reach, at most
_DIGITS = 7  # of a minimiser, beside the reach; the rest are the search's own error
_GRAPH_SAMPLES, _GRAPH_BULK, _GRAPH_MARGIN = 201, 0.05, 0.12  # the bulk leaves out a pole


@dataclass(frozen=True, eq=False)
class Frame:
    middle: Array  # a minimiser, if one was found
    reach: float
    start: tuple[float, ...]
    window: Window


def rounded(number: float, digits: int = 2) -> float:
    return float(f"{number:.{digits}g}")


def _tidy(point: Array, reach: float, digits: int) -> Array:
    return np.round(point, digits - 1 - math.floor(math.log10(reach))) + 0.0


@lru_cache(4 * KEPT)
def minimiser_below(f: ObjectiveSpec, start: tuple[float, ...], reach: float) -> Array | None:
    """A point of rest downhill of the start."""
    found = local_minimiser(f, np.array(start), _BUDGET)
    return None if found is None else at_rest(found, reach)


def at_rest(point: Array, reach: float) -> Array:
    """A point of rest without the last digits, in which two ways of finding it differ."""
    return _tidy(point, reach, _DIGITS)


def is_defined(f: ObjectiveSpec, point: Array) -> bool:
    return bool(np.isfinite(f(point)) and np.isfinite(f.gradient(point)).all())


@lru_cache(KEPT)
@np.errstate(all="ignore")
def frame_of(f: ObjectiveSpec, form: Form) -> Frame:
    """With a penalty or maximised variables, the frame of f is widened to hold the solution."""
    if form.is_plain:
        return _frame_of_f(f)
    plain = frame_of(f, PLAIN)
    middle = solution_below(f, form, plain.start, plain.reach)
    if middle is None:
        middle = form.nearest(plain.middle)
    place = middle[:2] if f.n > 1 else np.append(middle, form.heights(f, middle[None]))
    low, high = np.reshape(astuple(plain.window), (2, 2)).T
    margin = _BESIDE_SOLUTION * (high - low)
    edges = np.column_stack([np.minimum(low, place - margin), np.maximum(high, place + margin)])
    start = form.nearest(np.array(plain.start))
    start = (
        start if is_defined(f, start) and not np.allclose(start, middle) else np.array(plain.start)
    )
    return Frame(middle, plain.reach, tuple(start.tolist()), Window(*edges.ravel().tolist()))


@lru_cache(4 * KEPT)
def solution_below(
    f: ObjectiveSpec, form: Form, start: tuple[float, ...], reach: float
) -> Array | None:
    if form.is_plain:
        return minimiser_below(f, start, reach)
    found = solution_near(f, form, np.array(start), _BUDGET)
    return None if found is None else at_rest(found, reach)


def _frame_of_f(f: ObjectiveSpec) -> Frame:
    corners = np.array([np.resize(corner, f.n) for corner in _CORNERS])
    if f.domain is not None:
        centre, reaches = f.domain.mean(axis=1), np.ptp(f.domain, axis=1) / 2
        middle = centre if f.minima is None else f.minima[0]
    else:
        lows = _low_points(f, corners) if f.minima is None else f.minima
        middle = lows[np.argmin(f.heights(lows))]
        centre = (lows.min(axis=0) + lows.max(axis=0)) / 2
        reach = max(_REACH, _SHARE_OF_DISTANCE * abs(centre).max())
        reach = max(_fitting(f, middle, reach, corners), _ROOM * abs(lows - centre).max())
        reaches = np.full(f.n, rounded(reach))
        centre = _tidy(centre, reach, 2)
    reach = float(reaches.max())
    candidates = [centre + scale * reaches * corner for scale in _SCALES for corner in corners]
    if f.domain is not None and f.minima is not None:
        # A domain's edges are often so steep that no step makes headway from there.
        near = middle + _WITHIN_DOMAIN * reaches * corners
        candidates = [*near[(abs(near - centre) <= reaches).all(axis=1)], *candidates]
    tidied = [_tidy(each, reach, 3) for each in candidates]
    defined = [*islice((each for each in [*tidied, middle] if is_defined(f, each)), len(corners))]
    if not defined:
        raise _nowhere()
    # One that is lower than the minimum, as across a pole, cannot lead to it.
    start = next((each for each in defined if f(each) > f(middle)), defined[0])
    low, high = centre - reaches, centre + reaches
    up = _graph_limits(f, low[0], high[0], start) if f.n == 1 else (low[1], high[1])
    window = Window(float(low[0]), float(high[0]), float(up[0]), float(up[1]))
    return Frame(middle, reach, tuple(start.tolist()), window)


def _nowhere() -> InputError:
    return InputError("f or its gradient is undefined at every point that was tried")


def _low_points(f: ObjectiveSpec, corners: Array) -> Array:
    """Minimisers that are downhill of a few points; or failing that, one point of interest."""
    for scale in _SCALES:
        if probes := [each for each in scale * _REACH * corners if is_defined(f, each)]:
            break
    else:
        raise _nowhere()
    found = [(probe, local_minimiser(f, probe, _BUDGET)) for probe in probes]
    # A search that never left its probe was on a plateau.
    if lows := [low for probe, low in found if low is not None and not np.allclose(low, probe)]:
        return np.array(lows)
    origin = np.zeros(f.n)
    lowest = _lowest_by_values(f, origin if f(origin) < f(probes[0]) else probes[0])
    if lowest is None:
        lowest = origin if scale <= 1 else probes[0]
    return lowest[None]


def _lowest_by_values(f: ObjectiveSpec, point: Array) -> Array | None:
    """A pattern search, which a kink does not stop. None if f only falls or levels out."""
    if f.graph is None:  # too many calls for a Python function
        return None
    axes = np.eye(f.n)
    diagonals = [axes[:1] + axes[1:], axes[:1] - axes[1:]]
    ways = np.vstack([axes, *diagonals])
    moves = (_MOVES[:, None, None] * np.vstack([ways, -ways])).reshape(-1, f.n)
    height = f(point)
    for _ in range(_ROUNDS):
        heights = f.heights(point + moves)
        heights = np.where(np.isfinite(heights), heights, np.inf)
        if heights.min() >= height:
            break
        point, height = point + moves[heights.argmin()], heights.min()
    is_level = (f.heights(point + np.vstack([axes, -axes])) == height).any()
    return None if is_level or abs(point).max() > _ESCAPED else point


def _fitting(f: ObjectiveSpec, middle: Array, reach: float, corners: Array) -> float:
    """The reach, halved while f overflows at its edge, or has long since levelled out."""
    base, fitted = f(middle), reach
    for _ in range(_HALVINGS):
        far, near = (f.heights(middle + share * fitted * corners) - base for share in (1, 0.5))
        growth = far / near
        is_level = ((growth >= 1) & (growth < _LEVEL)).all()
        if not (is_level or (growth > _STEEP).any() or np.isposinf(far).any()):
            return fitted
        fitted /= 2
    return reach


def _graph_limits(f: ObjectiveSpec, left: float, right: float, start: Array) -> tuple[float, float]:
    heights = f.heights(np.linspace(left, right, _GRAPH_SAMPLES)[:, None])
    heights = np.append(heights[np.isfinite(heights)], f(start))
    low, high = np.quantile(heights, [_GRAPH_BULK, 1 - _GRAPH_BULK])
    if heights.min() >= low - (high - low):
        low = heights.min()
    low, high = min(low, heights[-1]), max(high, heights[-1])
    margin = _GRAPH_MARGIN * (high - low) or max(1.0, abs(low))
    return low - margin, high + margin
