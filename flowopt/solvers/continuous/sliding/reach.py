"""Which flows have surfaces to slide on."""

from __future__ import annotations

import functools

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.oracle import Oracle
from flowopt.rules import Expr
from flowopt.rules.proximal import expanded, words
from flowopt.rules.rewriting import operations
from flowopt.solvers.continuous.lookout.features import has_entries
from flowopt.solvers.continuous.sliding.field import SwitchedField
from flowopt.solvers.continuous.traits import is_kinked
from flowopt.systems.spec import FlowSpec

_MOST_ENTRIES = 250_000  # surfaces times unknowns: their normals are a dense matrix
_PROBE_SIZES = (1, 1, 1, 0.1, 10, 1e3)  # of the points from which a surface is sought
_PROBE_STEPS = 12  # of Newton's method, onto the surface
_REACHED = 1e-13  # of the probe's size: a step this short is round-off
_NO_JUMP = 1e-9  # of its size off the surface: a jump that shrinks so much on it is round-off


def switched_field(flow: FlowSpec) -> SwitchedField | None:
    """None if the flow has no jump that can be read off its rule."""
    if flow.restart is not None or flow.singular or not is_kinked(flow):
        return None
    rule = [*flow.rule.values()]
    if words(rule):  # a proximal map is continuous, so a jump can come only from f
        is_opaque = operations(expanded(rule)) & {"repeat", "callback"}
        if is_opaque or not flow.f.source.kinked:
            return None
    return _field(tuple(flow.rule.values()), flow.states, flow.f.source, tuple(flow.constants()))


def may_slide(flow: FlowSpec) -> bool:
    """Whether the rates were seen to jump across a surface, and not just along it.

    A flow with inertia crosses a kink of f, and max(0, x)² has no jump. Those keep to the usual
    integrators, which are quicker. This rests on samples, so a run that sticks there is run again.
    """
    field = switched_field(flow)
    return field is not None and _jumps_across(field, len(flow.constants()))


@functools.lru_cache(maxsize=32)
def _field(
    rule: tuple[Expr, ...], states: tuple[Expr, ...], f: Oracle, constants: tuple[Expr, ...]
) -> SwitchedField | None:
    if not all(has_entries(rate, f) for rate in rule):
        return None
    field = SwitchedField(rule, states, f, constants)
    return field if 0 < len(field.surfaces) * len(field.coordinates) <= _MOST_ENTRIES else None


@functools.lru_cache(maxsize=32)
@np.errstate(all="ignore")
def _jumps_across(field: SwitchedField, constants: int) -> bool:
    random = np.random.default_rng(0)
    for size in _PROBE_SIZES:
        point = size * random.normal(size=len(field.coordinates))
        point[0] = abs(point[0])
        values = random.uniform(0.5, 1.5, constants)
        mixed = field.at(np.r_[point, random.uniform(-1, 1, len(field.surfaces)), values])
        pushes = np.einsum("ij,ji->i", mixed.normals, mixed.jumps)
        for i in np.flatnonzero(np.abs(pushes) > 0).tolist():
            if abs(_push_on(field, i, point.copy(), values)) > _NO_JUMP * abs(pushes[i]):
                return True
    return False


def _push_on(field: SwitchedField, surface: int, point: Array, values: Array) -> float:
    """The jump in ds/dt, at a point of the surface near this one; 0 if none is found."""
    weights = np.ones(len(field.surfaces))
    size = np.abs(point[1:]).max()
    for _ in range(_PROBE_STEPS):
        weights = np.where(field.at(np.r_[point, weights, values]).gaps < 0, -1.0, 1.0)
        local = field.at(np.r_[point, weights, values])
        normal = local.normals[surface]
        move = local.gaps[surface] * normal / (normal @ normal)
        if np.abs(move).max() <= _REACHED * size:
            return float(normal @ local.jumps[:, surface])
        point[1:] -= move
    return 0.0
