"""Runs under a constraint: a start outside its set, and which points may count as the best."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, Mask, show
from flowopt.penalties import evaluating
from flowopt.rules.expression import TRUE, Expr, dot
from flowopt.rules.language import x
from flowopt.rules.proximal import POINT
from flowopt.rules.rewriting import substitute, without_names
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_DRIFT = 1e-7  # of the size of x: how far an integrator's error may take a flow out of its set


def entered(
    system: SystemSpec, starts: ArrayLike, values: Mapping[Expr, ArrayLike], runs: int = 1
) -> tuple[Array, Mask]:
    """The starts within the set, and which had to be moved. `values` may differ by row."""
    points, g = np.asarray(starts), system.penalty
    if g is None or g.nearest is None or not points.size:
        return points, np.zeros(points.shape[:-1], bool)
    inside = evaluating.entry(g, points, values, runs)
    return inside, ~evaluating.is_rounding(points, inside)


def feasible_start(system: SystemSpec, start: Mapping[Expr, Any]) -> tuple[dict[Expr, Any], str]:
    """That of one run, with the end of its message."""
    inside, moved = entered(system, start[x], {})
    remark = ""
    if moved and system.penalty is not None:
        remark = f"; the start was not inside the {system.penalty.name}, "
        remark += f"and was moved to x = {show(inside)}"
    return {**start, x: inside}, remark


def is_feasible(system: SystemSpec) -> Expr:
    """The condition that x is in the set. Outside it, a low value of f means nothing."""
    g, in_steps = system.penalty, isinstance(system, AlgorithmSpec)
    if g is None or g.nearest is None:
        return TRUE
    if g.entry is not None:  # the method has its own way in, and never leaves
        return TRUE
    if in_steps and without_names([system.rule[x]])[0].op == "prox":
        return TRUE
    gap, slack = substitute(g.nearest, {POINT: x}) - x, evaluating.ROUNDING if in_steps else _DRIFT
    return dot(gap, gap) <= slack**2 * dot(x, x)
