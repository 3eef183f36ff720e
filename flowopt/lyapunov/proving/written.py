"""The rules of a claim entry by entry, for an objective with a formula."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from flowopt.backends.tracing import entries, shaped
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.forms import Forms, Range, UndecidedChoiceError
from flowopt.lyapunov.proving.work import ALGEBRA, Budget, LimitError
from flowopt.rules import Expr, k, parameter, t
from flowopt.rules.expression import BINDERS, constant, symbol
from flowopt.rules.rewriting import depends, operations, substitute, symbols
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.concrete import Concrete, with_step

if TYPE_CHECKING:
    from flowopt.lyapunov.proving.setting import Setting

LARGEST_N = 200


def vanishes(expr: Expr, ranges: Mapping[Expr, Range] | None = None) -> bool:
    """Whether a scalar is exactly zero by algebra alone."""
    forms = Forms(ranges or {}, Budget(ALGEBRA))
    try:
        return not forms.cleared(forms.scalar(expr))
    except (LimitError, UndecidedChoiceError):
        return False


class Written:
    """Rules entry by entry, in the symbols of `Flow.field` and `Algorithm.update`."""

    def __init__(self, setting: Setting) -> None:
        system, self._setting = setting.system, setting
        self.concrete = with_step(system) if isinstance(system, Algorithm) else Concrete(system)
        free = [parameter(name) for name, number in system.parameters.items() if number is None]
        self.concrete.sympy([t, k, *free])
        stars = [self.concrete.new_symbols(f"{name}_star", 0) for name in system.f.names]
        self.concrete.values[X_STAR] = shaped(stars, (len(stars),))

    def ranges(self, given: Mapping[Expr, Range]) -> dict[Expr, Range]:
        """Of those symbols, and entries of states, that are written out."""
        found, values = {}, self.concrete.values
        for expr, span in given.items():
            if expr.op == "component":
                found[entries(values[expr.args[0]])[expr.args[1].data]] = span
            elif expr in values:
                found[values[expr]] = span
        return found

    def entries(self, expr: Expr) -> list[Expr]:
        if self._setting.system.f.n > LARGEST_N:
            raise LimitError(f"rules are written out for at most {LARGEST_N} variables")
        if not operations([expr]).isdisjoint(BINDERS - {"repeat", "tabulate"}):
            raise LimitError("a rule with an integral or a flow map is not written out")
        try:
            self.concrete.sympy(symbols([expr]))
            return list(entries(self.concrete([expr])[0]))
        except InputError as error:
            raise LimitError(str(error)) from None

    def scalar(self, expr: Expr) -> Expr:
        """With x* put in, if it is known exactly."""
        return self.with_star(self.entries(expr)[0])

    def with_star(self, entry: Expr) -> Expr:
        stars = entries(self.concrete.values[X_STAR])
        if not depends([entry], stars) or (at := self._setting.exact_star) is None:
            return entry
        return substitute(entry, dict(zip(stars, map(constant, at), strict=True)))

    def name(self, leaf: Expr) -> str:
        return str(self.concrete.meaning[leaf].name)

    def readable(self, expr: Expr) -> Expr:
        return substitute(
            expr, {s: symbol("variable", self.name(s)) for s in symbols([expr], "entry")}
        )
