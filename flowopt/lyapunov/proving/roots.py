"""A claim with roots of t, as a polynomial one in the root, whose own range is then known."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

from flowopt.lyapunov.proving.algebra.prover import Method, Prover
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.rules import Expr, t
from flowopt.rules.expression import constant, symbol, walk
from flowopt.rules.rewriting import substitute_all

_ROOT_NAMES = {2: "√t", 3: "∛t", 4: "∜t"}  # a deeper root would raise the degree too far
_GRID = 16  # the low end of the root is rounded down to a multiple of one over this
_LATEST = 10**15  # up to here floating point finds that end


def exponent_of(expr: Expr, base: Expr) -> Fraction | None:
    """If it is a root of `base`, or a power with a number for its exponent."""
    if expr.op not in ("sqrt", "pow") or expr.args[0] is not base:
        return None
    if expr.op == "sqrt":
        return Fraction(1, 2)
    exponent = expr.args[1]
    is_exact = exponent.op == "const" and not isinstance(exponent.data, float)
    return Fraction(exponent.data) if is_exact else None


def proof_in_root(prover: Prover, claim: Expr) -> Method | None:
    """From t ≥ 50 a sum of squares does not get √t ≥ 7. This proves the claim for all such √t."""
    powers = {expr: c for expr in walk([claim]) if (c := exponent_of(expr, t)) is not None}
    count = math.lcm(*(c.denominator for c in powers.values()))
    low = prover.ranges.get(t, Range()).low
    if count not in _ROOT_NAMES or not 0 < low < _LATEST or prover.equations or prover.zeros:
        return None
    least = Fraction(math.floor(_GRID * float(low) ** (1 / count)), _GRID)
    if not 0 < least**count <= low:
        return None
    root = symbol("variable", _ROOT_NAMES[count])
    whole = {expr: root ** constant(c * count) for expr, c in powers.items()}
    claim, *region = substitute_all([claim, *prover.region], whole | {t: root**count})
    return replace(prover, ranges={**prover.ranges, root: Range(least)}, region=region).proof(claim)
