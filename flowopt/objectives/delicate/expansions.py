"""Laurent series of scalar expressions, whose coefficients are expressions, found on demand."""

from __future__ import annotations

import random
from collections.abc import Container, Mapping
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from flowopt.objectives.delicate.forms import is_number, is_whole
from flowopt.rules.expression import ONE, SCALAR, ZERO, Expr, add, constant, is_zero, node, walk
from flowopt.rules.functions import FUNCTIONS, exp, log, sin, slope
from flowopt.rules.rewriting import rebuild

if TYPE_CHECKING:
    import mpmath

_DEEPEST_ZERO = 12  # how many leading terms may cancel
_DIGITS, _CANCELLED = 100, 1e-80  # a sum that loses this share of its terms is zero
_LARGEST_ARGUMENT = 1e4  # beyond it, a function of a constant may be very costly
_ANALYTIC = {name for name, known in FUNCTIONS.items() if not known.kinked} - {"atan2"}


class NoSeriesError(Exception):
    """The expression has no Laurent series there, or none was found."""


class Numbers:
    """Coefficients in many digits, to tell which of them vanish identically.

    A symbol, or a function of one, stands as a random number, so only algebra can cancel it.
    """

    def __init__(self) -> None:
        self._values: dict[Expr, mpmath.mpf] = {}
        self._stand_ins: dict[object, float] = {}
        self._symbolic: set[Expr] = set()
        self._random = random.Random(0)

    @cached_property
    def _mp(self) -> mpmath.MPContext:
        import mpmath

        context = mpmath.mp.clone()
        context.dps = _DIGITS
        return context

    def number(self, expr: Expr) -> float | None:
        """None if it depends on a symbol."""
        value = self._value(expr)
        return None if expr in self._symbolic else float(value)

    def cleaned(self, expr: Expr) -> Expr:
        if expr.op not in ("add", "sin", "cos", "tan", "log", "acos", "acosh"):
            return expr
        size = max(abs(self._value(arg)) for arg in expr.args)
        if expr.op != "add":
            size = min(size, 1)
        return ZERO if abs(self._value(expr)) <= _CANCELLED * size else expr

    def _value(self, root: Expr) -> mpmath.mpf:
        for expr in walk([root], self._values.__contains__):
            if expr.op == "symbol" or not self._symbolic.isdisjoint(expr.args):
                self._symbolic.add(expr)
            try:
                value = self._computed(expr, [self._values[arg] for arg in expr.args])
            except (ZeroDivisionError, ValueError):
                raise NoSeriesError from None
            if not isinstance(value, self._mp.mpf) or not self._mp.isfinite(value):
                raise NoSeriesError
            self._values[expr] = value
        return self._values[root]

    def _computed(self, expr: Expr, args: list[mpmath.mpf]) -> mpmath.mpf:
        mp = self._mp
        match expr.op:
            case "const" if is_number(expr):
                return mp.mpf(expr.data.numerator) / expr.data.denominator
            case "pi":
                return +mp.pi
            case "add":
                return mp.fsum(args)
            case "neg":
                return -args[0]
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] / args[1]
            case "pow" if is_whole(expr.args[1]):
                return args[0] ** args[1]
        if expr in self._symbolic or expr.op not in {*_ANALYTIC, "pow"}:
            self._symbolic.add(expr)
            key = expr.op, expr.data, *(mp.nstr(arg, _DIGITS // 2) for arg in args)
            return mp.mpf(self._stand_ins.setdefault(key, self._random.uniform(1, 2)))
        growing = args[-1:] if expr.op not in ("log", "log1p", "sqrt") else []
        if any(abs(arg) > _LARGEST_ARGUMENT for arg in growing):
            raise NoSeriesError
        if expr.op == "pow":
            return args[0] ** args[1]
        if hasattr(mp, expr.op):
            return getattr(mp, expr.op)(*args)
        definition = FUNCTIONS[expr.op].definition
        assert definition is not None
        return self._value(definition(*expr.args))


class Expansion:
    """Series in t. `seeds` are nodes as polynomials in t.

    Other nodes of `graph` that are outside `region` are taken as they are, as coefficients.
    """

    def __init__(
        self,
        seeds: Mapping[Expr, Mapping[int, Expr]],
        region: Container[Expr],
        graph: Container[Expr],
        numbers: Numbers,
    ) -> None:
        self.seeds, self.region, self.graph, self.numbers = seeds, region, graph, numbers
        self.lowest: dict[Expr, int] = {}  # of each node that was expanded
        self.assumed: dict[Expr, None] = {}  # the conditions of the branches that were taken
        self._coefficients: dict[tuple[Expr, int], Expr] = {}
        self._slopes: dict[tuple[Expr, int], Expr] = {}

    def varies(self, expr: Expr) -> bool:
        if expr in self.seeds or expr in self.region:
            return True
        return expr not in self.graph and any(map(self.varies, expr.args))

    def low(self, expr: Expr) -> int:
        """No lower power occurs."""
        if not self.varies(expr):
            return 0
        if expr not in self.lowest:
            self.lowest[expr] = self._low(expr)
        return self.lowest[expr]

    def leading(self, expr: Expr) -> int:
        """The lowest power that does occur."""
        low = self.low(expr)
        for power in range(low, low + _DEEPEST_ZERO):
            if not is_zero(self(expr, power)):
                return power
        raise NoSeriesError

    def has_pole(self, expr: Expr) -> bool:
        return any(not is_zero(self(expr, power)) for power in range(self.low(expr), 0))

    def __call__(self, expr: Expr, power: int) -> Expr:
        """The coefficient of a power of t."""
        if not self.varies(expr):
            return ZERO if power else expr
        if power < self.low(expr):
            return ZERO
        if (expr, power) not in self._coefficients:
            self._coefficients[expr, power] = self.numbers.cleaned(self._coefficient(expr, power))
        return self._coefficients[expr, power]

    def _low(self, expr: Expr) -> int:
        args = expr.args
        if expr in self.seeds:
            return min(power for power, c in self.seeds[expr].items() if not is_zero(c))
        if (other := self._respelled(expr)) is not expr:
            return self.low(other)
        match expr.op:
            case "add" | "neg":
                return min(map(self.low, args))
            case "mul":
                return self.low(args[0]) + self.low(args[1])
            case "div":
                return self.low(args[0]) - self.leading(args[1])
        if expr.op not in {*_ANALYTIC, "pow"} or any(map(self.has_pole, args)):
            raise NoSeriesError
        if expr.op in ("pow", "sqrt", "log") and self.leading(args[0]):
            raise NoSeriesError
        return 0

    def _respelled(self, expr: Expr) -> Expr:
        """In operations whose series are simpler. A choice is the branch that holds at 0."""
        if expr.op == "sinc":
            return sin(expr.args[0]) / expr.args[0]
        if expr.op == "where":
            return expr.args[1 if self._holds(expr.args[0]) else 2]
        if expr.op != "pow":
            return expr
        base, exponent = expr.args
        if not is_whole(exponent):
            return exp(exponent * log(base)) if self.varies(exponent) else expr
        if (count := exponent.data) < 0:
            return ONE / base**-count
        return node("mul", (base ** (count // 2), base ** (count - count // 2)), SCALAR)

    def _holds(self, condition: Expr) -> bool:
        """Throughout some neighbourhood of t = 0, to which the series is then confined."""
        if condition.op not in ("lt", "le"):
            raise NoSeriesError
        left, right = (self._at_zero(side) for side in condition.args)
        if not (is_number(left) and is_number(right)) or left is right:
            raise NoSeriesError
        holds = bool(left.data < right.data)
        self.assumed[condition if holds else ~condition] = None
        return holds

    def _at_zero(self, expr: Expr) -> Expr:
        if expr.op == "abs":
            return abs(self._at_zero(expr.args[0]))
        if self.has_pole(expr):
            raise NoSeriesError
        return self(expr, 0)

    def _coefficient(self, expr: Expr, k: int) -> Expr:
        args = expr.args
        if expr in self.seeds:
            return self.seeds[expr].get(k, ZERO)
        if (other := self._respelled(expr)) is not expr:
            return self(other, k)
        match expr.op:
            case "add":
                return add(*(self(arg, k) for arg in args))
            case "neg":
                return -self(args[0], k)
            case "mul":
                powers = range(self.low(args[0]), k - self.low(args[1]) + 1)
                return add(*(self(args[0], j) * self(args[1], k - j) for j in powers))
            case "div":
                lead = self.leading(args[1])
                known = (
                    -self(expr, j) * self(args[1], k + lead - j) for j in range(self.low(expr), k)
                )
                left_over = self.numbers.cleaned(add(self(args[0], k + lead), *known))
                return left_over / self(args[1], lead)
        if k == 0:
            return rebuild(expr, [self(arg, 0) for arg in args])
        return self._by_chain_rule(expr, k)

    def _by_chain_rule(self, expr: Expr, k: int) -> Expr:
        """The coefficient of t^k in y, from y' = Σ slope · u' over its arguments u."""
        terms = []
        for index, arg in enumerate(expr.args):
            for j in range(k, 0, -1):
                if not is_zero(self(arg, j)):
                    inner = constant(Fraction(j, k)) * self(arg, j)
                    terms.append(inner * self(self._slope(expr, index), k - j))
        return add(*terms)

    def _slope(self, expr: Expr, index: int) -> Expr:
        if (expr, index) not in self._slopes:
            is_power = expr.op == "pow"  # whose usual slope is a new power, without end
            found = expr.args[1] * expr / expr.args[0] if is_power else slope(expr, index, ONE)
            self._slopes[expr, index] = found
        if self.has_pole(self._slopes[expr, index]):
            raise NoSeriesError
        return self._slopes[expr, index]
