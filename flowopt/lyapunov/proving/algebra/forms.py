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
from flowopt.lyapunov.proving.algebra.polynomial import DEGREE_LIMIT, Monomial, Polynomial, times
from flowopt.lyapunov.proving.algebra.powers import Powers
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.work import Budget, LimitError
from flowopt.rules import Expr, dot
from flowopt.rules.expression import ONE
from flowopt.rules.functions import FUNCTIONS
from flowopt.rules.rewriting import symbols

FREE, NONNEGATIVE, POSITIVE = 0, 1, 2  # signs; the negatives of the last two are signs too
KEEPS_SIGN = ("sign", "tanh", "sinh", "atan", "asinh", "erf")
_DEEPEST_ROOT = 12  # a deeper one would give an equation of too high a degree to be of use
_LARGEST_FLOAT = 1e300  # a root is guessed in floating point, and then checked exactly
_ROOT_DENOMINATOR = 10**6  # the longest that such a guess can tell


class UndecidedChoiceError(Exception):
    """A choice whose two cases must be treated apart."""

    def __init__(self, condition: Expr) -> None:
        super().__init__(condition)
        self.condition = condition


class Forms:
    """`cases` settles choices. With `coarse`, a sum or power that is plainly ≥ 0 stays whole."""

    def __init__(
        self,
        ranges: Ranges,
        budget: Budget,
        cases: Mapping[Expr, bool] | None = None,
        coarse: bool = False,
    ) -> None:
        self.budget, self._ranges, self._cases, self._coarse = budget, ranges, cases or {}, coarse
        self.bounds = Enclosure({s: interval(r.low, r.high) for s, r in ranges.items()})
        self.signs: list[int] = []  # of each unknown
        self.nonnegative: list[Polynomial] = []  # what is known to be ≥ 0
        self.zero: list[Polynomial] = []  # and to vanish
        self.labels: dict[Polynomial, str] = {}  # of those that are ≥ 0 for a reason with a name
        self._supposed: dict[Polynomial, int] = {}  # signs that the region gives
        self._families = Powers()
        self._scales: set[int] = set()  # unknowns such as 2^k, which a whole claim often shares
        self._numbers: dict[Hashable, int] = {}
        self._done: dict[Expr, Polynomial] = {}
        self._powers: dict[int, tuple[int, Polynomial]] = {}  # unknown^count = polynomial

    def unknown(self, key: Hashable, sign: int = FREE) -> Polynomial:
        """The same one for the same key."""
        if key not in self._numbers:
            self._numbers[key] = len(self.signs)
            self.signs.append(sign)
        return Polynomial.of(1, ((self._numbers[key], 1),))

    def scalar(self, expr: Expr) -> Polynomial:
        if expr not in self._done:
            self.budget.spend(NODE_COST)
            self._done[expr] = self._scalar(expr)
        return self._done[expr]

    def know(self, fact: Polynomial, label: str) -> None:
        """That it is ≥ 0, and why."""
        if fact:
            self.nonnegative.append(fact)
            self.labels.setdefault(fact, label)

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

    def _shape(self, of: Polynomial) -> Polynomial:
        """The same for many polynomials that differ by a positive factor."""
        of = self.cleared(of)
        return of * (1 / abs(of.leading)) if of else of

    def denominator(self, of: Iterable[Polynomial], beyond: Polynomial) -> Polynomial:
        """A positive factor that `cleared` brings into these, but for what the claim has of it."""
        depths: dict[int, int] = {}
        for fact in of:
            for monomial in fact.terms:
                for unknown, power in monomial:
                    if self.signs[unknown] == POSITIVE and power < depths.get(unknown, 0):
                        depths[unknown] = power
        for monomial in beyond.terms:
            for unknown, power in monomial:
                if power < 0:
                    depths.pop(unknown, None)
        return self.cleared(Polynomial.of(1, times((), tuple(sorted(depths.items())), -1)))

    def _roots(self) -> list[int]:
        return [unknown for unknown, (count, _) in self._powers.items() if count > 1]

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

    def _exponential(self, base: tuple[Hashable, ...], exponent: Polynomial) -> Polynomial:
        """A factor for each term of the exponent. `base` begins the keys of their unknowns."""
        found = Polynomial.of(1)
        for monomial, share in exponent.terms.items():

            def unit(c: Fraction, monomial: Monomial = monomial) -> Polynomial:
                made = self.unknown((*base, Polynomial.of(c, monomial)), POSITIVE)
                self._scales |= made.unknowns
                return made

            found *= self._families.member((base, monomial), share, unit)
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
        if number is not None and 0 <= number < _LARGEST_FLOAT and count <= _DEEPEST_ROOT:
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

    def _defined(self, key: Hashable, sign: int, count: int, equal: Polynomial) -> Polynomial:
        """An unknown whose power `count` is a polynomial in earlier ones."""
        found = self.unknown(key, sign)
        self._powers[self._numbers[key]] = count, equal
        if 1 < count <= _DEEPEST_ROOT:
            self.zero.append(found**count - equal)
        return found

    def reciprocal_of(self, expr: Expr) -> Polynomial:
        if expr.op == "mul":
            return self.reciprocal_of(expr.args[0]) * self.reciprocal_of(expr.args[1])
        if expr.op == "pow" and isinstance(count := expr.args[1].data, int) and count > 0:
            return self.reciprocal_of(expr.args[0]) ** count
        return self.reciprocal(self.scalar(expr), self.sign_of(expr))

    def reciprocal(self, of: Polynomial, sign: int = FREE) -> Polynomial:
        if not of:
            raise LimitError("the formula divides by zero")
        if len(of.terms) == 1:
            [(monomial, c)] = of.terms.items()
            return Polynomial.of(1 / c, times((), monomial, -1))
        if (sign := sign or self.sign(of)) < 0:
            return -self.reciprocal(-of, -sign)
        return self.reciprocal(self._defined(("sum", of), sign, 1, of))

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

    def is_square(self, monomial: Monomial) -> bool:
        """Whether it is ≥ 0: an even power of each unknown that may be negative."""
        return all(power % 2 == 0 or self.signs[unknown] for unknown, power in monomial)

    def sign(self, of: Polynomial) -> int:
        """The sign that all its terms share."""
        sides = {1 if c > 0 else -1 for c in of.terms.values()}
        if len(sides) != 1 or not all(map(self.is_square, of.terms)):
            return FREE
        strict = any(all(self.signs[z] == POSITIVE for z, _ in monomial) for monomial in of.terms)
        return sides.pop() * (POSITIVE if strict else NONNEGATIVE)

    def sign_of(self, expr: Expr) -> int:
        bounds = self.bounds(expr)
        if 0 not in bounds:
            return _sign_within(bounds)
        of = self.scalar(expr)
        supposed = self._supposed.get(self._shape(of), FREE) if self._supposed else FREE
        return max(_sign_within(bounds), self.sign(of), supposed, key=abs)

    def cleared(self, of: Polynomial, reduce: bool = True) -> Polynomial:
        """Times a positive factor that removes every denominator.

        With `reduce`, a power of a root is written by the root's equation as far as it can be.
        """
        of = self._families.unified(of)
        for unknown in reversed(range(len(self.signs))):
            if unknown not in of.unknowns:
                continue
            self.budget.spend(len(of.terms))
            groups = of.by_power(unknown)
            lift = max(0, -min(groups))
            if not self.signs[unknown]:  # only an even power of it is known to be positive
                lift += lift % 2
            count, equal = self._powers.get(unknown, (0, of))
            rewrites, parts = count == 1 or (count and reduce), []
            if unknown in self._scales:
                lift = -min(groups)
            elif rewrites and count > 2 and self.signs[unknown] == POSITIVE:
                lift -= (min(groups) + lift) % count  # a root that all terms share is divided out
            for power, part in groups.items():
                whole, rest = divmod(power + lift, count) if rewrites else (0, power + lift)
                parts.append(part * equal**whole * Polynomial.of(1, times((), ((unknown, rest),))))
            of = Polynomial.sum(parts)
        return of


def _sign_within(bounds: Interval) -> int:
    if 0 not in bounds:
        return POSITIVE if bounds.a > 0 else -POSITIVE
    if bounds.a >= 0:
        return NONNEGATIVE
    return -NONNEGATIVE if bounds.b <= 0 else FREE
