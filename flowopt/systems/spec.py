"""The frozen descriptions of flows and algorithms, which the layers pass around.

`building.py` makes them from what a caller gave. A variant is a `dataclasses.replace` of one.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, point
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import InputError, brief, listing, real, unknown
from flowopt.objectives.source import Check
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import proximal
from flowopt.rules.equations import Line
from flowopt.rules.expression import (
    TRUE,
    ZERO,
    Expr,
    Operand,
    as_expr,
    constant,
    dot,
    promote,
    walk,
)
from flowopt.rules.functions import where
from flowopt.rules.language import h, k, p, parameter, t, v, value, x
from flowopt.rules.minmax import blocks_for, uses_blocks
from flowopt.rules.rewriting import depends, substitute, substitute_all
from flowopt.systems.derivation import Step

AFTER_START = t > ZERO  # a flow that is singular at t = 0 gives its limit there by this choice
LATER = 1.618  # times a clock: a later time that is out of step with the usual periods
_SHIFT = 0.618  # added to that, so that it is later at t = 0 too
_MANY_POINTS, _MANY_VARIABLES = 200, 100  # from which compiling an evaluation repays its cost
_STATE_WORDS = {"v": "velocity for v0", "p": "costate for p0"}  # in messages
Times = TypeVar("Times", float, Array)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemSpec:
    """A rule over named states. The first is the position x."""

    kind: ClassVar[str] = "system"  # in messages
    suffix: ClassVar[str]  # marks the left-hand side of a state's equation

    name: str
    objective: ObjectiveSpec | None  # None for a generic one, which serves derivations only
    rule: Mapping[Expr, Expr]  # for each state, its rate of change or its next value
    start: Mapping[Expr, Expr]  # first values, from x and the given v; other states start at 0
    parameters: Mapping[str, float | None]  # the rule's own; None if it has no value yet
    energy: Expr  # its own Lyapunov candidate
    residual: Expr  # vanishes at a solution
    velocity: Expr | None  # what stands for ẋ, if it has inertia
    residual_name: str = "gradient"  # in messages
    checks: Mapping[str, Check] = field(default_factory=dict)  # for parameters with a range
    required: Mapping[str, str] = field(default_factory=dict)  # how to ask for a state's start
    steps: tuple[Step, ...] = ()  # that led to the rule, if it was derived
    legend: tuple[Line, ...] = ()  # what its states stand for, if it changed variables
    penalty: PenaltySpec | None = None  # the g of f + g; its parameters are among the rule's own
    maximize: tuple[str, ...] = ()  # the variables in which it seeks a maximum of f

    @property
    def f(self) -> ObjectiveSpec:
        """The objective of a system that is to be run."""
        if self.objective is None:
            raise self._generic_error()
        return self.objective

    def _generic_error(self) -> InputError:
        return InputError(
            f"this {self.kind} has a generic objective, which serves derivations only; "
            "build it with an objective to run it"
        )

    @cached_property
    def cost(self) -> Expr:
        """What it minimises: f(x), or f(x) + g(x)."""
        return value(x) if self.penalty is None else value(x) + self.own(proximal.penalty(x), 0)

    @cached_property
    def states(self) -> tuple[Expr, ...]:
        return tuple(self.rule)

    @property
    def momentum(self) -> Expr | None:
        """The state v or p, if there is one."""
        return next((state for state in (v, p) if state in self.rule), None)

    @cached_property
    def is_min_max(self) -> bool:
        """Whether it maximises some variables, or is generic and written for such a problem."""
        return bool(self.maximize) or (self.objective is None and uses_blocks(self.rule.values()))

    @cached_property
    def maximized(self) -> np.ndarray:
        """For each variable of f, whether it is maximised."""
        return np.isin(self.f.names, self.maximize)

    @cached_property
    def timed(self) -> bool:
        """Whether the rule changes with t or k."""
        return depends(self.rule.values(), [t, k])

    def with_parameters(self, /, **values: float) -> Self:
        """With other values for its own parameters or its objective's, which may be "f.name"."""
        if not values:
            return self
        own = dict(self.parameters)
        known = self.objective.parameters if self.objective else {}
        theirs = {}
        for name, number in values.items():
            if name in own:
                own[name] = self.checks.get(name, real)(name, number)
            elif name.removeprefix("f.") in known:
                theirs[name.removeprefix("f.")] = number
            else:
                raise unknown("parameter", name.removeprefix("f."), [*own, *known])
        objective = self.f.with_parameters(**theirs) if theirs else self.objective
        g = self.penalty
        if g is not None and (changed := {n: values[n] for n in g.parameters if n in values}):
            g = g.with_parameters(**changed)
        return dataclasses.replace(self, parameters=own, objective=objective, penalty=g)

    def own(self, given: Operand, rank: int) -> Expr:
        """An expression in this system's terms."""
        return in_own_terms(
            given, rank, self.parameters, self.objective, self.penalty, self.maximize
        )

    def known_values(self) -> dict[Expr, float]:
        """Every parameter that has a value, the objective's included."""
        theirs = self.objective.parameters if self.objective else {}
        own = {parameter(n): number for n, number in self.parameters.items() if number is not None}
        return own | {objective_parameter(n): number for n, number in theirs.items()}

    def constants(self) -> dict[Expr, float]:
        """The value of every parameter, for a run."""
        if self.objective is None:
            raise self._generic_error()
        if self.penalty is not None and self.penalty.definition is None:
            raise InputError(
                f"this {self.kind} has a generic penalty g, which serves derivations only; "
                "build it with one, such as penalties.l1(0.1), to run it"
            )
        if unset := [name for name, number in self.parameters.items() if number is None]:
            raise InputError(f"{listing(unset)} has no value; give it one with with_parameters")
        return self.known_values()

    def evaluate(
        self,
        roots: Sequence[Expr],
        values: Mapping[Expr, ArrayLike],
        count: int | None = None,
        often: bool = False,
    ) -> list[Any]:
        """Expressions at one point, or at `count` points given with a leading axis.

        Compiling pays for many points, for many variables, or if they are asked for `often`.
        """
        given = {**self.constants(), **values}
        compiles = often or (count or 0) >= _MANY_POINTS or self.f.n >= _MANY_VARIABLES
        backend = "auto" if compiles else "numpy"
        function = compile_function(tuple(given), tuple(roots), self.f.source, backend)
        return function(*given.values()) if count is None else function.rows(count, *given.values())

    def given_states(
        self, v0: ArrayLike | None, p0: ArrayLike | None, initial: Mapping[str, ArrayLike] | None
    ) -> dict[Expr, ArrayLike]:
        """The first values that a caller gave, by state, as yet unchecked."""
        by_name = {state.data[1]: state for state in self.rule if state is not x}
        if depends(self.start.values(), [v]):
            by_name["v"] = v
        if not isinstance(initial, Mapping | None):
            raise InputError(f"initial must be a dict of states by name, not {brief(initial)}")
        given = {"v": v0, "p": p0, **(initial or {})}
        for name, first in given.items():
            if first is not None and name not in by_name:
                what = _STATE_WORDS.get(name, f"state {name!r}")
                raise InputError(f"{self.name} has no {what} to set")
        for name, request in self.required.items():
            if given.get(name) is None:
                raise InputError(f"{self.name} needs {request}")
        return {by_name[name]: first for name, first in given.items() if first is not None}

    def checked_start(
        self,
        x0: ArrayLike,
        v0: ArrayLike | None,
        p0: ArrayLike | None,
        initial: Mapping[str, ArrayLike] | None,
    ) -> dict[Expr, Any]:
        """x and the other states that a caller gave, each as a point or a number."""
        names = self.f.names
        given = {x: x0, **self.given_states(v0, p0, initial)}
        start: dict[Expr, Any] = {}
        for state, first in given.items():
            name = state.data[1]
            start[state] = point(f"{name}0", first, names) if state.rank else real(name, first)
        return start

    def first_states(
        self, values: Mapping[Expr, ArrayLike], count: int | None = None
    ) -> dict[Expr, Array]:
        """Every state at the start, from x, the states given, and the step or parameters."""
        known = {v: np.zeros(self.f.n), **values}
        # The given velocity is only an input to the start of v, if the rule has one.
        derived = {s: first for s, first in self.start.items() if s not in known or s is v}
        found = self.evaluate(list(derived.values()), known, count) if derived else []
        known |= dict(zip(derived, found, strict=True))
        return {s: np.asarray(known.get(s, np.zeros((self.f.n,) * s.rank))) for s in self.rule}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FlowSpec(SystemSpec):
    """The rule gives rates of change, which may use t."""

    kind, suffix = "flow", "'"

    conservative: bool = False  # whether the energy is to be constant, and not to fall
    restart: Expr | None = None  # when it rises through 0, the clock and all but x start afresh
    sense: int = 1  # −1 if the rule is written in the time −t, for a run backward

    def rates(self, at: Mapping[Expr, Operand]) -> dict[Expr, Expr]:
        """The rule with other values in place of some states, or of t."""
        later = at.get(t)
        if isinstance(later, Expr) and depends([later], [h]):  # such as t + h/2, which is not 0
            at = {**at, AFTER_START: TRUE}
        return dict(zip(self.rule, substitute_all([*self.rule.values()], at), strict=True))

    def true_time(self, time: Times) -> Times:
        """The caller's time, from that of the rule; or the other way."""
        return self.sense * time + 0.0  # never −0

    @cached_property
    def singular(self) -> bool:
        """Whether it has a coefficient such as 1/t, and so a rule of its own for t = 0."""
        return AFTER_START in walk(self.rule.values())

    @cached_property
    def forcing(self) -> Expr:
        """The squared rates that would remain with no residual and no momentum, now and later.

        A driven flow can pass through rest, and has then not converged.
        """
        momenta = [] if self.momentum is None else [self.momentum]
        rates = [self.rule[state] for state in (x, *momenta)]
        steady = [] if depends([self.residual], [t]) else [self.residual]
        try:
            for vanishing in (steady, momenta, steady):
                rates = substitute_all(rates, dict.fromkeys(vanishing, constant(0, x.rank)))
        except InputError:  # 0/0, as in a normalised gradient
            return ZERO
        timed = [rate for rate in rates if depends([rate], [t])]
        later = substitute_all(timed, {t: LATER * t + _SHIFT})
        total = sum((dot(rate, rate) for rate in (*rates, *later)), ZERO)
        return total if total is ZERO else where(total >= 0, total, 0)  # NaN says nothing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlgorithmSpec(SystemSpec):
    """The rule gives next values, which may use the step, its number k, and t."""

    kind, suffix = "algorithm", "+"

    step: Expr  # the symbol of its step size
    time_step: Expr  # the flow time that one step covers
    flow: FlowSpec | None = None  # that it was derived from
    order: int | None = None  # with which it follows that flow
    score: Expr = field(default_factory=lambda: value(x))  # by which the best point is judged
    defaults: Mapping[str, float] = field(default_factory=dict)  # its own options for a run
    last_step: Expr | None = None  # the k after which it ends, if it has a horizon
    clock: Expr | None = None  # a state that holds t, where steps differ in length
    remake: Callable[[ObjectiveSpec], AlgorithmSpec] | None = None  # if it transforms its f


def setting_symbols(system: SystemSpec) -> dict[str, Expr]:
    """What a sweep can vary, by the names that `over` may use."""
    theirs = system.f.parameters
    known = {name: objective_parameter(name) for name in theirs}
    known |= {name: parameter(name) for name in system.parameters}
    if isinstance(system, AlgorithmSpec):
        known["step"] = system.step
    return known | {f"f.{name}": objective_parameter(name) for name in theirs}


def in_own_terms(
    given: Operand,
    rank: int,
    parameters: Mapping[str, object],
    objective: ObjectiveSpec | None,
    g: PenaltySpec | None = None,
    maximize: Sequence[str] = (),
) -> Expr:
    """At this rank. A parameter that only the objective has is taken to be the objective's."""
    theirs = objective.parameters if objective else {}
    shared = {parameter(n): objective_parameter(n) for n in theirs if n not in parameters}
    expr = promote(as_expr(given), rank)
    if objective is not None and uses_blocks([expr]):
        shared |= blocks_for([expr], np.isin(objective.names, maximize).tolist())
    found = substitute(expr, shared)
    return found if g is None else proximal.defined([found], g.definition)[0]
