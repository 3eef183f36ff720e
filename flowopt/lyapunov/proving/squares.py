"""Sums of squares: found in floating point, then rounded and verified in rationals.

A polynomial is ≥ 0 if it equals Σ⟨Q, M⟩ + Σ c·z, where each matrix of polynomials M is known to be
positive semidefinite, each z is known to vanish, and each rational Q is positive semidefinite.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import clarabel
import numpy as np
from scipy import linalg, sparse

from flowopt.lyapunov.exact import conic_solution, is_positive_semidefinite
from flowopt.lyapunov.proving.forms import Forms
from flowopt.lyapunov.proving.gram import Gram
from flowopt.lyapunov.proving.polynomial import Monomial, Polynomial, times
from flowopt.lyapunov.proving.work import Budget, LimitError, length_cost

Block = list[list[Polynomial]]
BLOCK_LIMIT, UNKNOWN_LIMIT, _BOX_LIMIT = 45, 4000, 400
_SOLVER_STEPS = 30  # more only chase a weakly infeasible problem into overflow
_CUBES_PER_UNIT = 30_000  # measured, against the unit of `work`


def is_sum_of_squares(target: Polynomial, forms: Forms) -> bool:
    """Whether target ≥ 0 follows, verifiably, from what `forms` knows."""
    facts = list(dict.fromkeys(map(forms.cleared, forms.nonnegative)))
    zeros = list(dict.fromkeys(forms.cleared(zero, reduce=False) for zero in forms.zero))
    for rounds in (1, 2) if facts or zeros else (0,):
        blocks, free = _ansatz(target, facts, zeros, forms, rounds)
        for _ in range(6):
            if (found := _solve(target, blocks, free, forms.budget)) is None:
                break
            for digits in (3, 9):
                exact = _projected(target, _columns(blocks, free), found, digits, forms.budget)
                if exact is None:
                    continue
                forms.budget.spend(sum(len(b) ** 3 for b in blocks) // 3 * length_cost(exact))
                if verified(target, blocks, free, exact):
                    return True
            smaller = _faces(blocks, found)
            if sum(map(len, smaller)) == sum(map(len, blocks)):
                break
            blocks = smaller
    return False


def _ansatz(
    target: Polynomial,
    facts: Sequence[Polynomial],
    zeros: Sequence[Polynomial],
    forms: Forms,
    rounds: int,
) -> tuple[list[Block], list[Polynomial]]:
    """Each fact is multiplied by what makes one of its terms meet a term already present."""
    support = set(target.terms)
    multipliers: list[set[Monomial]] = [set() for _ in (*facts, *zeros)]
    for _ in range(rounds):
        present = list(support)
        for i, fact in enumerate((*facts, *zeros)):
            forms.budget.spend(len(present) * len(fact.terms))
            quotients = (times(m, term, -1) for m in present for term in fact.terms)
            multipliers[i] |= {
                q for q in quotients
                if all(power > 0 for _, power in q) and (i >= len(facts) or forms.is_square(q))
            }  # fmt: skip
            support |= {times(q, term) for q in multipliers[i] for term in fact.terms}
            _limit(len(support), UNKNOWN_LIMIT, "terms")
    blocks = _blocks(_diagonal(support, forms), Polynomial.of(1))
    for fact, squares in zip(facts, multipliers, strict=False):
        blocks += _blocks(squares, fact)
    if isinstance(forms, Gram):
        blocks += _gram_blocks(support, forms)
    free = [
        zero * Polynomial.of(1, m)
        for zero, monomials in zip(zeros, multipliers[len(facts) :], strict=True)
        for m in sorted(monomials)
    ]
    _limit(sum(len(b) * (len(b) + 1) // 2 for b in blocks) + len(free), UNKNOWN_LIMIT, "unknowns")
    return blocks, free


def _limit(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise LimitError(f"the sum of squares passes the limit of {limit} {what}")


def _parity(monomial: Monomial) -> tuple[int, ...]:
    return tuple(unknown for unknown, power in monomial if power % 2)


def _middle(a: Monomial, b: Monomial) -> Monomial:
    """√(ab), for two monomials of one parity."""
    return tuple((unknown, power // 2) for unknown, power in times(a, b))


def _classes(members: Iterable[Any], monomial: Any = lambda m: m) -> list[list[Any]]:
    groups: dict[tuple[int, ...], list[Any]] = {}
    for member in sorted(members):
        groups.setdefault(_parity(monomial(member)), []).append(member)
    return list(groups.values())


def _blocks(squares: Iterable[Monomial], fact: Polynomial) -> list[Block]:
    groups = _classes(squares)
    _limit(max(map(len, groups), default=0), BLOCK_LIMIT, "monomials")
    return [[[fact * Polynomial.of(1, _middle(a, b)) for b in g] for a in g] for g in groups]


def _gram_blocks(support: set[Monomial], forms: Gram) -> list[Block]:
    """Squared lengths of sums of basic vectors, each with a scalar factor."""
    members = {
        (rest, forms.pairs[z][0])
        for m in support
        for z, _ in m
        if z in forms.pairs and forms.signs[z] and forms.is_square(rest := times(m, ((z, 1),), -1))
    }
    groups = _classes(members, lambda member: member[0])
    _limit(max(map(len, groups), default=0), BLOCK_LIMIT, "vectors")
    return [
        [[forms.product(u, w) * Polynomial.of(1, _middle(a, b)) for b, w in g] for a, u in g]
        for g in groups
    ]


def _diagonal(support: set[Monomial], forms: Forms) -> set[Monomial]:
    """The squares of the monomials that can take part, much as in the Newton polytope."""
    present = set(filter(forms.is_square, support))
    highest: dict[int, int] = {}
    for unknown, power in itertools.chain(*present):
        highest[unknown] = max(power, highest.get(unknown, 0))
    if not highest.keys().isdisjoint(forms.pairs):
        return present
    degree = max((sum(power for _, power in m) for m in present), default=0)
    box: list[Monomial] = [()]
    for unknown in sorted(highest):
        box = [
            times(m, ((unknown, power),))
            for m in box
            for power in range(0, highest[unknown] + 1, 1 if forms.signs[unknown] else 2)
            if power + sum(count for _, count in m) <= degree
        ]
        if len(box) > _BOX_LIMIT:
            return present
    kept = set(box)
    while True:
        forms.budget.spend(sum(len(group) ** 2 for group in _classes(kept)))
        pairs = (pair for group in _classes(kept) for pair in itertools.combinations(group, 2))
        needed = kept & (present | {_middle(*pair) for pair in pairs})
        if needed == kept:
            return kept
        kept = needed


def _upper(size: int) -> Iterator[tuple[int, int]]:
    return ((i, j) for j in range(size) for i in range(j + 1))


def _columns(blocks: Sequence[Block], free: Sequence[Polynomial]) -> list[Polynomial]:
    return [*(b[i][j] * (1 if i == j else 2) for b in blocks for i, j in _upper(len(b))), *free]


def _matrices(blocks: Sequence[Block], entries: Iterable[Any]) -> Iterator[list[list[Any]]]:
    stream = iter(entries)
    for block in blocks:
        matrix: list[list[Any]] = [[0] * len(block) for _ in block]
        for i, j in _upper(len(block)):
            matrix[i][j] = matrix[j][i] = next(stream)
        yield matrix


def _solve(
    target: Polynomial, blocks: Sequence[Block], free: Sequence[Polynomial], budget: Budget
) -> list[Fraction] | None:
    columns = _columns(blocks, free)
    rows = {m: i for i, m in enumerate(dict.fromkeys(m for c in columns for m in c.terms))}
    if not rows or not target.terms.keys() <= rows.keys():
        return None
    scale = max(map(abs, target.terms.values()))
    entries = [(float(c), rows[m], j) for j, p in enumerate(columns) for m, c in p.terms.items()]
    values, *places = zip(*entries, strict=True)
    n = len(columns)
    weights = [-1 if i == j else -math.sqrt(2) for b in blocks for i, j in _upper(len(b))]
    cone = sparse.csc_matrix((weights, (range(len(weights)),) * 2), (len(weights), n))
    matrix = sparse.vstack([sparse.csc_matrix((values, places), (len(rows), n)), cone], "csc")
    right = np.array([float(target.terms.get(m, 0) / scale) for m in rows] + [0] * len(weights))
    cones = [clarabel.ZeroConeT(len(rows))] + [
        clarabel.PSDTriangleConeT(len(b)) if len(b) > 1 else clarabel.NonnegativeConeT(1)
        for b in blocks
    ]
    budget.spend(_solver_cost(blocks, len(entries)))
    found = conic_solution(np.zeros(n), matrix, right, cones, 1e-10, max_iter=_SOLVER_STEPS)
    return None if found is None else [Fraction(entry) * scale for entry in found]


def _solver_cost(blocks: Sequence[Block], entries: int) -> int:
    """Foretold from the sizes: each step factors a dense matrix over each block's triangle."""
    cubes = sum((len(block) * (len(block) + 1) // 2) ** 3 for block in blocks)
    return _SOLVER_STEPS * (entries // 4 + cubes // _CUBES_PER_UNIT)


def _projected(
    target: Polynomial,
    columns: Sequence[Polynomial],
    near: Sequence[Fraction],
    digits: int,
    budget: Budget,
) -> list[Fraction] | None:
    """Rounded, and then moved so that the identity holds exactly."""
    unit = max(map(abs, target.terms.values())) / 10**digits
    point = [round(entry / unit) * unit for entry in near]
    residual = target - Polynomial.sum(c * q for c, q in zip(columns, point, strict=True))
    rows: dict[Monomial, dict[int, Fraction]] = {m: {-1: c} for m, c in residual.terms.items()}
    for j, column in enumerate(columns):
        for m, c in column.terms.items():
            rows.setdefault(m, {})[j] = c
    pivots: list[tuple[int, dict[int, Fraction]]] = []
    for row in sorted(rows.values(), key=len):
        budget.spend(1 + len(pivots) // 50)
        for j, earlier in pivots:
            if factor := row.get(j):
                budget.spend(len(earlier) * length_cost([factor]))
                for i, c in earlier.items():
                    row[i] = row.get(i, 0) - factor * c
        if unknowns := [j for j, c in row.items() if c and j >= 0]:
            best = max(unknowns, key=lambda j: abs(row[j]) * (abs(near[j]) + unit))
            pivots.append((best, {i: c / row[best] for i, c in row.items() if c}))
        elif row.get(-1):
            return None
    moves: dict[int, Fraction] = {}
    for j, row in reversed(pivots):
        moves[j] = row.get(-1, Fraction(0)) - sum(c * moves.get(i, 0) for i, c in row.items())
    return [entry + moves.get(j, 0) for j, entry in enumerate(point)]


def _faces(blocks: Sequence[Block], found: Sequence[Fraction]) -> list[Block]:
    """Each block within the range of its matrix, since rounding would spoil a singular one."""
    largest = max(map(abs, found)) or 1
    smaller = []
    for block, matrix in zip(blocks, _matrices(blocks, (q / largest for q in found)), strict=True):
        values, vectors = np.linalg.eigh(np.array(matrix, dtype=float))
        span = vectors[:, values > 1e-7]
        if (rank := span.shape[1]) == len(block):
            smaller.append(block)
        elif rank:
            leading = linalg.qr(span.T, pivoting=True)[2][:rank]
            basis = [list(map(_simplest, row)) for row in np.linalg.solve(span[leading].T, span.T)]
            half = [[_mixed(row, u) for row in block] for u in basis]
            smaller.append([[_mixed(row, u) for u in basis] for row in half])
    return smaller


def _mixed(parts: Sequence[Polynomial], weights: Sequence[Fraction]) -> Polynomial:
    return Polynomial.sum(p * w for p, w in zip(parts, weights, strict=True) if w)


def _simplest(number: float) -> Fraction:
    for limit, tolerance in ((12, 1e-3), (100, 2e-5), (1000, 1e-7)):
        if abs((guess := Fraction(number).limit_denominator(limit)) - number) < tolerance:
            return guess
    return Fraction(number).limit_denominator(10**5)


def verified(
    target: Polynomial,
    blocks: Sequence[Block],
    free: Sequence[Polynomial],
    entries: Sequence[Fraction],
) -> bool:
    """The whole certificate, in rationals. Nothing before this point needs to be trusted."""
    identity = _mixed(_columns(blocks, free), entries) == target
    return identity and all(map(is_positive_semidefinite, _matrices(blocks, entries)))
