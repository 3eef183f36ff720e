"""V as a rule that a person can read: like terms together, and squares completed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TypeAlias

from flowopt.lyapunov.finding.template import Template
from flowopt.rules import Expr, dot, text
from flowopt.rules.expression import ONE, add, constant

_Powers: TypeAlias = dict[Fraction, Fraction]  # coefficients by the exponent of the clock
_Quadratic: TypeAlias = dict[tuple[int, int], _Powers]  # a symmetric matrix, with both halves
_MOST_SQUARES = 3  # every order of so many is tried


def written(template: Template, coefficients: Mapping[tuple[int, int], Fraction]) -> Expr:
    """The shortest of the ways to write it."""
    terms = template.terms
    clock, roots = terms.question.clock, terms.question.roots
    weights: list[_Powers] = [{} for _ in terms.all]
    for (term, shift), c in coefficients.items():
        weights[term][template.written_power + Fraction(shift, roots)] = c
    scalars = [_scaled(w, clock, s) for w, s in zip(weights, terms.scalars, strict=False) if w]
    quadratic: _Quadratic = {}
    for (i, j), weight in zip(terms.pairs, weights[len(terms.scalars) :], strict=True):
        quadratic[i, j] = quadratic[j, i] = {n: c / (1 if i == j else 2) for n, c in weight.items()}
    rows = [i for i in range(len(terms.vectors)) if quadratic[i, i]]
    counts = range(_MOST_SQUARES, -1, -1)
    orders = [order for count in counts for order in itertools.permutations(rows, count)]
    ways = [_completed(quadratic, order, terms.vectors, clock) for order in orders]
    return min((add(*scalars, *way) for way in ways), key=_awkwardness)


def _awkwardness(V: Expr) -> int:
    """Its length, where an inner product or a term that is taken away counts for more."""
    words = text(V)
    taken_away = sum(text(term).startswith("−") for term in V.args)
    return len(words) + 20 * words.count("⟨") + 5 * taken_away


def _completed(
    quadratic: _Quadratic, order: Iterable[int], vectors: Sequence[Expr], clock: Expr
) -> list[Expr]:
    """With a square on the leading term of each of these diagonals in turn, and what is left."""
    left = {place: dict(entry) for place, entry in quadratic.items()}
    found, indices = [], range(len(vectors))
    for pivot in order:
        if not left[pivot, pivot] or not any(left[pivot, j] for j in indices if j != pivot):
            continue
        power, size = max(left[pivot, pivot].items())
        row = [{n - power: c / size for n, c in left[pivot, j].items()} for j in indices]
        row[pivot] = {Fraction(0): Fraction(1)}
        for i, j in itertools.product(indices, repeat=2):
            for (m, a), (n, b) in itertools.product(row[i].items(), row[j].items()):
                left[i, j][m + n + power] = left[i, j].get(m + n + power, 0) - size * a * b
            left[i, j] = {n: c for n, c in left[i, j].items() if c}
        found.append(_square(row, size, power, vectors, clock))
    for i, j in itertools.combinations_with_replacement(indices, 2):
        if left[i, j]:
            weight = {n: c * (1 if i == j else 2) for n, c in left[i, j].items()}
            found.append(_scaled(weight, clock, dot(vectors[i], vectors[j])))
    return found


def _square(
    row: Sequence[_Powers], size: Fraction, power: Fraction, vectors: Sequence[Expr], clock: Expr
) -> Expr:
    """size × clock^power × ‖Σ row × vectors‖², with no negative power within."""
    lowest = min(n for entry in row for n in entry)
    numbers = [c for entry in row for _, c in sorted(entry.items(), reverse=True)]
    common = Fraction(math.lcm(*(c.denominator for c in numbers)))
    ways = []
    for scale in (1 / numbers[0], common if numbers[0] > 0 else -common):
        entries = [{n - lowest: c * scale for n, c in entry.items()} for entry in row]
        inside = add(*(_scaled(w, clock, u) for w, u in zip(entries, vectors, strict=True) if w))
        ways.append(_scaled({power + 2 * lowest: size / scale**2}, clock, dot(inside, inside)))
    return min(ways, key=lambda way: len(text(way)))


def _scaled(weight: _Powers, clock: Expr, term: Expr) -> Expr:
    if len(weight) > 1:
        parts = [_scaled({n: c}, clock, ONE) for n, c in sorted(weight.items(), reverse=True)]
        return add(*parts) * term
    [(power, c)] = weight.items()
    if power < 0:
        size = constant(abs(c.numerator)) / (c.denominator * clock ** constant(-power))
    else:
        size = constant(abs(c)) * (clock ** constant(power) if power else ONE)
    return size * term if c > 0 else -(size * term)
