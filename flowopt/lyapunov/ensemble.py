"""Watching a candidate along every run of a sweep, inside the loop, so that no path is stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, non_negative, positive, real
from flowopt.lyapunov.candidate import (
    F_STAR,
    X_STAR,
    accuracy,
    candidate,
    climbing,
    needs_optimum,
    optimum,
    optimum_of,
    rounding_error,
    uncertainty,
)
from flowopt.lyapunov.claims import CLEAR, T0, V0, ceiling, excused
from flowopt.lyapunov.notation import shown
from flowopt.lyapunov.rises import DRIFT, Memory, Sample, judged, started, steps_that_add_up
from flowopt.results.sweep import Sweep, study_of
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, equal, k, maximum, minimum, t, where, x
from flowopt.rules.expression import ONE
from flowopt.rules.rewriting import depends, substitute, substitute_all
from flowopt.solvers.continuous.lanes.slots import ORIGIN
from flowopt.solvers.continuous.simulate import simulate
from flowopt.solvers.discrete.iterate import iterate
from flowopt.solvers.runner import Monitor
from flowopt.solvers.slots import slot
from flowopt.stability.aims import seeks_stationary_points
from flowopt.stability.minima import nearest_minimiser
from flowopt.sweeps.dispatch import dispatch
from flowopt.systems.algorithm import Algorithm
from flowopt.tables import html_table

SEEN, CARRIED, CONSTANT, HALF_WAY = map(slot, ["seen", "carried", "constant", "half_way"])
PAST = Memory(*(slot(f"V_{name}") for name in Memory._fields))
MIRRORED = Memory(*(slot(f"minus_V_{name}") for name in Memory._fields))  # of −V, for its falls
_OUTCOMES = ("initial", "final", "first_violation", "worst_violation", "first_failure")
FIRST, LAST, FIRST_RISE, WORST_RISE, FIRST_FAILURE = map(slot, _OUTCOMES)


@dataclass(frozen=True, eq=False, repr=False)
class SweepCheck:
    """What was observed of V. Each array has the shape of the sweep."""

    V: str
    initial: Array  # V at the start
    final: Array
    first_violation: Array  # the time of the first rise, or infinity
    worst_violation: Array  # the size of the largest rise, or 0
    first_failure: Array | None = None  # when the claim first fails, or infinity
    evidence: str = "observed"

    @property
    def holds(self) -> Any:
        """For each run, whether V never rose, or whether the claim held if there is one."""
        return np.isinf(self.first_violation if self.first_failure is None else self.first_failure)

    def __bool__(self) -> bool:
        return bool(self.holds.all())

    def __str__(self) -> str:
        rose, total = int(np.isfinite(self.first_violation).sum()), self.initial.size
        verdict = f"does not increase in any of {total} runs"
        if rose:
            verdict = f"rises in {rose} of {total} runs, most by {self.worst_violation.max():.3g}"
        if self.first_failure is not None:
            verdict += f"; the claim holds in {int(self.holds.sum())}"
        return f"V = {self.V} {verdict} (observed)"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        heading = f"V = {self.V}"
        return html_table(heading, [("verdict", str(self).removeprefix(f"{heading} "))])


def check_sweep(
    sweep: Sweep, V: Any, two_sided: bool, x_star: Any, f_star: Any, claims: Mapping[str, Any]
) -> SweepCheck:
    study, system = study_of(sweep), study_of(sweep).runner.system
    V = candidate(system, V)
    by_run = _stars_by_run(sweep, V, x_star, f_star)
    if isinstance(system, Algorithm):
        by_run[HALF_WAY] = sweep.nit.ravel() / 2
    else:
        by_run[HALF_WAY] = (sweep.settings["t0"] + sweep.extra["t_final"].ravel()) / 2
    loop = study.runner.monitored(_monitor(study.runner, V, two_sided, claims))
    found = dispatch(replace(study, runner=loop, by_run=by_run))
    outcomes: dict[str, Any] = {name: found.get(name) for name in _OUTCOMES}
    return SweepCheck(shown(system, V), **outcomes)


def _stars_by_run(sweep: Sweep, V: Expr, x_star: Any, f_star: Any) -> dict[Expr, Array]:
    if not needs_optimum([V], f_star):
        given = {} if f_star is None else {F_STAR: real("f_star", f_star)}
        return {star: np.full(sweep.f_final.size, value) for star, value in given.items()}
    if x_star is None and not seeks_stationary_points(study_of(sweep).runner.system):
        found = _rests(sweep, f_star)
    else:
        found = _minimisers(sweep, x_star, f_star)
    return {X_STAR: found[X_STAR].reshape(-1, len(sweep.names)), F_STAR: found[F_STAR].ravel()}


def _rests(sweep: Sweep, f_star: Any) -> dict[Expr, Array]:
    """Where each run came to rest, or else the rest of the best run at its grid point."""
    found = {X_STAR: sweep.x_final.copy(), F_STAR: sweep.f_final.copy()}
    for place in np.ndindex(sweep.shape[:-1]):
        moving = sweep.status[place] != "converged"
        if moving.any():
            heights = np.where(sweep.success[place], sweep.f_final[place], np.inf)
            index = np.ravel_multi_index((*place, int(np.argmin(heights))), sweep.shape)
            for star, value in optimum_of(_single_run(sweep, int(index))).items():
                found[star][place][moving] = value
    if f_star is not None:
        found[F_STAR][...] = real("f_star", f_star)
    return found


def _minimisers(sweep: Sweep, x_star: Any, f_star: Any) -> dict[Expr, Array]:
    """The known minimiser nearest to each run, or else the best one found at its grid point."""
    f, axes = study_of(sweep).runner.system.f, study_of(sweep).axes
    found = {X_STAR: np.empty(sweep.x_best.shape), F_STAR: np.empty(sweep.shape)}
    known: dict[Any, dict[Expr, Any]] = {}
    for place in np.ndindex(sweep.shape[:-1]):
        swept = zip(axes.items(), place, strict=True)
        own = {s.data[1]: grid[i] for (s, grid), i in swept if s.data[0] == "parameter"}
        if (key := tuple(own.values())) not in known:
            near = sweep.x_best[place][np.argmin(sweep.f_best[place])]
            known[key] = optimum(f.with_parameters(**own) if own else f, near, x_star, f_star)
        for star, value in known[key].items():
            found[star][place] = value
    if x_star is None and f.minima is not None:
        found[X_STAR] = nearest_minimiser(f.minima, sweep.x_best)
    return found


def _monitor(loop: Any, V: Expr, two_sided: bool, claims: Mapping[str, Any]) -> Monitor:
    """The tests of `rises` and `claims`, one sample at a time."""
    system, stepping = loop.system, isinstance(loop.system, Algorithm)
    if not stepping and depends([V], [k]):
        raise InputError("a flow has no step number k; write V in t")
    rtol, atol = accuracy(loop.settings)
    parts = [V, uncertainty(system, V, rtol, atol), rounding_error(system, V)]
    parts += [climbing(system, V), climbing(system, -V)]
    if not stepping and system.restart is not None:
        parts = substitute_all(parts, {t: t - ORIGIN})
    V, error, rounding, rising, falling = parts
    error, rounding = (where(bound < math.inf, bound, 0) for bound in (error, rounding))
    height, later = where(equal(V, V), V, math.inf), SEEN > 0
    sides = {PAST: Sample(height, error, rounding, rising, ONE)}
    if two_sided:
        sides[MIRRORED] = Sample(-height, error, rounding, falling, ONE)

    advance, first_rise, worst_rise = {SEEN: SEEN + 1}, FIRST_RISE, WORST_RISE
    for past, sample in sides.items():
        found = judged(past, sample, steps_that_add_up(rtol), where)
        broken = later & found.broken
        first_rise = where(broken, minimum(first_rise, t), first_rise)
        worst_rise = where(broken, maximum(worst_rise, found.rise), worst_rise)
        for name, next_value, first in zip(past, found.memory, started(sample), strict=True):
            advance[name] = where(later, next_value, first)
    start = dict.fromkeys([*advance, FIRST, LAST, WORST_RISE], 0.0)
    always = {
        FIRST: where(later, FIRST, V),
        LAST: V,
        FIRST_RISE: first_rise,
        WORST_RISE: worst_rise,
    }
    allowed = error + PAST.error_before
    for kind, claimed in claims.items():
        if kind == "factor":
            if not stepping:
                raise InputError("factor is for the steps of an algorithm; a flow has a rate")
            met = ~later | (non_negative("factor", claimed) * PAST.before + allowed >= V)
        elif kind == "power":
            weight, early = t ** positive("power", claimed), (k if stepping else t) <= HALF_WAY
            slack = excused(error, V, always[FIRST], rounding, where)
            always[CONSTANT] = where(early, maximum(CONSTANT, (V + slack) * weight), CONSTANT)
            met, start[CONSTANT] = early | ((V - slack) * weight <= CONSTANT), -math.inf
        else:
            ends = {V0: always[FIRST], T0: loop.settings.get("t0", 0)}
            limit = substitute(ceiling(kind, claimed, system, stepping), ends)
            clear = later & (CLEAR * PAST.error_before < PAST.before)
            carried = minimum(CARRIED + where(clear, allowed / PAST.before, 0), DRIFT)
            advance[CARRIED], start[CARRIED] = carried, 0
            slack = error + allowed + carried * abs(V)
            slack = excused(slack, V, always[FIRST], 3 * rounding, where)
            met = (limit + slack >= V) & (math.inf > V)
        always[FIRST_FAILURE] = where(met, FIRST_FAILURE, minimum(FIRST_FAILURE, t))
        start[FIRST_FAILURE] = math.inf
    return Monitor(start | {FIRST_RISE: math.inf}, always, advance)


def _single_run(sweep: Sweep, index: int) -> Trajectory:
    """One run of the sweep again, with its path."""
    study = study_of(sweep)
    options = {name: value for name, value in study.runner.settings.items() if value is not None}
    values = study.values(np.array(index))
    named = {kind: {} for kind in ("setting", "parameter", "state", "step")}  # type: ignore[var-annotated]
    for symbol, value in values.items():
        named[symbol.data[0]][symbol.data[1]] = value
    theirs = {f"f.{name}": value for name, value in named["parameter"].items()}
    system = study.runner.system.with_parameters(**named["setting"], **theirs)
    del named["state"]["x"]
    run: Callable[..., Trajectory] = iterate if named["step"] else simulate
    return run(system, values[x], *named["step"].values(), initial=named["state"], **options)


def check_each(sweep: Sweep, check: Callable[[Any], Any]) -> SweepCheck:
    """One run after another, for a V that is a Python function."""
    rows = []
    for index in range(study_of(sweep).size):
        seen = check(_single_run(sweep, index))
        first, worst, claim = seen.first_violation, seen.worst_violation, seen.claim
        failure = math.inf if claim is None or claim.holds else claim.first_failure
        rows.append(
            [
                *seen.values[[0, -1]],
                first.t if first else math.inf,
                worst.rise if worst else 0,
                failure,
            ]
        )
    columns = np.transpose(rows).reshape(-1, *sweep.shape)
    return SweepCheck(seen.V, *columns[: 4 + (claim is not None)])
