"""Which root of the conditions for stability is the least step, for each λ > 0.

The roots keep their order between the λ at which two of them meet, or one passes 0 or ∞. So one
numerical bound in each such range tells which root binds in all of it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sympy import Expr, Poly, Symbol

_WIDE_SAMPLES = [1.3 * 10.0**power for power in range(-12, 13, 2)]  # where no ranges are known
_AGREEMENT = 1e-6  # of a formula with the numerical bound, relative
_DROP = 0.999  # a bound that falls below this share at an edge jumps there
_LONGEST_FACTORED = 30  # operations; a longer formula is slow to factor, and no easier to read


def least_root(
    margins: Sequence[Expr],
    step: Symbol,
    curvature: Symbol,
    values: dict[Symbol, Expr],
    numerical: Callable[[float], float],
) -> Expr | None:
    """The step at which the margins first fail, or None if that has no closed form.

    Their roots are the candidates. The `numerical` bound at a curvature tells which one binds.
    """
    import sympy

    root = sympy.Dummy(positive=True)
    power = 2 if any(margin.has(sympy.sqrt(step)) for margin in margins) else 1
    factors = []
    for margin in margins:
        top = sympy.numer(sympy.together(margin.subs(step, root**power)))
        factors += [each.as_base_exp()[0] for each in sympy.Mul.make_args(sympy.factor(top))]
    kept = [each for each in dict.fromkeys(factors) if each != root and each.is_polynomial(root)]
    return _Branches(kept, root, power, curvature, values).bound(numerical)


@dataclass(frozen=True)
class _Branches:
    """`factors` are polynomials in `root`, whose `power` is the step, at the parameter `values`."""

    factors: Sequence[Expr]
    root: Symbol
    power: int
    curvature: Symbol
    values: dict[Symbol, Expr]

    def bound(self, numerical: Callable[[float], float]) -> Expr | None:
        """None if some range has no closed form."""
        import sympy

        sources = {sympy.oo: sympy.S.One, sympy.S.Zero: sympy.S.One}
        for factor in (e for e in self.factors if e.has(self.root)):
            for found in sympy.roots(factor, self.root, quartics=False):
                sources.setdefault(found**self.power, factor)
        edges = self._edges()
        samples = _WIDE_SAMPLES if edges is None else _between(edges)
        binding: list[Expr] = []
        for sample in samples:
            end = numerical(sample)
            agreeing = (c for c in [*binding[-1:], *sources] if self._agrees(c, sample, end))
            if (candidate := next(agreeing, None)) is None:
                return None
            binding.append(candidate)
        if len(set(binding)) == 1:
            return _tidied(binding[0])
        if edges is None:
            return None
        pieces = []
        for edge, (left, right) in zip(edges, itertools.pairwise(binding), strict=True):
            if left != right:
                place = self._formula_of(edge, [sources[left], sources[right]])
                drops = self._number(right, edge).real < self._number(left, edge).real * _DROP
                within = self.curvature < place if drops else self.curvature <= place
                pieces.append((_tidied(left), within))
        return sympy.Piecewise(*pieces, (_tidied(binding[-1]), True))

    def _critical(self, factors: Sequence[Expr]) -> list[Expr]:
        """What vanishes where the order of the roots may change."""
        import sympy

        found = [e for e in factors if not e.has(self.root)]
        moving = [e for e in factors if e.has(self.root)]
        found += [sympy.resultant(a, b, self.root) for a, b in itertools.combinations(moving, 2)]
        for factor in moving:
            terms = sympy.Poly(factor, self.root)
            found += [terms.LC(), terms.TC(), terms.discriminant()]
        return [e for e in found if e.has(self.curvature)]

    def _edges(self) -> list[float] | None:
        """The λ between the ranges, rising. None if the conditions are no polynomials in λ."""
        import sympy

        factors = [factor.subs(self.values) for factor in self.factors]
        if not all(e.is_polynomial(self.root, self.curvature) for e in factors):
            return None
        rational = [_rational(sympy.Poly(e, self.root, self.curvature)) for e in factors]
        edges = set()
        for critical in self._critical(rational):
            roots = sympy.real_roots(critical, self.curvature)
            edges |= {float(f"{float(root):.13g}") for root in roots if root > 0}  # twins merge
        return sorted(edges)

    def _formula_of(self, edge: float, factors: list[Expr]) -> Expr:
        """In terms of the parameters, or failing that as the number that it is for their values."""
        import sympy

        for critical in self._critical([*dict.fromkeys(factors)]):
            for found in sympy.roots(critical, self.curvature, cubics=False, quartics=False):
                if self._agrees(found, edge, edge):
                    return found
        return sympy.Float(edge)

    def _number(self, formula: Expr, sample: float) -> complex:
        import sympy

        return complex(formula.subs(self.values | {self.curvature: sympy.Rational(sample)}).n(30))

    def _agrees(self, formula: Expr, sample: float, end: float) -> bool:
        found = self._number(formula, sample)
        return found == end or (0 < end < math.inf and abs(found / end - 1) < _AGREEMENT)


def _rational(polynomial: Poly) -> Expr:
    """With fractions for coefficients, whose real roots SymPy can isolate."""
    import sympy

    terms = {
        powers: number if number.is_Rational else sympy.Rational(float(number))
        for powers, number in polynomial.terms()
    }
    return sympy.Poly(terms, *polynomial.gens).as_expr()


def _between(edges: list[float]) -> list[float]:
    """A sample in each range, which is not round lest it meet a coincidence."""
    if not edges:
        return [1.3]
    return [edges[0] / 3, *(math.sqrt(a * b) for a, b in itertools.pairwise(edges)), 3 * edges[-1]]


def _tidied(formula: Expr) -> Expr:
    import sympy

    return sympy.factor(formula) if sympy.count_ops(formula) < _LONGEST_FACTORED else formula
