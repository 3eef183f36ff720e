"""The equations of a flow, solved for the rates of its states."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from flowopt.errors import InputError, listing
from flowopt.reading.equations.layout import Sheet
from flowopt.reading.equations.linear import NotLinearError, solved_for
from flowopt.reading.equations.motion import ANCHOR, FlowParser, Names
from flowopt.reading.equations.outline import Outline, outline
from flowopt.reading.equations.settings import Settings
from flowopt.reading.equations.timing import FlowText
from flowopt.reading.reader import parsed
from flowopt.rules.expression import MATRIX, VECTOR, Expr, constant, is_zero, promote, symbol, walk
from flowopt.rules.language import p, t, v, x
from flowopt.rules.rewriting import depends, substitute, substitute_all, symbols

WHAT = "the flow"
# Their rank is their own, whatever that of the states within them.
_OF_FIXED_RANK = ("f", "dot", "norm", "component", "matmul", "solve", "array", "stack", "diagonal")


class TypedFlow(NamedTuple):
    rule: dict[Expr, Expr]
    start: dict[Expr, Expr]
    restart: Expr | None
    settings: Settings


class _Equation(NamedTuple):
    text: FlowText
    left: Expr
    right: Expr


def read_flow(
    page: Sheet, parameters: Mapping[str, object] | None, theirs: Collection[str]
) -> TypedFlow:
    """`theirs` are the names of the objective's parameters."""
    settings = Settings(parameters, theirs)
    plan = outline([FlowText(line, WHAT) for line in page.equations], settings)
    _refuse_glued_states(plan)
    for state in plan.states:
        if settings.is_given(state):
            raise InputError(f"{state} is a state of {WHAT}, so leave it out of parameters")
    names = Names(plan, settings, _scalar_states(plan, Settings(parameters, theirs)))
    equations = _equations(names)
    chains = _chains(names, equations)
    highest = _solved(equations, [chain[-1] for chain in chains.values()])

    meanings = _lower_derivatives(chains)
    if highest.get(chains[plan.states[0]][1]) in _velocities(chains):
        meanings[highest[chains[plan.states[0]][1]]] = v
    meanings |= dict(zip(highest, substitute_all([*highest.values()], meanings), strict=True))
    rule = {
        meanings.get(state, state): meanings[rate]
        for chain in chains.values()
        for state, rate in itertools.pairwise(chain)
    }
    start = _starts(names, meanings, rule)
    if depends(rule.values(), [ANCHOR]):
        rule[ANCHOR], start[ANCHOR] = constant(0, VECTOR), x
    restart = None if page.restart is None else _crossing(page.restart, names, meanings)
    _refuse_idle_helpers(names)
    if "v" in settings.values and not settings.is_given("v") and settings.values["v"] is None:
        raise InputError(f"{WHAT} does not say how v changes; add v' = …, or give v in parameters")
    return TypedFlow(rule, start, restart, settings)


def _refuse_glued_states(plan: Outline) -> None:
    """As in x'' + ax' = 0, where there are too few equations for ax to be a state."""
    for name in plan.states if len(plan.states) > len(plan.motions) else ():
        if name[1:] in plan.states:
            text = next(text for text in plan.motions if name in text.text)
            both = f"write {name[0]} {name[1:]} for the product, or add an equation for {name}"
            raise text.error(text.text.index(name), f"{name} may be one name or two; {both}")


def _equations(names: Names) -> list[_Equation]:
    found = []
    for text in names.outline.motions:
        *firsts, last = names.sides(text)
        if not firsts or MATRIX in (side.rank for side in (*firsts, last)):
            raise text.error(0, "this needs a vector or a scalar on each side of an = sign")
        found += [_Equation(text, first, last) for first in firsts]
    return found


def _scalar_states(plan: Outline, settings: Settings) -> set[str]:
    """Those whose equations have no vector in them, such as the γ of γ' = μ − γ."""
    scalars = set(plan.states[1:]) - {"v"}
    if not scalars:
        return scalars
    names = Names(plan, settings, (), trial=True)
    sides = [(equation.left, equation.right) for equation in _equations(names)]
    for text in plan.starts:
        *started, first = names.sides(text, at_start=True)
        if first is x:
            scalars -= {name for name in scalars if names.derivatives[name][0] in started}
    while True:
        ranks = {e: 0 for name in scalars for e in names.derivatives[name]}
        for expr in walk([side for pair in sides for side in pair], ranks.__contains__):
            own = expr.op in _OF_FIXED_RANK or expr.op == "symbol"
            ranks[expr] = expr.rank if own else max((ranks[arg] for arg in expr.args), default=0)
        in_scalars = [side for pair in sides if not any(map(ranks.get, pair)) for side in pair]
        kept = {name for name in scalars if depends(in_scalars, names.derivatives[name][1:])}
        if kept == scalars:
            return scalars
        scalars = kept


