"""Putting one value of the parameter, or a whole interval of them, to the prover."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from flowopt.deferred import sympy
from flowopt.errors import InputError
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.algebra.work import with_effort
from flowopt.lyapunov.proving.arguments import Claim, Given, Step, read_claim
from flowopt.lyapunov.proving.decrease import decrease
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.ranging.quadratic import is_nonnegative_on, minors
from flowopt.lyapunov.ranging.rationals import beside, simplest_between
from flowopt.rules import Expr, parameter
from flowopt.rules.bridge import from_sympy
from flowopt.rules.expression import walk
from flowopt.rules.rewriting import depends, has_kinks, symbols
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

if TYPE_CHECKING:
    from flowopt.accepts import Candidate, Point

MOST_TRIALS = 120  # calls of the prover; most ranges take fewer than twenty
_BILINEAR = ("mul", "dot", "matmul")


@dataclass(frozen=True, kw_only=True)
class Question:
    """The arguments of `prove`, with one parameter left open. A `name` of None is the step."""

    system: SystemSpec
    V: Candidate | None
    name: str | None
    step: Step
    x_star: Point | None
    parameters: Mapping[str, Given]
    claim: Claim
    effort: float

    @property
    def leaf(self) -> Expr:
        if self.name is not None:
            return parameter(self.name)
        assert isinstance(self.system, AlgorithmSpec)
        return self.system.step

    @cached_property
    def read(self) -> tuple[Setting, FunctionClass]:
        setting, stated = read_claim(
            self.system, self.V, self.step, self.x_star, self.parameters, self.claim
        )
        return replace(setting, effort=self.effort), stated

    @property
    def span(self) -> Range:
        """The values that the caller and the system allow."""
        return self.read[0].ranges.get(self.leaf, Range())

    def at(self, number: Fraction) -> Question:
        if self.name is None:
            return replace(self, step=number)
        return self.given({self.name: number})

    def given(self, numbers: Mapping[str, Fraction]) -> Question:
        return replace(self, parameters={**self.parameters, **numbers})

    def within(self, inequalities: Sequence[str]) -> Question:
        where = self.claim.where
        stated = [] if where is None else where if isinstance(where, list | tuple) else [where]
        return replace(self, claim=replace(self.claim, where=[*stated, *inequalities]))


class Trials:
    """Counts them. Past the limit nothing more is proved, so the answer stays true."""

    def __init__(self, question: Question, tick: Callable[[], bool]) -> None:
        self.question, self._tick = question, tick
        self._points: dict[sympy.Expr, bool] = {}
        self._intervals: dict[sympy.Interval, bool] = {}

    def allows(self, point: sympy.Expr) -> bool:
        """Whether `prove` would take this value at all."""
        span = self.question.span
        if not point.is_Rational:
            return bool(span.low < point < span.high) and any(
                self.allows(beside(point, side)) for side in (-1, 1)
            )
        number = Fraction(point.p, point.q)
        return number in span and reading(self.question.at(number)) is not None

    def holds_at(self, point: sympy.Expr) -> bool:
        if point not in self._points:
            self._points[point] = self.allows(point) and self._at(point)
        return self._points[point]

    def _at(self, point: sympy.Expr) -> bool:
        if point.is_Rational:
            return self._is_proved(reading(self.question.at(Fraction(point.p, point.q))))
        return self.holds_at_formula(point)

    def holds_at_formula(self, point: sympy.Expr) -> bool:
        """For a value that is written with radicals, or in the names of the class."""
        setting, stated = self.question.read
        if point.has(sympy.CRootOf) or self.question.leaf in stated.names:
            return False
        names = {each: parameter(each.name) for each in point.free_symbols}
        numbers = {self.question.leaf: from_sympy(point, names)}
        return self._is_proved((setting.with_numbers(numbers), stated))

    def holds_on(self, interval: sympy.Interval) -> bool:
        if interval not in self._intervals:
            self._intervals[interval] = any(
                argument(interval)
                for argument in (self._by_minors, self._by_its_ends, self._at_once)
            )
        return self._intervals[interval]

    def _at_once(self, interval: sympy.Interval) -> bool:
        inequalities = _inequalities(interval, sympy.Symbol(self.question.leaf.data[1]))
        if inequalities is None:
            return False
        return self._is_proved(reading(self.question.within(inequalities)))

    def _by_minors(self, interval: sympy.Interval) -> bool:
        """A trial within the interval stands for what does not depend on the parameter."""
        if self._minors is None or interval.free_symbols:
            return False
        is_semidefinite = all(is_nonnegative_on(minor, interval) for minor in self._minors)
        return is_semidefinite and self.holds_at(simplest_between(interval.start, interval.end))

    @cached_property
    def _minors(self) -> list[sympy.Poly] | None:
        return minors(self.question.read[0], self.question.leaf) if self._is_plain else None

    def _by_its_ends(self, interval: sympy.Interval) -> bool:
        """An inequality that is affine in the parameter holds between two values where it does."""
        ends = (interval.start, interval.end)
        is_bounded = all(end.is_finite and end.is_number for end in ends)
        return is_bounded and self._is_affine and all(map(self.holds_at, ends))

    @cached_property
    def _is_affine(self) -> bool:
        setting = self.question.read[0]
        return self._is_plain and _degree(setting.stated(setting.excess), self.question.leaf) <= 1

    @cached_property
    def _is_plain(self) -> bool:
        """Whether the rate is all that there is to prove, for one class and one region."""
        (setting, stated), leaf = self.question.read, self.question.leaf
        system, V = setting.system, setting.stated(setting.V)
        if leaf in stated.names or depends(setting.stated_region, [leaf]):
            return False
        if isinstance(system, FlowSpec):
            rules = [V, *map(setting.stated, system.rule.values())]
            rules += [setting.formula] if setting.has_formula else []
            if system.restart is not None or has_kinks(rules, symbols(rules)):
                return False
        return _degree(V, leaf) < math.inf

    def _is_proved(self, reading: tuple[Setting, FunctionClass] | None) -> bool:
        if reading is None or not self._tick():
            return False
        with with_effort(self.question.effort):
            return bool(decrease(*reading))


def reading(question: Question) -> tuple[Setting, FunctionClass] | None:
    """None for values that the system, the class or the region rules out."""
    try:
        return question.read
    except InputError:
        return None


def _degree(root: Expr, leaf: Expr) -> float:
    """An upper bound, which is infinite unless it is a polynomial in the leaf."""
    bound: dict[Expr, float] = {}
    for expr in walk([root]):
        args = [bound[arg] for arg in expr.args]
        if not any(args):
            bound[expr] = expr is leaf
        elif expr.op in ("add", "neg", "named") or (expr.op == "div" and not args[1]):
            bound[expr] = max(args)
        elif expr.op == "pow" and isinstance(power := expr.args[1].data, int) and power > 0:
            bound[expr] = args[0] * power
        else:
            bound[expr] = sum(args) if expr.op in _BILINEAR else math.inf
    return bound[root]


def _inequalities(interval: sympy.Interval, name: sympy.Symbol) -> list[str] | None:
    """As `where` takes them. An irrational end is the sign of its polynomial, within a box.

    None if that polynomial has another root in the box, so that they would say something else.
    """
    ends = (interval.start, interval.end)
    polynomials = {end: sympy.minimal_polynomial(end, name) for end in ends if _is_root(end)}
    strays = [
        root
        for polynomial in polynomials.values()
        for root in sympy.real_roots(polynomial)
        if root not in ends
    ]
    found, box = [], []
    for end, side, is_open in zip(ends, (-1, 1), interval.args[2:], strict=True):
        edge, equal = end, "" if is_open else "="
        if end in polynomials:
            inside = sympy.sign(polynomials[end].subs(name, simplest_between(*ends)))
            found.append(f"{inside * polynomials[end]} >{equal} 0")
            is_last = all(side * (end - root) > 0 for root in strays)
            edge = side * sympy.oo if is_last else beside(end, side)
        box.append(edge)
        if not edge.is_infinite:
            found.append(f"{name} {'<' if side > 0 else '>'}{equal} {edge}")
    return None if any(box[0] <= root <= box[1] for root in strays) else found


def _is_root(end: sympy.Expr) -> bool:
    return bool(end.is_number and not (end.is_Rational or end.is_infinite))
