"""Whether equations have a derivative at a point, or a jump or a corner.

A smooth function differs less from its neighbours the nearer they are. Across a kink, the
difference of the values or of the slopes stays.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.stability.equations import Equations
from flowopt.stability.switches import switches

_RUNGS = np.array([1.0, 30.0, 900.0])[:, None, None]  # distances, in units of the nearest
_STAYS = 0.25  # the share by which a difference that stays may vary over the rungs
# The nearest neighbour, as (a share of a coordinate, a floor): just past the error of a root,
# or for slopes by differences far enough for those to have several digits.
_NEAREST, _NEAREST_SECANT = (1e-11, 1e-14), (1e-7, 1e-10)
_LEAST_KINK, _LEAST_SECANT_KINK = 1e-9, 1e-3  # as a share of the slope; less may be round-off
_WAYS, _SECANT_WAYS = 4, 1  # each is followed forwards and back


def may_have_kinks(f: ObjectiveSpec) -> bool:
    return f.graph is None or bool(switches([f.graph.value], f.graph.variables))


@np.errstate(all="ignore")
def kinked(equations: Equations, rows: Array, exact: bool, jumps: bool = True) -> Mask:
    """For each row. Unless `exact`, only values are asked for.

    Without `jumps` the equations are known to be continuous, and a steep step is not taken for one.
    """
    share, floor = _NEAREST if exact else _NEAREST_SECANT
    lengths = _RUNGS * (share * np.abs(rows) + floor)
    random = np.random.default_rng(0)
    probe, *ways = random.normal(size=(1 + (_WAYS if exact else _SECANT_WAYS), rows.shape[1]))

    def on_rungs(function: Callable[[Array], Array], way: Array) -> Array:
        places = (rows + way * lengths).reshape(-1, rows.shape[1])
        return function(places).reshape(len(_RUNGS), len(rows), -1)

    def slopes(places: Array) -> Array:
        return equations.products(places, np.broadcast_to(probe, places.shape))

    found, here = np.zeros(len(rows), dtype=bool), equations.values(rows)
    sides = [side for way in ways for side in (way, -way)]
    values = [on_rungs(equations.values, side) for side in sides]
    if jumps:
        for there in values:
            found |= _stays(there, here, _LEAST_KINK)
    if exact:
        first, *others = (on_rungs(slopes, side) for side in sides)
        if jumps:
            others.append(slopes(rows))
        for other in others:
            found |= _stays(first, other, _LEAST_KINK)
    else:
        for ahead, behind in zip(values[::2], values[1::2], strict=True):
            found |= _stays((ahead - here) / _RUNGS, (here - behind) / _RUNGS, _LEAST_SECANT_KINK)
    return found


def _stays(one: Array, other: Array, least: float) -> Mask:
    """Whether some entry has much the same gap, and no trifling one, on every rung."""
    gaps = one - other
    clear = np.abs(gaps) > least * (np.abs(one) + np.abs(other))
    steady = np.abs(gaps - gaps[0]) <= _STAYS * np.abs(gaps[0])
    return np.asarray((clear & steady).all(axis=0).any(axis=1))
