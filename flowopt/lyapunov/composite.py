"""x* and the least value of f + g, for a system with a penalty."""

from __future__ import annotations

import numpy as np

from flowopt.algorithms.proximal import fista
from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.penalties.penalty import Penalty
from flowopt.rules import x
from flowopt.solvers.discrete.iterate import iterate
from flowopt.stability.curvature import ritz_values
from flowopt.systems.spec import SystemSpec

_MOST_STEPS = 100_000  # with restarts, enough for a condition number of some millions
_TRIES, _CUT = 6, 8  # the curvature may be larger on the way than at the start
_POLISH = 100  # steps, beside twice those taken: rest is declared well above round-off
_GAP = 1e-6  # of the point's size, for a curvature by differences


def cost_at(system: SystemSpec, point: Array) -> float:
    return float(system.evaluate([system.cost], {x: point})[0])


def composite_minimiser(system: SystemSpec, near: Array) -> Array:
    """A local one, by restarted FISTA. The system's own rule may be slow, or may never rest."""
    assert system.penalty is not None
    method = fista(face_of(system.f, Objective), face_of(system.penalty, Penalty), restart=True)
    step = 1 / _largest_curvature(system, near)
    for _ in range(_TRIES):
        run = iterate(method, near, step, _MOST_STEPS, save_every=_MOST_STEPS)
        if run.status == "converged":
            more = 2 * run.nit + _POLISH
            return iterate(method, run.x_final, step, more, gtol=0, save_every=more).x_final
        step /= _CUT
    raise InputError("no minimiser of f + g was found near the run; give x_star or f_star")


def _largest_curvature(system: SystemSpec, at: Array) -> float:
    """Or 1, where f does not bend."""
    f, gap = system.f, _GAP * (np.abs(at).max() or 1)
    slope = f.gradient(at)
    found = ritz_values(lambda way: (f.gradient(at + gap * way) - slope) / gap, f.n, exact=False)
    largest = float(np.abs(found).max())
    return largest if 0 < largest < np.inf else 1.0
