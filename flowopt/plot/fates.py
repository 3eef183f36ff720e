"""Which attractor each run of a sweep ends at, or why it ends at none."""

from __future__ import annotations

import contextlib

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from flowopt.arrays import Array, Indices, Mask
from flowopt.diagnosis.status import Status
from flowopt.errors import InputError
from flowopt.faces import spec_of
from flowopt.results.sweep import Sweep, status_codes
from flowopt.rules import grad, hess, norm, value, x
from flowopt.systems.spec import SystemSpec

DIVERGED, CYCLING, UNSETTLED, FAILED = -1, -2, -3, -4  # attractors are numbered from 0

_APART = 0.004  # of the starts' spread: ends that are closer belong to one attractor
_MOST_VARIABLES = 20  # for a Hessian at the end of every run
_FLAT = 1e-6  # of the typical gradient at the starts: a run with less has all but stopped
_SLOW = 20  # a run whose gradient has fallen so many times may be at a minimum, and is asked
_SINGULAR = 1e-3  # a curvature, beside the greatest, along what may be a curve of minima
_LEVEL = 1e-6  # of the typical fall of f: ends that differ by less are equally high
_MANY_PIECES = 8  # equally high ends with no curvature; fewer may well be separate points


def fates_of(found: Sweep, setting: tuple[int, ...]) -> tuple[Indices, Indices]:
    """At one place of the grid: the fate of each run, and the lowest run of each attractor."""
    codes, ends = status_codes(found)[setting], found.x_final[setting]
    fates = np.full(len(codes), UNSETTLED)
    fates[codes == Status.diverged.code] = DIVERGED
    fates[codes == Status.failed.code] = FAILED
    fates[codes == Status.cycling.code] = CYCLING
    settled = (codes == Status.converged.code) | ((fates == UNSETTLED) & _is_still(found, setting))
    if not settled.any():
        return fates, np.empty(0, int)
    spread = np.ptp(found.starts, axis=0)
    fates[settled] = _clusters(ends[settled] / np.where(spread > 0, spread, spread.max()))
    by_height = np.flatnonzero(settled)[np.argsort(found.f_final[setting][settled])]
    _, firsts = np.unique(fates[by_height], return_index=True)
    return fates, by_height[firsts]


@np.errstate(all="ignore")
def merged_continua(
    found: Sweep, setting: tuple[int, ...], fates: Indices, lowest: Indices
) -> tuple[Indices, Indices, Mask]:
    """As `fates_of`, with the pieces of a curve or region of ends as one; and which those are."""
    settled, count = fates >= 0, len(lowest)
    if not count:
        return fates, lowest, np.zeros(0, bool)
    ends, heights = found.x_final[setting], found.f_final[setting][lowest]
    spread = np.ptp(found.starts, axis=0)
    offsets = (ends[settled] - ends[lowest][fates[settled]]) / np.where(
        spread, spread, spread.max()
    )
    is_set = np.zeros(count, bool)
    is_set[fates[settled][abs(offsets).max(axis=1) > 3 * _APART]] = True
    owners = np.arange(count)
    if (system := _system_at(found, setting)) is not None:
        [first] = system.evaluate([value(x)], {x: found.starts}, len(ends))
        fall = np.median(abs(np.nan_to_num(first) - heights.min()))
        pieces = np.flatnonzero(is_set | _is_singular(system, ends[lowest]))
        pieces = pieces[np.argsort(heights[pieces])]
        for level in np.split(pieces, 1 + np.flatnonzero(np.diff(heights[pieces]) > _LEVEL * fall)):
            if len(level) > _MANY_PIECES or is_set[level].any():
                owners[level], is_set[level] = level[0], True
    kept, numbers = np.unique(owners, return_inverse=True)
    return np.where(settled, numbers[np.maximum(fates, 0)], fates), lowest[kept], is_set[kept]


def _is_singular(system: SystemSpec, rows: Array) -> Mask:
    if system.f.n <= _MOST_VARIABLES:
        with contextlib.suppress(InputError):  # f may have no Hessian
            [hessians] = system.evaluate([hess(x)], {x: rows}, len(rows))
            sizes = abs(np.linalg.eigvalsh(np.nan_to_num(hessians)))
            return np.asarray(sizes.min(axis=1) <= _SINGULAR * sizes.max(axis=1))
    return np.zeros(len(rows), bool)


def _system_at(found: Sweep, setting: tuple[int, ...]) -> SystemSpec | None:
    if found.system is None:
        return None
    values = {name: found.over[name][i] for name, i in zip(found.over, setting, strict=True)}
    values.pop("step", None)
    return spec_of(found.system).with_parameters(**values)


def _clusters(points: Array) -> Indices:
    """A number for each point, shared by those whose cells of a fine grid touch."""
    cells, cell_of_point = np.unique(np.rint(points / _APART), axis=0, return_inverse=True)
    pairs = KDTree(cells).query_pairs(1, np.inf, output_type="ndarray")
    touching = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(cells), len(cells)))
    _, cluster_of_cell = connected_components(touching, directed=False)
    return cluster_of_cell[cell_of_point.ravel()]


@np.errstate(all="ignore")
def _is_still(found: Sweep, setting: tuple[int, ...]) -> Mask:
    """Whether a run that used up its time had all but stopped, at a stationary point."""
    system, ends = _system_at(found, setting), found.x_final[setting]
    if system is None:
        return np.zeros(len(found.starts), bool)
    [first] = system.evaluate([norm(grad(x))], {x: found.starts}, len(ends))
    [last] = system.evaluate([norm(grad(x))], {x: ends}, len(ends))
    typical, near = np.median(np.nan_to_num(first)), _APART * np.ptp(found.starts)
    still = last <= _FLAT * typical
    if (slow := ~still & (last <= typical / _SLOW)).any():
        still[slow] = _distance_to_minimum(system, ends[slow]) <= near / 2
    if "v_final" in found.extra:
        still &= abs(found.extra["v_final"][setting]).max(axis=1) <= 2 * near
    return still


def _distance_to_minimum(system: SystemSpec, rows: Array) -> Array:
    """The length of Newton's step where f curves upwards, and infinity elsewhere."""
    distances = np.full(len(rows), np.inf)
    if system.f.n <= _MOST_VARIABLES:
        with contextlib.suppress(InputError):  # f may have no Hessian
            slopes, hessians = system.evaluate([grad(x), hess(x)], {x: rows}, len(rows))
            curvatures, ways = np.linalg.eigh(np.nan_to_num(hessians))
            steps = np.einsum("nij,ni->nj", ways, slopes) / curvatures
            distances = np.where(curvatures[:, 0] > 0, np.linalg.norm(steps, axis=1), np.inf)
    return distances
