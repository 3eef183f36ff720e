"""Whether a centre of the linearisation is one of the flow, whose other terms could tip it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.rules.expression import constant, walk
from flowopt.rules.language import grad, v, x
from flowopt.rules.rewriting import substitute_all, without_names
from flowopt.systems.spec import FlowSpec

if TYPE_CHECKING:
    import sympy

_LARGEST_FIELD, _MOST_POWERS = 80, 48  # operations; summed exponents. More take long to factor


class Centres:
    """False stands for "not shown"."""

    def __init__(self, flow: FlowSpec) -> None:
        self._flow = flow

    def holds_at(self, row: Array) -> bool:
        """For the entries of all states, at a point whose eigenvalues are imaginary."""
        if self._flow.timed or self._flow.restart is not None:
            return False
        if self._keeps_energy:
            return True
        if len(row) != 2 or not self._plane:
            return False
        return self._has_integral or any(row[i] == 0 and self._is_mirrored(i) for i in (0, 1))

    @cached_property
    def _keeps_energy(self) -> bool:
        rule = self._flow.rule
        zeros = {name: constant(0) for name, c in self._flow.constants().items() if c == 0}
        rates = substitute_all(without_names([*rule.values()]), zeros)
        return dict(zip(rule, rates, strict=True)) == {x: v, v: -grad(x)}

    @cached_property
    def _plane(self) -> dict[sympy.Symbol, sympy.Expr]:
        """The rate of each coordinate in exact numbers; empty unless they are short formulas."""
        import sympy

        from flowopt.systems.concrete import Concrete

        graph = self._flow.f.graph
        if graph is None or len(walk([graph.value, *self._flow.rule.values()])) > _LARGEST_FIELD:
            return {}
        try:
            field = Concrete(self._flow).rule()
        except InputError:
            return {}
        rates = sympy.Tuple(*field.values())
        if sum(abs(e.exp) for e in rates.atoms(sympy.Pow) if e.exp.is_Number) > _MOST_POWERS:
            return {}
        if rates.has(sympy.Piecewise, sympy.sign, sympy.floor, sympy.Integral):
            return {}
        exact = rates.xreplace({c: sympy.Rational(c) for c in rates.atoms(sympy.Float)})
        return dict(zip(field, exact, strict=True))

    @cached_property
    def _has_integral(self) -> bool:
        """Whether the flow keeps areas, or its variables separate, as in Lotka and Volterra's."""
        import sympy

        if sympy.expand(sum(rate.diff(name) for name, rate in self._plane.items())) == 0:
            return True
        names = list(self._plane)
        return all(sympy.separatevars(e, names, dict=True) for e in self._plane.values())

    def _is_mirrored(self, index: int) -> bool:
        """Whether changing the sign of one coordinate reverses time, which closes each orbit."""
        flipped = list(self._plane)[index]
        for name, rate in self._plane.items():
            reversed_rate = rate if name == flipped else -rate
            if (rate.subs(flipped, -flipped) - reversed_rate).expand() != 0:
                return False
        return True
