"""All partial derivatives of a scalar graph at once, sharing work between the variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from flowopt.rules.expression import CONDITIONS, ONE, ZERO, Expr, add, is_zero, walk
from flowopt.rules.functions import as_choice, slope, where

Row = dict[int, Expr]


def gradient(root: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """By one backward pass, at a small multiple of the cost of the expression."""
    order = walk([root], lambda expr: expr.op in CONDITIONS)
    position = {variable: i for i, variable in enumerate(variables)}
    moving = set(variables)
    for expr in order:
        if not moving.isdisjoint(expr.args):
            moving.add(expr)

    # A backward pass through a choice would multiply the idle branch's infinities by zero.
    choices = [expr for expr in order if expr in moving and as_choice(expr)]
    through_choice = dict(zip(choices, sparse_jacobian(choices, variables), strict=True))

    shares: defaultdict[Expr, list[Expr]] = defaultdict(list, {root: [ONE]})
    for expr in reversed(order):
        if expr in position or expr not in moving or expr not in shares:
            continue
        weight = add(*reversed(shares.pop(expr)))
        if expr in through_choice:
            for i, entry in through_choice[expr].items():
                shares[variables[i]].append(weight * entry)
            continue
        for i, arg in enumerate(expr.args):
            if arg in moving:
                shares[arg].append(slope(expr, i, weight))
    return [add(*reversed(shares[variable])) for variable in variables]


def sparse_jacobian(roots: Sequence[Expr], variables: Sequence[Expr]) -> list[Row]:
    """For each root its non-zero partial derivatives, by the number of the variable."""
    rows: dict[Expr, Row] = {variable: {i: ONE} for i, variable in enumerate(variables)}
    for expr in walk(roots, lambda e: e in rows or e.op in CONDITIONS):
        if choice := as_choice(expr):
            yes, no = rows.get(choice[1], {}), rows.get(choice[2], {})
            row = {j: where(choice[0], yes.get(j, ZERO), no.get(j, ZERO)) for j in yes | no}
        else:
            terms = defaultdict(list)
            for i, arg in enumerate(expr.args):
                for j, entry in rows.get(arg, {}).items():
                    terms[j].append(slope(expr, i, entry))
            row = {j: add(*entries) for j, entries in terms.items()}
        rows[expr] = {j: entry for j, entry in row.items() if not is_zero(entry)}
    return [rows.get(root, {}) for root in roots]
