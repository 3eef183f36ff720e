"""Products 0 · ∞ whose limit is 0, as in x log(x) or the Hessian of hypot(x, y)^3.

Around a zero of some base, each node gets the power of that base which bounds it. A node above an
infinity whose power is positive tends to 0 from every direction, and is set to 0 at the point.
"""

from __future__ import annotations

import functools
import math
import operator
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flowopt.objectives.delicate.forms import (
    THROUGH_ZERO,
    Survey,
    direction,
    factors,
    is_number,
    linear,
    renewed,
)
from flowopt.rules.expression import FALSE, ONE, TRUE, ZERO, Expr, constant, is_zero, walk
from flowopt.rules.functions import equal, minimum, where

_LOGARITHM = constant(Fraction(-1, 10**6))  # grows more slowly than any power in use
_LEAST_POWER = Fraction(1, 1000)  # below it, a power is one of a logarithm
_ROUNDING = Fraction(1, 10**9)  # a power with parameters in it may miss 0 by a little
_FLAT = constant(10**6)  # exp(-1/x²) falls faster than any
_BOUNDED = ("sin", "cos", "tanh", "atan", "erf", "erfc", "sigmoid", "sign", "sinc", "atan2")
_DEEPEST = 40  # levels that are searched below a node
_LONGEST_SUM = 16  # a longer one is not searched for terms that vanish


def with_limits(entries: list[Expr], variables: Sequence[Expr]) -> list[Expr]:
    """Each product that tends to 0 at a zero of some base is set to 0 there."""
    if all(_base(expr) is None for expr in walk(entries)):
        return entries
    survey = Survey(entries, variables)
    keys = functools.cache(lambda expr: direction(expr)[0])
    zeros: dict[Hashable, tuple[Expr, list[Expr]]] = {}  # each base, and what is infinite there
    for expr in survey.order:
        if (base := _base(expr)) is not None and survey.may_vanish(base):
            for part in filter(survey.may_vanish, _vanishing(base)):
                zeros.setdefault(keys(part), (part, []))[1].append(expr)
    found: defaultdict[Expr, list[Expr]] = defaultdict(list)
    for base, infinite in zeros.values():
        for expr, condition in _Zero(survey, base, keys).limits(infinite):
            found[expr].append(condition)
    if not found:
        return entries
    new: dict[Expr, Expr] = {}

    def rewritten(root: Expr) -> Expr:
        for expr in walk([root], new.__contains__):
            new[expr] = renewed(expr, new)
        return new[root]

    for expr in survey.order:
        rewritten(expr)
        for condition in found.get(expr, ()):
            new[expr] = where(rewritten(condition), 0, new[expr])
    return [new[entry] for entry in entries]


def _base(expr: Expr) -> Expr | None:
    """The expression at whose zero this one can be infinite."""
    match expr.op:
        case "div" if expr.args[1].op != "const":
            return expr.args[1]
        case "log":
            return expr.args[0]
        case "log1p":
            return 1 + expr.args[0]
        case "pow" if not (is_number(expr.args[1]) and expr.args[1].data > 0):
            return expr.args[0]
    return None


def _vanishing(base: Expr) -> list[Expr]:
    """The expressions at whose zeros the base is zero."""
    parts = factors(base)
    found = list(parts)
    for part in parts:
        if part.op in THROUGH_ZERO:
            found += _vanishing(part.args[0])
    if base.op == "mul" and not is_number(base.args[0]):
        found.append(base)
    return found


class _Size(NamedTuple):
    """At most a multiple of |base|^power, provided that the conditions hold at the point."""

    power: Expr
    conditions: tuple[Expr, ...] = ()


def _joined(power: Expr, *sizes: _Size) -> _Size:
    return _Size(power, tuple(dict.fromkeys(c for size in sizes for c in size.conditions)))


def _ordinary(factor: Expr, exact: bool) -> _Size:
    """A factor that must be finite at the point, and not zero if the size is to be exact."""
    if is_number(factor) and not (exact and is_zero(factor)):
        return _Size(ZERO)
    finite = abs(factor) < math.inf
    return _Size(ZERO, (finite, abs(factor) > 0) if exact else (finite,))


class _UnboundedError(Exception):
    """No power of the base is known to bound the node."""


