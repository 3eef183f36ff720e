"""Proofs that a scalar rule is ≥ 0, and the conditions under which a formula may be trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from flowopt.lyapunov.proving.forms import NONNEGATIVE, POSITIVE, Forms, Range, UndecidedChoiceError
from flowopt.lyapunov.proving.gram import FunctionClass, Gram
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.squares import is_sum_of_squares
from flowopt.lyapunov.proving.work import Budget, LimitError
from flowopt.rules import Expr, cos, dot, k, text
from flowopt.rules.binders import items
from flowopt.rules.expression import ZERO, add, parts, symbol, walk
from flowopt.rules.rewriting import substitute, substitute_all, symbols, transform, without_names

IDENTITY, SIGNS, SQUARES = METHODS = ("identity", "sign structure", "sum of squares")
_MOST_CHOICES = 6
Equations = Mapping[Expr, Expr]


def explicit(expr: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """With a symbol for each unknown of an implicit step; and what each of those equals."""
    equations: dict[Expr, Expr] = {}
    unknowns: dict[Expr, Expr] = {}

    def opened(node: Expr) -> Expr:
        if node.op == "root" and not node.loose and items(node)[0] not in unknowns:
            variables, _, bodies = parts(node)
            names = {
                z: symbol("unknown", f"z{len(equations) + i}", z.rank)
                for i, z in enumerate(variables)
            }
            equations.update(zip(names.values(), substitute_all(bodies, names), strict=False))
            unknowns.update(zip(items(node), names.values(), strict=True))
        return unknowns.get(node, node)

    return transform(without_names([expr]), opened)[0], equations


def nonnegative(
    setting: Setting,
    claim: Expr,
    known: FunctionClass | None,
    budget: Budget,
    squares: bool = True,
    given: Sequence[Expr] = (),
) -> str | None:
    """The method that shows claim ≥ 0: for the class `known`, or with None for this very f."""
    claim, equations = explicit(claim)
    ranges, counter, zeros = setting.ranges, k, []
    if known is not None:
        zeros = [dot(gap, gap) if gap.rank else gap for gap in given]
    else:
        written = setting.written
        vanishing = [*given, *(z - equal for z, equal in equations.items())]
        zeros = [written.with_star(e) for gap in vanishing for e in written.entries(gap)]
        claim, equations = written.scalar(claim), {}
        claim, zeros = pinned(claim, zeros)
        ranges, [counter] = setting.written_ranges, written.entries(k)
    prover = Prover(ranges, budget, squares, known, equations, zeros)
    steps = ranges.get(counter, Range(0))
    if counter not in symbols([claim, *zeros, *equations.values()]) or steps.low >= 1:
        return prover(claim)
    # k is whole: the first step often has a rule of its own, and nothing lies between 0 and 1.
    methods = []
    if steps.high >= 1:
        later = {**ranges, counter: Range(1, steps.high)}
        methods.append(Prover(later, budget, squares, known, equations, zeros)(claim))
    if all(methods):
        first = {z: substitute(e, {counter: ZERO}) for z, e in equations.items()}
        claim, *zeros = substitute_all([claim, *zeros], {counter: ZERO})
        methods.append(Prover(ranges, budget, squares, known, first, zeros)(claim))
    return hardest(methods)


def pinned(claim: Expr, zeros: Sequence[Expr]) -> tuple[Expr, list[Expr]]:
    """With each equation "symbol + number = 0" put to use, which shrinks the search."""
    values, others = {}, []
    for zero in zeros:
        leaf, *rest = zero.args if zero.op == "add" else (zero,)
        if leaf.op == "symbol" and all(term.op == "const" for term in rest):
            values[leaf] = -add(*rest)
        else:
            others.append(zero)
    return substitute(claim, values), substitute_all(others, values)


def hardest(methods: Sequence[Any]) -> str | None:
    return None if None in methods else max(methods, key=METHODS.index)


class Prover:
    """Shows claims ≥ 0 where each of `zeros` vanishes, case by case."""

    def __init__(
        self,
        ranges: Mapping[Expr, Range],
        budget: Budget,
        squares: bool = True,
        known: FunctionClass | None = None,
        equations: Equations | None = None,
        zeros: Sequence[Expr] = (),
    ) -> None:
        self._ranges, self._budget, self._squares = ranges, budget, squares
        self._known, self._equations, self._zeros = known, equations or {}, zeros

    def __call__(self, claim: Expr, cases: Mapping[Expr, bool] | None = None) -> str | None:
        cases = cases or {}
        try:
            return self._in_case(claim, cases)
        except UndecidedChoiceError as error:
            choice = error.args[0]
        except (RecursionError, OverflowError):
            raise LimitError("the formula is too deep, or its numbers too large") from None
        if len(cases) == _MOST_CHOICES:
            raise LimitError(f"the rule passes the limit of {_MOST_CHOICES} choices")
        first = self(claim, {**cases, choice: True})
        return first and hardest([first, self(claim, {**cases, choice: False})])

    def _in_case(self, claim: Expr, cases: Mapping[Expr, bool]) -> str | None:
        for coarse in (True, False):
            forms = (Forms if self._known is None else Gram)(
                self._ranges, self._budget, cases, coarse
            )
            if isinstance(forms, Gram) and self._known is not None:
                forms.suppose(self._known, [claim], self._equations)
            target = forms.cleared(forms.scalar(claim))
            if not target or forms.sign(target) > 0:
                return SIGNS if target else IDENTITY
        if not self._squares:
            return None
        forms.zero += list(map(forms.scalar, self._zeros))
        if isinstance(forms, Gram):
            forms.interpolate()
        return SQUARES if is_sum_of_squares(target, forms) else None


def domain(roots: Sequence[Expr], ranges: Mapping[Expr, Range], budget: Budget) -> list[Expr]:
    """Conditions under which the expressions are defined, but for those that plainly hold."""
    views = [Gram(ranges, budget, coarse=coarse) for coarse in (True, False)]

    def sign(u: Expr) -> int:
        try:
            return 0 if u.rank or u.loose else max((view.sign_of(u) for view in views), key=abs)
        except (LimitError, UndecidedChoiceError, RecursionError):
            return 0

    needs = (need for expr in walk(roots) for need in _needs(expr))
    unmet = (
        abs(u) > 0 if least is None else u > 0 if least == POSITIVE else u >= 0
        for u, least in needs
        if (abs(sign(u)) < POSITIVE if least is None else sign(u) < least)
    )
    found = dict.fromkeys(unmet)
    implied = {abs(c.args[1]) > 0 for c in found if c.op == "lt" and c.args[1].op != "abs"}
    return [condition for condition in found if condition not in implied]


def _needs(expr: Expr) -> Iterator[tuple[Expr, int | None]]:
    """Each operand with the sign that it must have; None asks only that it is not zero."""
    u = expr.args[0] if expr.args else expr
    match expr.op:
        case "div":
            yield expr.args[1], None
        case "log" | "log1p":
            yield (u if expr.op == "log" else 1 + u), POSITIVE
        case "sqrt":
            yield u, NONNEGATIVE
        case "tan":
            yield cos(u), None
        case "asin" | "acos" | "atanh":
            yield 1 - u**2, POSITIVE
        case "acosh":
            yield u - 1, POSITIVE
        case "pow" if isinstance(expr.args[1].data, int):
            if expr.args[1].data < 0:
                yield u, None
        case "pow":
            rising = expr.args[1].op == "const" and expr.args[1].data > 0
            yield u, NONNEGATIVE if rising else POSITIVE


def may_jump(expr: Expr, ranges: Mapping[Expr, Range], budget: Budget) -> bool:
    """Whether it is not known to be continuous. Corners do no harm along a trajectory."""
    for node in walk([expr]):
        if node.op in ("sign", "floor", "atan2") and symbols([node]):
            return True
        if node.op == "where":
            condition, yes, no = node.args
            if node.rank or condition.op not in ("lt", "le"):
                return True
            on_edge = Prover(
                ranges, budget, True, None, None, [condition.args[0] - condition.args[1]]
            )
            if not (on_edge(yes - no) and on_edge(no - yes)):
                return True
    return False


def worded(condition: Expr) -> str:
    operand = condition.args[1] if condition.args else condition
    return f"{text(operand.args[0])} ≠ 0" if operand.op == "abs" else text(condition)
