"""Scalar rules as exact polynomials, with what is known of each unknown.

Whatever is not arithmetic becomes an unknown. That forgets relations but invents none, so an
inequality between the polynomials holds for the rules too, wherever they are defined.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from fractions import Fraction

from flowopt.lyapunov.proving.algebra.intervals import (
    NODE_COST,
    Enclosure,
    Interval,
    ends,
    interval,
)
from flowopt.lyapunov.proving.algebra.polynomial import DEGREE_LIMIT, Polynomial, times
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.unknowns import DEEPEST_ROOT, Unknowns
from flowopt.lyapunov.proving.algebra.unknowns import FREE as FREE
from flowopt.lyapunov.proving.algebra.unknowns import NONNEGATIVE as NONNEGATIVE
from flowopt.lyapunov.proving.algebra.unknowns import POSITIVE as POSITIVE
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError
from flowopt.rules import Expr, dot
from flowopt.rules.expression import ONE
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.rewriting import symbols

KEEPS_SIGN = ("sign", "tanh", "sinh", "atan", "asinh", "erf")
_LARGEST_FLOAT = 1e300  # a root is guessed in floating point, and then checked exactly
_ROOT_DENOMINATOR = 10**6  # the longest that such a guess can tell


class UndecidedChoiceError(Exception):
    """A choice whose two cases must be treated apart."""

    def __init__(self, condition: Expr) -> None:
        super().__init__(condition)
        self.condition = condition


class Forms(Unknowns):
    """`cases` settles choices. With `coarse`, a sum or power that is plainly ≥ 0 stays whole."""

    def __init__(
        self,
        ranges: Ranges,
        budget: Budget,
        cases: Mapping[Expr, bool] | None = None,
        coarse: bool = False,
    ) -> None:
        super().__init__(budget)
        self._ranges, self._cases, self._coarse = ranges, cases or {}, coarse
        self.bounds = Enclosure({s: interval(r.low, r.high) for s, r in ranges.items()})
        self._supposed: dict[Polynomial, int] = {}  # signs that the region gives
        self._done: dict[Expr, Polynomial] = {}

    def scalar(self, expr: Expr) -> Polynomial:
        if expr not in self._done:
            self.budget.spend(NODE_COST)
            self._done[expr] = self._scalar(expr)
        return self._done[expr]

    def suppose_inequality(self, inequality: Expr) -> None:
        """Take in a < b or a ≤ b. A norm or a root on the left is of more use when squared."""
        low, high = map(self.scalar, inequality.args)
        if not (room := high - low):
            return
        sign = POSITIVE if inequality.op == "lt" else NONNEGATIVE
        for side in (1, -1):
            shape = self._shape(room * side)
            self._supposed[shape] = max(side * sign, self._supposed.get(shape, FREE), key=abs)
        self.know(room, "the region")
        if self.sign(low) > 0 and not room.unknowns.isdisjoint(self._roots()):
            self.know(high * high - low * low, "the region")

    def suppose_zero(self, scalars: Iterable[Expr]) -> None:
        self.zero += [self.scalar(expr) for expr in scalars]

    def glossary(self) -> tuple[list[Hashable], Mapping[Expr, Polynomial], Mapping[Expr, bool]]:
        """For showing a proof: the key of each unknown, the form of each rule, and the cases."""
        return list(self._numbers), self._done, self._cases

    def most_terms(self) -> int:
        """In any polynomial that was formed so far."""
        return max(len(form.terms) for form in self._done.values())

    def _scalar(self, expr: Expr) -> Polynomial:
        op, args = expr.op, expr.args
        if op == "nan" or (op == "const" and isinstance(expr.data, float)):
            raise LimitError("the formula is not finite everywhere")
        kept_whole = self._coarse and op not in ("const", "symbol", "dot", "mul", "div", "neg")
        if kept_whole and (low := self.bounds(expr).a) >= 0:
            return self.unknown(expr, POSITIVE if low > 0 else NONNEGATIVE)
        match op:
            case "const":
                return Polynomial.of(expr.data)
            case "symbol":
                return self._symbol(expr)
            case "named":
                return self.scalar(args[0])
            case "add":
                return Polynomial.sum(map(self.scalar, args))
            case "neg":
                return -self.scalar(args[0])
            case "mul":
                return self.scalar(args[0]) * self.scalar(args[1])
            case "div":
                return self.scalar(args[0]) * self.reciprocal_of(args[1])
            case "pow":
                return self._power(*args)
            case "sqrt":
                return self._root(args[0], 2)
            case "norm":
                return self._root(dot(args[0], args[0]), 2)
            case "abs":
                return self._absolute(self.scalar(args[0]))
            case "max" | "min":
                a, b = map(self.scalar, args)
                return (a + b + self._absolute(a - b) * (1 if op == "max" else -1)) * Fraction(1, 2)
            case "where":
                return self.scalar(args[1 if self.holds(args[0]) else 2])
        return self._function(expr) if op in FUNCTIONS or op == "pi" else self.unknown(expr)

    def _symbol(self, symbol: Expr) -> Polynomial:
        span = self._ranges.get(symbol, Range())
        if span.has_low:
            found = self.unknown(symbol, POSITIVE if span.open else NONNEGATIVE) + span.low
        else:
            found = self.unknown(symbol)
        if span.has_high:
            self.nonnegative.append(-found + span.high)
        return found

    def _function(self, expr: Expr) -> Polynomial:
        op = expr.op
        if op in FUNCTIONS and (definition := FUNCTIONS[op].definition):
            return self.scalar(definition(*expr.args))
        args, bounds = tuple(map(self.scalar, expr.args)), self.bounds(expr)
        if args and args[0].number is not None:
            at_number = Enclosure({ONE: interval(1), expr.args[0]: interval(args[0].number)})
            low, high = ends(at_number(expr))
            if low is not None and low == high:
                return Polynomial.of(low)
        if op == "exp" and self._is_schedule(expr):
            found = self._exponential((op,), args[0])
            self._note_bounds(found, bounds)
            return found
        if op == "exp" and args[0] and args[0].leading < 0:  # exp(−u) is 1/exp(u)
            return self.reciprocal(self.unknown((op, -args[0]), POSITIVE))
        if (op, *args) in self._numbers:
            return self.unknown((op, *args))
        sign = POSITIVE if op == "exp" else max(FREE, _sign_within(bounds))
        found = self.unknown((op, *args), sign)
        self._note_bounds(found, bounds)
        if op in KEEPS_SIGN:
            self.nonnegative.append(found * args[0])
        if op in ("sinh", "cosh") and {("sinh", *args), ("cosh", *args)} <= self._numbers.keys():
            self.zero.append(
                self.unknown(("cosh", *args)) ** 2 - self.unknown(("sinh", *args)) ** 2 - 1
            )
        sine, cosine = ("sin", *args), ("cos", *args)
        if op in ("sin", "cos") and sine in self._numbers and cosine in self._numbers:
            self.zero.append(self.unknown(sine) ** 2 + self.unknown(cosine) ** 2 - 1)
        return found

    def _is_schedule(self, expr: Expr) -> bool:
        """Whether it changes with the clocks and the parameters alone."""
        leaves = symbols([expr])
        return bool(leaves) and all(s in self._ranges or s.data[0] == "setting" for s in leaves)

    def _note_bounds(self, unknown: Polynomial, bounds: Interval) -> None:
        low, high = ends(bounds)
        sides = []
        if low:  # a bound of zero is its sign, which is known already
            sides.append(unknown - low)
        if high is not None:
            sides.append(-unknown + high)
        if len(sides) == 2:
            sides.append(sides[0] * sides[1])
        self.nonnegative += sides

    def _power(self, base: Expr, exponent: Expr) -> Polynomial:
        raised = self.scalar(exponent)
        if (count := raised.number) is not None:
            return self._rational_power(base, count)
        inside = self.scalar(base)
        if (sign := self.sign_of(base)) != POSITIVE:
            return self.unknown(("pow", inside, raised), max(FREE, sign))
        constant = raised.terms.get((), Fraction(0))
        found = self._exponential(("pow", inside), raised - constant)
        found *= self._rational_power(base, constant)
        self._note_bounds(found, self.bounds(base**exponent))
        return found

    def _rational_power(self, base: Expr, count: Fraction) -> Polynomial:
        if count.denominator == 1:
            return (self.scalar(base) if count >= 0 else self.reciprocal_of(base)) ** abs(
                int(count)
            )
        root = self._root(base, count.denominator)
        if root.number is not None:
            return (root if count > 0 else self.reciprocal(root)) ** abs(count.numerator)
        if abs(count) > DEGREE_LIMIT:
            raise LimitError(f"a power passes the limit of degree {DEGREE_LIMIT}")
        [monomial] = root.terms
        return Polynomial.of(1, times((), monomial, count.numerator))

    def _root(self, base: Expr, count: int) -> Polynomial:
        inside = self.scalar(base)
        number = inside.number
        if number is not None and 0 <= number < _LARGEST_FLOAT and count <= DEEPEST_ROOT:
            guess = Fraction(float(number) ** (1 / count)).limit_denominator(_ROOT_DENOMINATOR)
            if guess**count == number:
                return Polynomial.of(guess)
        sign = max(NONNEGATIVE, self.sign_of(base))

        def unit(c: Fraction) -> Polynomial:
            return self._defined(("root", c.denominator, inside), sign, c.denominator, inside)

        return self._families.member(("root", inside), Fraction(1, count), unit)

    def _absolute(self, inside: Polynomial) -> Polynomial:
        if not inside:
            return inside
        if sign := self.sign(inside):
            return inside if sign > 0 else -inside
        if inside.leading < 0:  # so that |u| and |−u| are one unknown
            inside = -inside
        found = self._defined(("abs", inside), NONNEGATIVE, 2, inside**2)
        self.nonnegative += [found + inside, found - inside]
        return found

    def reciprocal_of(self, expr: Expr) -> Polynomial:
        if expr.op == "mul":
            return self.reciprocal_of(expr.args[0]) * self.reciprocal_of(expr.args[1])
        if expr.op == "pow" and isinstance(count := expr.args[1].data, int) and count > 0:
            return self.reciprocal_of(expr.args[0]) ** count
        return self.reciprocal(self.scalar(expr), self.sign_of(expr))

    def holds(self, condition: Expr) -> bool:
        """By the signs, or else by the `cases`, which then add to what is known."""
        op = condition.op
        if op == "and":
            return all(map(self.holds, condition.args))
        if op == "or":
            return any(map(self.holds, condition.args))
        if op == "not":
            return not self.holds(condition.args[0])
        gap = self.scalar(condition.args[1]) - self.scalar(condition.args[0])
        if not gap:
            return op != "lt"
        sign = self.sign(gap)
        if abs(sign) == POSITIVE or (op, sign) in (("le", NONNEGATIVE), ("lt", -NONNEGATIVE)):
            return op != "eq" and sign > 0
        if condition not in self._cases:
            raise UndecidedChoiceError(condition)
        if op != "eq":
            self.nonnegative.append(gap if self._cases[condition] else -gap)
        elif self._cases[condition]:
            self.zero.append(gap)
        return self._cases[condition]

    def sign_of(self, expr: Expr) -> int:
        bounds = self.bounds(expr)
        if 0 not in bounds:
            return _sign_within(bounds)
        of = self.scalar(expr)
        supposed = self._supposed.get(self._shape(of), FREE) if self._supposed else FREE
        return max(_sign_within(bounds), self.sign(of), supposed, key=abs)


def _sign_within(bounds: Interval) -> int:
    if 0 not in bounds:
        return POSITIVE if bounds.a > 0 else -POSITIVE
    if bounds.a >= 0:
        return NONNEGATIVE
    return -NONNEGATIVE if bounds.b <= 0 else FREE
