"""Solving a scheme's equations for its unknowns, in closed form wherever that is possible."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence

from flowopt.rules import Expr, named, solve
from flowopt.rules.binders import bind, fresh, items
from flowopt.rules.calculus import NoMatrixFormError, differentiate, jacobian
from flowopt.rules.expression import Operand, add, constant
from flowopt.rules.matrices import multiple_of_identity
from flowopt.rules.rewriting import has_kinks, substitute_all, transform


def settle(equations: Mapping[Expr, Expr], guesses: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """The value of each unknown z, a bound variable, such that z = equations[z].

    Explicit equations are substituted into the rest, in the order given. One linear equation
    becomes a linear solve. What remains is left to the run-time solver.
    """
    pending = dict(equations)
    known: dict[Expr, Expr] = {}
    while pending:
        explicit = next((z for z, body in pending.items() if z not in body.loose), None)
        if explicit is not None:
            found = {explicit: pending.pop(explicit)}
        else:
            chosen = {z: pending.pop(z) for z in _next_implicit(pending)}
            found = dict(zip(chosen, _solved(chosen, guesses), strict=True))
            if len(equations) > 1:
                found = {z: named(z.data[1], value) for z, value in found.items()}
        pending = _reduced(pending, found)
        known = _reduced(known, found) | found
    return known


def _next_implicit(pending: Mapping[Expr, Expr]) -> list[Expr]:
    """An unknown whose equation holds no other, or else all of them together."""
    for unknown, body in pending.items():
        if body.loose & pending.keys() == {unknown}:
            return [unknown]
    return list(pending)


def substituted_in(table: Mapping[Expr, Expr], values: Mapping[Expr, Operand]) -> dict[Expr, Expr]:
    """The table with the values put into its right-hand sides."""
    return dict(zip(table, substitute_all([*table.values()], values), strict=True))


def _reduced(table: Mapping[Expr, Expr], values: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    return dict(zip(table, cancelled(substitute_all([*table.values()], values)), strict=True))


def cancelled(roots: Sequence[Expr]) -> list[Expr]:
    """With (x + move) − x as the move, which reads better and loses no digits."""

    def cancel(expr: Expr) -> Expr:
        if expr.op != "add" or len(expr.args) != 2:
            return expr
        first, last = expr.args
        if first.op == "add" and last.op == "neg" and first.args[0] is last.args[0]:
            return add(*first.args[1:])
        return expr

    return transform(roots, cancel)


def _collected(matrix: Expr) -> Expr:
    if multiple_of_identity(matrix) is not None:
        return matrix
    from flowopt.rules.algebra import simplify

    return simplify([matrix])[0]


def _solved(equations: Mapping[Expr, Expr], guesses: Mapping[Expr, Expr]) -> tuple[Expr, ...]:
    unknowns, bodies = list(equations), list(equations.values())
    slopes = differentiate(bodies, {z: fresh("u", z.rank) for z in unknowns})
    linear = not has_kinks(bodies, unknowns) and all(s.loose.isdisjoint(unknowns) for s in slopes)
    if linear and len(unknowns) == 1:
        with contextlib.suppress(NoMatrixFormError):
            return (_solved_linear(unknowns[0], bodies[0]),)
    starts = [guesses.get(z, constant(0, z.rank)) for z in unknowns]
    return items(bind("root", unknowns, starts, bodies, linear))


def _solved_linear(unknown: Expr, body: Expr) -> Expr:
    """The z with z = slope z + offset."""
    [[slope]] = jacobian([body], [unknown])
    [offset] = substitute_all([body], {unknown: constant(0, unknown.rank)})
    return solve(_collected(1 - slope), offset) if offset.rank else offset / (1 - slope)
