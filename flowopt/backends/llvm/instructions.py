"""Rewrites scalar expressions in the few operations that the emitter has.

Multiplies are fused into adds here, by the shape of the expression alone, so a result does not
depend on the vector width, the lane, or what else is computed beside it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from flowopt.backends.llvm.elementary import circular, exponential, logarithmic
from flowopt.backends.llvm.elementary.arithmetic import fma, raw
from flowopt.backends.lowering import Lowering, with_jacobians
from flowopt.backends.oracle import Graph, Oracle
from flowopt.backends.rows import lane_graph
from flowopt.backends.tracing import Traced, entries
from flowopt.rules.expression import NAN, ONE, Expr, constant, node, walk
from flowopt.rules.functions import equal, where


class _LaneLowering(Lowering):
    def graph(self) -> Graph | None:
        return lane_graph(self.objective)


def select_instructions(
    roots: Sequence[Expr], objective: Oracle, values: Mapping[Expr, Traced]
) -> list[list[Expr]]:
    """For each root, its entries. `values` gives the entries of each symbol."""
    lowering = _LaneLowering(objective, values)
    lowered = [entries(v) for v in lowering(with_jacobians(roots, objective))]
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


def _product(left: Expr, right: Expr) -> Expr:
    """Two choices of the same pair in opposite orders, as in σ(u) σ(−u), need not be made."""
    is_scaled = left.op == "mul" and left.args[0].op == "const"
    scale, first = left.args if is_scaled else (ONE, left)
    if first.op == right.op == "where":
        condition, yes, no = first.args
        if right.args == (condition, no, yes):
            return raw("mul", scale * yes, no)
    return raw("mul", left, right)


def _maximum(a: Expr, b: Expr) -> Expr:
    return where((a > b) | ~equal(a, a), a, b)


def _logaddexp(a: Expr, b: Expr) -> Expr:
    smaller = where(equal(a, b), 1, exponential.decay(a - b))  # two infinities have no difference
    return _maximum(a, b) + logarithmic.log1p(smaller)


def _unfolded(function: Callable[..., Expr]) -> Callable[..., Expr]:
    """Arithmetic on constants is exact, and these functions count on its rounding."""
    return lambda *args: function(*(raw("add", a, 0) if a.op == "const" else a for a in args))


def _power(base: Expr, exponent: Expr) -> Expr:
    return logarithmic.power(raw("add", base, 0) if base.op == "const" else base, exponent)


_ELEMENTARY: dict[str, Callable[..., Expr]] = {
    "sin": circular.sin,
    "cos": circular.cos,
    "tan": circular.tan,
    "asin": circular.asin,
    "acos": circular.acos,
    "atan": circular.atan,
    "atan2": circular.atan2,
    "exp": exponential.exp,
    "expm1": exponential.expm1,
    "sigmoid": exponential.sigmoid,
    "sinh": exponential.sinh,
    "cosh": exponential.cosh,
    "tanh": exponential.tanh,
    "erf": exponential.erf,
    "erfc": exponential.erfc,
    "log": logarithmic.log,
    "log1p": logarithmic.log1p,
    "asinh": logarithmic.asinh,
    "acosh": logarithmic.acosh,
    "atanh": logarithmic.atanh,
    "sinc": lambda u: where(equal(u, 0), 1, circular.sin(u) / u),
    "logaddexp": _logaddexp,
}
# A function that is neither here nor in `emitter.INTRINSICS` is called in the C library.
REWRITES: dict[str, Callable[..., Expr]] = {
    "add": _sum,
    "mul": _product,
    "pow": _power,
    "pi": lambda: constant(math.pi),
    "max": _maximum,
    "min": lambda a, b: where((a < b) | ~equal(a, a), a, b),
    "sign": lambda u: where(u > 0, 1, where(u < 0, -1, where(equal(u, 0), 0, NAN))),
    **{name: _unfolded(function) for name, function in _ELEMENTARY.items()},
}
