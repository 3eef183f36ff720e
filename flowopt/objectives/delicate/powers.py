"""Powers whose derivatives are 0 · ∞ for a whole range of points, or of parameters."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence

from flowopt.objectives.delicate.forms import THROUGH_ZERO, Survey, is_whole
from flowopt.rules.expression import FALSE, ONE, TRUE, Expr, is_zero, walk
from flowopt.rules.functions import as_choice, equal, where
from flowopt.rules.rewriting import operations, rebuild, transform


def with_whole_exponents(
    entries: list[Expr], formula: Expr, variables: Sequence[Expr]
) -> list[Expr]:
    """In n(n − 1) x^(n − 2), the power must not be infinite where a parameter zeroes its factor."""
    typed = {e.args[1] for e in walk([formula]) if e.op == "pow" and e.args[1].op != "const"}
    if not typed:
        return entries
    survey, safe = Survey(entries, variables), {}
    for exponent in {e.args[1] for e in survey.order if e.op == "pow"} - typed - survey.moving:
        earlier = [exponent]  # n − 2, n − 1, n: back to the one that was typed
        while earlier[-1] not in typed and earlier[-1].args[1:] == (-ONE,):
            earlier.append(earlier[-1].args[0])
        if earlier[-1] in typed:
            idle = functools.reduce(operator.or_, (equal(e, 0) for e in earlier[1:]))
            safe[exponent] = where(idle, 0, exponent)
    new: dict[Expr, Expr] = {}
    for expr in survey.order:
        args = [new[arg] for arg in expr.args]
        if expr.op == "pow":
            args[1] = safe.get(expr.args[1], args[1])
        new[expr] = expr if tuple(args) == expr.args else rebuild(expr, args)
    return [new[entry] for entry in entries]


def with_plateaus(formula: Expr) -> Expr:
    """A root of something that is 0 on a whole region, as sqrt(relu(x)) is, has no slope there."""
    if operations([formula]).isdisjoint(("max", "min", "where")):
        return formula
    resting: dict[Expr, Expr] = {}  # for each node, the condition that it rests at 0

    def guarded(expr: Expr) -> Expr:
        rests = [TRUE if is_zero(arg) else resting.get(arg, FALSE) for arg in expr.args]
        if choice := as_choice(expr):
            resting[expr] = (choice[0] & rests[-2]) | (~choice[0] & rests[-1])
        elif expr.op in ("add", "mul"):
            join = operator.and_ if expr.op == "add" else operator.or_
            resting[expr] = functools.reduce(join, rests)
        elif expr.op in ("neg", "abs", "div", *THROUGH_ZERO):
            resting[expr] = rests[0]
        elif expr.op in ("sqrt", "pow"):
            rest = rests[0] & (expr.args[1] > 0) if expr.op == "pow" else rests[0]
            if expr.op == "sqrt" or not is_whole(expr.args[1]):
                # The base is NaN instead, if another factor of it is undefined.
                expr = where(rest & equal(expr.args[0], 0), 0, expr)
            resting[expr] = rest
        return expr

    return transform([formula], guarded)[0]
