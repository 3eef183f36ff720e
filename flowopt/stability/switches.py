"""Where a formula or a rule changes its branch, and how much round-off it carries."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from flowopt.arrays import EPSILON
from flowopt.rules.expression import CONDITIONS, ZERO, Expr, add, walk
from flowopt.rules.functions import FUNCTIONS, as_choice, pi, sin, slope, where

_SMOOTH = ("add", "neg", "named", "mul", "div", "pow", *FUNCTIONS)


def switches(roots: Sequence[Expr], variables: Iterable[Expr]) -> list[Expr]:
    """Expressions that pass through 0 wherever the variables cross a jump, a corner or a cusp."""
    moving, found = set(variables), []
    for expr in walk(roots):
        if moving.isdisjoint(expr.args):
            continue
        moving.add(expr)
        if expr.op in ("abs", "sign", "sqrt", "norm") or _is_root(expr):
            found.append(expr.args[0])
        elif expr.op in ("max", "min", "lt", "le", "eq"):
            found.append(expr.args[0] - expr.args[1])
        elif expr.op == "floor":
            found.append(sin(pi * expr.args[0]))
    return list(dict.fromkeys(found))


def _is_root(expr: Expr) -> bool:
    """Whether this is a power whose exponent need not be whole."""
    return expr.op == "pow" and not (expr.args[1].op == "const" and expr.args[1].data % 1 == 0)


def round_off(roots: Sequence[Expr]) -> list[Expr]:
    """A first-order bound on the error with which each scalar expression is computed."""
    errors: dict[Expr, Expr] = {}
    for expr in walk(roots):
        if not expr.args or expr.op in CONDITIONS:
            errors[expr] = ZERO
        elif choice := as_choice(expr):
            errors[expr] = where(choice[0], errors[choice[1]], errors[choice[2]])
        elif expr.op in ("neg", "abs", "named"):
            errors[expr] = errors[expr.args[0]]
        else:
            inexact = [i for i, arg in enumerate(expr.args) if errors[arg] is not ZERO]
            carried = [slope(expr, i, errors[expr.args[i]]) for i in inexact if expr.op in _SMOOTH]
            errors[expr] = add(abs(expr), *map(abs, carried))
    return [EPSILON * errors[root] for root in roots]
