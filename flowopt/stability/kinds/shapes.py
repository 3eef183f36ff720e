"""What the way in which a formula is built shows of it everywhere."""

from __future__ import annotations

import functools
from typing import NamedTuple

from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.expression import Expr, walk

_RISING_CONVEX = ("exp", "max", "logaddexp")
_NEVER_NEGATIVE = ("exp", "sqrt", "abs", "cosh", "sigmoid")


class Shape(NamedTuple):
    """False stands for "not shown"."""

    convex: bool = False
    concave: bool = False
    non_negative: bool = False


def shape_of(f: ObjectiveSpec) -> Shape:
    """For all values of the parameters, by the rules of composition of convex functions."""
    shape = Shape() if f.formula is None else _shape(f.formula)
    return shape._replace(convex=shape.convex or f.source.convex)


@functools.lru_cache(maxsize=8)
def _shape(formula: Expr) -> Shape:
    shapes: dict[Expr, Shape] = {}
    moving: set[Expr] = set()
    for expr in walk([formula]):
        if (expr.op == "symbol" and expr.data[0] == "variable") or moving.intersection(expr.args):
            moving.add(expr)
        shape = _composed(expr, [shapes[arg] for arg in expr.args], moving)
        shapes[expr] = shape if expr in moving else Shape(True, True, shape.non_negative)
    return shapes[formula]


def _composed(expr: Expr, args: list[Shape], moving: set[Expr]) -> Shape:
    if not args:
        return Shape(True, True, expr.op == "pi" or (expr.op == "const" and expr.data >= 0))
    first = args[0]
    shared = Shape(
        all(arg.convex for arg in args),
        all(arg.concave for arg in args),
        all(arg.non_negative for arg in args),
    )
    affine = first.convex and first.concave
    bowl = affine or (first.convex and first.non_negative)  # its size is convex
    match expr.op:
        case "add" | "named":
            return shared
        case "neg":
            return Shape(first.concave, first.convex)
        case "mul" | "div":
            for factor in (1, 0) if expr.op == "mul" else (1,):
                other = args[1 - factor]
                if expr.args[factor] not in moving and args[factor].non_negative:
                    return other
                if expr.args[factor] not in moving and other.convex and other.concave:
                    return Shape(True, True)
            return Shape(non_negative=shared.non_negative)
        case "pow" if expr.args[1].op == "const":
            power = expr.args[1].data
            of_size = power % 2 == 0 or first.non_negative  # it is a power of |base|
            return Shape(of_size and bowl and power >= 1, False, of_size)
        case "abs" | "cosh":
            return Shape(bowl, False, True)
    positive = expr.op in _NEVER_NEGATIVE or (
        expr.op == "max" and any(a.non_negative for a in args)
    )
    return Shape(expr.op in _RISING_CONVEX and shared.convex, False, positive)
