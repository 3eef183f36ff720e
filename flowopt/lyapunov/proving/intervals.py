"""Rigorous bounds on scalar rules, by interval arithmetic."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from mpmath import MPContext, libmp
from mpmath.ctx_iv import MPIntervalContext

from flowopt.rules import Expr
from flowopt.rules.functions import FUNCTIONS, as_choice

iv, _mp = MPIntervalContext(), MPContext()
iv.prec, _mp.prec = 400, 500
ANYTHING, NONNEGATIVE = iv.mpf(["-inf", "inf"]), iv.mpf([0, "inf"])
NODE_COST = 10  # the work of bounding one node
_HUGE = 10**6  # beyond it exp would only cost time
_RISING = {
    "atan": math.inf, "asinh": math.inf, "erf": math.inf, "tanh": math.inf, "sinh": _HUGE,
    "asin": 1, "atanh": 1,
}  # fmt: skip
_ARITHMETIC: dict[str, Callable[..., Any]] = {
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


def interval(low: Any, high: Any = None) -> Any:
    def end(number: Any) -> Any:
        if isinstance(number, float):
            return iv.mpf(number)
        return iv.mpf(number.numerator) / number.denominator

    return iv.mpf([end(low).a, end(low if high is None else high).b])


def ends(bounds: Any) -> tuple[Fraction | None, Fraction | None]:
    """Short rationals outside an interval; None for an end that is far away."""

    def rounded(end: Any, outward: Callable[[Any], int]) -> Fraction | None:
        if not abs(end) < _HUGE:
            return None
        if 0 < abs(end) < 1e-9:
            return Fraction(outward(Fraction(1 if end > 0 else -1, 2)), 10**6)
        return Fraction(outward(Fraction(*libmp.to_rational(end._mpi_[0])) * 10**6), 10**6)

    return rounded(bounds.a, math.floor), rounded(bounds.b, math.ceil)


class Enclosure:
    """Bounds for expressions, from bounds for their symbols.

    By default they hold wherever the expression is defined. With `at_point` it must be defined,
    and with `smooth` it must also be clear of every kink; or else UndefinedError is raised.
    """

    def __init__(
        self, known: Mapping[Expr, Any], at_point: bool = False, smooth: bool = False
    ) -> None:
        self._known, self._at_point, self._smooth = dict(known), at_point, smooth

    def __call__(self, expr: Expr) -> Any:
        if expr not in self._known:
            self._known[expr] = self._bounds(expr)
        return self._known[expr]

    def _doubt(self, fallback: Any = ANYTHING) -> Any:
        if self._at_point:
            raise UndefinedError
        return fallback

    def _bounds(self, expr: Expr) -> Any:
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

    def _choice(self, op: str, condition: Expr, yes: Expr, no: Expr) -> Any:
        if (holds := self.truth(condition)) is not None:
            return self(yes if holds else no)
        if op == "where" or self._smooth:
            self._doubt()
        a, b = self(yes), self(no)
        return iv.mpf(
            [(max if op == "max" else min)(a.a, b.a), (min if op == "min" else max)(a.b, b.b)]
        )

    def truth(self, condition: Expr) -> bool | None:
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

    def _reciprocal(self, u: Any) -> Any:
        if 0 not in u:
            return 1 / u
        return self._doubt(NONNEGATIVE if u.a >= 0 else -NONNEGATIVE if u.b <= 0 else ANYTHING)

    def _power(self, base: Any, exponent: Any) -> Any:
        if exponent.a == exponent.b and abs(exponent.a) < _HUGE and exponent.a == int(exponent.a):
            count = int(exponent.a)
            return base**count if count >= 0 else self._reciprocal(base**-count)
        if base.a > 0:
            return self._function("exp", exponent * iv.log(base))
        return self._doubt(NONNEGATIVE if base.a >= 0 else ANYTHING)

    def _function(self, op: str, u: Any, *others: Any) -> Any:
        match op:
            case "exp" if abs(u).b <= _HUGE:
                return iv.exp(u)
            case "exp":
                low = iv.exp(min(u.a, iv.mpf(_HUGE))).a if u.a > -_HUGE else 0
                if u.b > _HUGE:
                    return self._doubt(iv.mpf([low, "inf"]))
                return iv.mpf([low, iv.exp(max(u.b, iv.mpf(-_HUGE))).b])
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
            # mpmath has no interval form of these: 100 spare bits, and a margin.
            margin = 1 + iv.mpf([-1, 1]) * iv.mpf(2) ** -380
            low, high = (iv.mpf(getattr(_mp, op)(_mp.mpf(end))) * margin for end in u._mpi_)
            cap = 1 if op in ("tanh", "erf") else math.inf
            return iv.mpf([max(low.a, iv.mpf(-cap)), min(high.b, iv.mpf(cap))])
        return self._doubt()
