"""The tests of rises.py and claims.py, as slots in the loop of a sweep, which stores no path."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from flowopt.arrays import Mask
from flowopt.lyapunov.candidate import refuse_step_number
from flowopt.lyapunov.checking.claims import T0, V0, Part, Series
from flowopt.lyapunov.checking.rises import Memory, Sample, judged, started, steps_that_add_up
from flowopt.lyapunov.checking.watch import Watch
from flowopt.lyapunov.uncertainty import ITERATES, accuracy, climbing, uncertainty
from flowopt.rules import Expr, equal, k, maximum, minimum, t, where
from flowopt.rules.expression import FALSE, ONE, ZERO, as_expr
from flowopt.rules.rewriting import substitute, substitute_all
from flowopt.solvers.continuous.lanes.slots import ORIGIN
from flowopt.solvers.runner import Monitor, Runner
from flowopt.solvers.slots import slot
from flowopt.systems.spec import AlgorithmSpec, FlowSpec

# The slots that hold the findings, by their names in a SweepCheck.
OUTCOMES = ("initial", "final", "first_violation", "worst_violation", "first_failure")
_FIRST, _LAST, _FIRST_RISE, _WORST_RISE, _FIRST_FAILURE = map(slot, OUTCOMES)
HALF_WAY = slot("half_way")  # the k or t that ends the first half; each run is given its own

_SEEN, _TOTAL, _PEAK = slot("seen"), slot("carried"), slot("constant")
_AFTER_THE_START = _SEEN > 0
_PAST = Memory(*(slot(f"V_{name}") for name in Memory._fields))
_MIRRORED = Memory(*(slot(f"minus_V_{name}") for name in Memory._fields))  # of −V, for its falls


@dataclass(frozen=True)
class _Slots:
    """A Monitor in the making."""

    start: dict[Expr, float] = field(default_factory=dict)
    always: dict[Expr, Expr] = field(default_factory=dict)
    advance: dict[Expr, Expr] = field(default_factory=dict)

    def at_each_sample(self, name: Expr, rule: Expr, start: float = 0.0) -> None:
        self.start[name], self.always[name] = start, rule

    def on_leaving_a_sample(self, name: Expr, rule: Expr) -> None:
        self.start[name], self.advance[name] = 0.0, rule


@dataclass(frozen=True)
class _Passing(Series[Expr]):
    """One sample at a time. It has a slot for one total, one peak and one requirement."""

    slots: _Slots
    start_time: float
    in_first_half: Expr

    def where(self, condition: Mask | Expr, if_true: Expr, if_false: Expr | float) -> Expr:
        return where(as_expr(condition), if_true, if_false)

    def evaluated(self, rule: Expr) -> Expr:
        return substitute(rule, {V0: self.first, T0: self.start_time})

    def running_total(self, terms: Expr, most: float) -> Expr:
        total = minimum(_TOTAL + terms, most)
        self.slots.on_leaving_a_sample(_TOTAL, total)
        return total

    def peak_of_first_half(self, values: Expr) -> Expr:
        peak = where(self.in_first_half, maximum(_PEAK, values), _PEAK)
        self.slots.at_each_sample(_PEAK, peak, -math.inf)
        return _PEAK

    def require(self, condition: Mask | Expr, part: Part) -> None:
        exempt = {
            "all": FALSE,
            "after the start": ~_AFTER_THE_START,
            "second half": self.in_first_half,
        }
        met = exempt[part] | as_expr(condition)
        first = where(met, _FIRST_FAILURE, minimum(_FIRST_FAILURE, t))
        self.slots.at_each_sample(_FIRST_FAILURE, first, math.inf)


def monitor(runner: Runner, V: Expr, watch: Watch) -> Monitor:
    system, within = runner.system, accuracy(runner.settings)
    refuse_step_number(system, V)
    parts = [V, uncertainty(system, V, within), uncertainty(system, V, ITERATES)]
    parts += [climbing(system, V), climbing(system, -V)]
    if isinstance(system, FlowSpec) and system.restart is not None:
        parts = substitute_all(parts, {t: t - ORIGIN})
    V, error, rounding, rising, falling = parts
    error, rounding = (where(bound < math.inf, bound, 0) for bound in (error, rounding))

    slots, first = _Slots(), where(_AFTER_THE_START, _FIRST, V)
    slots.on_leaving_a_sample(_SEEN, _SEEN + 1)
    slots.at_each_sample(_FIRST, first)
    slots.at_each_sample(_LAST, V)
    height = where(equal(V, V), V, math.inf)  # NaN counts as a rise
    sides = {_PAST: Sample(height, error, rounding, rising, ONE)}
    if watch.two_sided:
        sides[_MIRRORED] = Sample(-height, error, rounding, falling, ONE)
    _note_rises(slots, sides, steps_that_add_up(within.rtol))

    if watch.claim is not None:
        clock = k if isinstance(system, AlgorithmSpec) else t
        series = _Passing(
            V=V,
            error=error,
            rounding=rounding,
            first=first,
            before=_PAST.before,
            error_before=_PAST.error_before,
            allowed=error + _PAST.error_before,
            steps=ONE,
            t=t,
            slots=slots,
            start_time=runner.settings.get("t0", 0),
            in_first_half=clock <= HALF_WAY,
        )
        watch.claim.test(series)
    return Monitor(slots.start, slots.always, slots.advance)


def _note_rises(slots: _Slots, sides: dict[Memory[Expr], Sample[Expr]], most_steps: float) -> None:
    """`sides` has the slots that remember V, and perhaps −V, each with its present sample."""
    first_rise, worst_rise = _FIRST_RISE, _WORST_RISE
    for past, sample in sides.items():
        found = judged(past, sample, as_expr(most_steps), where)
        broken = _AFTER_THE_START & found.broken
        first_rise = where(broken, minimum(first_rise, t), first_rise)
        worst_rise = where(broken, maximum(worst_rise, found.rise), worst_rise)
        for name, later, at_first in zip(past, found.memory, started(sample, ZERO), strict=True):
            slots.on_leaving_a_sample(name, where(_AFTER_THE_START, later, at_first))
    slots.at_each_sample(_FIRST_RISE, first_rise, math.inf)
    slots.at_each_sample(_WORST_RISE, worst_rise)
