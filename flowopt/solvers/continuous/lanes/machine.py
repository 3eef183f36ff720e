"""The loop of an adaptive integrator, as rules: each pass tries one step in every lane."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from flowopt.backends.machine import Machine
from flowopt.diagnosis.status import HUGE
from flowopt.rules.expression import FALSE, ZERO, Expr, constant
from flowopt.rules.functions import call, equal, maximum, minimum, where
from flowopt.rules.language import t, v, value, x
from flowopt.rules.rewriting import substitute
from flowopt.solvers.continuous.lanes.method import Field, LaneMethod, Trial, bundle
from flowopt.solvers.continuous.lanes.slots import (
    ALARMS,
    ATOL,
    FIRST_STEP,
    HOPELESS,
    IS_STIFF,
    LEVEL,
    MAX_STEP,
    MISPLACED,
    ORIGIN,
    OTHER_IS_BETTER,
    PATIENCE,
    RTOL,
    SHORTENED,
    STEP,
    SWITCH_AFTER,
    SWITCHED_AT,
    T_END,
    TAKEN,
    TRIED,
    WORTH_A_SWITCH,
    atol_slot,
    high_slot,
    low_slot,
    rate_slot,
)
from flowopt.solvers.continuous.lookout import alarm
from flowopt.solvers.continuous.lookout.features import SHORTEST, of_field
from flowopt.solvers.continuous.traits import in_motion, is_kinked
from flowopt.solvers.runner import Monitor
from flowopt.solvers.slots import GTOL_SQUARED, LIMIT, SLOPE, assembled, best_so_far, squared
from flowopt.systems.spec import FlowSpec

# The columns of a recorded sample.
TIME_COLUMN, ORIGIN_COLUMN, STIFF_COLUMN, F_COLUMN, FIRST_STATE_COLUMN = range(5)

MISPLACED_REVIEWS = 2  # that prefer the other method, before a run changes: one may be by chance
_HOPELESS_REVIEWS = 8  # that find the pace hopeless, before a lane stops: a transient passes sooner
_FADING = 0.25  # taken off those counts by a sound review, so that fits add up
COLLAPSED_STEP = 1e-9  # of t: a step so short has met a singularity
_CHATTERING_STEP = 1e-5  # of t: on a kink, a step so short only crosses it to and fro

_MOST_FEATURES = 12  # that NumPy's loop bounds one by one; SciPy's lookout takes them as arrays
_MOST_ALARMS = 500  # in close succession; then SciPy takes over, which can tell a false one
_ALARM_FADING = 0.1  # taken off that count by each step with no alarm
_ALARM_CUT = 3  # a refused step is cut into so many, which is about the gap between its stages

_MOST_SHORTENINGS = 40  # round-off can hide a crossing from every shorter step
_TIME_GRAIN = 1e-15  # of t: a few roundings, within which a crossing cannot be placed
# On a concave condition the secant always overshoots, so one try in so many aims at this share.
_SHORT_TRY_EVERY, _SHORT_AIM = 4, 0.9


@dataclass(frozen=True, kw_only=True)
class Design:
    """What a flow's machine depends on. Every number comes to it through a slot."""

    method: LaneMethod
    native: bool
    has_gtol: bool
    atol_by_entry: bool
    notes_ranges: bool  # of the states, as a run to rest needs


@dataclass(frozen=True)
class _Decision:
    """What becomes of a trial."""

    accept: Expr
    next_step: Expr
    restart: Expr = FALSE
    notes: Mapping[Expr, Expr] = field(default_factory=dict)  # new values of the deciders' slots


def flow_machine(flow: FlowSpec, design: Design, monitor: Monitor) -> Machine:
    rates, h = Field.of(flow), _on_the_clock(minimum(STEP, T_END - t))
    atol = tuple(atol_slot(state) if design.atol_by_entry else ATOL for state in flow.states)
    trial = _trial(design.method, rates, h, atol)

    next_step = where(STEP > 0, minimum(trial.factor * h, MAX_STEP), FIRST_STEP)
    decision = _Decision(trial.accurate, next_step)
    if not design.native and len(of_field(flow)) > _MOST_FEATURES:
        decision = _Decision(trial.accurate, next_step, notes={ALARMS: constant(_MOST_ALARMS)})
    else:
        ends = zip(atol, flow.states, trial.tangents[0], trial.end, trial.tangents[1], strict=True)
        hides = alarm.may_hide(flow, rates.clock, h, ends, RTOL, in_motion(flow, ATOL))
        decision = _heeding_the_lookout(decision, hides, h)
    if flow.restart is not None:
        decision = _stopping_at_restarts(decision, flow, trial, h)

    advance = _advance(flow, trial, decision, h)
    always = _reports(flow, trial, design)
    going = _going(flow)
    going &= (MISPLACED_REVIEWS if design.method.for_stiff else SWITCH_AFTER) > MISPLACED
    if ALARMS in advance:
        going &= ALARMS < _MOST_ALARMS
    if design.has_gtol:
        going &= always[LEVEL] > GTOL_SQUARED
    origin = ZERO if flow.restart is None else ORIGIN
    return assembled(
        going=going,
        advance={**advance, **monitor.advance},
        always={**always, **monitor.always},
        review=_review(flow, design.method),
        record=[t, origin, IS_STIFF, flow.cost, *flow.states],
        notes=[SWITCHED_AT],
    )


def _on_the_clock(h: Expr) -> Expr:
    """The step as t will count it, so that late in time the roundings of t do not add up.

    One of only a few roundings is left alone: a fall after ages on a plateau needs such steps.
    """
    return where(h > SHORTEST * abs(t), (t + h) - t, h)


