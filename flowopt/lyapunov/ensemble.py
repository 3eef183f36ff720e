"""Watching a candidate along every run of a sweep, inside the loop, so that no path is stored."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.discretizer.algorithm import Algorithm
from flowopt.errors import InputError, non_negative, positive
from flowopt.lyapunov.candidate import F_STAR, X_STAR, accuracy, candidate, stars, uncertainty
from flowopt.lyapunov.claims import T0, V0, ceiling
from flowopt.rules import Expr, equal, k, maximum, minimum, t, text, where, x
from flowopt.rules.rewriting import depends, substitute
from flowopt.running.dispatch import dispatch
from flowopt.running.iteration import iterate
from flowopt.running.lanes import ORIGIN
from flowopt.running.loops import Monitor, slot
from flowopt.running.simulation import simulate
from flowopt.running.sweep_result import Sweep
from flowopt.tables import html_table

SEEN, BEFORE, ERROR_BEFORE, CARRIED, CONSTANT, HALF_WAY = map(
    slot, ["seen", "V_before", "error_before", "carried", "constant", "half_way"]
)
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
    study, system = sweep._study, sweep._study.loop.system
    V = candidate(system, V)
    by_run = _stars_by_run(sweep, V, x_star, f_star)
    if isinstance(system, Algorithm):
        by_run[HALF_WAY] = sweep.nit.ravel() / 2
    else:
        by_run[HALF_WAY] = (sweep.settings["t0"] + sweep.extra["t_final"].ravel()) / 2
    loop = study.loop.monitored(_monitor(study.loop, V, two_sided, claims))
    found = dispatch(replace(study, loop=loop, by_run=by_run))
    outcomes: dict[str, Any] = {name: found.get(name) for name in _OUTCOMES}
    return SweepCheck(text(V), **outcomes)


def _stars_by_run(sweep: Sweep, V: Expr, x_star: Any, f_star: Any) -> dict[Expr, Array]:
    """The known minimiser nearest to each run, or else the best one found at its grid point."""
    f, axes = sweep._study.loop.system._f, sweep._study.axes
    if not depends([V], [X_STAR, F_STAR]):
        return {}
    found = {X_STAR: np.empty(sweep.x_best.shape), F_STAR: np.empty(sweep.shape)}
    known: dict[Any, dict[Expr, Any]] = {}
    for place in np.ndindex(sweep.shape[:-1]):
        swept = zip(axes.items(), place, strict=True)
        own = {s.data[1]: grid[i] for (s, grid), i in swept if s.data[0] == "parameter"}
        if (key := tuple(own.values())) not in known:
            near = sweep.x_best[place][np.argmin(sweep.f_best[place])]
            known[key] = stars(f.with_parameters(**own) if own else f, [V], near, x_star, f_star)
        for star, value in known[key].items():
            found[star][place] = value
    if x_star is None and f.minima is not None:
        distances = np.linalg.norm(sweep.x_best[..., None, :] - f.minima, axis=-1)
        found[X_STAR] = f.minima[np.argmin(distances, axis=-1)]
    return {X_STAR: found[X_STAR].reshape(-1, f.n), F_STAR: found[F_STAR].ravel()}


def _monitor(loop: Any, V: Expr, two_sided: bool, claims: Mapping[str, Any]) -> Monitor:
    """The tests of `observation` and `claims`, one sample at a time."""
    system, stepping = loop.system, isinstance(loop.system, Algorithm)
    if not stepping and depends([V], [k]):
        raise InputError("a flow has no step number k; write V in t")
    error = uncertainty(system, V, *accuracy(loop.settings))
    if not stepping and system._restart is not None:
        V, error = (substitute(part, {t: t - ORIGIN}) for part in (V, error))
    error = where(error < math.inf, error, 0)
    later, allowed = SEEN > 0, error + ERROR_BEFORE
    rise = where(equal(V, V), abs(V - BEFORE) if two_sided else V - BEFORE, math.inf)
    broken = later & (rise > allowed)
    start = dict.fromkeys([SEEN, BEFORE, ERROR_BEFORE, FIRST, LAST, WORST_RISE], 0.0)
    advance = {SEEN: SEEN + 1, BEFORE: V, ERROR_BEFORE: error}
    always = {
        FIRST: where(later, FIRST, V),
        LAST: V,
        FIRST_RISE: where(broken, minimum(FIRST_RISE, t), FIRST_RISE),
        WORST_RISE: where(broken, maximum(WORST_RISE, rise), WORST_RISE),
    }
    for kind, claimed in claims.items():
        if kind == "factor":
            if not stepping:
                raise InputError("factor is for the steps of an algorithm; a flow has a rate")
            met = ~later | (non_negative("factor", claimed) * BEFORE + allowed >= V)
        elif kind == "power":
            weight, early = t ** positive("power", claimed), (k if stepping else t) <= HALF_WAY
            always[CONSTANT] = where(early, maximum(CONSTANT, (V + error) * weight), CONSTANT)
            met, start[CONSTANT] = early | ((V - error) * weight <= CONSTANT), -math.inf
        else:
            ends = {V0: always[FIRST], T0: loop.settings.get("t0", 0)}
            limit = substitute(ceiling(kind, claimed, system, stepping), ends)
            clear = later & (100 * ERROR_BEFORE < BEFORE)
            advance[CARRIED], start[CARRIED] = CARRIED + where(clear, allowed / BEFORE, 0), 0
            met = limit + error + allowed + advance[CARRIED] * abs(V) >= V
        always[FIRST_FAILURE] = where(met, FIRST_FAILURE, minimum(FIRST_FAILURE, t))
        start[FIRST_FAILURE] = math.inf
    return Monitor(start | {FIRST_RISE: math.inf}, always, advance)


def check_each(sweep: Sweep, check: Callable[[Any], Any]) -> SweepCheck:
    """One run after another, for a V that is a Python function."""
    study, rows = sweep._study, []
    options = {name: value for name, value in study.loop.settings.items() if value is not None}
    for index in range(study.size):
        system, values = study.loop.system, study.values(np.array(index))
        named = {kind: {} for kind in ("setting", "parameter", "state", "step")}  # type: ignore[var-annotated]
        for symbol, value in values.items():
            named[symbol.data[0]][symbol.data[1]] = value
        theirs = {f"f.{name}": value for name, value in named["parameter"].items()}
        system = system.with_parameters(**named["setting"], **theirs)
        del named["state"]["x"]
        run: Any = iterate if named["step"] else simulate
        seen = check(
            run(system, values[x], *named["step"].values(), initial=named["state"], **options)
        )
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