class _Zero:
    """Where one base is zero. `keys` gives what constant multiples of an expression share."""

    def __init__(self, survey: Survey, base: Expr, keys: Callable[[Expr], Hashable]) -> None:
        self.survey, self.base, self.keys = survey, base, keys
        self.spoilt: set[Expr] = set()  # infinite or NaN at the point, as they stand
        self._sizes: dict[tuple[Expr, bool], _Size] = {}
        self._parts = dict(self._squares())

    def _squares(self) -> Iterator[tuple[Hashable, _Size]]:
        """Each term of a sum of squares is no larger than the sum."""
        terms, signs, parts = linear(self.base), [], []
        for term, scale in terms.items():
            while term.op in ("mul", "div") and not self.survey.moving.issuperset(term.args):
                first_moves = term.args[0] in self.survey.moving
                if term.op == "div" and not first_moves:
                    return
                term, weight = term.args if first_moves else term.args[::-1]
                signs.append(weight > 0)
            if scale < 0 or not self.survey.never_negative(term):
                return
            power = ONE
            while term.op == "abs" or (term.op == "pow" and term.args[1] not in self.survey.moving):
                if term.op == "pow":
                    power = power / term.args[1]
                    signs.append(term.args[1] > 0)
                term = term.args[0]
            parts.append((self.keys(term), power))
        if ONE not in terms:
            yield from ((key, _Size(power, tuple(signs))) for key, power in parts)

    def limits(self, infinite: Sequence[Expr]) -> Iterator[tuple[Expr, Expr]]:
        """The nodes to set to 0, each with the condition for it."""
        for expr in self.survey.upwards(infinite, self.spoilt.__contains__):
            self.spoilt.add(expr)
            if expr.op not in ("mul", "div", "exp"):
                continue
            try:
                power, conditions = self.size(expr, False, _DEEPEST)
                meets = expr.op == "exp" or all(
                    not is_zero(self.size(arg, False, _DEEPEST).power) or arg in self.spoilt
                    for arg in expr.args
                )
            except _UnboundedError:
                continue
            if (positive := power > _ROUNDING) is TRUE:
                self.spoilt.remove(expr)
            if positive is TRUE or (positive is not FALSE and meets):
                at_zero = equal(self.base, 0) & positive
                yield expr, functools.reduce(operator.and_, conditions, at_zero)

    def size(self, expr: Expr, exact: bool, depth: int) -> _Size:
        """If `exact`, the node is also at least a multiple of that power."""
        if (expr, exact) not in self._sizes:
            try:
                found = self._size(expr, exact, depth - 1)
            except _UnboundedError:
                if expr in self.spoilt:
                    raise
                found = _Size(ZERO)
            if is_zero(found.power) and expr not in self.spoilt:
                found = _ordinary(expr, exact)
            self._sizes[expr, exact] = found
        return self._sizes[expr, exact]

    def _size(self, expr: Expr, exact: bool, depth: int) -> _Size:
        if expr not in self.survey.moving or depth < 0:
            raise _UnboundedError
        if expr not in self.spoilt:
            if self.keys(expr) == self.keys(self.base):
                return _Size(ONE)
            if not exact and self.keys(expr) in self._parts:
                return self._parts[self.keys(expr)]
        args = expr.args

        def of(arg: Expr, exactly: bool = exact) -> _Size:
            return self.size(arg, exactly, depth)

        match expr.op:
            case "neg" | "abs":
                return of(args[0])
            case "mul":
                left, right = map(of, args)
                return _joined(left.power + right.power, left, right)
            case "div":
                top, bottom = of(args[0]), of(args[1], True)
                return _joined(top.power - bottom.power, top, bottom)
            case "sqrt":
                return _joined(of(args[0]).power / 2, of(args[0]))
            case "pow" if args[1] not in self.spoilt:
                inner = of(args[0], exact or (args[1] > 0) is not TRUE)
                return _joined(inner.power * args[1], inner)
            case "add" | "where" if len(args) <= _LONGEST_SUM:
                return self._size_of_sum(expr, exact, depth)
            case "log" | "log1p" if self._is_logarithm(expr, depth):
                inner = _Size(ONE) if expr.op == "log1p" else of(args[0], True)
                return _joined(_LOGARITHM, inner)
            case "exp" if not exact and self.survey.never_negative(-args[0]):
                inner = of(args[0], True)
                # A bell whose centre and width both vary has no limit, and is spared the test.
                is_plain = self.survey.moving.isdisjoint(walk(inner.conditions))
                if is_plain and (inner.power < -_LEAST_POWER) is TRUE:
                    return _joined(_FLAT, inner)
        if expr.op in THROUGH_ZERO and (of(args[0]).power > 0) is TRUE:
            return of(args[0])
        if expr.op in _BOUNDED and not exact:
            return _joined(ZERO, *map(of, args))
        raise _UnboundedError

    def _size_of_sum(self, expr: Expr, exact: bool, depth: int) -> _Size:
        """That of the largest term, or of the larger branch of a choice."""
        is_choice = expr.op == "where"
        terms = expr.args[1:] if is_choice else expr.args
        sizes = [self.size(term, exact, depth) for term in terms if exact or not is_zero(term)]
        powers = [size.power for size in sizes]
        least = functools.reduce(_lesser, powers)
        # To be exact, one term must lead alone, lest two cancel; and both branches must agree.
        leaders = len(powers) if is_choice else 1
        if exact and not (is_number(least) and powers.count(least) == leaders):
            raise _UnboundedError
        return _joined(least, *sizes)

    def _is_logarithm(self, expr: Expr, depth: int) -> bool:
        """Of something that tends to 0 or to infinity as a power does."""
        if expr.op == "log1p":
            return self.keys(1 + expr.args[0]) == self.keys(self.base)
        power = self.size(expr.args[0], True, depth).power
        return (abs(power) > _LEAST_POWER) is TRUE


def _lesser(a: Expr, b: Expr) -> Expr:
    return where(a <= b, a, b) if is_number(a) and is_number(b) else minimum(a, b)
