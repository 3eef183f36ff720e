"""The flow of order 0 under one scaling, and the tests that it must pass."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from flowopt.discretizer.modified.clock import Clock
from flowopt.discretizer.modified.common import (
    EPSILON,
    ExplainedError,
    NoLimitError,
    Table,
    UnsettledError,
    substituted,
)
from flowopt.discretizer.modified.manifold import (
    Split,
    after_settling,
    rate_series,
    surely_settles,
)
from flowopt.discretizer.modified.scaling import Scaling, in_variables, is_schedule, update_series
from flowopt.discretizer.modified.start import first_terms, power_law
from flowopt.errors import listing
from flowopt.rules import Expr, v, x
from flowopt.rules.expression import constant, is_zero, walk
from flowopt.rules.laurent import Terms, leading
from flowopt.rules.rewriting import depends, operations
from flowopt.systems.spec import AlgorithmSpec


@dataclass(frozen=True)
class Trial:
    """An algorithm in terms of ε and t, with one choice of variables."""

    algorithm: AlgorithmSpec
    clock: Clock
    rule: Table
    start: Table
    opening: Table  # the start, or the states after a first step that has a rule of its own
    scaling: Scaling
    split: Split

    def rates(self, highest: int) -> list[Table]:
        """The coefficients of ε⁰ … ε^highest in the rate of each variable of the flow."""
        last = highest + self.clock.time_power
        update = {
            scale.variable: update_series(state, self.rule, self.scaling, last)
            for state, scale in self.scaling.items()
        }
        return rate_series(self.split, update, self.clock, highest)


@dataclass(frozen=True)
class Limit:
    """The flow of order 0 that a trial gives."""

    trial: Trial
    rates: Table
    first: Table  # in terms of x and the given velocity
    unbounded: list[Expr]  # the variables whose first value grows as the step shrinks
    schedules: Table  # the variables that are known functions of t
    surely_settles: bool


def limit_of(trial: Trial) -> Limit:
    """Raises NoLimitError unless x moves, driven by f, from where the algorithm starts."""
    _check_regular(trial)
    try:
        is_sure = surely_settles(trial.split, trial.algorithm.known_values())
    except UnsettledError:
        if any(scale.power and scale.anchor is None for scale in trial.scaling.values()):
            raise NoLimitError from None  # the scaling may be to blame
        raise
    [rates] = trial.rates(0)
    uses_f = "f" in operations(_reaching_x(trial.algorithm.rule))
    if is_zero(rates[x]) or (uses_f and "f" not in operations(_reaching_x(rates))):
        raise NoLimitError

    terms = first_terms(trial.opening, trial.scaling, 0)
    first = {s: found.get(0, constant(0, s.rank)) for s, found in terms.items()}
    first |= after_settling(trial.split, first)
    landing = substituted({x: trial.split.settled.get(x, x)}, first)
    if substituted(landing, {v: 0})[x] is not x:
        others = [state for state in trial.rule if state is not x]
        raise ExplainedError(f"x jumps in the first steps; change the start of {listing(others)}")

    schedules = _schedules(trial, rates, terms)
    unbounded = [s for s in rates if min(terms[s], default=0) < 0]
    return Limit(trial, rates, {s: first[s] for s in rates}, unbounded, schedules, is_sure)


def _schedules(trial: Trial, rates: Table, first: Mapping[Expr, Terms]) -> Table:
    """The scaled variables that are known functions of t, from the series of their first values."""
    schedules = {}
    for scale in trial.scaling.values():
        variable = scale.variable
        if variable not in rates or not scale.power:
            continue
        if is_zero(rates[variable]) and 0 not in first[variable]:
            raise NoLimitError  # scaled too far: it would stay at zero or at infinity
        if is_schedule(variable) and not is_zero(rates[variable]):
            law = power_law(variable, rates[variable], first[variable])
            if law is not None:
                schedules[variable] = law
    return schedules


def _check_regular(trial: Trial) -> None:
    """No series holds if the fast variables settle where a denominator or a root vanishes."""
    for expr in walk(in_variables([*trial.rule.values()], trial.scaling)):
        if expr.op == "pow" and not _is_count(expr.args[1]):
            inner = expr.args[0]
        elif expr.op in ("div", "sqrt", "norm", "log"):
            inner = expr.args[-1]
        else:
            continue
        if depends([inner], trial.split.settled):
            _, size = leading(inner, EPSILON)
            if is_zero(substituted({inner: size}, trial.split.settled)[inner]):
                raise NoLimitError


def _is_count(exponent: Expr) -> bool:
    return exponent.op == "const" and isinstance(exponent.data, int) and exponent.data >= 0


def _reaching_x(rule: Mapping[Expr, Expr]) -> list[Expr]:
    """The right-hand sides that x depends on, directly or through other states."""
    reached = [x]
    for state in reached:
        reached += [e for e in walk([rule[state]]) if e in rule and e not in reached]
    return [rule[state] for state in reached]
