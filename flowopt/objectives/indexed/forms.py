"""What the parts of an indexed formula depend on, and the same formula in better forms."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence

from flowopt.rules.expression import ONE, REDUCTIONS, Expr, add, constant, walk
from flowopt.rules.indexed import total
from flowopt.rules.rewriting import transform


def is_known(expr: Expr) -> bool:
    """Whether the indices and the data alone give its value."""
    return not any(part.op in ("symbol", "entry", "level") for part in walk([expr]))


def outermost(root: Expr, is_wanted: Callable[[Expr], bool]) -> list[Expr]:
    """The wanted nodes that lie neither in another nor in a reduction."""
    found = []

    def stops(expr: Expr) -> bool:
        if is_wanted(expr):
            found.append(expr)
            return True
        return expr.op in REDUCTIONS

    walk([root], stops)
    return found


def factors(term: Expr) -> list[Expr]:
    found, waiting = [], [term]
    while waiting:
        expr = waiting.pop()
        if expr.op == "mul":
            waiting += reversed(expr.args)
        elif expr.op == "neg":
            waiting += [expr.args[0], constant(-1)]
        elif expr.op == "div" and expr.args[0] is not ONE:
            waiting += [1 / expr.args[1], expr.args[0]]
        else:
            found.append(expr)
    return found


def multiplied(parts: Sequence[Expr]) -> Expr:
    return functools.reduce(operator.mul, parts, ONE)


def summands(term: Expr) -> list[Expr]:
    found, waiting = [], [term]
    while waiting:
        expr = waiting.pop()
        if expr.op == "add":
            waiting += reversed(expr.args)
        elif expr.op == "neg" and expr.args[0].op == "add":
            waiting += [-arg for arg in reversed(expr.args[0].args)]
        else:
            found.append(expr)
    return found


def factored(formula: Expr) -> Expr:
    """Each inner sum without the factors that its index does not change.

    What remains may not depend on the outer index at all, or may be linear in x.
    """

    def pulled_out(expr: Expr) -> Expr:
        if expr.op != "sum" or not expr.loose:
            return expr
        i, low, high, term = expr.args
        if low.loose or high.loose:  # it may be empty just where a factor's subscript is wrong
            return expr
        sums = []
        for summand in summands(term):
            parts = factors(summand)
            moving = multiplied([part for part in parts if i in part.loose])
            still = multiplied([part for part in parts if i not in part.loose])
            sums.append(still * total(i, low, high, moving))
        return add(*sums)

    return transform([formula], pulled_out)[0]
