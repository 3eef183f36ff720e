"""The search for a sum of squares: in floating point, and then rounded to rationals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from flowopt.deferred import linalg, sparse
from flowopt.lyapunov.exact import conic_solution
from flowopt.lyapunov.proving.algebra.blocks import (
    Block,
    Squares,
    columns_of,
    combination,
    matrices_of,
    triangle,
    verified,
)
from flowopt.lyapunov.proving.algebra.polynomial import Monomial, Polynomial
from flowopt.lyapunov.proving.algebra.work import Budget, length_cost

_SOLVER_STEPS = 30  # more only chase a weakly infeasible problem into overflow
_SOLVER_TOLERANCE = 1e-10  # below the finest rounding
_DIGITS = (3, 9)  # a coarse rounding finds exact zeros; a fine one keeps a narrow margin
_MOST_REDUCTIONS = 6  # to a smaller face of the cone, each of which costs another solve
_SINGULAR = 1e-7  # of the largest entry: a smaller eigenvalue is the solver's error
# The simpler a fraction, the further from it a number may be and still be taken for it.
_SIMPLE_FRACTIONS = ((12, 1e-3), (100, 2e-5), (1000, 1e-7))  # (denominator, distance)
_LONGEST_DENOMINATOR = 10**5
# Measured against the unit of `work`:
_CUBES_PER_UNIT, _ENTRIES_PER_UNIT, _LOOKUPS_PER_UNIT = 30_000, 4, 50

Row: TypeAlias = dict[int, Fraction]  # a linear equation: its coefficients, by column
_RIGHT = -1  # the column of its right-hand side


def certificate_in(
    target: Polynomial, blocks: Sequence[Block], free: Sequence[Polynomial], budget: Budget
) -> Squares | None:
    for _ in range(_MOST_REDUCTIONS):
        near = _solve(target, blocks, free, budget)
        if near is None:
            return None
        for digits in _DIGITS:
            entries = _projected(target, columns_of(blocks, free), near, digits, budget)
            if entries is None:
                continue
            budget.spend(sum(len(block) ** 3 for block in blocks) // 3 * length_cost(entries))
            if verified(target, blocks, free, entries):
                return Squares(blocks, free, entries)
        smaller = _faces(blocks, near)
        if sum(map(len, smaller)) == sum(map(len, blocks)):
            return None
        blocks = smaller
    return None


def _solve(
    target: Polynomial, blocks: Sequence[Block], free: Sequence[Polynomial], budget: Budget
) -> list[Fraction] | None:
    """The entries of a certificate, to the solver's accuracy."""
    columns = columns_of(blocks, free)
    rows: dict[Monomial, int] = {}  # the identity has an equation for each monomial
    values, in_row, in_column = [], [], []
    for j, column in enumerate(columns):
        for monomial, coefficient in column.terms.items():
            values.append(coefficient)
            in_row.append(rows.setdefault(monomial, len(rows)))
            in_column.append(j)
    if not rows or not target.terms.keys() <= rows.keys():
        return None
    import clarabel

    n, scale = len(columns), _largest_coefficient(target)
    identity = sparse.csc_matrix((list(map(float, values)), (in_row, in_column)), (len(rows), n))
    weights = [-1 if i == j else -math.sqrt(2) for block in blocks for i, j in triangle(block)]
    diagonal = range(len(weights))
    in_cones = sparse.csc_matrix((weights, (diagonal, diagonal)), (len(weights), n))
    right = np.zeros(len(rows) + len(weights))
    for monomial, coefficient in target.terms.items():
        right[rows[monomial]] = float(coefficient / scale)
    cones = [clarabel.ZeroConeT(len(rows))]
    for size in map(len, blocks):
        cones.append(clarabel.PSDTriangleConeT(size) if size > 1 else clarabel.NonnegativeConeT(1))
    budget.spend(_solver_cost(blocks, len(values)))
    matrix = sparse.vstack([identity, in_cones], "csc")
    found = conic_solution(
        np.zeros(n), matrix, right, cones, _SOLVER_TOLERANCE, max_iter=_SOLVER_STEPS
    )
    return None if found is None else [Fraction(entry) * scale for entry in found]


