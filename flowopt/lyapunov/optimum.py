"""The numbers that x* and f* stand for along a run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array, point
from flowopt.errors import InputError, real
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.composite import composite_minimiser, cost_at
from flowopt.lyapunov.resting import destination
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.results.trajectory import Trajectory, system_of
from flowopt.rules import Expr
from flowopt.rules.rewriting import depends
from flowopt.stability.downhill import precise_minimiser
from flowopt.stability.minima import nearest_minimiser
from flowopt.stability.saddles import saddle_near
from flowopt.systems.spec import SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Point

Stars = dict[Expr, "Array | float"]


def minimiser(f: ObjectiveSpec, near: Array, x_star: Point | None = None) -> Array:
    """As given, else the nearest known one, else a local one found from `near`."""
    if x_star is not None:
        return point("x_star", x_star, f.names)
    if f.minima is not None:
        return nearest_minimiser(f.minima, np.asarray(near))
    found = precise_minimiser(f, near)
    if found is None:
        raise InputError("no minimiser was found near the run; give x_star or f_star")
    return found


def optimum(
    f: ObjectiveSpec, near: Array, x_star: Point | None = None, f_star: float | None = None
) -> tuple[Array, float]:
    """The `minimiser` x*, and f*: as given, or else f(x*)."""
    best = minimiser(f, near, x_star)
    return best, f(best) if f_star is None else real("f_star", f_star)


def penalised_optimum(
    system: SystemSpec, near: Array, x_star: Point | None = None, f_star: float | None = None
) -> tuple[Array, float]:
    """As `optimum`, for f + g."""
    if x_star is None:
        x_star = composite_minimiser(system, near)
    best = point("x_star", x_star, system.f.names)
    return best, cost_at(system, best) if f_star is None else real("f_star", f_star)


def optimum_of(
    run: Trajectory, x_star: Point | None = None, f_star: float | None = None
) -> tuple[Array, float]:
    """x* and f*: as given, else where the run's rule rests, else at a minimiser of f."""
    system = system_of(run)
    x_star = destination(run) if x_star is None else x_star
    if x_star is None and system.is_min_max:
        x_star = saddle_near(system, run.x_best) if system.penalty is None else None
        if x_star is None:
            raise InputError("no saddle was found near the run; give x_star")
    if system.penalty is not None:
        return penalised_optimum(system, run.x_best, x_star, f_star)
    return optimum(system.f, run.x_best, x_star, f_star)


def needs_optimum(roots: Sequence[Expr], f_star: float | None) -> bool:
    """Whether x* must be known to evaluate the expressions."""
    return depends(roots, [X_STAR]) or (depends(roots, [F_STAR]) and f_star is None)


def given_stars(f_star: float | None) -> Stars:
    """What is known with no x*."""
    return {} if f_star is None else {F_STAR: real("f_star", f_star)}


def stars(
    run: Trajectory, roots: Sequence[Expr], x_star: Point | None, f_star: float | None
) -> Stars:
    """Values for those of x* and f* that the expressions use."""
    if not needs_optimum(roots, f_star):
        return given_stars(f_star)
    best, least = optimum_of(run, x_star, f_star)
    return {X_STAR: best, F_STAR: least}
