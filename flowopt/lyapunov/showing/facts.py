"""The inequalities that a proof uses, by their names and in their usual form."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

from flowopt.deferred import sympy
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.algebra.gram import FunctionClass, Gram
from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.splitting import (
    CONVEXITY,
    MONOTONICITY,
    TILT,
    Source,
    Splitting,
)
from flowopt.lyapunov.showing.glossary import Glossary
from flowopt.rules import Expr, dot, grad, operator, penalty, value
from flowopt.rules.expression import VECTOR, ZERO, as_expr, constant, is_zero

_AT_ONE_POINT = {
    "the region": "the region of the claim",
    "Polyak-Łojasiewicz": "the Polyak-Łojasiewicz inequality",
    "least curvature": "the least curvature of f",
}


class Fact(NamedTuple):
    """That `expr` ≥ 0, or that it vanishes. `words` say why, and `points` where."""

    words: str
    points: tuple[Expr, ...]
    expr: Expr
    vanishes: bool = False


def named(glossary: Glossary, fact: Polynomial) -> tuple[Fact, sympy.Expr]:
    """With the weight by which the usual form is multiplied to give `fact`."""
    forms, form = glossary.forms, glossary.algebra(fact)
    if isinstance(forms, Splitting) and fact in forms.sources:
        return _from_source(glossary, forms.sources[fact], forms.known), sympy.S.One
    is_of_f = not glossary.setting.kind.operator and forms.labels.get(fact) not in _AT_ONE_POINT
    if isinstance(forms, Gram) and is_of_f:
        known = forms.vector_glossary()[2]
        places = _places(forms)
        for pair in itertools.permutations(places, 2):
            for index, usual in enumerate(_between(*pair, known)):
                other = forms.scalar(usual.expr)
                if _of_f(glossary, other) != _of_f(glossary, fact) or not other:
                    continue
                ratio = sympy.cancel(form / glossary.algebra(other))
                if glossary.is_coefficient(ratio) and not ratio.is_negative:
                    letters = [glossary.point(forms.vector(at)) for at in pair]
                    return list(_between(letters[0], letters[1], known))[index], ratio
    return Fact(_origin(glossary, fact), (), glossary.plain(fact)), sympy.S.One


def _from_source(glossary: Glossary, source: Source, known: FunctionClass) -> Fact:
    """An inequality of the penalty or of the operator."""
    a, b = glossary.point(source.start.point), glossary.point(source.end)
    is_star = source.start.key == TILT
    if source.label == CONVEXITY:
        slope = -known.kind.slope(X_STAR) if is_star else glossary.subgradient(source.start.key)
        return Fact("the convexity of g", (a, b), penalty(b) - penalty(a) - dot(slope, b - a))
    change = operator(b) if is_star and not known.kind.penalty else operator(b) - operator(a)
    square = dot(b - a, b - a)
    if source.label == MONOTONICITY:
        assert known.mu is not None
        words = "strong monotonicity" if known.is_strongly_convex else "monotonicity"
        return Fact(words, (a, b), dot(change, b - a) - as_expr(known.mu) * square)
    assert known.L is not None
    return Fact(source.label, (a, b), as_expr(known.L) ** 2 * square - dot(change, change))


def _places(forms: Gram) -> list[Expr]:
    """The points at which f is used."""
    rules = [*forms.glossary()[1], *forms.vector_glossary()[1]]
    points = [X_STAR, *(rule.args[0] for rule in rules if rule.op == "f")]
    return list({frozenset(forms.vector(at).items()): at for at in reversed(points)}.values())


def _of_f(glossary: Glossary, form: Polynomial) -> set[int]:
    """The values of f and the inner products that it has."""
    return {z for z in form.unknowns if not glossary.is_coefficient_unknown(z)}


def _between(a: Expr, b: Expr, known: FunctionClass) -> Iterator[Fact]:
    """What the class says of f at b, from its tangent at a."""
    is_flat = known.stationary and not known.kind.penalty

    def height(at: Expr) -> Expr:
        return F_STAR if at is X_STAR and is_flat else value(at)

    def slope(at: Expr) -> Expr:
        return constant(0, VECTOR) if at is X_STAR and is_flat else grad(at)

    rise = ZERO if is_zero(slope(a)) else dot(slope(a), b - a)
    far, near = (a, b) if b is X_STAR else (b, a)  # so that x* is subtracted
    apart = far - near
    if known.L is not None:
        below = height(a) + rise + as_expr(known.L) / 2 * dot(apart, apart) - height(b)
        yield Fact("smoothness", (a, b), below)
    if known.mu is None:
        return
    mu, is_convex = as_expr(known.mu), known.is_convex
    above = height(b) - height(a) - rise - mu / 2 * dot(apart, apart)
    kind = "convexity" if mu is ZERO else "strong convexity" if is_convex else "smoothness"
    yield Fact(kind, (a, b), above)
    if known.L is not None and known.mu != known.L:
        bend = slope(far) - slope(near) - mu * apart
        words = f"{kind} with smoothness" if is_convex else "the interpolation of a smooth f"
        width, square = 2 * (as_expr(known.L) - mu), dot(bend, bend)
        may_vanish = width.op != "const" and mu is not ZERO
        yield Fact(words, (a, b), width * above - square if may_vanish else above - square / width)


def _origin(glossary: Glossary, fact: Polynomial) -> str:
    """Of a fact that does not compare two points."""
    forms = glossary.forms
    if label := forms.labels.get(fact):
        return _AT_ONE_POINT.get(label, f"the fact that {label}" if "keeps" in label else label)
    for condition in forms.glossary()[2]:
        gap = forms.scalar(condition.args[1]) - forms.scalar(condition.args[0])
        if fact in (gap, -gap):
            return "the case at hand"
    return "the ranges of its terms"