def _chains(names: Names, equations: Sequence[_Equation]) -> dict[str, list[Expr]]:
    """Each state with its derivatives, up to the highest that occurs."""
    used = set(symbols(side for _, *sides in equations for side in sides))
    chains = {}
    for name, row in names.derivatives.items():
        order = max((n for n, rate in enumerate(row) if rate in used), default=0)
        if not order:
            raise InputError(f"{WHAT} does not say how {name} changes; add {name}' = …")
        chains[name] = row[: order + 1]
    return chains


def _solved(equations: Sequence[_Equation], unknowns: Sequence[Expr]) -> dict[Expr, Expr]:
    """By elimination, in which the equation with the fewest unknowns goes first."""
    pending, known = list(equations), dict[Expr, Expr]()

    def held(equation: _Equation) -> list[Expr]:
        return [z for z in unknowns if depends([equation.left, equation.right], [z])]

    while pending:
        equation = min(pending, key=lambda each: len(held(each)))
        pending.remove(equation)
        unknown, value = _solved_one(equation, held(equation), unknowns)
        found = {unknown: value}
        known = {z: substitute(e, found) for z, e in known.items()} | found
        pending = [_Equation(text, *substitute_all(sides, found)) for text, *sides in pending]
    if missing := [z for z in unknowns if z not in known]:
        raise InputError(f"{WHAT} has too few equations to give {listing(missing)}; add one")
    return known


def _solved_one(
    equation: _Equation, held: Sequence[Expr], unknowns: Sequence[Expr]
) -> tuple[Expr, Expr]:
    text, left, right = equation
    problem = f"this equation is one too many: it does not give {listing(unknowns)}"
    for unknown in sorted(held, key=lambda z: z is not left):
        try:
            if unknown.rank != max(left.rank, right.rank):
                raise NotLinearError("one of them is a scalar, and the other a vector")
            return unknown, solved_for(left, right, unknown)
        except InputError as reason:
            problem = f"this cannot be solved for {unknown}, since {reason}; write {unknown} = …"
    raise text.error(0, problem)


def _lower_derivatives(chains: Mapping[str, list[Expr]]) -> dict[Expr, Expr]:
    """The state that each derivative below the highest becomes: v for ẋ, and y_dot for ẏ."""
    states = {}
    for state, *lower, _ in chains.values():
        for order, rate in enumerate(lower, 1):
            name = "v" if state is x and order == 1 else f"{state.data[1]}_{'d' * order}ot"
            if name in chains:
                raise InputError(f"{name} stands for {rate} in {WHAT}; rename the state {name}")
            states[rate] = symbol("state", name, state.rank)
    return states


def _velocities(chains: Mapping[str, list[Expr]]) -> list[Expr]:
    """The states that may take the name v, if ẋ equals them. A costate keeps its own."""
    return [] if "v" in chains else [z for z, *_ in chains.values() if z.rank and z not in (x, p)]


def _starts(
    names: Names, meanings: Mapping[Expr, Expr], rule: Mapping[Expr, Expr]
) -> dict[Expr, Expr]:
    stated: dict[Expr, Expr] = {}
    for text in names.outline.starts:
        sides = names.sides(text, at_start=True)
        *targets, value = (side.args[0] if side.op == "named" else side for side in sides)
        value = substitute(value, meanings)
        for target in targets:
            state = v if meanings.get(target) is v else meanings.get(target, target)
            if state not in rule:
                raise text.error(0, "the equations settle this value; give only those of states")
            if state is x and value is not x:
                raise text.error(0, "the first position is the x0 of each run; leave this out")
            if state in stated or value.rank > state.rank:
                raise text.error(0, f"{state} needs one first value, of its own shape")
            stated[state] = promote(value, state.rank)
        own = [state for state in stated if stated[state] is state]
        if depends([value], [t, *(z for z in rule if z not in (x, v, *own))]):
            raise text.error(0, "a first value may depend on x_0, v_0 and parameters only")
    return {z: first for z, first in stated.items() if first is not z and not is_zero(first)}


def _crossing(condition: str, names: Names, meanings: Mapping[Expr, Expr]) -> Expr:
    parser = FlowParser(FlowText(condition, "the restart"), names)
    parser.names.setdefault("v", v)
    left, right, direction = parsed(parser, FlowParser.relation)
    if not direction or left.rank or right.rank:
        raise parser.source.error(0, "this must compare two scalars by < or >")
    return substitute(direction * (left - right), meanings)


def _refuse_idle_helpers(names: Names) -> None:
    for name, helper in names.outline.helpers.items():
        if name not in names.helpers:
            raise helper.text.error(0, f"{name} is defined, but no equation uses it")
