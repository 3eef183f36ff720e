"""Polynomials in the parameter at whose roots the verdict may change. They are only guesses.

A claim about a class tends to fail first on a parabola of extreme curvature, or on a straight
flank. There it is a polynomial, whose sign changes where an outer coefficient or a discriminant
vanishes. Taking those for each variable in turn is the heart of Collins's projection.
An operator can also turn, which takes a plane to show.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence

from flowopt.deferred import sympy
from flowopt.errors import InputError
from flowopt.lyapunov.candidate import X_STAR
from flowopt.lyapunov.proving.algebra.forms import Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.ranges import Ranges
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.lyapunov.proving.region import gap
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.showing.glossary import Glossary
from flowopt.rules import Expr, sqrt
from flowopt.rules.expression import BINDERS, ZERO, as_expr, constant, symbol, walk
from flowopt.rules.language import term_depth, term_parts
from flowopt.rules.minmax import block, is_block, operator_point
from flowopt.rules.proximal import WORDS
from flowopt.rules.rewriting import rebuild

# SymPy cannot be stopped, so it is given only what it does at once.
_MOST_TERMS, _MOST_POLYNOMIALS, _MOST_VARIABLES = 300, 40, 12
_DISCRIMINANT_TERMS = {2: 120, 3: 25, 4: 15, 5: 8, 6: 8}  # by degree
_MOST_CHOICES = 6
_NOT_ON_A_LINE = (*BINDERS, "solve", "factor", "array", "component")
_NOT_BY_ENTRY = (*_NOT_ON_A_LINE, "f", "matmul", "stack")
_CURVATURE, _SLOPE = symbol("probe", "curvature"), symbol("probe", "slope")


def landmarks(setting: Setting, stated: FunctionClass, kept: Sequence[Expr]) -> list[sympy.Expr]:
    """Irreducible, in the `name_of` each kept symbol. The first of those is the parameter."""
    found: dict[sympy.Expr, None] = {}
    for claim, ranges, names in _models(setting, stated, kept):
        for way in (True, False):
            with contextlib.suppress(LimitError, RecursionError):
                forms = _formed(claim, {s: r for s, r in ranges.items() if s not in names}, way)
                found |= dict.fromkeys(_projected(Glossary(forms, setting), claim, names))
                if not forms.glossary()[2]:
                    break
    return [polynomial for polynomial in found if polynomial.has(name_of(kept[0]))]


def name_of(leaf: Expr) -> sympy.Symbol:
    return sympy.Symbol(leaf.data[1])


def _models(
    setting: Setting, stated: FunctionClass, kept: Sequence[Expr]
) -> Iterator[tuple[Expr, Ranges, dict[Expr, sympy.Symbol]]]:
    """Scalar forms of the claim, with the ranges of their symbols and the names of the kept."""
    names = {leaf: name_of(leaf) for leaf in kept}
    claims = [setting.stated(setting.excess), *map(gap, setting.stated_region)]
    if setting.has_formula:
        with contextlib.suppress(LimitError):
            written = dict(zip(setting.written.entries(*kept), names.values(), strict=True))
            for claim in claims:
                yield setting.in_entries(claim), setting.written_ranges, written
        return
    curvatures = [
        as_expr(bound) for bound in (stated.L, stated.mu, stated.pl) if bound not in (None, 0)
    ]
    if stated.L is None or stated.mu in (None, 0):
        curvatures.append(_CURVATURE)
    for claim in claims:
        for curvature, slope in [*((c, ZERO) for c in curvatures), (ZERO, _SLOPE)]:
            with contextlib.suppress(InputError, LimitError):
                yield _on_a_line(claim, curvature, slope), setting.ranges, names
        if setting.kind.operator:
            with contextlib.suppress(InputError, LimitError):
                yield _in_a_plane(claim, *_spiral(stated)), setting.ranges, names


def _spiral(stated: FunctionClass) -> tuple[Expr, Expr]:
    """The least pull inwards and the fastest turn that an operator of the class can have."""
    pull = ZERO if stated.mu is None else as_expr(stated.mu)
    if stated.L is None:
        return pull, _SLOPE
    L = as_expr(stated.L)
    return pull, L if pull is ZERO else sqrt(L**2 - pull**2)


def _in_a_plane(claim: Expr, pull: Expr, turn: Expr) -> Expr:
    """For the F that multiplies by the complex number pull + i turn, with x* = 0 and g = 0.

    Each expression becomes a pair of scalars, and a scalar is the same in both.
    """
    done: dict[Expr, tuple[Expr, Expr]] = {}
    for expr in walk([claim]):
        if is_block(expr) or (expr.op == "f" and expr.rank):
            continue  # known only as a part of F
        if (at := operator_point(expr)) in done:
            a, b = done[at]
            done[expr] = pull * a - turn * b, turn * a + pull * b
        elif any(arg not in done for arg in expr.args) or expr.op in _NOT_BY_ENTRY:
            raise LimitError(f"'{expr.op}' has no form in a plane")
        elif expr.op in WORDS:
            done[expr] = done[expr.args[0]] if expr.rank else (ZERO, ZERO)
        elif expr.op == "symbol" and expr.rank:
            a, b = (symbol("probe", f"{expr.data[1]}_{i}") for i in (1, 2))
            done[expr] = (ZERO, ZERO) if expr is X_STAR else (a, b)
        elif expr.op in ("dot", "norm"):
            (a, b), (c, d) = done[expr.args[0]], done[expr.args[-1]]
            total = a * c + b * d if expr.op == "dot" else sqrt(a * c + b * d)
            done[expr] = total, total
        elif expr.args:
            a, b = (rebuild(expr, [done[arg][i] for arg in expr.args]) for i in (0, 1))
            done[expr] = a, b
        else:
            same = constant(expr.data) if expr.op == "const" else expr
            done[expr] = same, same
    return done[claim][0]


def _on_a_line(claim: Expr, curvature: Expr, slope: Expr) -> Expr:
    """In one dimension, for f = curvature x²/2 + slope x and x* = 0."""
    done: dict[Expr, Expr] = {}
    for expr in walk([claim]):
        args = [done[arg] for arg in expr.args]
        if expr.op == "f":
            part, at, directions, _ = term_parts(expr)
            order = term_depth(part, len(directions))
            z = done[at]
            jet = [curvature * z**2 / 2 + slope * z, curvature * z + slope, curvature]
            done[expr] = (
                math.prod((done[u] for u in directions), start=jet[order])
                if order < len(jet)
                else ZERO
            )
        elif expr.op in WORDS:  # g = 0
            done[expr] = args[0] if expr.rank else ZERO
        elif is_block(expr):  # nothing is maximised
            done[expr] = constant(block(expr.data[0], [False]).data[1][0])
        elif expr.op == "symbol" and expr.rank:
            done[expr] = ZERO if expr is X_STAR else symbol("probe", expr.data[1])
        elif expr.op == "const":
            done[expr] = constant(expr.data)
        elif expr.op in ("dot", "matmul"):
            done[expr] = args[0] * args[1]
        elif expr.op == "norm":
            done[expr] = abs(args[0])
        elif expr.op in _NOT_ON_A_LINE:
            raise LimitError(f"'{expr.op}' has no form on a line")
        else:
            done[expr] = rebuild(expr, args) if args else expr
    return done[claim]


def _formed(claim: Expr, ranges: Ranges, way: bool) -> Forms:
    """With every choice going one way."""
    cases: dict[Expr, bool] = {}
    while len(cases) <= _MOST_CHOICES:
        forms = Forms(ranges, Budget(GLANCE), cases)
        try:
            forms.scalar(claim)
        except UndecidedChoiceError as error:
            cases = {**cases, error.condition: way}
        else:
            return forms
    raise LimitError("too many choices")


def _projected(
    glossary: Glossary, claim: Expr, names: Mapping[Expr, sympy.Symbol]
) -> list[sympy.Expr]:
    forms = glossary.forms
    keys = forms.glossary()[0]
    kept = {glossary.unknown(keys.index(leaf)): names[leaf] for leaf in names if leaf in keys}
    target = forms.cleared(forms.scalar(claim))
    if len(target.terms) > _MOST_TERMS or len(target.unknowns) > _MOST_VARIABLES:
        return []
    equations = [glossary.algebra(forms.cleared(zero, reduce=False)) for zero in forms.zero]
    edges = [glossary.algebra(fact) for fact in forms.nonnegative if len(fact.unknowns) == 1]
    polynomials = _irreducible([glossary.algebra(target)])
    # A state goes before the time, whose range has an end, and a root before what is under it.
    for number in sorted(range(len(keys)), key=lambda i: (forms.signs[i] > 0, -i)):
        if (z := glossary.unknown(number)) not in kept:
            meets = [each for each in (*equations, *edges) if each.has(z)]
            meets = [
                each
                for each in meets
                if max(map(glossary.numbers.__getitem__, each.free_symbols)) == number
            ]
            polynomials = _irreducible([q for p in polynomials for q in _without(p, z, meets)])
            polynomials = polynomials[:_MOST_POLYNOMIALS]
    return [p.xreplace(kept) for p in polynomials if p.free_symbols <= kept.keys()]


def _without(
    polynomial: sympy.Expr, z: sympy.Symbol, meets: Sequence[sympy.Expr]
) -> Iterator[sympy.Expr]:
    if not polynomial.has(z):
        yield polynomial
        return
    in_z = sympy.Poly(polynomial, z)
    yield from (in_z.LC(), in_z.EC())
    if _size(polynomial) <= _DISCRIMINANT_TERMS.get(in_z.degree(), 0):
        yield sympy.expand(in_z.discriminant())
    if _size(polynomial) <= _DISCRIMINANT_TERMS[2]:
        yield from (sympy.resultant(polynomial, other, z) for other in meets)


def _irreducible(polynomials: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """Their factors, the shortest first."""
    small = (p for p in dict.fromkeys(polynomials) if p.free_symbols and _size(p) <= _MOST_TERMS)
    factors = dict.fromkeys(factor for p in small for factor, _ in sympy.factor_list(p)[1])
    return sorted(factors, key=_size)


def _size(polynomial: sympy.Expr) -> int:
    return len(sympy.Add.make_args(polynomial))
