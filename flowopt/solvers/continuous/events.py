"""Events in the form that solve_ivp takes, from functions and formulas."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing, whole
from flowopt.reading.grammar import Relation
from flowopt.reading.reader import read_relation
from flowopt.reading.vocabularies import for_event
from flowopt.rules import Expr, maximum, norm, sqrt, t
from flowopt.rules.expression import CONDITIONS, SCALAR, ZERO
from flowopt.rules.nesting import is_sympy
from flowopt.rules.rewriting import substitute, symbols
from flowopt.solvers.continuous.equations import Equations
from flowopt.systems.spec import FlowSpec


@dataclass(frozen=True)
class Event:
    function: Callable[[float, Array], Any]
    direction: float = 0
    terminal: Any = True
    inequality: bool = False
    formula: Expr | None = None  # of the function, if it has one that can be bounded

    def holds(self, time: float, y: Array) -> bool:
        """Whether an inequality is true already, so that no crossing will announce it."""
        return bool(self.inequality and self.direction * self.function(time, y) > 0)

    def number(self, time: float, y: Array) -> float:
        """The function's value, checked."""
        found = self.function(time, y)
        if isinstance(found, float):
            return float(found)
        if np.size(found) != 1 or np.asarray(found).dtype.kind not in "fiu":
            raise InputError(f"an event must return one real number, not {brief(found)}")
        return float(np.asarray(found).item())

    def after(self, count: int) -> Event:
        """The event once it has happened so many times, for a solve that begins afresh."""
        return replace(self, terminal=self.terminal - count) if self.terminal and count else self

    def for_scipy(self) -> Any:
        """The root search gets the very values that showed a crossing within the step.

        SciPy would take them from the interpolant, and raise if round-off changed a sign.
        """
        ends = [(-math.inf, 0.0)] * 2

        def event(time: float, y: Array) -> float:
            for end, known in ends:
                if time == end:
                    return known
            number = self.number(time, y)
            if time > ends[1][0]:
                ends[:] = ends[1], (time, number)
            return number

        vars(event).update(terminal=self.terminal, direction=self.direction)
        return event


def as_event(given: Any, equations: Equations) -> Event:
    """A function keeps SciPy's meaning. A formula, `a = b` or `a < b` ends the run."""
    symbolic = isinstance(given, str | Expr) or is_sympy(given)
    if not symbolic and not callable(given):
        raise InputError(f"an event is a formula or a function of (t, y), not {brief(given)}")
    flow = equations.flow
    if not symbolic:
        return Event(
            lambda time, y: given(flow.true_time(time), y),
            getattr(given, "direction", 0),
            whole("an event's terminal", getattr(given, "terminal", None) or 0),
        )
    left, right, direction = _relation(given, flow)
    gap = left - right
    if gap.rank != SCALAR or gap.op in CONDITIONS:
        raise InputError("an event must be a scalar, or one comparison of two scalars")
    if strays := set(symbols([gap])) - {t, *flow.states, *equations.constants}:
        raise InputError(f"the event uses {listing(strays)}, which {flow.name} does not have")
    function = equations.function(gap)
    return Event(lambda time, y: function(time, y)[0], direction, True, bool(direction), gap)


def gtol_event(equations: Equations, gtol: float) -> Event:
    """It rises through 0 when gradient, velocity and drive all come within `gtol`."""
    level = equations.function(unrest(equations.flow))
    return Event(lambda time, y: gtol - level(time, y)[0], direction=1)


def unrest(flow: FlowSpec) -> Expr:
    """What a gtol is held against."""
    level = norm(flow.residual)
    if flow.momentum is not None:
        level = maximum(level, norm(flow.momentum))
    return level + sqrt(flow.forcing)


def _relation(given: object, flow: FlowSpec) -> Relation:
    """In the terms of the flow's rule, whose time runs the other way in a run backward."""
    time = flow.sense * t
    if not isinstance(given, Expr):
        return read_relation(given, for_event(flow, time), "the event")
    compares = given.op in ("lt", "le", "eq")
    sides = given.args if compares else (given, ZERO)
    left, right = (substitute(flow.own(side, side.rank), {t: time}) for side in sides)
    return Relation(left, right, -1 if given.op in ("lt", "le") else 0)
