"""Removable singularities, as in sin(x)/x or cos(hypot(x, y)): a series takes over near each.

Mending the point alone would not do, since beside it the derivatives cancel to noise.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flowopt.objectives.delicate.expansions import Expansion, NoSeriesError, Numbers
from flowopt.objectives.delicate.forms import Survey, divisor, factors, is_whole, linear, renewed
from flowopt.rules.expression import ONE, ZERO, Expr, add, constant, is_zero, walk
from flowopt.rules.functions import FUNCTIONS, sqrt, where
from flowopt.rules.rewriting import symbols, transform

# So many terms reach round-off within such a part of the radius of convergence. Coefficients that
# are formulas cost more than numbers, so there are fewer of them.
_WITH_NUMBERS, _WITH_FORMULAS = (20, 8), (10, 64)
_HIGHEST_POWER = 40  # at which a series may begin; each power costs one more coefficient
_LARGEST_REGION, _LARGEST_DIVISOR = 100, 30  # operations that are searched around one point
_MOST_MEETING = 2  # singularities that are removed at one point, as in sin(x) sin(y)/(x y)
_MOST_CONDITIONS = 2  # on the coefficients of one argument, since each is tested at run time
_HALF = constant(Fraction(1, 2))


class _Patch(NamedTuple):
    terms: tuple[Expr, ...]  # of a sum, the ones that are replaced; otherwise none
    near: Expr
    series: Expr


def with_series(formula: Expr, variables: Sequence[Expr], rounds: int = _MOST_MEETING) -> Expr:
    """With a series near each removable singularity, and so again for `rounds` within those."""
    if not rounds or not any(_is_delicate(expr) for expr in walk([formula])):
        return formula
    survey = Survey([formula], variables)
    [simpler] = transform([formula], lambda expr: _joined_powers(expr, survey))
    survey = survey if simpler is formula else Survey([simpler], variables)
    patches: defaultdict[Expr, list[_Patch]] = defaultdict(list)
    for point in _points(survey):
        for expr, patch in point.patches():
            series = with_series(patch.series, variables, rounds - 1)
            patches[expr].append(patch._replace(series=series))
    new: dict[Expr, Expr] = {}
    for expr in survey.order:
        new[expr] = renewed(expr, new)
        left = list(expr.args)
        for terms, near, series in patches.get(expr, ()):
            if not terms:
                new[expr] = where(near, series, new[expr])
            elif set(terms) <= set(left):
                joined = where(near, series, add(*(new[term] for term in terms)))
                left = [joined, *(term for term in left if term not in terms)]
                new[expr] = add(*(new.get(term, term) for term in left))
    return new[simpler]


def _is_delicate(expr: Expr) -> bool:
    if (bottom := divisor(expr)) is not None:
        return bottom.op != "const"
    return expr.op == "sqrt" or (expr.op == "pow" and not is_whole(expr.args[1]))


def _joined_powers(expr: Expr, survey: Survey) -> Expr:
    """A power of a norm as a power of its square, and a root of a square as a power of abs."""
    if expr.op not in ("pow", "sqrt"):
        return expr
    base, exponent = expr.args[0], expr.args[1] if expr.op == "pow" else _HALF
    if base.op == "sqrt" and survey.never_negative(base.args[0]):
        base, exponent = base.args[0], exponent / 2
    is_even = base.op == "pow" and is_whole(base.args[1]) and base.args[1].data % 2 == 0
    if is_even and not is_whole(exponent):
        base, exponent = abs(base.args[0]), base.args[1] * exponent
    if base.op == "abs" and is_whole(exponent) and exponent.data % 2 == 0:
        base = base.args[0]
    return sqrt(base) if exponent is _HALF else base**exponent


def _points(survey: Survey) -> Iterator[_Point]:
    """One for each root that can vanish, and for each zero that is found of a divisor."""
    point = functools.cache(functools.partial(_Point, survey, Numbers()))
    found: dict[_Point, None] = {}
    for expr in survey.order:
        if expr.op == "sqrt" and survey.may_vanish(expr):
            found[point(expr)] = None
    for expr in survey.order:
        if (bottom := divisor(expr)) is None:
            continue
        for factor in filter(survey.may_vanish, factors(bottom)):
            if abs(factor) in survey.place and abs(factor) in walk([bottom]):
                found[point(abs(factor))] = None
            for small in _candidates(factor, expr, survey):
                if point(small).is_zero_of(factor):
                    found[point(small)] = None
                    break
    return iter(found)


def _candidates(factor: Expr, quotient: Expr, survey: Survey) -> Iterator[Expr]:
    """Expressions at whose zero the factor may vanish, the simplest first."""
    inner = [expr for expr in walk([factor]) if expr in survey.moving]
    if len(inner) <= _LARGEST_DIVISOR:
        yield from (expr for expr in inner if expr.op == "symbol")
        above = factors(quotient.args[0])[:_LARGEST_DIVISOR]
        yield from (expr for expr in above if expr.op == "add" and expr in survey.moving)
        yield from (expr.args[0] - 1 for expr in inner if expr.op == "log")
        yield from (expr for expr in inner if expr.op == "add")
    yield factor


class _Point:
    """Where the expression `small` is zero. Series are in powers of it."""

    def __init__(self, survey: Survey, numbers: Numbers, small: Expr) -> None:
        self.survey, self.numbers, self.small = survey, numbers, small
        self.is_root = small.op == "sqrt"
        self.seeds: dict[Expr, dict[int, Expr]] = {small: {1: ONE}}
        terms = linear(small)
        if self.is_root:
            self.seeds[small.args[0]] = {2: ONE}
        elif (first := next((term for term in terms if term in survey.moving), None)) is not None:
            scale = constant(terms.pop(first))
            rest = add(*(constant(c) * term for term, c in terms.items()))
            self.seeds.setdefault(first, {0: -rest / scale, 1: 1 / scale})
        above = survey.upwards(self.seeds, lambda expr: True)
        self.region = dict.fromkeys(itertools.islice(above, _LARGEST_REGION))
        self.series = self._expansion()

    def _expansion(self) -> Expansion:
        return Expansion(self.seeds, self.region, self.survey.place, self.numbers)

    def is_zero_of(self, expr: Expr) -> bool:
        try:
            return self.series.varies(expr) and self.series.leading(expr) > 0
        except NoSeriesError:
            return False

    def patches(self) -> Iterator[tuple[Expr, _Patch]]:
        """For each first node above a pole, or above the tip of a cone, that has none itself."""
        singular = {self.small} if self.is_root else set()
        for expr in self.region:
            bottom, terms = divisor(expr), tuple(arg for arg in expr.args if arg in singular)
            if not terms and (bottom is None or not self.is_zero_of(bottom)):
                continue
            if expr.op == "add":
                whole = add(*terms)
            else:
                whole, terms = expr, ()
            with contextlib.suppress(NoSeriesError):
                series = self.series
                if series.has_pole(whole) or (self.is_root and not is_zero(series(whole, 1))):
                    singular.add(expr)
                else:
                    yield expr, _Patch(terms, *self._summed(whole))

    def _summed(self, expr: Expr) -> tuple[Expr, Expr]:
        """Where the series is good to round-off, and the series."""
        series = self._expansion()
        series.low(expr)
        if (highest := max(series.lowest.values())) > _HIGHEST_POWER:
            raise NoSeriesError
        first = [series(expr, power) for power in range(highest + 3)]
        terms, part = _WITH_FORMULAS if symbols(first) else _WITH_NUMBERS
        count = terms + highest
        coefficients = [self._folded(series(expr, power)) for power in range(count)]
        if self.is_root:  # in powers of the square, whose derivatives are finite
            square = self.small.args[0]
            odd = square ** Fraction(3, 2) * _polynomial(coefficients[3::2], square)
            summed = _polynomial(coefficients[::2], square) + odd
        else:
            summed = _polynomial(coefficients, self.small)
        return self._near(series, expr, range(terms // 2, count), part), summed

    def _folded(self, expr: Expr) -> Expr:
        number = self.numbers.number(expr)
        if number is not None and not math.isfinite(number):
            raise NoSeriesError
        return expr if number is None else constant(number)

    def _near(self, series: Expansion, whole: Expr, late: range, part: int) -> Expr:
        """No argument, and no divisor, moves by more than a small share of its own scale."""
        radius, conditions = math.inf, [*series.assumed]

        def bound(of: Expr, lead: int, scale: Expr, powers: range) -> None:
            nonlocal radius
            symbolic = []
            for j in powers:
                if is_zero(coefficient := series(of, lead + j)):
                    continue
                if ratio := self.numbers.number(coefficient / scale):
                    radius = min(radius, abs(ratio) ** (-1 / j) / part)
                elif ratio is None:
                    symbolic.append(abs(coefficient * (part * self.small) ** j) <= abs(scale))
            if of is not whole:
                conditions.extend(symbolic[:_MOST_CONDITIONS])

        early = range(1, late.start)
        for expr in [e for e in series.lowest if e not in self.seeds]:
            if expr.op in ("div", "log", "sqrt", "pow"):
                if expr.op == "pow" and is_whole(expr.args[1]):
                    continue
                of = expr.args[1] if expr.op == "div" else expr.args[0]
                lead = series.leading(of)
                steepness = 1 + abs(series(expr.args[1], 0)) if expr.op == "pow" else ONE
                bound(of, lead, series(of, lead) / steepness, early)
            elif expr.op in FUNCTIONS:
                for arg in expr.args:
                    bound(arg, 0, ONE, early)
        if present := [j for j in range(late.stop) if not is_zero(series(whole, j))]:
            lead = present[0]
            bound(whole, lead, series(whole, lead), range(late.start, late.stop - lead))
        return functools.reduce(operator.and_, dict.fromkeys(conditions), abs(self.small) <= radius)


def _polynomial(coefficients: Sequence[Expr], at: Expr) -> Expr:
    """By Horner's rule, in the square if the powers are all even or all odd."""
    for parity in (0, 1):
        if len(coefficients) > 2 and all(map(is_zero, coefficients[1 - parity :: 2])):
            return at**parity * _polynomial(coefficients[parity::2], at**2)
    total = ZERO
    for coefficient in reversed(coefficients):
        total = coefficient + at * total
    return total
