"""Nodes of a path on a kink of f, where the gradient and the Hessian are those of one branch."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import grad, x
from flowopt.stability.arguments import gradient_flow
from flowopt.stability.equations import Equations
from flowopt.stability.kinds import kinds_of_points
from flowopt.stability.kinds.shapes import shape_of
from flowopt.stability.kinks import kinked, may_have_kinks

_MOST_AXES = 12  # along which a path is nudged; each costs a line search
_RANDOM_WAYS = 2  # beside the axes, which miss a fall along a diagonal


def kinks_on(f: ObjectiveSpec, nodes: Array) -> Array:
    """Those nodes. With no formula, calls may be dear, and only the last node is looked at."""
    if not may_have_kinks(f):
        return nodes[:0]
    exact = f.graph is not None
    nodes = np.unique(nodes, axis=0) if exact else nodes[-1:]
    gradient = Equations(gradient_flow(f), [grad(x)], [x], {})
    return nodes[kinked(gradient, nodes, exact)]


def settled_at(f: ObjectiveSpec, kinks: Array) -> bool:
    """Whether f is shown not to fall below its tangent at any of them."""
    return shape_of(f).convex or bool((kinds_of_points(f, kinks) == "minimum").all())


def nudges(times: Array, n: int) -> list[Array]:
    """Changes of a path that keep its start, and cost little effort."""
    askew = np.random.default_rng(0).uniform(-1, 1, (_RANDOM_WAYS if n > 1 else 0, n))
    ways = np.vstack([np.eye(min(n, _MOST_AXES), n), askew])
    ramp = np.sin(np.pi / 2 * times / times[-1])
    return [np.outer(ramp, way) for way in (*ways, *-ways)]
