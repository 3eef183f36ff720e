"""The tests of rises.py and claims.py, on the stored samples of one run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from flowopt.arrays import Array, Mask
from flowopt.errors import InputError
from flowopt.lyapunov.checking.claims import T0, V0, Bound, Part, Series
from flowopt.lyapunov.checking.findings import Check, Claim, Violation
from flowopt.lyapunov.checking.rises import Sample, choose, judged, started, steps_that_add_up
from flowopt.lyapunov.checking.samples import FunctionSamples, RuleSamples
from flowopt.lyapunov.checking.watch import Watch
from flowopt.lyapunov.uncertainty import ITERATES, accuracy
from flowopt.results.trajectory import Trajectory, solver_times, system_of
from flowopt.rules import Expr, k, t


@dataclass(frozen=True)
class _Stored(Series[Array]):
    run: Trajectory
    most_steps: float  # whose errors add up
    failures: list[float] = field(default_factory=list)  # the first of each requirement

    @property
    def first_half(self) -> Mask:
        return self.t <= (self.t[0] + self.t[-1]) / 2

    def where(self, condition: Mask | Expr, if_true: Array, if_false: Array | float) -> Array:
        return np.where(np.asarray(condition), if_true, if_false)

    def evaluated(self, rule: Expr) -> Array:
        counts = 0 if self.run.k is None else self.run.k
        given = {t: self.t, k: counts, V0: self.V[0], T0: self.t[0]}
        return system_of(self.run).evaluate([rule], given, len(self.t))[0]

    def running_total(self, terms: Array, most: float) -> Array:
        return np.minimum(np.cumsum(terms), most)

    def peak_of_first_half(self, values: Array) -> Array:
        return np.max(values[self.first_half], keepdims=True)

    def require(self, condition: Mask | Expr, part: Part) -> None:
        failing = ~np.asarray(condition)
        if part == "after the start":
            failing[0] = False
        elif part == "second half":
            failing[self.first_half] = False
        if failing.any():
            self.failures.append(float(self.t[np.argmax(failing)]))


def check_run(run: Trajectory, watch: Watch) -> Check:
    samples: RuleSamples | FunctionSamples
    if isinstance(watch.V, Expr):
        samples = RuleSamples(run, watch.V, watch.x_star, watch.f_star)
    else:
        samples = FunctionSamples(run, watch.V, watch.x_star, watch.f_star)
    if not np.isfinite(samples.values[0]):
        raise InputError(f"V is {samples.values[0]} at the start of the run")
    series = _series(run, samples)
    violations = list(_changes(series, samples, 1))
    falls = _changes(series, samples, -1)  # sought only as far as they are needed
    if watch.two_sided:
        violations = sorted([*violations, *falls], key=lambda found: found.index)
    return Check(
        V=samples.name,
        t=run.t,
        values=samples.values,
        first_violation=violations[0] if violations else None,
        worst_violation=max(violations, key=lambda found: abs(found.rise), default=None),
        violations=len(violations),
        conserved=not violations and next(falls, None) is None,
        dissipated=samples.dissipated() if isinstance(samples, RuleSamples) else None,
        claim=None if watch.claim is None else _tested(watch.claim, series),
    )


@np.errstate(all="ignore")
def _series(run: Trajectory, samples: RuleSamples | FunctionSamples) -> _Stored:
    within = accuracy(run.settings)
    errors = np.nan_to_num(samples.errors(within), posinf=0)
    rounding = errors if run.k is not None else np.nan_to_num(samples.errors(ITERATES), posinf=0)
    steps, most_steps = np.append(0, _steps_between(run)), steps_that_add_up(within.rtol)
    errors_before = np.append(0, errors[:-1])
    return _Stored(
        V=samples.values,
        error=errors,
        rounding=rounding,
        first=samples.values[:1],
        before=np.append(0, samples.values[:-1]),
        error_before=errors_before,
        allowed=(errors + errors_before) * np.minimum(steps, most_steps),
        steps=steps,
        t=run.t,
        run=run,
        most_steps=most_steps,
    )


def _steps_between(run: Trajectory) -> Array:
    """How many steps, each with an error of its own, lie between neighbouring samples."""
    if run.k is not None:
        return np.diff(run.k).astype(float)
    ends = solver_times(run)
    if ends is None:
        return np.full(len(run.t) - 1, max(1, run.nit / len(run.t)))
    return np.maximum(np.diff(np.searchsorted(ends, run.t)), 1.0)


def _changes(
    series: _Stored, samples: RuleSamples | FunctionSamples, sign: int
) -> Iterator[Violation]:
    """The rises of V, or with the sign −1 its falls."""
    signed = sign * np.where(np.isnan(series.V), np.inf, series.V)
    if (signed[1:] <= signed[:-1]).all() and np.isfinite(signed).all():
        return
    columns = (signed, series.error, series.rounding, samples.climbing(sign), series.steps)
    rows: Iterator[Sample[float]] = map(Sample, *(column.tolist() for column in columns))
    memory = started(next(rows), 0.0)
    for index, sample in enumerate(rows, 1):
        broken, rise, tolerance, memory = judged(memory, sample, series.most_steps, choose)
        if broken:
            yield Violation(index, float(series.t[index]), sign * rise, tolerance)


@np.errstate(all="ignore")
def _tested(claim: Bound, series: _Stored) -> Claim:
    if len(series.V) < 2:
        raise InputError("a claimed rate needs a run of at least one step")
    claim.test(series)
    first, figure = min(series.failures, default=None), claim.measured(series)
    return Claim(claim.statement, first is None, first, None if figure is None else float(figure))
