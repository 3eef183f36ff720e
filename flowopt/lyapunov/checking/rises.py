"""When a rise of V is more than a run's errors explain.

The test is written once. It runs on numbers for a single run, and as rules inside a sweep's loop.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from flowopt.rules import Expr

Value = TypeVar("Value", float, Expr)  # a truth value is one too

DRIFT = 0.01  # the share of V that the errors of many steps may explain together
_MOST_STEPS = 10_000  # whose errors are added up, however small each is
VISIBLE = 0.1  # a change by this share of V is never put down to the integrator


class Sample(NamedTuple, Generic[Value]):
    V: Value
    error: Value  # of V here
    rounding: Value  # the part of the error that no tolerance would remove
    climbing: Value  # whether the flow's own dV/dt is positive here
    steps: Value  # since the sample before


class Memory(NamedTuple, Generic[Value]):
    first: Value
    before: Value
    error_before: Value
    low: Value  # V at its lowest, or at the last rise that counted
    error_at_low: Value
    drift: Value  # the error that has gathered since then


class Finding(NamedTuple, Generic[Value]):
    broken: Value
    rise: Value
    tolerance: Value
    memory: Memory[Value]


def steps_that_add_up(rtol: float) -> float:
    """How many steps' errors may be added before they would pass DRIFT."""
    return min(_MOST_STEPS, max(1, DRIFT / (2 * rtol)))


def choose(condition: float, if_true: float, if_false: float) -> float:
    """The `where` of numbers."""
    return if_true if condition else if_false


def started(now: Sample[Value], zero: Value) -> Memory[Value]:
    return Memory(now.V, now.V, now.error, now.V, now.error, zero)


def judged(
    past: Memory[Value],
    now: Sample[Value],
    most_steps: Value,
    where: Callable[[Value, Value | float, Value], Value],
) -> Finding[Value]:
    """Whether V rose too far in one step, or little by little since it was lowest."""

    def least(a: Value, b: Value) -> Value:
        return where(a < b, a, b)

    one_step = (now.error + past.error_before) * least(now.steps, most_steps)
    ends = now.error + past.error_at_low
    drift = least(past.drift + one_step, most_steps * ends)
    # Where the flow itself raises V, the integrator is no excuse for a steady or a large rise.
    visible = VISIBLE * (abs(past.first) + abs(now.V - past.first)) + 2 * now.rounding
    in_all = where(now.climbing, least(ends, visible), ends + drift)

    sudden = now.V - past.before > one_step
    broken = sudden | (now.V - past.low > in_all)
    afresh = broken | (now.V + now.error <= past.low + past.error_at_low)
    memory = Memory(
        past.first,
        now.V,
        now.error,
        where(afresh, now.V, past.low),
        where(afresh, now.error, past.error_at_low),
        where(afresh, 0.0, drift),
    )
    rise = now.V - where(sudden, past.before, past.low)
    return Finding(broken, rise, where(sudden, one_step, in_all), memory)
