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
from flowopt.lyapunov.ranging.rationals import beside, simplest_between
from flowopt.rules import Expr, parameter
from flowopt.rules.bridge import from_sympy
from flowopt.rules.rewriting import depends, has_kinks, symbols
from flowopt.rules.expression import walk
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
            return bool(span.low < float(point) < span.high)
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
            self._intervals[interval] = self._by_its_ends(interval) or self._at_once(interval)
        return self._intervals[interval]

    def _at_once(self, interval: sympy.Interval) -> bool:
        inequalities = _inequalities(interval, sympy.Symbol(self.question.leaf.data[1]))
        if inequalities is None:
            return False
        return self._is_proved(reading(self.question.within(inequalities)))

    def _by_its_ends(self, interval: sympy.Interval) -> bool:
        """An inequality that is affine in the parameter holds between two values where it does."""
        ends = (interval.start, interval.end)
        is_bounded = all(end.is_Rational for end in ends)
        return is_bounded and self._is_affine and all(map(self.holds_at, ends))

    @cached_property
    def _is_affine(self) -> bool:
        """And whether the rate is all that there is to prove, for one class and one region."""
        (setting, stated), leaf = self.question.read, self.question.leaf
        system, V = setting.system, setting.stated(setting.V)
        if leaf in stated.names or depends(setting.stated_region, [leaf]):
            return False
        if isinstance(system, FlowSpec):
            rules = [V, *map(setting.stated, system.rule.values())]
            rules += [setting.formula] if setting.has_formula else []
            if system.restart is not None or has_kinks(rules, symbols(rules)):
                return False
        return _degree(setting.stated(setting.excess), leaf) <= 1 and _degree(V, leaf) < math.inf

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
        else:
            bound[expr] = sum(args) if expr.op in _BILINEAR else math.inf
    return bound[root]


def _inequalities(interval: sympy.Interval, name: sympy.Symbol) -> list[str] | None:
    """As `where` takes them. An irrational end is the sign of its polynomial, within a box.

    None if that polynomial has another root in the box, so that they would say something else.
    """
    low, high = interval.start, interval.end
    if interval.free_symbols:
        box = (low, high)
    else:
        box = (beside(low, -1) if _is_root(low) else low, beside(high, 1) if _is_root(high) else high)
    found = []
    sides = ((low, box[0], ">", interval.left_open), (high, box[1], "<", interval.right_open))
    for end, edge, sign, is_open in sides:
        equal = "" if is_open else "="
        if end.is_infinite:
            continue
        found.append(f"{name} {sign}{equal} {edge}")
        if edge != end:
            polynomial = sympy.minimal_polynomial(end, name)
            roots = sympy.real_roots(polynomial)
            if sum(bool(box[0] <= root <= box[1]) for root in roots) != sum(
                _is_root(e) and sympy.minimal_polynomial(e, name) == polynomial for e in (low, high)
            ):
                return None
            inside = sympy.sign(polynomial.subs(name, simplest_between(low, high)))
            found.append(f"{inside * polynomial} >{equal} 0")
    return found


def _is_root(end: sympy.Expr) -> bool:
    return not (end.is_Rational or end.is_infinite)
