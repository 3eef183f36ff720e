"""The constant parts of a formula, which are checked as it is read."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable
from fractions import Fraction

from flowopt.errors import InputError
from flowopt.rules import expression as ex
from flowopt.rules.expression import Expr, walk
from flowopt.rules.functions import FUNCTIONS

MAX_EXPONENT = 1_000_000  # beyond it, the power of nearly any number is 0 or infinite
_EXACT_POWER_BITS = 4000  # well past the range of float64, to which the result is rounded

_IN_FLOATS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS if hasattr(math, name)},
    **{name: getattr(operator, name) for name in ("neg", "mul", "abs", "lt", "le", "eq")},
    **{"div": operator.truediv, "pow": math.pow, "max": max, "min": min, "not": operator.not_},
    **{"and": min, "or": max},
    "add": lambda *terms: math.fsum(terms),
    "pi": lambda: math.pi,
    "sign": lambda u: (u > 0) - (u < 0),
    "sigmoid": lambda u: math.exp(min(u, 0)) / (1 + math.exp(-abs(u))),
    "logaddexp": lambda a, b: max(a, b) + math.log1p(math.exp(-abs(a - b))),
    "where": lambda condition, yes, no: yes if condition else no,
}


class Constants:
    """The values of a formula's constant parts, each of which must be finite and real."""

    def __init__(self) -> None:
        self.values: dict[Expr, float | None] = {}

    def checked(self, root: Expr) -> Expr:
        for expr in walk([root], self.values.__contains__):
            self.values[expr] = self._value(expr)
        return root

    def _value(self, expr: Expr) -> float | None:
        args = [self.values[arg] for arg in expr.args]
        if expr.op == "div" and args[1] == 0:
            raise InputError("this divides by zero")
        if expr.op != "const" and (None in args or expr.op not in _IN_FLOATS):
            return None
        try:
            value = float(expr.data if expr.op == "const" else _IN_FLOATS[expr.op](*args))
        except OverflowError:
            value = math.inf
        except ValueError:
            shown = ", ".join(f"{arg:g}" for arg in args)
            raise InputError(f"{expr.op}({shown}) is not a finite real number") from None
        if not math.isfinite(value):
            raise InputError("a constant is too large; the limit of float64 is 1.8e308")
        return value

    def total(self, *terms: Expr) -> Expr:
        if any(term.op != "const" for term in terms):
            return ex.add(*terms)
        # One at a time, so that a denominator is rounded before it grows without bound.
        return functools.reduce(lambda a, b: self.checked(a + b), terms)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        size = abs(self.values[self.checked(exponent)] or 0)
        if size > MAX_EXPONENT:
            raise InputError(f"the exponent is too large; the limit is {MAX_EXPONENT:,}")
        if base.op == exponent.op == "const":
            bits = max(part.bit_length() for part in Fraction(base.data).as_integer_ratio())
            if bits * size > _EXACT_POWER_BITS:  # exact arithmetic would be slow
                return ex.node("pow", (base, exponent), max(base.rank, exponent.rank))
        return ex.power(base, exponent)