def _largest_coefficient(of: Polynomial) -> Fraction:
    return max(abs(coefficient) for coefficient in of.terms.values())


def _solver_cost(blocks: Sequence[Block], entries: int) -> int:
    """Foretold from the sizes: each step factors a dense matrix over each block's triangle."""
    cubes = sum(len(triangle(block)) ** 3 for block in blocks)
    return _SOLVER_STEPS * (entries // _ENTRIES_PER_UNIT + cubes // _CUBES_PER_UNIT)


def _projected(
    target: Polynomial,
    columns: Sequence[Polynomial],
    near: Sequence[Fraction],
    digits: int,
    budget: Budget,
) -> list[Fraction] | None:
    """Rounded, and then moved so that the identity holds exactly."""
    unit = _largest_coefficient(target) / 10**digits
    rounded = [round(entry / unit) * unit for entry in near]
    reached = Polynomial.sum(column * entry for column, entry in zip(columns, rounded, strict=True))
    rows = {monomial: {_RIGHT: miss} for monomial, miss in (target - reached).terms.items()}
    for j, column in enumerate(columns):
        for monomial, coefficient in column.terms.items():
            rows.setdefault(monomial, {})[j] = coefficient
    # A large entry has the most room to move with no loss of semidefiniteness.
    room = [abs(entry) + unit for entry in near]
    moves = _sparse_solution(sorted(rows.values(), key=len), room, budget)
    return None if moves is None else [entry + moves.get(j, 0) for j, entry in enumerate(rounded)]


def _sparse_solution(rows: Sequence[Row], room: Sequence[Fraction], budget: Budget) -> Row | None:
    """By elimination, which uses up the rows. It prefers the columns with the most `room`."""
    pivots: list[tuple[int, Row]] = []
    for row in rows:
        budget.spend(1 + len(pivots) // _LOOKUPS_PER_UNIT)
        for j, earlier in pivots:
            if factor := row.get(j):
                budget.spend(len(earlier) * length_cost([factor]))
                for i, c in earlier.items():
                    row[i] = row.get(i, 0) - factor * c
        if unknowns := [j for j, c in row.items() if c and j != _RIGHT]:
            best = max(unknowns, key=lambda j: abs(row[j]) * room[j])
            pivots.append((best, {i: c / row[best] for i, c in row.items() if c}))
        elif row.get(_RIGHT):
            return None
    found: Row = {}
    for j, row in reversed(pivots):
        found[j] = row.get(_RIGHT, Fraction(0)) - sum(c * found.get(i, 0) for i, c in row.items())
    return found


def _faces(blocks: Sequence[Block], found: Sequence[Fraction]) -> list[Block]:
    """Each block within the range of its matrix, since rounding would spoil a singular one."""
    largest = max(abs(entry) for entry in found) or 1
    matrices = matrices_of(blocks, (entry / largest for entry in found))
    smaller = []
    for block, matrix in zip(blocks, matrices, strict=True):
        values, vectors = np.linalg.eigh(np.array(matrix, dtype=float))
        span = vectors[:, values > _SINGULAR]
        if (rank := span.shape[1]) == len(block):
            smaller.append(block)
        elif rank:
            leading = linalg.qr(span.T, pivoting=True)[2][:rank]
            basis = [list(map(_simplest, row)) for row in np.linalg.solve(span[leading].T, span.T)]
            half = [[combination(row, u) for row in block] for u in basis]
            smaller.append([[combination(row, u) for u in basis] for row in half])
    return smaller


def _simplest(number: float) -> Fraction:
    for denominator, distance in _SIMPLE_FRACTIONS:
        guess = Fraction(number).limit_denominator(denominator)
        if abs(guess - number) < distance:
            return guess
    return Fraction(number).limit_denominator(_LONGEST_DENOMINATOR)
