"""A local minimiser of f, downhill of a point."""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.linalg import norm

from flowopt.arrays import Array
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import grad, x
from flowopt.stability.arguments import gradient_flow
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished

_MEMORY = 12  # pairs of a move and the gradient's change, as is usual for L-BFGS
_STRETCH = 3  # by which a step that failed is cut, and one that met no curvature is lengthened
_LEVEL = 1e-13  # a rise of f, relative, that may be round-off
_SETTLED = 1e-6  # the share of the first slope, and of the point's size, that may be left to go
_NO_SLOPE = 1e-10  # a start with less is a minimiser if the search hardly leaves it:
_HARDLY_RTOL, _HARDLY_ATOL = 1e-9, 1e-12
_LARGEST_POLISHED = 50  # variables; Newton's method forms a Hessian in each of many passes
_NO_HIGHER = 1e-14  # a rise of f, relative, that polishing may cost
_NO_BEND = 1e-9  # a negative curvature, beside the greatest, that may be round-off

# Distances, as shares of 1 + |x|:
_FIRST_MOVE = 0.01  # short, so as to stay in the start's valley
_ESCAPED = 1e8  # f falls for ever
_PAST = 1e-3  # beyond a minimiser, where f rises again
_NEARBY, _AFAR = 0.01, 2  # for Newton's method, from a rough minimiser and from the start
_LAST_DIGIT, _LEAST_MOVE = 1e-15, 1e-17  # of x, and of the start's size where x is 0


@np.errstate(all="ignore")
def local_minimiser(f: ObjectiveSpec, near: Array, budget: int = 5000) -> Array | None:
    """A point downhill of `near` where the gradient vanishes, by L-BFGS, or None.

    It takes values and gradients alone, `budget` of each at most, and goes on by the gradient once
    f is flat to round-off. A slope that only fades, as that of exp(−x), has no minimiser.
    """
    at, pairs = np.array(near, dtype=float), deque[tuple[Array, Array]](maxlen=_MEMORY)
    height, slope = f(at), f.gradient(at)
    first_slope, reach, share = norm(slope), 1 + norm(at), 1.0
    if not np.isfinite(height + first_slope):
        return None
    if first_slope == 0:
        return at
    way = -_FIRST_MOVE * reach * slope / first_slope
    for _ in range(budget):
        trial = at + share * way
        if not norm(trial) < _ESCAPED * reach:
            return None
        if norm(share * way) <= _LAST_DIGIT * norm(at) + _LEAST_MOVE * reach:
            break
        lower, turned = f(trial), f.gradient(trial)
        flatter = lower <= height + _LEVEL * abs(height) and turned @ turned < slope @ slope
        if not (np.isfinite(lower + turned @ turned) and (lower < height or flatter)):
            share /= _STRETCH
            continue
        if (trial - at) @ (turned - slope) > 0:
            pairs.append((trial - at, turned - slope))
            way = _quasi_newton(pairs, turned)
        else:
            way = _STRETCH * share * way
        at, height, slope, share = trial, lower, turned, 1.0
    settled = norm(slope) <= _SETTLED * (1 + first_slope) and norm(way) <= _SETTLED * (1 + norm(at))
    if settled and _rises_past(f, near, at):
        return at
    stayed = np.allclose(at, near, _HARDLY_RTOL, _HARDLY_ATOL)
    return at if first_slope < _NO_SLOPE and stayed else None


def _rises_past(f: ObjectiveSpec, start: Array, end: Array) -> bool:
    """Past a minimiser f rises again, which it does not on a fading slope."""
    onward = (end - start) / (norm(end - start) or 1)
    return bool(onward @ f.gradient(end + _PAST * (1 + norm(end)) * onward) > 0)


def precise_minimiser(f: ObjectiveSpec, near: Array) -> Array | None:
    """The same, finished by Newton's method, which a minimiser as flat as that of x⁴ needs."""
    rough = local_minimiser(f, near)
    if f.graph is None or f.n > _LARGEST_POLISHED:
        return rough
    start = np.asarray(near if rough is None else rough, dtype=float)
    gradient = Equations(gradient_flow(f), [grad(x)], [x], {})
    root = polished(gradient, start, _AFAR if rough is None else _NEARBY)
    if root is None or not f(root) <= f(start) + _NO_HIGHER * abs(f(start)):
        return rough
    if rough is None and _falls_around(f, root):  # Newton's method also finds saddles
        return None
    return root


def _falls_around(f: ObjectiveSpec, at: Array) -> bool:
    around = at + _NEARBY * (1 + np.abs(at)) * np.vstack([np.eye(f.n), -np.eye(f.n)])
    curvatures = np.linalg.eigvalsh(f.hessian(at))
    return bool((f.heights(around) < f(at)).any() or curvatures[0] < -_NO_BEND * curvatures[-1])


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
