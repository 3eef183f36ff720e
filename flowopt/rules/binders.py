"""Words that introduce a variable of their own: loops, equations, integrals and flow maps."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from flowopt.errors import InputError
from flowopt.rules.expression import (
    SCALAR,
    TUPLE,
    Expr,
    Operand,
    as_expr,
    constant,
    is_zero,
    node,
    parts,
    promote,
)


def fresh(name: str, rank: int = SCALAR) -> Expr:
    """A bound variable that is distinct from every other, in any process."""
    return node("bound", (), rank, (uuid.uuid4().int, name))


def bind(
    op: str,
    variables: Sequence[Expr],
    outside: Sequence[Expr],
    inside: Sequence[Expr],
    linear: bool = False,
) -> Expr:
    """A binder node; a mean or an equation that ignores its variables folds away."""
    if op == "mean" and variables[0] not in inside[0].loose:
        return inside[0]
    if op == "tabulate" and is_zero(inside[0]):
        return constant(0, inside[0].rank + 1)
    if op == "tabulate" and inside[0].op == "component" and inside[0].args[1] is variables[0]:
        whole = inside[0].args[0]
        if variables[0] not in whole.loose:
            return whole
    if op == "root" and all(body.loose.isdisjoint(variables) for body in inside):
        return node("tuple", tuple(inside), TUPLE)
    if op in ("evolve", "repeat") and is_zero(outside[0]):
        return node("tuple", tuple(outside[1:]), TUPLE)
    rank = {"mean": inside[0].rank, "tabulate": inside[0].rank + 1}.get(op, TUPLE)
    return node(op, (*variables, *outside, *inside), rank, (len(variables), len(outside), linear))


def item(group: Expr, index: int) -> Expr:
    if group.op == "tuple":
        return group.args[index]
    return node("item", (group,), parts(group)[0][index].rank, index)


def items(group: Expr) -> tuple[Expr, ...]:
    count = len(group.args) if group.op == "tuple" else len(parts(group)[0])
    return tuple(item(group, index) for index in range(count))


def _over_states(
    op: str,
    leading: Sequence[Expr],
    starts: Any,
    body: Callable[..., Any],
    names: str | Sequence[str],
    linear: bool = False,
) -> Any:
    """Bind one variable for each start. One start gives one result, a sequence gives a tuple."""
    several = isinstance(starts, Sequence)
    values = [as_expr(start) for start in (starts if several else [starts])]
    if isinstance(names, str):
        names = [f"{names}_{i + 1}" for i in range(len(values))] if several else [names]
    variables = [fresh(name, start.rank) for name, start in zip(names, values, strict=True)]
    results = body(*variables) if several else [body(*variables)]
    if not isinstance(results, Sequence) or len(results) != len(values):
        raise InputError(f"the body must return {len(values)} values, one for each start")
    inside = [promote(as_expr(r), start.rank) for r, start in zip(results, values, strict=True)]
    found = items(bind(op, variables, [*leading, *values], inside, linear))
    return found if several else found[0]


def repeat(
    count: Operand, start: Any, body: Callable[..., Any], name: str | Sequence[str] = "z"
) -> Any:
    """z ← start, then `count` times z ← body(z). The count may depend on k."""
    return _over_states("repeat", [as_expr(count)], start, body, name)


def implicit(
    body: Callable[..., Any], guess: Any, name: str | Sequence[str] = "z", linear: bool = False
) -> Any:
    """The z with z = body(z), sought from `guess`. A sequence of guesses makes a system."""
    return _over_states("root", [], guess, body, name, linear)


def evolve(
    duration: Operand,
    start: Any,
    field: Callable[..., Any],
    name: str | Sequence[str] = "z",
    linear: bool = False,
) -> Any:
    """z(duration), where z(0) = start and ż = field(z)."""
    return _over_states("evolve", [as_expr(duration)], start, field, name, linear)


def mean(integrand: Callable[[Expr], Expr], name: str = "s") -> Expr:
    """The integral of integrand(s) over 0 ≤ s ≤ 1, to round-off."""
    variable = fresh(name)
    return bind("mean", [variable], [], [as_expr(integrand(variable))])


def tabulate(entry: Callable[[Expr], Expr], name: str = "i") -> Expr:
    """The vector whose entry number i, counted from 0, is entry(i)."""
    variable = fresh(name)
    return bind("tabulate", [variable], [], [as_expr(entry(variable))])
