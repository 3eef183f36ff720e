"""A solution near a point: a minimiser of f + g, or a stationary point of a min-max problem."""

from __future__ import annotations

import numpy as np
from numpy.linalg import norm

from flowopt.arrays import EPSILON, Array
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.evaluating import proximal_point
from flowopt.rules import grad, x
from flowopt.stability.arguments import gradient_flow
from flowopt.stability.downhill import local_minimiser
from flowopt.stability.equations import Equations
from flowopt.stability.roots import polished
from flowopt.systems.form import Form

_FIRST_MOVE, _ESCAPED, _FARTHEST_ROOT = 0.01, 1e8, 1e4  # as shares of 1 + |x|
_LONGER, _SHORTER = 1.25, 0.5  # factors of the step, after one that held and one that did not
_SETTLED = 1e-9  # of the greatest slope seen: a residual below it is that of a solution
_ROUND_OFF = 8 * EPSILON  # relative


def solution_near(f: ObjectiveSpec, form: Form, near: Array, budget: int) -> Array | None:
    """None if none was found with about `budget` gradients."""
    if form.is_plain:
        return local_minimiser(f, near, budget)
    if not form.maximize:
        found, is_settled = descended(f, form, near, budget)
        return found if is_settled else None
    if form.penalty is not None:
        return None
    slope = Equations(gradient_flow(f), [grad(x)], [x], {})
    return polished(slope, near, _FARTHEST_ROOT * (1 + float(norm(near))), passes=30)


@np.errstate(all="ignore")
def descended(f: ObjectiveSpec, form: Form, near: Array, budget: int) -> tuple[Array | None, bool]:
    """The end of a descent on f + g, or None if that runs off; and whether it is at rest there.

    This is FISTA with restarts, and a step that is fitted to the change of the gradient.
    """
    assert form.penalty is not None
    at = ahead = form.nearest(np.array(near, dtype=float))
    slope, reach, count = f.gradient(at), 1 + norm(at), 0
    steepest, residual = float(norm(slope)), np.inf
    if not np.isfinite(steepest):
        return at, False
    step = float(_FIRST_MOVE * reach / (steepest or 1))
    for _ in range(budget):
        if not norm(target := ahead - step * slope) < _ESCAPED * reach:
            return None, False
        trial = proximal_point(form.penalty, target, step)
        turned, move = f.gradient(trial), norm(trial - ahead)
        if move <= _ROUND_OFF * norm(trial):
            return trial, True
        if not (step * norm(turned - slope) <= move and np.isfinite(f(trial))):
            step *= _SHORTER
            continue
        residual = move / step
        steepest = max(steepest, float(residual))
        if residual <= _ROUND_OFF * steepest:
            return trial, True
        count = 0 if (ahead - trial) @ (trial - at) > 0 else count + 1
        at, ahead = trial, trial + count / (count + 3) * (trial - at)
        slope, step = f.gradient(ahead), step * _LONGER
        if not np.isfinite(slope).all():  # momentum has left the domain of f
            ahead, slope, count = at, turned, 0
    return at, bool(residual <= _SETTLED * steepest)
