"""Zeros of equations by Newton's method, from many starts at once."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.stability.curvature import LARGEST_FULL
from flowopt.stability.equations import Equations

_MOST_PASSES = 300  # towards a multiple root, each gains only a fraction of a digit
# The size of a correction, beside the point's: at round-off; at a simple root, at worst; and at a
# multiple one, of which round-off leaves few digits.
_EXACT, _SIMPLE, _MULTIPLE = 1e-15, 1e-10, 2e-5
_LAST_TRIES, _PATIENCE = 2, 12  # passes with no gain, once at a simple root and before
_STRIDES = 4  # no move crosses more than one of so many parts of the box, nor leaves it by more
_REGULAR = 1e-6  # a determinant of scaled equations above which a plain solve is safe
_EXACT_NOISE, _DIFFERENCE_NOISE = 1e-13, 1e-9  # of a Jacobian, relative
_CONSISTENT = 1e-9  # what a move may leave of the scaled linear equations
_KRYLOV_TOLERANCE, _KRYLOV_RESTARTS = 1e-6, 20  # a move need not be exact, since another follows
_KRYLOV_LEFT = 0.1  # the share of the residual that such a move may leave
_ROUND_DIGITS = 10  # to which a root is rounded, if it then is exact


@np.errstate(all="ignore")
def newton(
    equations: Equations, starts: Array, low: Array, high: Array, passes: int = _MOST_PASSES
) -> tuple[Array, Mask]:
    """Where each start ends, and whether that is a zero. One that leaves the box is given up."""
    at, width = starts.copy(), high - low
    found = np.zeros(len(at), dtype=bool)
    best, least = at.copy(), np.full(len(at), np.inf)  # after the least correction, and its size
    idle, active = np.zeros(len(at), dtype=int), np.arange(len(at))
    for _ in range(passes):
        if not len(active):
            break
        here = at[active]
        scale = np.minimum(width, 1 + np.abs(here))
        move, consistent = _corrections(equations, here, scale)
        size = np.abs(move / scale).max(axis=1)
        better = consistent & (size < least[active])
        best[active[better]], least[active[better]] = (here + move)[better], size[better]
        idle[active] = np.where(better, 0, idle[active] + 1)
        stuck = idle[active] >= np.where(least[active] < _SIMPLE, _LAST_TRIES, _PATIENCE)
        done = (least[active] < _EXACT) | (stuck & (least[active] < _MULTIPLE))
        found[active[done]] = True
        strides = np.maximum(1, _STRIDES * np.abs(move / width).max(axis=1))
        at[active] = there = here + move / strides[:, None]
        inside = (there >= low - width / _STRIDES) & (there <= high + width / _STRIDES)
        active = active[inside.all(axis=1) & ~done & ~stuck]
    found[active] = least[active] < _SIMPLE
    return best, found


def _corrections(equations: Equations, at: Array, scale: Array) -> tuple[Array, Mask]:
    """The shortest Newton moves, and whether each would remove the whole residual."""
    values = equations.values(at)
    if at.shape[1] > LARGEST_FULL:
        return _matrix_free(equations, at[0], values[0])
    slopes = equations.jacobians(at) * scale[:, None, :]
    # Each equation in its own units, or a fading one would count as met on a flat tail.
    units = np.abs(slopes).max(axis=2)
    usable = np.isfinite(units + values).all(axis=1) & ((units > 0) | (values == 0)).all(axis=1)
    units[~(units > 0)] = 1
    slopes, values = slopes / units[:, :, None], (values / units)[:, :, None]
    slopes[~usable] = values[~usable] = 0
    move = np.empty_like(values)
    regular = np.abs(np.linalg.det(slopes)) > _REGULAR
    move[regular] = -np.linalg.solve(slopes[regular], values[regular])
    cut = _EXACT_NOISE if equations.exact else _DIFFERENCE_NOISE
    move[~regular] = -np.linalg.pinv(slopes[~regular], cut) @ values[~regular]
    consistent = np.abs(values + slopes @ move).max(axis=(1, 2)) < _CONSISTENT
    return np.where(usable[:, None], move[:, :, 0] * scale, np.nan), consistent & usable


def _matrix_free(equations: Equations, at: Array, value: Array) -> tuple[Array, Mask]:
    from scipy.sparse.linalg import LinearOperator, lgmres

    slope = LinearOperator((len(at),) * 2, lambda u: equations.product(at, u.ravel()), dtype=float)
    if not np.isfinite(value).all():
        return np.full((1, len(at)), np.nan), np.array([False])
    move, _ = lgmres(slope, -value, rtol=_KRYLOV_TOLERANCE, maxiter=_KRYLOV_RESTARTS)
    left = np.linalg.norm(slope @ move + value)
    noise = _EXACT_NOISE * np.linalg.norm(slope @ (1 + abs(at)))
    return move[None], np.array([left <= _KRYLOV_LEFT * np.linalg.norm(value) + noise])


def polished(
    equations: Equations, near: Array, reach: float, passes: int = _MOST_PASSES
) -> Array | None:
    """The zero within `reach` (1 + |x|) of a point, if Newton's method finds one."""
    if not equations.values(near[None]).any():
        return near
    room = reach * (1 + np.abs(near))
    low, high = near - _STRIDES * room, near + _STRIDES * room
    [root], [found] = newton(equations, near[None], low, high, passes)
    if not (found and (np.abs(root - near) <= room).all()):
        return None
    # A multiple root is only approached, and its tiny curvature would pass for a true one.
    rounded = np.round(root, _ROUND_DIGITS) + 0
    return np.asarray(root if equations.values(rounded[None]).any() else rounded)
