"""Zeros of equations by Newton's method, and a local minimiser of f."""

from __future__ import annotations

from collections import deque

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.objective import Objective
from flowopt.rules import grad, x
from flowopt.stability.curvature import LARGEST_FULL
from flowopt.stability.equations import Equations
from flowopt.systems.flow import Flow


def newton(
    equations: Equations, starts: Array, low: Array, high: Array, passes: int = 300
) -> tuple[Array, Array]:
    """Where each start ends, and whether that is a zero. One that leaves the box is given up."""
    at, width = starts.copy(), high - low
    found = np.zeros(len(at), dtype=bool)
    best, least = at.copy(), np.full(len(at), np.inf)
    idle, active = np.zeros(len(at), dtype=int), np.arange(len(at))
    with np.errstate(all="ignore"):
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
            # Rounding stops the corrections short of zero, and far short at a multiple root.
            stuck = idle[active] >= np.where(least[active] < 1e-10, 2, 12)
            done = (least[active] < 1e-15) | (stuck & (least[active] < 2e-5))
            found[active[done]] = True
            at[active] = here + move / np.maximum(1, 4 * np.abs(move / width).max(axis=1))[:, None]
            inside = ((at[active] >= low - width / 4) & (at[active] <= high + width / 4)).all(
                axis=1
            )
            active = active[inside & ~done & ~stuck]
    found[active] = least[active] < 1e-10
    return best, found


def _corrections(equations: Equations, at: Array, scale: Array) -> tuple[Array, Array]:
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
    regular = np.abs(np.linalg.det(slopes)) > 1e-6
    move[regular] = -np.linalg.solve(slopes[regular], values[regular])
    cut = 1e-13 if equations.exact else 1e-9
    move[~regular] = -np.linalg.pinv(slopes[~regular], cut) @ values[~regular]
    consistent = np.abs(values + slopes @ move).max(axis=(1, 2)) < 1e-9
    return np.where(usable[:, None], move[:, :, 0] * scale, np.nan), consistent & usable


def _matrix_free(equations: Equations, at: Array, value: Array) -> tuple[Array, Array]:
    from scipy.sparse.linalg import LinearOperator, lgmres

    slope = LinearOperator((len(at),) * 2, lambda u: equations.product(at, u.ravel()), dtype=float)
    if not np.isfinite(value).all():
        return np.full((1, len(at)), np.nan), np.array([False])
    move = lgmres(slope, -value, rtol=1e-6, maxiter=20)[0]
    left, noise = (
        np.linalg.norm(slope @ move + value),
        1e-13 * np.linalg.norm(slope @ (1 + abs(at))),
    )
    return move[None], np.array([left <= 0.1 * np.linalg.norm(value) + noise])


def polished(equations: Equations, near: Array, reach: float, passes: int = 300) -> Array | None:
    """The zero within `reach` (1 + |x|) of a point, if Newton's method finds one."""
    if not equations.values(near[None]).any():
        return near
    room = reach * (1 + np.abs(near))
    [root], [found] = newton(equations, near[None], near - 4 * room, near + 4 * room, passes)
    if not (found and (np.abs(root - near) <= room).all()):
        return None
    # A multiple root is only approached, and its tiny curvature would pass for a true one.
    rounded = np.round(root, 10) + 0
    return np.asarray(root if equations.values(rounded[None]).any() else rounded)


def local_minimiser(f: Objective, near: Array, budget: int = 5000) -> Array | None:
    """A point downhill of `near` where the gradient vanishes, by L-BFGS, or None.

    It takes values and gradients alone, `budget` of each at most, and goes on by the gradient once
    f is flat to round-off. A slope that only fades, as that of exp(−x), has no minimiser.
    """
    at, pairs = np.array(near, dtype=float), deque[tuple[Array, Array]](maxlen=12)
    with np.errstate(all="ignore"):
        height, slope = f(at), f.gradient(at)
        first, reach, share = np.linalg.norm(slope), 1 + np.linalg.norm(at), 1.0
        if not np.isfinite(height + first):
            return None
        if first == 0:
            return at
        way = -0.01 * reach * slope / first
        for _ in range(budget):
            trial = at + share * way
            if not np.linalg.norm(trial) < 1e8 * reach:
                return None
            if np.linalg.norm(share * way) <= 1e-15 * np.linalg.norm(at) + 1e-17 * reach:
                break
            lower, turned = f(trial), f.gradient(trial)
            level = lower <= height + 1e-13 * abs(height) and turned @ turned < slope @ slope
            if not (np.isfinite(lower + turned @ turned) and (lower < height or level)):
                share /= 3
                continue
            if curved := (trial - at) @ (turned - slope) > 0:
                pairs.append((trial - at, turned - slope))
            way = _quasi_newton(pairs, turned) if curved else 3 * share * way
            at, height, slope, share = trial, lower, turned, 1.0
        # Past a minimiser f rises again, which it does not on a fading slope.
        onward = (at - near) / (np.linalg.norm(at - near) or 1)
        rises = onward @ f.gradient(at + 1e-3 * (1 + np.linalg.norm(at)) * onward) > 0
        close = np.linalg.norm(way) <= 1e-6 * (1 + np.linalg.norm(at))
        settled = rises and np.linalg.norm(slope) <= 1e-6 * (1 + first) and close
    return at if settled or (first < 1e-10 and np.allclose(at, near, 1e-9, 1e-12)) else None


def precise_minimiser(f: Objective, near: Array) -> Array | None:
    """The same, finished by Newton's method, which a minimiser as flat as that of x⁴ needs."""
    rough = local_minimiser(f, near)
    if f.graph is None or f.n > 50:
        return rough
    flow, start = Flow({x: -grad(x)}, f), np.asarray(near if rough is None else rough, dtype=float)
    root = polished(Equations(flow, [grad(x)], [x], {}), start, 2 if rough is None else 0.01)
    if root is None or not f(root) <= f(start) + 1e-14 * abs(f(start)):
        return rough
    if rough is None:  # Newton's method also finds saddles
        around = root + 0.01 * (1 + np.abs(root)) * np.vstack([np.eye(f.n), -np.eye(f.n)])
        curvatures = np.linalg.eigvalsh(f.hessian(root))
        if (f.heights(around) < f(root)).any() or curvatures[0] < -1e-9 * curvatures[-1]:
            return None
    return root


def _quasi_newton(pairs: deque[tuple[Array, Array]], slope: Array) -> Array:
    way, weights = -slope, []
    for move, change in reversed(pairs):
        weights.append(move @ way / (move @ change))
        way = way - weights[-1] * change
    move, change = pairs[-1]
    way = way * (move @ change) / (change @ change)
    for (move, change), weight in zip(pairs, reversed(weights), strict=True):
        way = way + (weight - change @ way / (move @ change)) * move
    return np.asarray(way)
