"""The modified loss: a function whose gradient flow a modified flow is."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from flowopt.discretizer.modified.tidying import with_complements
from flowopt.rules import Expr, dot, grad, t, value, x
from flowopt.rules.algebra import Algebra
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import SCALAR, ZERO, add, symbol
from flowopt.rules.language import objective_term, term_parts
from flowopt.rules.rewriting import depends, symbols

_PROBE = symbol("state", "probe direction", x.rank)


def potential(terms: Sequence[Expr], sizes: Sequence[Expr]) -> Expr | None:
    """P = f + … with Σ size × term = −c∇P for a constant c, or None if none is found."""
    if depends(terms, [t]) or any(state is not x for state in symbols(terms, "state")):
        return None
    algebra = Algebra()
    fields = algebra.forms(terms)
    pace = -fields[0].get(grad(x), sympy.S.Zero)
    if pace == 0 or depends([algebra.expression(pace, SCALAR)], [x]):
        return None
    parts = []
    for size, term, field in zip(sizes, terms, fields, strict=True):
        candidates = [_source(basic) for basic in field]
        weights = _weights(algebra, term, candidates)
        if weights is None:
            return None
        [scale] = algebra.forms([size])
        parts += [algebra.expression(-scale * w / pace, SCALAR) * c for c, w in weights.items()]
    return with_complements(add(ZERO, *parts))


def _source(basic: Expr) -> Expr:
    """A scalar with this vector among the terms of its gradient.

    A derivative of f with one place open comes from the same with that place closed: ∇²f[u] from
    ⟨∇f, u⟩, and ∇f from f. Any other vector w may come from ⟨w, x⟩.
    """
    if basic.op != "f":
        return dot(basic, x)
    part, at, directions, fixed = term_parts(basic)
    if not directions:
        return value(at, **fixed)
    return dot(objective_term(part, at, directions[1:], fixed), directions[0])


def _weights(
    algebra: Algebra, field: Expr, candidates: list[Expr]
) -> dict[Expr, sympy.Expr] | None:
    """Constants for which the weighted sum has this gradient, whatever f is."""
    distinct = dict(zip(algebra.forms(candidates), candidates, strict=True))
    unknowns = {scalar: sympy.Dummy() for scalar in distinct.values()}
    slopes = algebra.forms(differentiate([*unknowns], {x: _PROBE}))
    [wanted] = algebra.forms([dot(field, _PROBE)])
    gap = sympy.Add(*(w * slope for w, slope in zip(unknowns.values(), slopes, strict=True)))
    gap -= wanted
    if gap == 0:
        return {}
    meanings = algebra.meaning
    varying = [z for z in gap.free_symbols & meanings.keys() if depends([meanings[z]], [x])]
    if not gap.is_polynomial(*varying):
        return None
    for solution in sympy.linsolve(sympy.Poly(gap, *varying).coeffs(), [*unknowns.values()]):
        free = dict.fromkeys(unknowns.values(), 0)
        return {scalar: w.subs(free) for scalar, w in zip(unknowns, solution, strict=True)}
    return None
