"""Changes of variable under which an update is regular at ε = 0."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from flowopt.discretizer.modified.common import EPSILON, FAILURES, NoLimitError, Table
from flowopt.rules import Expr, x
from flowopt.rules.algebra import DivisionByZeroError
from flowopt.rules.expression import SCALAR, constant, symbol
from flowopt.rules.laurent import NoSeriesError, known_sign, laurent
from flowopt.rules.rewriting import depends, operations, substitute_all, symbols

# In the order of trial: as it is, a move, a sum or a count, a second difference, a double sum.
POWERS = (0, 1, -1, 2, -2)


@dataclass(frozen=True)
class Scale:
    """A state as ε^power × variable or, if it stays near another state, as anchor − that."""

    variable: Expr
    power: int = 0
    anchor: Expr | None = None

    def state(self) -> Expr:
        """The algorithm's state, from the variable."""
        scaled = EPSILON**self.power * self.variable
        return scaled if self.anchor is None else self.anchor - scaled

    def measured(self, state: Expr, values: Mapping[Expr, Expr]) -> Expr:
        """The variable, from values of the algorithm's states."""
        gap = values[state] if self.anchor is None else values[self.anchor] - values[state]
        return EPSILON**-self.power * gap


Scaling = dict[Expr, Scale]


def is_schedule(variable: Expr) -> bool:
    """Whether it stands for a positive sequence that ignores the other states, as FISTA's θ."""
    return bool(variable.data[0] == "clock")


def scalings(rule: Table, start: Table, time_power: int) -> Iterator[tuple[Scaling, Table]]:
    """Each scaling that leaves no pole, the plainest first, with its update at ε = 0."""
    positions = [s for s in rule if s is not x and _starts_at_x(start[s])]
    options = {s: _options(s, rule, start, positions, time_power) for s in rule}
    needs = {s: symbols([e], "state") for s, e in rule.items()}
    limits: dict[tuple[object, ...], Expr | None] = {}

    def limit(state: Expr, scaling: Scaling) -> Expr | None:
        """Remembered by the scales that it depends on, which many scalings share."""
        anchor = scaling[state].anchor
        used = [state, *needs[state]]
        if anchor is not None:
            used += needs[anchor]
        key = tuple(scaling[s] for s in used)
        if key not in limits:
            try:
                limits[key] = update_series(state, rule, scaling, 0)[0]
            except FAILURES:
                limits[key] = None
        return limits[key]

    simplest_first = sorted(rule, key=lambda s: len(needs[s]))
    # A choice is a place in each state's options, and the sum of the places says how plain it is.
    choices = itertools.product(*(range(len(scales)) for scales in options.values()))
    for choice in sorted(choices, key=sum):
        scaling = {state: options[state][place] for state, place in zip(rule, choice, strict=True)}
        anchors = [scale.anchor for scale in scaling.values() if scale.anchor is not None]
        if any(scaling[anchor].power for anchor in anchors):
            continue
        found = {}
        for state in simplest_first:
            if (update := limit(state, scaling)) is None:
                break
            found[state] = update
        else:
            yield scaling, {scaling[s].variable: found[s] for s in rule}


def update_series(state: Expr, rule: Table, scaling: Scaling, highest: int) -> list[Expr]:
    """The Taylor coefficients of the next value of the state's variable."""
    [update] = in_variables([scaling[state].measured(state, rule)], scaling)
    terms = laurent(update, EPSILON, highest)
    if min(terms, default=0) < 0:
        raise NoLimitError
    return [terms.get(power, constant(0, state.rank)) for power in range(highest + 1)]


def in_variables(roots: list[Expr], scaling: Scaling) -> list[Expr]:
    return substitute_all(roots, {state: scale.state() for state, scale in scaling.items()})


def _options(
    state: Expr, rule: Table, start: Table, positions: list[Expr], time_power: int
) -> list[Scale]:
    """The scales to try for a state, the plainest first. `positions` are those that start at x."""
    if state is x:
        return [Scale(x)]
    if state in positions:
        anchors = [x, *(other for other in positions if other is not state)]
        return [Scale(state), *(Scale(state, time_power, anchor) for anchor in anchors)]
    variable = state
    if _runs_alone(state, rule, start):
        # The algebra knows that a clock is positive, so that the root of its square is itself.
        variable = symbol("clock", f"{state.data[1]}_scaled")
    return [Scale(variable if power else state, power) for power in POWERS]


def _runs_alone(state: Expr, rule: Table, start: Table) -> bool:
    """Whether it is a scalar that ignores f and the other states, and does not start below 0."""
    if rule[state] in rule and rule[rule[state]] not in rule:  # it keeps another's earlier value
        state = rule[state]
    roots = [rule[state], start[state]]
    others = [other for other in rule if other is not state]
    if state.rank != SCALAR or depends(roots, others) or "f" in operations(roots):
        return False
    return known_sign(start[state]) != -1


def _starts_at_x(first: Expr) -> bool:
    try:
        return laurent(first, EPSILON, 0) == {0: x}
    except (NoSeriesError, DivisionByZeroError):
        return False
