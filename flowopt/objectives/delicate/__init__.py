"""Values and derivatives of a formula where the chain rule in floating point would fail.

Each mend is an expression like any other, so every back end and the exported source have it. A
formula with no delicate place is left exactly as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from flowopt.backends.oracle import Graph
from flowopt.backends.sums.finding import structure_of
from flowopt.backends.sums.structure import Structure
from flowopt.objectives.delicate.limits import with_limits
from flowopt.objectives.delicate.powers import with_plateaus, with_whole_exponents
from flowopt.objectives.delicate.removable import with_series
from flowopt.objectives.delicate.sides import from_both_sides, switches_meet
from flowopt.objectives.delicate.tails import without_cancellation, without_overflow
from flowopt.rules.expression import Expr

_POLYNOMIAL = {"symbol", "const", "add", "neg", "mul", "pow"}


def mended(formula: Expr, variables: Sequence[Expr]) -> Expr:
    """The same function, in a form that can be differentiated at its delicate places."""
    return without_overflow(with_plateaus(with_series(formula, variables)), variables)


def finished(entries: list[Expr], formula: Expr, variables: Sequence[Expr]) -> list[Expr]:
    """A mended formula, or the entries of a derivative of it, in the forms to be computed."""
    if entries != [formula]:
        entries = with_whole_exponents(entries, formula, variables)
        entries = from_both_sides(entries, formula, variables)
    return without_cancellation(with_limits(entries, variables))


class CarefulGraph(Graph):
    """`value` is the formula, to be analysed; `entries` are the forms to be computed."""

    @cached_property
    def _is_polynomial(self) -> bool:
        """Then nothing needs a mend, and a long formula is spared the searches for one."""
        exponents = {expr.args[1].data for expr in self.nodes if expr.op == "pow"}
        is_whole = all(isinstance(exponent, int) and exponent > 0 for exponent in exponents)
        return is_whole and {expr.op for expr in self.nodes} <= _POLYNOMIAL

    @cached_property
    def _plain(self) -> Graph:
        if self._is_polynomial:
            return Graph(self.value, self.variables)
        return Graph(mended(self.value, self.variables), self.variables)

    @cached_property
    def pattern(self) -> list[tuple[int, int]]:
        return self._plain.pattern

    def as_sums(self) -> Structure:
        """Switches that meet must be mended together, so a formula with those stays written out."""
        formula = self._plain.value
        if not self._is_polynomial and switches_meet(formula, self.variables):
            return Structure(
                len(self.variables), formula, (), {z: i for i, z in enumerate(self.variables)}
            )
        return structure_of(formula, self.variables)

    def entries(self, part: str, order: int = 0) -> list[Expr]:
        if (part, order) not in self._entries:
            found = self._plain.entries(part, order)
            self._entries[part, order] = finished(found, self._plain.value, self.variables)
        return self._entries[part, order]
