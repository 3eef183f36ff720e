"""Proofs that a scalar rule is ≥ 0, case by case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from flowopt.lyapunov.proving.algebra.forms import Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import FunctionClass, Gram
from flowopt.lyapunov.proving.algebra.ranges import Ranges
from flowopt.lyapunov.proving.algebra.record import Case, record
from flowopt.lyapunov.proving.algebra.splitting import gram_for
from flowopt.lyapunov.proving.algebra.stages import sum_of_squares
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.rules import Expr
from flowopt.rules.expression import FALSE, TRUE, add
from flowopt.rules.rewriting import substitute, substitute_all

Method = Literal["identity", "sign structure", "sum of squares"]
_EASIEST_FIRST: tuple[Method, ...] = ("identity", "sign structure", "sum of squares")
_MOST_CHOICES = 6  # each doubles the number of cases


@dataclass(frozen=True, kw_only=True)
class Prover:
    """What a proof may use."""

    ranges: Ranges
    budget: Budget
    squares: bool = True  # whether to go beyond the signs of terms, which costs far more
    known: FunctionClass | None = None  # for a claim in vectors; None for one in entries
    equations: Mapping[Expr, Expr] = field(default_factory=dict)  # what implicit unknowns equal
    zeros: Sequence[Expr] = ()  # the claim is only for where each of these vanishes
    region: Sequence[Expr] = ()  # and where each of these inequalities holds
    lemmas: Sequence[tuple[str, Expr]] = ()  # what else is known to be ≥ 0, each with its label

    def proof(self, claim: Expr) -> Method | None:
        """The hardest method that it took to show claim ≥ 0, or None if it was not shown."""
        return "identity" if FALSE in self.region else self._split(claim, {})

    def _split(self, claim: Expr, cases: Mapping[Expr, bool]) -> Method | None:
        try:
            return self._in_case(claim, cases)
        except UndecidedChoiceError as error:
            condition = error.condition
        except (RecursionError, OverflowError):
            raise LimitError("the formula is too deep, or its numbers too large") from None
        if len(cases) == _MOST_CHOICES:
            raise LimitError(f"the rule passes the limit of {_MOST_CHOICES} choices")
        if_true = self._split(claim, {**cases, condition: True})
        if if_true is None:
            return None
        return hardest(if_true, self._split(claim, {**cases, condition: False}))

    def _in_case(self, claim: Expr, cases: Mapping[Expr, bool]) -> Method | None:
        for coarse in (True, False):
            forms = self._forms(claim, cases, coarse)
            target = forms.cleared(forms.scalar(claim))
            if not target or forms.sign(target) > 0:
                record(Case(claim, forms))
                return "sign structure" if target else "identity"
        if not self.squares:
            return None
        forms.suppose_zero(self.zeros)
        for label, lemma in self.lemmas:
            forms.know(forms.scalar(lemma), label)
        if isinstance(forms, Gram):
            forms.interpolate()
        if (found := sum_of_squares(forms.scalar(claim), forms)) is None:
            return None
        record(Case(claim, forms, *found))
        return "sum of squares"

    def _forms(self, claim: Expr, cases: Mapping[Expr, bool], coarse: bool) -> Forms:
        if self.known is None:
            forms = Forms(self.ranges, self.budget, cases, coarse)
        else:
            forms = gram_for(self.known)(self.ranges, self.budget, cases, coarse)
            forms.suppose(self.known, [claim], self.equations)
        for inequality in self.region:
            if inequality is not TRUE:
                forms.suppose_inequality(inequality)
        return forms


def hardest(first: Method | None, second: Method | None) -> Method | None:
    """For a claim in two parts, both of which must be shown."""
    if first is None or second is None:
        return None
    return max(first, second, key=_EASIEST_FIRST.index)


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


def is_zero_by_algebra(expr: Expr, forms: Forms) -> bool:
    """Whether a scalar cancels exactly. False where that is not found out."""
    try:
        return not forms.cleared(forms.scalar(expr))
    except (LimitError, UndecidedChoiceError, RecursionError):
        return False


def vanishes(entry: Expr, ranges: Ranges | None = None) -> bool:
    """The same, for a rule that is written entry by entry."""
    return is_zero_by_algebra(entry, Forms(ranges or {}, Budget(ALGEBRA)))
