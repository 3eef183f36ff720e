"""What sort of point of f + g a run rests at.

Let P be the derivative of prox_{s g} at x − s∇f, and H the Hessian of f. The range of P holds the
directions in which x is free to move, and along them f + g bends as P H P + (P − P²)/s does. Where
P does not exist, a positive H still shows a minimum, since g is convex.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, Indices, Mask
from flowopt.diagnosis.ends import Ends, scales
from flowopt.diagnosis.nearness import Field
from flowopt.rules.expression import SCALAR, VECTOR, symbol
from flowopt.rules.functions import where
from flowopt.rules.language import grad, norm, x
from flowopt.rules.minmax import operator
from flowopt.rules.proximal import prox

_STEP, _SIZE = symbol("probe", "step"), symbol("probe", "size")
_MOST_VARIABLES = 400  # since the matrices are dense
_ENTRIES_AT_ONCE = 2**20
_GAP = 1e-6  # of a point's size, for differences: they round at 1e-10 and are cut off at 1e-12
_SMOOTH = 1e-3  # of a derivative: the most by which those from the two sides differ without a kink
_FREE = 1e-6  # an eigenvalue of P above this is no rounding error
_FLAT = 1e-7  # of the largest curvature: below it a sign is not trusted
# A curvature is trusted if it changes by less than half over several times the way that is left.
_BEYOND, _STEADY = 4, 0.5
_UNOPPOSED = 1e-3  # of a force: at rest, far less than this share of it moves x
_NEARBY = 0.05  # of a point's size: further from a stationary point, it is not about that one


def composite_kinds(ends: Ends) -> NDArray[np.str_]:
    kinds, n = np.full(len(ends.runs), "undetermined"), ends.system.f.n
    if n <= _MOST_VARIABLES:
        batch = max(_ENTRIES_AT_ONCE // n**2, 1)
        for first in range(0, len(kinds), batch):
            runs = ends.runs[first : first + batch]
            kinds[runs] = _kinds(ends.of(runs))
    return kinds


@np.errstate(all="ignore")
def _kinds(ends: Ends) -> NDArray[np.str_]:
    at, size = ends.position, scales(ends.position, ends.travel.T).max(axis=0)
    least, most, convexity, way = _bending(ends, at, size)
    least_on, most_on, convexity_on, _ = _bending(ends, at + _BEYOND * way, size)

    def is_positive(here: Array, beyond: Array) -> Mask:
        return (here > _FLAT) & (np.abs(beyond - here) < _STEADY * here)

    kinds = np.full(len(size), "undetermined")
    kinds[is_positive(-least, -least_on)] = "saddle"
    kinds[is_positive(-most, -most_on)] = "maximum"
    kinds[is_positive(least, least_on) | is_positive(convexity, convexity_on)] = "minimum"
    kinds[~(np.abs(way).max(axis=0) <= _NEARBY * size)] = "undetermined"
    return kinds


def _bending(ends: Ends, at: Array, size: Array) -> tuple[Array, Array, Array, Array]:
    """The least and the most curvature of f + g, the least of f, and Newton's way to rest.

    They are in units of 1/s. A direction that is not free counts as 1, and a kink gives NaN.
    """
    gradient, hessian, is_smooth = _derivative(ends.field([grad(x)]), at, size, ends.runs)
    steepness = np.maximum(np.abs(hessian).max(axis=(1, 2)), np.abs(gradient).max(axis=0) / size)
    step = np.where(steepness > 0, 1 / steepness, 1)
    stepped = replace(ends, values={**ends.values, _STEP: step})
    mapping = stepped.field([ends.system.own(prox(x, _STEP), VECTOR)])
    image, slope, is_regular = _derivative(mapping, at - step * gradient, size, ends.runs)

    scaled, unit = step[:, None, None] * hessian, np.eye(len(at))
    shares, axes = np.linalg.eigh(slope)
    free = shares > _FREE
    along = axes.transpose(0, 2, 1) @ scaled @ axes * (free[:, :, None] & free[:, None, :])
    curvatures = np.linalg.eigvalsh(along + np.where(free, 1 / shares - 1, 1)[:, None] * unit)
    curvatures[~(is_smooth & is_regular)] = np.nan
    convexity = np.where(is_smooth, np.linalg.eigvalsh(scaled)[:, 0], np.nan)
    way = np.linalg.pinv(unit - slope @ (unit - scaled)) @ np.nan_to_num(image - at).T[:, :, None]
    return curvatures[:, 0], curvatures[:, -1], convexity, way[:, :, 0].T


def _derivative(field: Field, at: Array, size: Array, runs: Indices) -> tuple[Array, Array, Mask]:
    """The value, the symmetric derivative with a matrix for each run, and whether it exists."""
    n, gap = len(at), _GAP * size
    shifts = np.eye(n)[:, :, None] * gap
    found = field(np.concatenate([at[None], at + shifts, at - shifts]), runs)
    ahead, behind = (found[1 : n + 1] - found[0]) / gap, (found[0] - found[n + 1 :]) / gap
    matrix = ((ahead + behind) / 2).transpose(2, 0, 1)
    scale = np.maximum(np.abs(matrix).max(axis=(1, 2)), np.abs(found[0]).max(axis=0) / size)
    exists = np.abs(ahead - behind).max(axis=(0, 1)) <= _SMOOTH * scale
    exists &= np.isfinite(scale)
    matrix = np.where(np.isfinite(scale)[:, None, None], matrix, 0)
    return found[0], (matrix + matrix.transpose(0, 2, 1)) / 2, exists


@np.errstate(all="ignore")
def is_pushed(ends: Ends) -> Mask:
    """Whether a steady force that g does not oppose is still there, which a tiny step hides.

    The residual divides by the step, so rounding can give it zeros anywhere. This takes a step of
    its own, which is long enough to show.
    """
    system = ends.system
    slope = operator if system.is_min_max else grad
    size = scales(ends.position, ends.travel.T).max(axis=0)
    sized = replace(ends, values={**ends.values, _SIZE: size})
    reach, force = _GAP * _SIZE, norm(slope(x))
    moved = prox(x - reach / force * slope(x), reach / force)
    is_steady = norm(slope(moved) - slope(x)) < _STEADY * force
    verdict = system.own(where(is_steady & (norm(moved - x) > _UNOPPOSED * reach), 1, 0), SCALAR)
    return np.asarray(sized.field([verdict])(ends.position[None], ends.runs)[0, 0] > 0)
