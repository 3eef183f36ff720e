"""Rewrites scalar expressions in the few operations that the emitter has.

Multiplies are fused into adds here, by the shape of the expression alone, so a result does not
depend on the vector width, the lane, or what else is computed beside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from flowopt.backends.llvm import elementary
from flowopt.backends.llvm.elementary import fma, raw
from flowopt.backends.lowering import Lowering, with_jacobians
from flowopt.backends.oracle import Oracle
from flowopt.backends.tracing import Traced, entries
from flowopt.rules.expression import NAN, ONE, Expr, constant, node, walk
from flowopt.rules.functions import equal, where

_LONGEST_PRODUCT = 64  # a higher power goes to the C library, since each squaring doubles its error


def select_instructions(
    roots: Sequence[Expr], objective: Oracle, values: Mapping[Expr, Traced]
) -> list[list[Expr]]:
    """For each root, its entries. `values` gives the entries of each symbol."""
    lowered = [entries(v) for v in Lowering(objective, values)(with_jacobians(roots, objective))]
    new: dict[Expr, Expr] = {}
    for expr in walk(entry for group in lowered for entry in group):
        args = tuple([new[arg] for arg in expr.args])
        if expr.op in REWRITES:
            new[expr] = REWRITES[expr.op](*args)
        else:
            new[expr] = expr if args == expr.args else node(expr.op, args, expr.rank, expr.data)
    return [[new[entry] for entry in group] for group in lowered]


def _sum(*terms: Expr) -> Expr:
    def is_product(term: Expr) -> bool:
        return (term.args[0] if term.op == "neg" else term).op == "mul"

    # What a loop leaves alone is summed first, so that it can be hoisted.
    total, *rest = sorted(terms, key=lambda term: (bool(term.loose), is_product(term)))
    for term in rest:
        if term.op == "mul":
            total = fma(term.args[0], term.args[1], total)
        elif is_product(term):
            total = fma(-term.args[0].args[0], term.args[0].args[1], total)
        elif term.op == "neg":
            total = raw("sub", total, term.args[0])
        else:
            total = raw("add", total, term)
    return total


def _power(base: Expr, exponent: Expr) -> Expr:
    count = exponent.data if exponent.op == "const" else None
    count = Fraction(count) if isinstance(count, int) else count
    if not isinstance(count, Fraction) or count.denominator > 2 or abs(count) > _LONGEST_PRODUCT:
        return raw("pow", base, exponent)
    if count < 0:
        return raw("div", ONE, _power(base, constant(-count)))
    if count.denominator == 2:
        return raw("sqrt", base) * _power(base, constant(math.floor(count)))
    if count < 2:
        return base if count else ONE
    half = _power(base, constant(count // 2))
    return half * half * base if count % 2 else half * half


def _maximum(a: Expr, b: Expr) -> Expr:
    return where((a > b) | ~equal(a, a), a, b)


# A function that is neither here nor in `emitter.INTRINSICS` is called in the C library.
REWRITES: dict[str, Callable[..., Expr]] = {
    "add": _sum,
    "pow": _power,
    "pi": lambda: constant(math.pi),
    "max": _maximum,
    "min": lambda a, b: where((a < b) | ~equal(a, a), a, b),
    "sign": lambda u: where(u > 0, 1, where(u < 0, -1, where(equal(u, 0), 0, NAN))),
    "sin": elementary.sin,
    "cos": elementary.cos,
    "sinc": lambda u: where(equal(u, 0), 1, elementary.sin(u) / u),
    "exp": elementary.exp,
    "log": elementary.log,
    "log1p": elementary.log1p,
    "sigmoid": lambda u: 1 / (1 + elementary.exp(-u)),
    "logaddexp": lambda a, b: _maximum(a, b) + elementary.log1p(elementary.exp(-abs(a - b))),
}
