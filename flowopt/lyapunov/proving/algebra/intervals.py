"""Rigorous bounds on scalar rules, by interval arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction

from mpmath import MPContext, libmp
from mpmath.ctx_iv import MPIntervalContext
from mpmath.ctx_iv import ivmpf as Interval

from flowopt.rules import Expr
from flowopt.rules.expression import Number
from flowopt.rules.functions import FUNCTIONS, as_choice

_BITS = 400  # so that a rise shows even where terms cancel in a hundred digits
iv, _mp = MPIntervalContext(), MPContext()
iv.prec, _mp.prec = _BITS, _BITS + 100
# For the functions of which mpmath has no interval form: they get spare bits, and this margin.
_MARGIN = 1 + iv.mpf([-1, 1]) * iv.mpf(2) ** (20 - _BITS)
ANYTHING, NONNEGATIVE = iv.mpf(["-inf", "inf"]), iv.mpf([0, "inf"])
NODE_COST = 10  # the work of bounding one node
_HUGE = 10**6  # beyond it exp would only cost time
_DENOMINATOR = 10**6  # of a rounded end: short numbers keep exact arithmetic cheap
_TINY = 1e-9  # an end nearer to zero may have so long an exponent that it is rounded by its sign
_RISING = {  # increasing functions, each with the size below which it is evaluated
    "atan": math.inf,
    "asinh": math.inf,
    "erf": math.inf,
    "tanh": math.inf,
    "sinh": _HUGE,
    "asin": 1,
    "atanh": 1,
}
_ARITHMETIC: dict[str, Callable[..., Interval]] = {
    "add": lambda *terms: sum(terms),
    "neg": operator.neg,
    "mul": operator.mul,
    "abs": abs,
    "named": lambda inner: inner,
    "pi": lambda: +iv.pi,
    "sin": iv.sin,
    "cos": iv.cos,
}


class UndefinedError(ArithmeticError):
    """The value may not exist at this point."""


def interval(low: Number, high: Number | None = None) -> Interval:
    """From `low` to `high`, or around the one number. Its ends are `.a` and `.b`."""
    return iv.mpf([_around(low).a, _around(low if high is None else high).b])


def _around(number: Number) -> Interval:
    if isinstance(number, float):
        return iv.mpf(number)
    return iv.mpf(number.numerator) / number.denominator


def _raw_ends(bounds: Interval) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return bounds._mpi_


def ends(bounds: Interval) -> tuple[Fraction | None, Fraction | None]:
    """Short rationals outside an interval; None for an end that is far away."""
    return _rounded(bounds.a, math.floor), _rounded(bounds.b, math.ceil)


def _rounded(end: Interval, outward: Callable[[Fraction], int]) -> Fraction | None:
    if not abs(end) < _HUGE:
        return None
    if 0 < abs(end) < _TINY:
        scaled = Fraction(1 if end > 0 else -1, 2)
    else:
        scaled = Fraction(*libmp.to_rational(_raw_ends(end)[0])) * _DENOMINATOR
    return Fraction(outward(scaled), _DENOMINATOR)


class Enclosure:
    """Bounds for expressions, from bounds for their symbols.

    By default they hold wherever the expression is defined. With `at_point` it must be defined,
    and with `smooth` it must also be clear of every kink; or else UndefinedError is raised.
    """

    def __init__(
        self, known: Mapping[Expr, Interval], at_point: bool = False, smooth: bool = False
    ) -> None:
        self._known, self._at_point, self._smooth = dict(known), at_point, smooth

    def __call__(self, expr: Expr) -> Interval:
        if expr not in self._known:
            self._known[expr] = self._bounds(expr)
        return self._known[expr]

    def _doubt(self, fallback: Interval = ANYTHING) -> Interval:
        """For a value that may not exist: bounds that hold wherever it does."""
        if self._at_point:
            raise UndefinedError
        return fallback

    def _bounds(self, expr: Expr) -> Interval:
        op = expr.op
        if op == "const" and not isinstance(expr.data, float):
            return interval(expr.data)
        if op == "norm" or (op == "dot" and expr.args[0] is expr.args[1]):
            return self._doubt(NONNEGATIVE)
        if choice := as_choice(expr):
            return self._choice(op, *choice)
        if op in FUNCTIONS and (definition := FUNCTIONS[op].definition):
            return self(definition(*expr.args))
        if op not in (*_ARITHMETIC, *FUNCTIONS, "div", "pow"):
            return self._doubt()
        args = [self(arg) for arg in expr.args]
        if op in ("abs", "sign") and self._smooth and 0 in args[0]:
            raise UndefinedError
        if op == "mul" and expr.args[0] is expr.args[1]:
            return args[0] ** 2
        if op in _ARITHMETIC:
            return _ARITHMETIC[op](*args)
        if op == "div":
            return args[0] * self._reciprocal(args[1])
        if op == "pow":
            return self._power(args[0], args[1])
        return self._function(op, *args)

    def _choice(self, op: str, condition: Expr, yes: Expr, no: Expr) -> Interval:
        if (holds := self.truth(condition)) is not None:
            return self(yes if holds else no)
        if op == "where" or self._smooth:
            self._doubt()
        first, second = self(yes), self(no)
        low = max(first.a, second.a) if op == "max" else min(first.a, second.a)
        high = min(first.b, second.b) if op == "min" else max(first.b, second.b)
        return iv.mpf([low, high])

    def truth(self, condition: Expr) -> bool | None:
        """None if the bounds do not settle it."""
        if condition.op in ("and", "or", "not"):
            parts = [self.truth(arg) for arg in condition.args]
            if None in parts:
                return None
            return {"and": all(parts), "or": any(parts), "not": not parts[0]}[condition.op]
        gap = self(condition.args[1]) - self(condition.args[0])
        if 0 not in gap:
            return condition.op != "eq" and bool(gap.a > 0)
        tie = gap.a == gap.b and not self._smooth
        return condition.op != "lt" if tie else None

    def _reciprocal(self, u: Interval) -> Interval:
        if 0 not in u:
            return 1 / u
        if u.a >= 0:
            return self._doubt(NONNEGATIVE)
        return self._doubt(-NONNEGATIVE if u.b <= 0 else ANYTHING)

    def _power(self, base: Interval, exponent: Interval) -> Interval:
        if exponent.a == exponent.b and abs(exponent.a) < _HUGE and exponent.a == int(exponent.a):
            count = int(exponent.a)
            return base**count if count >= 0 else self._reciprocal(base**-count)
        if base.a > 0:
            return self._function("exp", exponent * iv.log(base))
        return self._doubt(NONNEGATIVE if base.a >= 0 else ANYTHING)

    def _function(self, op: str, u: Interval, *others: Interval) -> Interval:
        match op:
            case "exp":
                return self._exponential(u)
            case "cosh":
                return 1 + 2 * self._function("sinh", u / 2) ** 2
            case "log" if u.a > 0:
                return iv.log(u)
            case "sqrt":
                return iv.sqrt(u) if u.a >= 0 else self._doubt(NONNEGATIVE)
            case "tan":
                return iv.sin(u) * self._reciprocal(iv.cos(u))
            case "sinc" if 0 not in u:
                return iv.sin(u) / u
            case "acos":
                return iv.pi / 2 - self._function("asin", u)
            case "sign":
                signs = [int(end > 0) - int(end < 0) for end in (u.a, u.b)]
                return iv.mpf(signs) if signs[0] == signs[1] else self._doubt(iv.mpf(signs))
        if op in _RISING and (_RISING[op] == math.inf or abs(u).b < _RISING[op]):
            return _rising(op, u)
        return self._doubt()

    def _exponential(self, u: Interval) -> Interval:
        if abs(u).b <= _HUGE:
            return iv.exp(u)
        low = iv.exp(min(u.a, iv.mpf(_HUGE))).a if u.a > -_HUGE else 0
        if u.b > _HUGE:
            return self._doubt(iv.mpf([low, "inf"]))
        return iv.mpf([low, iv.exp(max(u.b, iv.mpf(-_HUGE))).b])


def _rising(op: str, u: Interval) -> Interval:
    """An increasing function, by its values at the ends."""
    function = getattr(_mp, op)
    low, high = (iv.mpf(function(_mp.mpf(end))) * _MARGIN for end in _raw_ends(u))
    cap = 1 if op in ("tanh", "erf") else math.inf
    return iv.mpf([max(low.a, iv.mpf(-cap)), min(high.b, iv.mpf(cap))])
