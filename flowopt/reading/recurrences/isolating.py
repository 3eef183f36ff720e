"""Solving an equation for the term that it defines, as θ² = (1 − θ) c for θ."""

from __future__ import annotations

import itertools

from flowopt.rules.expression import MATRIX, ONE, ZERO, Expr, add, is_zero, walk
from flowopt.rules.functions import sqrt
from flowopt.rules.rewriting import depends

Polynomial = list[Expr]  # its coefficients, from the constant up
Ratio = tuple[Polynomial, Polynomial]
_HIGHEST_DEGREE = 4  # on the way; above it, the part counts as a coefficient


def isolated(unknown: Expr, left: Expr, right: Expr) -> Expr:
    """What the unknown equals, which holds the unknown again if the equation is implicit.

    Of the two roots of a quadratic it is the larger, since papers mean the positive one.
    """
    top, _ = _ratio(left - right, unknown)
    if len(top) == 2:
        return -top[0] / top[1]
    if len(top) == 3 and not depends(top, [unknown]):
        half, last = top[1] / (2 * top[2]), top[0] / top[2]
        return sqrt(half**2 - last) - half
    return right if left is unknown else unknown - (left - right)


def _ratio(root: Expr, unknown: Expr) -> Ratio:
    """As a ratio of polynomials. What is no arithmetic, such as ∇f(unknown), is a coefficient."""
    found: dict[Expr, Ratio] = {}
    for expr in walk([root]):
        args = [found[arg] for arg in expr.args]
        ratio: Ratio | None = None
        if expr is unknown:
            ratio = [ZERO, ONE], [ONE]
        elif expr.rank != MATRIX and any(len(part) > 1 for arg in args for part in arg):
            ratio = _combined(expr, args)
        if ratio is None or max(map(len, ratio)) > _HIGHEST_DEGREE + 1:
            ratio = [expr], [ONE]
        found[expr] = ratio
    return found[root]


def _combined(expr: Expr, args: list[Ratio]) -> Ratio | None:
    top, bottom = args[0]
    match expr.op:
        case "neg":
            return [-c for c in top], bottom
        case "mul":
            return _times(top, args[1][0]), _times(bottom, args[1][1])
        case "div" if len(args[1][0]) == len(args[1][1]) == 1:
            return [c / expr.args[1] for c in top], bottom
        case "div":
            return _times(top, args[1][1]), _times(bottom, args[1][0])
        case "pow" if expr.args[1].op == "const" and expr.args[1].data in (2, -1, -2):
            if abs(expr.args[1].data) == 2:
                top, bottom = _times(top, top), _times(bottom, bottom)
            return (top, bottom) if expr.args[1].data > 0 else (bottom, top)
        case "add":
            for over, under in args[1:]:
                if under != bottom:
                    top, over = _times(top, under), _times(over, bottom)
                    bottom = _times(bottom, under)
                if len(bottom) > _HIGHEST_DEGREE + 1:
                    return None
                top = _trimmed([a + b for a, b in itertools.zip_longest(top, over, fillvalue=ZERO)])
            return top, bottom
    return None


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    terms: list[list[Expr]] = [[] for _ in range(len(left) + len(right) - 1)]
    for (i, a), (j, b) in itertools.product(enumerate(left), enumerate(right)):
        terms[i + j].append(a * b)
    return _trimmed([add(*like) for like in terms])


def _trimmed(polynomial: Polynomial) -> Polynomial:
    while len(polynomial) > 1 and is_zero(polynomial[-1]):
        polynomial = polynomial[:-1]
    return polynomial
