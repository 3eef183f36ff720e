"""Series of rules that have poles or roots where a small positive quantity vanishes.

Each node is written as a power of that quantity times a factor that is smooth at zero, from the
leaves up. The factor then has an ordinary Taylor series.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flowopt.errors import InputError
from flowopt.rules.algebra import Algebra, simplify
from flowopt.rules.expression import (
    COMPARISONS,
    FALSE,
    SCALAR,
    TRUE,
    Expr,
    add,
    constant,
    is_zero,
    walk,
)
from flowopt.rules.functions import as_choice, exp, log, where
from flowopt.rules.matrices import solve
from flowopt.rules.rewriting import rebuild, substitute, without_names
from flowopt.rules.series import summed, taylor

# Where leading terms cancel inside a root or a denominator, this many are looked through.
MOST_CANCELLED = 3
_MULTILINEAR = frozenset({"neg", "mul", "dot", "matmul", "outer", "diag", "diagonal", "transpose"})
Terms = dict[int, Expr]  # the non-zero coefficients, by power


class NoSeriesError(InputError):
    """The expression has no series in whole powers."""


class Factored(NamedTuple):
    power: Fraction
    smooth: Expr


def laurent(root: Expr, small: Expr, highest: int) -> Terms:
    """The coefficients of every power of `small` up to `highest`, the negative ones included."""
    factoring = _Factoring(small, highest + 1)
    power, smooth = factoring.of(root)
    if power < 0 and factoring.truncated:  # the pole brings later terms forward
        power, smooth = _Factoring(small, highest + 1 - int(power)).of(root)
    if power > highest:
        return {}
    lowest = _whole(power)
    series = taylor([smooth], small, highest - lowest)
    return {lowest + j: term for j, [term] in enumerate(series) if not is_zero(term)}


def leading(root: Expr, small: Expr) -> tuple[Fraction, Expr]:
    """The power and the coefficient of the first term that does not vanish."""
    factoring = _Factoring(small, 1)
    power, smooth = factoring.reduced(factoring.of(root))
    return power, factoring.at_zero(smooth)


def known_sign(scalar: Expr) -> int | None:
    """1 or −1 if that is the sign for every value of the symbols."""
    [form] = Algebra().forms([scalar])
    if form.is_positive:
        return 1
    return -1 if form.is_negative else None


def _whole(power: Fraction) -> int:
    if power.denominator != 1:
        raise NoSeriesError(f"a series would need the fractional power {power}")
    return int(power)


class _Factoring:
    def __init__(self, small: Expr, terms: int) -> None:
        self.small, self.terms = small, terms
        self.truncated = False  # whether a factor is right only to `terms` terms
        self._done = {small: Factored(Fraction(1), constant(1))}
        self._varying = {small}

    def of(self, root: Expr) -> Factored:
        [root] = without_names([root])
        for expr in walk([root], self._done.__contains__):
            if self._varying.isdisjoint(expr.args):
                self._done[expr] = Factored(Fraction(0), expr)
            else:
                self._varying.add(expr)
                self._done[expr] = self._node(expr, [self._done[arg] for arg in expr.args])
        return self._done[root]

    def at_zero(self, smooth: Expr) -> Expr:
        return simplify([substitute(smooth, {self.small: 0})])[0]

    def reduced(self, given: Factored) -> Factored:
        """With a factor that does not vanish at zero, unless it vanishes everywhere."""
        if not is_zero(self.at_zero(given.smooth)):
            return given
        power, smooth = self.of(simplify([given.smooth])[0])
        power += given.power
        if is_zero(smooth) or not is_zero(self.at_zero(smooth)):
            return Factored(power, smooth)
        series = taylor([smooth], self.small, self.terms + MOST_CANCELLED)
        for skipped in range(1, MOST_CANCELLED + 1):
            if not is_zero(series[skipped][0]):
                self.truncated = True
                return Factored(power + skipped, summed(series[skipped:], self.small)[0])
        raise NoSeriesError(f"more than {MOST_CANCELLED} leading terms of a series cancel")

    def _node(self, expr: Expr, args: list[Factored]) -> Factored:
        op = expr.op
        if op in _MULTILINEAR:
            power = sum((arg.power for arg in args), Fraction(0))
            return Factored(power, rebuild(expr, [arg.smooth for arg in args]))
        if op == "add":
            power, terms = self._aligned(args)
            return Factored(power, add(*terms))
        if op == "div":
            top, bottom = args[0], self.reduced(args[1])
            return Factored(top.power - bottom.power, top.smooth / bottom.smooth)
        if op == "factor":
            return Factored(args[0].power, rebuild(expr, [args[0].smooth]))
        if op == "solve":
            matrix, right = args
            return Factored(right.power - matrix.power, solve(matrix.smooth.args[0], right.smooth))
        if op in ("sqrt", "norm", "abs"):
            power, smooth = self.reduced(args[0])
            return Factored(power / 2 if op == "sqrt" else power, rebuild(expr, [smooth]))
        if op == "log" and self.reduced(args[0]).power != 0:
            raise NoSeriesError("a logarithm has no series at zero or at infinity")
        if op == "pow":
            return self._power(*args)
        if op in COMPARISONS:
            return Factored(Fraction(0), self._condition(expr))
        if choice := as_choice(expr):
            return self._choice(*map(self.of, choice))
        if op == "component":
            return Factored(args[0].power, args[0].smooth[self._finite(args[1])])
        return Factored(Fraction(0), rebuild(expr, [self._finite(arg) for arg in args]))

    def _aligned(self, args: Sequence[Factored]) -> tuple[Fraction, list[Expr]]:
        """The factors that remain when the lowest power is taken out of all."""
        lowest = min((arg.power for arg in args if not is_zero(arg.smooth)), default=Fraction(0))
        return lowest, [
            smooth if is_zero(smooth) else self.small ** _whole(power - lowest) * smooth
            for power, smooth in args
        ]

    def _finite(self, given: Factored) -> Expr:
        """The whole expression, where a pole has no place."""
        power, smooth = self.reduced(given) if given.power < 0 else given
        if power == 0 or is_zero(smooth):
            return smooth
        if power < 0:
            raise NoSeriesError("the argument of a function has a pole")
        return self.small ** _whole(power) * smooth

    def _power(self, base: Factored, exponent: Factored) -> Factored:
        if exponent.power == 0 and exponent.smooth.op == "const":
            count = Fraction(exponent.smooth.data)
            if count < 0 or count.denominator != 1:
                base = self.reduced(base)
            return Factored(base.power * count, base.smooth**exponent.smooth)
        power, smooth = self.reduced(base)
        if power != 0:
            raise NoSeriesError("the power of a series is not a number")
        if exponent.power >= 0:
            return Factored(power, smooth ** self._finite(exponent))
        if known_sign(self.at_zero(smooth)) == -1:
            raise NoSeriesError("a growing power of a negative number alternates")
        # As in (1 − ε)^(t/ε).
        logarithm = Factored(exponent.power, exponent.smooth * log(smooth))
        return Factored(power, exp(self._finite(logarithm)))

    def _condition(self, expr: Expr) -> Expr:
        """As it falls when the small quantity is small enough."""
        gap = self.reduced(self.of(expr.args[0] - expr.args[1])).smooth
        sign = known_sign(self.at_zero(gap)) if gap.rank == SCALAR else None
        if sign is None:
            return rebuild(expr, [gap, constant(0, gap.rank)])
        return TRUE if sign < 0 and expr.op != "eq" else FALSE

    def _choice(self, condition: Factored, yes: Factored, no: Factored) -> Factored:
        if condition.smooth in (TRUE, FALSE):
            return yes if condition.smooth is TRUE else no
        power, branches = self._aligned([yes, no])
        return Factored(power, where(condition.smooth, *branches))
