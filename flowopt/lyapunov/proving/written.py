"""The rules of a claim entry by entry, for an objective with a formula."""

from __future__ import annotations

from functools import cached_property

from flowopt.backends.tracing import entries, shaped
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.algebra.ranges import Range, Ranges
from flowopt.lyapunov.proving.algebra.work import LimitError
from flowopt.rules import Expr, k, parameter, t
from flowopt.rules.expression import BINDERS, symbol
from flowopt.rules.proximal import POINT
from flowopt.rules.rewriting import operations, substitute, symbols
from flowopt.systems.concrete import Concrete, with_step
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

LARGEST_N = 200  # variables; writing out is not counted work, so it needs a limit of its own


class Written:
    """Rules entry by entry, in the symbols of `Flow.field` and `Algorithm.update`."""

    def __init__(self, system: SystemSpec) -> None:
        self._system = system

    @cached_property
    def concrete(self) -> Concrete:
        """With names for t, k, the free parameters and the entries of x*."""
        system = self._system
        concrete = with_step(system) if isinstance(system, AlgorithmSpec) else Concrete(system)
        free = [parameter(name) for name, number in system.parameters.items() if number is None]
        concrete.declare([t, k, *free])
        stars = [concrete.new_symbols(f"{name}_star", 0) for name in system.f.names]
        concrete.values[X_STAR] = shaped(stars, (len(stars),))
        return concrete

    @property
    def stars(self) -> list[Expr]:
        """The entries of x*."""
        return list(entries(self.concrete.values[X_STAR]))

    def ranges(self, given: Ranges) -> dict[Expr, Range]:
        """Of those symbols, and entries of states, that are written out."""
        found, values = {}, self.concrete.values
        for expr, span in given.items():
            if expr.op == "component":
                vector, index = expr.args
                found[entries(values[vector])[index.data]] = span
            elif expr in values:
                found[values[expr]] = span
        return found

    def entries(self, *roots: Expr) -> list[Expr]:
        """Those of each expression, end to end."""
        return [entry for root in roots for entry in self._entries(root)]

    def _entries(self, expr: Expr) -> list[Expr]:
        concrete = self.concrete
        if self._system.f.n > LARGEST_N:
            raise LimitError(f"rules are written out for at most {LARGEST_N} variables")
        if not operations([expr]).isdisjoint(BINDERS - {"repeat", "tabulate"}):
            raise LimitError("a rule with an integral or a flow map is not written out")
        g = self._system.penalty
        if g is not None and g.nearest not in (None, POINT) and "penalty" in operations([expr]):
            raise LimitError("the value of a constraint, which may be infinite, is not written out")
        try:
            concrete.declare([expr])
            return list(entries(concrete([expr])[0]))
        except InputError as error:
            raise LimitError(str(error)) from None

    def name(self, leaf: Expr) -> str:
        return self.concrete.name(leaf)

    def readable(self, expr: Expr) -> Expr:
        """For showing only: with each entry under its name."""
        names = {leaf: symbol("variable", self.name(leaf)) for leaf in symbols([expr], "entry")}
        return substitute(expr, names)
