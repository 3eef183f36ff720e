"""Running a sweep again, to watch a candidate along each of its runs."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from flowopt.arrays import Array, point
from flowopt.errors import InputError, real
from flowopt.faces import face_of
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.checking.findings import Check, SweepCheck
from flowopt.lyapunov.checking.monitor import HALF_WAY, OUTCOMES, monitor
from flowopt.lyapunov.checking.single import check_run
from flowopt.lyapunov.checking.watch import Watch
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.optimum import given_stars, needs_optimum, optimum, optimum_of
from flowopt.results.sweep import Sweep, study_of
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, x
from flowopt.solvers.continuous.simulate import simulate
from flowopt.solvers.discrete.iterate import iterate
from flowopt.stability.aims import seeks_stationary_points
from flowopt.stability.minima import nearest_minimiser
from flowopt.sweeps.dispatch import dispatch
from flowopt.sweeps.plan import SweepPlan
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec


def check_sweep(sweep: Sweep, watch: Watch) -> SweepCheck:
    study = study_of(sweep)
    if study is None:
        raise InputError("a loaded sweep cannot be run again to check it; repeat the sweep")
    if not isinstance(watch.V, Expr):
        return _one_by_one(study, watch)
    system = study.runner.system
    by_run = _stars_by_run(sweep, study, watch.V, watch)
    if isinstance(system, AlgorithmSpec):
        by_run[HALF_WAY] = sweep.nit.ravel() / 2
    else:
        by_run[HALF_WAY] = (sweep.settings["t0"] + sweep.extra["t_final"].ravel()) / 2
    runner = study.runner.monitored(monitor(study.runner, watch.V, watch))
    found = dispatch(replace(study, runner=runner, by_run=by_run))
    initial, final, first_rise, worst_rise = (found[name] for name in OUTCOMES[:-1])
    failure = found.get("first_failure")
    return SweepCheck(shown(system, watch.V), initial, final, first_rise, worst_rise, failure)


def _one_by_one(study: SweepPlan, watch: Watch) -> SweepCheck:
    """For a V that is a Python function, which no compiled loop can call."""
    rows = []
    for index in range(study.size):
        seen = check_run(_single_run(study, index), watch)
        rows.append(_outcomes(seen))
    initial, final, first_rise, worst_rise, failure = np.transpose(rows).reshape(-1, *study.shape)
    failure = None if watch.claim is None else failure
    return SweepCheck(seen.V, initial, final, first_rise, worst_rise, failure)


def _outcomes(seen: Check) -> list[float]:
    first, worst = seen.first_violation, seen.worst_violation
    failure = None if seen.claim is None else seen.claim.first_failure
    return [
        seen.values[0],
        seen.values[-1],
        math.inf if first is None else first.t,
        0 if worst is None else worst.rise,
        math.inf if failure is None else failure,
    ]


def _single_run(study: SweepPlan, index: int) -> Trajectory:
    """One run of the sweep again, with its path."""
    options = {name: value for name, value in study.runner.settings.items() if value is not None}
    by_role: dict[str, dict[str, Any]] = defaultdict(dict)
    for symbol, value in study.values(np.array(index)).items():
        role, name = symbol.data
        by_role[role][name] = value
    theirs = {f"f.{name}": value for name, value in by_role["parameter"].items()}
    system = study.runner.system.with_parameters(**by_role["setting"], **theirs)
    initial = by_role["state"]
    x0 = initial.pop("x")
    if isinstance(system, AlgorithmSpec):
        [step] = by_role["step"].values()
        return iterate(face_of(system, Algorithm), x0, step, initial=initial, **options)
    return simulate(face_of(system, Flow), x0, initial=initial, **options)


def _stars_by_run(sweep: Sweep, study: SweepPlan, V: Expr, watch: Watch) -> dict[Expr, Array]:
    """A row for each run, of those of x* and f* that V uses."""
    if not needs_optimum([V], watch.f_star):
        given = given_stars(watch.f_star)
        return {star: np.full(study.size, value) for star, value in given.items()}
    system = study.runner.system
    if watch.x_star is None and (system.is_min_max or not seeks_stationary_points(system)):
        points, heights = _rests(sweep, study)
    elif study.runner.system.penalty is not None:
        points, heights = _given_point(study, watch)
    else:
        points, heights = _minimisers(sweep, study, watch)
    if watch.f_star is not None:
        heights = np.full(sweep.shape, real("f_star", watch.f_star))
    return {X_STAR: points.reshape(-1, len(sweep.names)), F_STAR: heights.ravel()}


def _rests(sweep: Sweep, study: SweepPlan) -> tuple[Array, Array]:
    """Where each run came to rest, or else the rest of the best run at its grid point; and f."""
    points, heights = sweep.x_final.copy(), sweep.f_final.copy()
    for place in np.ndindex(sweep.shape[:-1]):
        moving = sweep.status[place] != "converged"
        if moving.any():
            best = np.argmin(np.where(sweep.success[place], sweep.f_final[place], np.inf))
            run = _single_run(study, int(np.ravel_multi_index((*place, int(best)), sweep.shape)))
            points[place][moving], heights[place][moving] = optimum_of(run)
    return points, heights


def _given_point(study: SweepPlan, watch: Watch) -> tuple[Array, Array]:
    """The caller's x*, and f + g there with the parameters of each run."""
    system = study.runner.system
    points = np.tile(point("x_star", watch.x_star, system.f.names), (study.size, 1))
    values = {**study.values(np.arange(study.size)), x: points}
    return points, system.evaluate([system.cost], values, study.size)[0]


def _minimisers(sweep: Sweep, study: SweepPlan, watch: Watch) -> tuple[Array, Array]:
    """The known minimiser nearest to each run, or else the best found at its grid point; and f."""
    f = study.runner.system.f
    points, heights = np.empty(sweep.x_best.shape), np.empty(sweep.shape)
    known: dict[tuple[float, ...], tuple[Array, float]] = {}  # by the parameters of f
    for place in np.ndindex(sweep.shape[:-1]):
        swept = _objective_parameters(study, place)
        key = tuple(swept.values())
        if key not in known:
            near = sweep.x_best[place][np.argmin(sweep.f_best[place])]
            here = f.with_parameters(**swept) if swept else f
            known[key] = optimum(here, near, watch.x_star, watch.f_star)
        points[place], heights[place] = known[key]
    if watch.x_star is None and f.minima is not None:
        points = nearest_minimiser(f.minima, sweep.x_best)
    return points, heights


def _objective_parameters(study: SweepPlan, place: tuple[int, ...]) -> dict[str, float]:
    """The values at a grid point of those parameters of f that are swept."""
    found = {}
    for (symbol, grid), index in zip(study.axes.items(), place, strict=True):
        role, name = symbol.data
        if role == "parameter":
            found[name] = grid[index]
    return found