@functools.lru_cache(maxsize=32)
def _trial(method: LaneMethod, rates: Field, h: Expr, atol: tuple[Expr, ...]) -> Trial:
    y, rate = bundle(rates.states), bundle(map(rate_slot, rates.states))
    return method.trial(rates, y, rate, h, atol, RTOL)


def _heeding_the_lookout(decision: _Decision, hides: Expr, h: Expr) -> _Decision:
    """A step that may hide something is refused, unless it is as short as a step can be."""
    if hides is FALSE:
        return decision
    hides &= h > SHORTEST * (abs(t) + FIRST_STEP)
    return _Decision(
        accept=decision.accept & ~hides,
        next_step=where(hides, minimum(decision.next_step, h / _ALARM_CUT), decision.next_step),
        notes={ALARMS: where(hides, ALARMS + 1, maximum(ALARMS - _ALARM_FADING, 0))},
    )


def _stopping_at_restarts(decision: _Decision, flow: FlowSpec, trial: Trial, h: Expr) -> _Decision:
    """A step that crosses is shortened, by the secant, until it ends just past the crossing."""
    rates, condition = Field.of(flow), flow.restart
    assert condition is not None
    at_end = rates.at(h, trial.end)
    before, after = substitute(condition, {t: rates.clock}), substitute(condition, at_end)
    armed = substitute(in_motion(flow, ATOL), at_end)
    crossed = decision.accept & armed & (before <= 0) & (after > 0)
    to_crossing = where(before < 0, before / (before - after), 0.5) * h
    slack = RTOL * (rates.clock + h) + _TIME_GRAIN * t
    restart = crossed & ((h - to_crossing <= slack) | (SHORTENED >= _MOST_SHORTENINGS))

    whole_rounds = _SHORT_TRY_EVERY * call("floor", SHORTENED / _SHORT_TRY_EVERY)
    aims_short = equal(whole_rounds + (_SHORT_TRY_EVERY - 1), SHORTENED)
    aim = where(aims_short, _SHORT_AIM * to_crossing, to_crossing + slack / 2)
    return _Decision(
        accept=decision.accept & (restart | ~crossed),
        next_step=where(restart, 0, where(crossed, aim, decision.next_step)),
        restart=restart,
        notes={
            **decision.notes,
            SHORTENED: where(restart, 0, where(crossed, SHORTENED + 1, SHORTENED)),
            ORIGIN: where(restart, t + h, ORIGIN),
        },
    )


def _advance(flow: FlowSpec, trial: Trial, decision: _Decision, h: Expr) -> dict[Expr, Expr]:
    advance, accept = dict(decision.notes), decision.accept
    for state, end, end_rate in zip(flow.states, trial.end, trial.end_rate, strict=True):
        if state is not x:
            first = flow.start.get(state, constant(0, state.rank))
            end = where(decision.restart, substitute(first, {x: trial.end[0], v: 0}), end)
        advance[state] = where(accept, end, state)
        advance[rate_slot(state)] = where(accept, end_rate, rate_slot(state))
    return advance | {
        t: where(accept, where(T_END - t > STEP, t + h, T_END), t),
        STEP: decision.next_step,
        TAKEN: where(accept, TAKEN + 1, TAKEN),
        TRIED: TRIED + 1,
    }


def _reports(flow: FlowSpec, trial: Trial, design: Design) -> dict[Expr, Expr]:
    """What is noted at every sample."""
    slope = squared([flow.residual])
    level = slope if flow.momentum is None else maximum(slope, squared([flow.momentum]))
    reports = best_so_far(flow.cost, flow)
    reports |= {SLOPE: slope, LEVEL: level + flow.forcing}
    reports[OTHER_IS_BETTER] = where(trial.misplaced, 1, 0)
    if design.notes_ranges:
        for state in flow.states:
            low, high = low_slot(state), high_slot(state)
            reports |= {low: minimum(low, state), high: maximum(high, state)}
    return reports


def _going(flow: FlowSpec) -> Expr:
    going = (t < T_END) & (TRIED <= LIMIT) & (HOPELESS < _HOPELESS_REVIEWS)
    going &= (TAKEN >= 0) | (TRIED < 1)  # or the first rates were not finite
    return going & ((squared(flow.states) < HUGE**2) & (abs(value(x)) < math.inf))


def _review(flow: FlowSpec, method: LaneMethod) -> dict[Expr, Expr]:
    """A slow run is hopeless if its steps have collapsed, or it is stiff and has no stiff loop."""

    def needs_more_than(steps: Expr) -> Expr:
        return (T_END - t > steps * STEP) & (STEP > 0)

    def counted(count: Expr, found: Expr) -> Expr:
        return where(found, count + 1, maximum(count - _FADING, 0))

    least_step = (_CHATTERING_STEP if is_kinked(flow) else COLLAPSED_STEP) * abs(t)
    stuck, other = (least_step > STEP) | (TAKEN <= 0), OTHER_IS_BETTER > 0
    if method.for_stiff:
        misplaced = where(other, MISPLACED + 1, 0)
        stuck |= equal(PATIENCE, 0)  # a run to rest has had its share of steps
    else:
        misplaced = counted(MISPLACED, other & needs_more_than(WORTH_A_SWITCH))
        stuck |= other & equal(SWITCH_AFTER, math.inf)
    return {MISPLACED: misplaced, HOPELESS: counted(HOPELESS, stuck & needs_more_than(PATIENCE))}
