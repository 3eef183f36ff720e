"""Interval arithmetic as a transformation: a scalar expression in, expressions for its bounds out.

The bounds are ordinary rules, so every back end runs them. They are not rounded outward, which
serves an integrator but not a proof. They cover the part of a box where the expression is defined.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from flowopt.rules.expression import CONDITIONS, ONE, Expr, add, constant, walk
from flowopt.rules.function_table import FUNCTIONS, call
from flowopt.rules.functions import equal, exp, maximum, minimum, where
from flowopt.rules.rewriting import rebuild

_UNBOUNDED = constant(1e150)  # not infinity, whose product with 0 is NaN
_MONOTONE = {name for name, known in FUNCTIONS.items() if known.rises_on or known.falls_on}
_LEAST_SINC = -0.21723362821122166
_SINC_FALLS_TO = 4  # its first trough is at 4.49


class Interval(NamedTuple):
    """For a condition: whether it holds everywhere, and whether it may hold somewhere."""

    low: Expr
    high: Expr

    @property
    def is_point(self) -> bool:
        return self.low is self.high


def bounds(roots: Sequence[Expr], box: Mapping[Expr, Interval]) -> list[Interval]:
    """What the roots stay within while each symbol of the box stays within its interval."""
    found = dict(box)
    for expr in walk(roots, found.__contains__):
        args = [found[arg] for arg in expr.args]
        if all(arg.is_point for arg in args):
            lows = tuple(arg.low for arg in args)
            point = expr if lows == expr.args else rebuild(expr, lows)
            found[expr] = Interval(point, point)
        elif expr.op in _MONOTONE:
            found[expr] = _monotone(expr.op, *args)
        elif expr.op == "mul" and expr.args[0] is expr.args[1]:
            found[expr] = _power(args[0], Interval(constant(2), constant(2)))
        else:
            found[expr] = _OPERATIONS[expr.op](*args)
    return [found[root] for root in roots]


def boundable(roots: Sequence[Expr]) -> list[Expr]:
    """Those of the roots that `bounds` takes."""
    known = {*_OPERATIONS, *_MONOTONE, *CONDITIONS}
    others: set[Expr] = set()
    for expr in walk(roots):
        if expr.rank or (expr.args and expr.op not in known) or not others.isdisjoint(expr.args):
            others.add(expr)
    return [root for root in roots if root not in others]


def hull(*values: Expr) -> Interval:
    distinct = list(dict.fromkeys(values))
    return Interval(functools.reduce(minimum, distinct), functools.reduce(maximum, distinct))


def _monotone(name: str, *args: Interval) -> Interval:
    known = FUNCTIONS[name]
    domain = known.rises_on or known.falls_on
    assert domain is not None
    least, most = domain

    def at(ends: Sequence[Expr]) -> Expr:
        ends = [maximum(end, least) for end in ends] if least > -math.inf else ends
        ends = [minimum(end, most) for end in ends] if most < math.inf else ends
        return call(name, *ends)

    first, last = at([arg.low for arg in args]), at([arg.high for arg in args])
    return Interval(first, last) if known.rises_on else Interval(last, first)


def _sum(*terms: Interval) -> Interval:
    return Interval(add(*(term.low for term in terms)), add(*(term.high for term in terms)))


def _negative(u: Interval) -> Interval:
    return Interval(-u.high, -u.low)


def _product(u: Interval, w: Interval) -> Interval:
    for factor, other in ((u, w), (w, u)):
        if factor.is_point and factor.low.op == "const":
            scaled = Interval(factor.low * other.low, factor.low * other.high)
            return scaled if factor.low.data > 0 else Interval(scaled.high, scaled.low)
    return hull(*(a * b for a in u for b in w))


def _reciprocal(u: Interval) -> Interval:
    if u.is_point:
        return Interval(ONE / u.low, ONE / u.low)
    low = where((u.low >= 0) | (u.high < 0), ONE / u.high, -_UNBOUNDED)
    high = where((u.low > 0) | (u.high <= 0), ONE / u.low, _UNBOUNDED)
    return Interval(low, high)


def _magnitude(u: Interval) -> Interval:
    return Interval(maximum(maximum(u.low, -u.high), 0), maximum(-u.low, u.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    count = exponent.low
    if exponent.is_point and count.op == "const":
        if count.data < 0:
            return _reciprocal(_power(base, Interval(-count, -count)))
        if not isinstance(count.data, int):
            base = Interval(maximum(base.low, 0), maximum(base.high, 0))
        elif count.data % 2 == 0:
            base = _magnitude(base)
        return Interval(base.low**count, base.high**count)
    logarithm = _product(exponent, _monotone("log", _magnitude(base)))
    size = Interval(exp(logarithm.low), exp(logarithm.high))
    # A negative base has a power only at whole exponents, and its sign follows their parity.
    is_even = equal(2 * call("floor", count / 2), count) & (exponent.high <= count)
    return Interval(where((base.low >= 0) | is_even, size.low, -size.high), size.high)


def _meets(u: Interval, place: float, period: float) -> Expr:
    """Whether the interval holds the place, or one a whole number of periods from it."""
    return call("floor", (u.high - place) / period) * period + place >= u.low


def _wave(name: str, crest: float, u: Interval) -> Interval:
    ends = hull(call(name, u.low), call(name, u.high))
    return Interval(
        where(_meets(u, crest + math.pi, math.tau), -1, ends.low),
        where(_meets(u, crest, math.tau), 1, ends.high),
    )


def _tangent(u: Interval) -> Interval:
    pole = _meets(u, math.pi / 2, math.pi)
    return Interval(
        where(pole, -_UNBOUNDED, call("tan", u.low)), where(pole, _UNBOUNDED, call("tan", u.high))
    )


def _sinc(u: Interval) -> Interval:
    size = _magnitude(u)
    quotient = _product(_wave("sin", math.pi / 2, size), _reciprocal(size))
    falls = size.high <= _SINC_FALLS_TO
    return Interval(
        where(falls, call("sinc", size.high), maximum(quotient.low, _LEAST_SINC)),
        where(falls, call("sinc", size.low), minimum(quotient.high, 1)),
    )


def _angle(rise: Interval, run: Interval) -> Interval:
    corners = hull(*(call("atan2", a, b) for a in rise for b in run))
    on_cut = (rise.low <= 0) & (rise.high >= 0) & (run.low <= 0)
    return Interval(where(on_cut, -math.pi, corners.low), where(on_cut, math.pi, corners.high))


def _choice(condition: Interval, yes: Interval, no: Interval) -> Interval:
    if condition.is_point:
        return Interval(*(where(condition.low, a, b) for a, b in zip(yes, no, strict=True)))
    always, sometimes = condition
    return Interval(
        where(always, yes.low, where(sometimes, minimum(yes.low, no.low), no.low)),
        where(always, yes.high, where(sometimes, maximum(yes.high, no.high), no.high)),
    )


def _equality(u: Interval, w: Interval) -> Interval:
    return Interval((u.high <= w.low) & (w.high <= u.low), (u.low <= w.high) & (w.low <= u.high))


# A monotone function needs no line here, only its domain in the table of functions.
_OPERATIONS: dict[str, Callable[..., Interval]] = {
    "named": lambda u: u,
    "add": _sum,
    "neg": _negative,
    "mul": _product,
    "div": lambda u, w: _product(u, _reciprocal(w)),
    "pow": _power,
    "abs": _magnitude,
    "cosh": lambda u: Interval(*(call("cosh", end) for end in _magnitude(u))),
    "sin": functools.partial(_wave, "sin", math.pi / 2),
    "cos": functools.partial(_wave, "cos", 0),
    "tan": _tangent,
    "sinc": _sinc,
    "atan2": _angle,
    "where": _choice,
    "lt": lambda u, w: Interval(u.high < w.low, u.low < w.high),
    "le": lambda u, w: Interval(u.high <= w.low, u.low <= w.high),
    "eq": _equality,
    "and": lambda u, w: Interval(u.low & w.low, u.high & w.high),
    "or": lambda u, w: Interval(u.low | w.low, u.high | w.high),
    "not": lambda u: Interval(~u.high, ~u.low),
}
