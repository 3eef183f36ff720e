"""Whether a slow outward spiral of a min-max method goes on for ever.

No run is long enough to show that. But where a step is an affine map, its powers do.
"""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array, Mask, lengths
from flowopt.diagnosis.ends import Ends
from flowopt.diagnosis.growth import VAST
from flowopt.rules.expression import walk
from flowopt.rules.language import grad
from flowopt.rules.rewriting import degree
from flowopt.systems.spec import SystemSpec

_SQUARINGS = 36  # 7e10 steps: round-off in the matrix grows to 1e-5 at most in so many
_MOST_STATES = 200  # entries of all states together, for which the squarings take a moment
_MOST_ENTRIES = 4_000_000  # of all the runs' matrices together


def is_affine(system: SystemSpec) -> bool:
    """Whether the rule is plainly the same affine map at every step."""
    graph = system.f.graph
    if graph is None or system.timed or degree(graph.entries("value", 0), graph.variables) > 2:
        return False
    moving = set(system.states)
    for expr in walk(system.rule.values()):
        if not (inputs := [arg for arg in expr.args if arg in moving]):
            continue
        is_multiple = len(inputs) == 1 and (
            expr.op == "mul" or (expr.op == "div" and expr.args[0] in moving)
        )
        is_gradient = expr.op == "f" and expr is grad(expr.args[0])
        if not (is_multiple or is_gradient or expr.op in ("add", "neg", "named")):
            return False
        moving.add(expr)
    return True


@np.errstate(all="ignore")
def spiral_out(ends: Ends) -> Mask:
    """For runs of an affine algorithm: whether their steps grow geometrically from here on."""
    states = ends.system.states
    here = np.column_stack([ends.values[state] for state in states])
    count, width = here.shape
    grows = np.zeros(count, bool)
    if width > _MOST_STATES:
        return grows
    for rows in np.array_split(ends.runs, 1 + count * width**2 // _MOST_ENTRIES):
        grows[rows] = _steps_grow(ends.of(rows), here[rows])
    return grows


def _steps_grow(ends: Ends, here: Array) -> Mask:
    count, width = here.shape
    step = ends.field(list(ends.system.rule.values()), ends.system.states)
    size = lengths(here) + lengths(ends.travel)
    offsets = np.vstack([np.zeros(width), np.eye(width)])[:, :, None] * size
    images = step(here.T + offsets, ends.runs)
    power = ((images[1:] - images[0]) / size).transpose(2, 1, 0)
    move = images[0].T - here
    grows = np.zeros(count, bool)
    for _ in range(_SQUARINGS):
        power = power @ power
        grows |= lengths((power @ move[:, :, None])[:, :, 0]) > VAST * lengths(move)
    return grows
