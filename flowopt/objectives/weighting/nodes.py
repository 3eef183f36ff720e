"""The nodes and weights of Gauss rules."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from flowopt.arrays import Array

Rule = Callable[[int], tuple[Array, Array]]  # nodes and weights, from their number

_EDGE = 1 - 1e-15  # the edge itself may belong to the other side of a jump


@functools.cache
def lobatto(order: int) -> tuple[Array, Array]:
    """The rule on [0, 1] with a node at each end, so that no kink hides beside one."""
    from scipy.special import eval_legendre, roots_jacobi

    nodes = np.concatenate([[-_EDGE], roots_jacobi(order - 2, 1, 1)[0], [_EDGE]])
    weights = eval_legendre(order - 1, nodes) ** -2.0
    return (nodes + 1) / 2, weights / weights.sum()


def hermite(order: int) -> tuple[Array, Array]:
    """The rule for the weight exp(−u²/2) on the whole line."""
    return np.polynomial.hermite_e.hermegauss(order)


@functools.cache
def product_rule(rule: Rule, order: int, dimension: int) -> tuple[Array, Array]:
    """The same rule along each axis, with a row for each node."""
    nodes, weights = rule(order)
    places = np.indices((order,) * dimension).reshape(dimension, -1).T
    return nodes[places], weights[places].prod(axis=1)
