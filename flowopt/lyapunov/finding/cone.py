"""Matrices, linear in some unknowns, that must be positive semidefinite when the clock is large.

Each entry is a Laurent polynomial in the clock. Scale each row and column by the root of the
leading power on its diagonal: the matrix then tends to its *leading matrix*, and if that is
positive definite, so is the matrix at all late times. Where no choice of the unknowns makes it so,
some leading term must vanish. That is a linear equation, which is solved exactly, and the next
term leads. So the cancellations on which a tight rate rests are exact, and all else has a margin.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from flowopt.arrays import Array
from flowopt.lyapunov.finding.numerics import null_directions, vanishing_diagonals
from flowopt.lyapunov.proving.algebra.work import Budget, length_cost

Form: TypeAlias = dict[int, Fraction]  # a linear form: its coefficients, by unknown
Series: TypeAlias = dict[int, Form]  # by the power of the clock
Matrix: TypeAlias = list[list[Series]]
_LINEAR_COST, _CONIC_COST = 1000, 3000  # of one small programme, in the units of `work`


def combined(terms: Iterable[tuple[Fraction, Form]]) -> Form:
    total: Form = {}
    for weight, form in terms:
        for unknown, c in form.items():
            total[unknown] = total[unknown] + weight * c if unknown in total else weight * c
    return {unknown: c for unknown, c in total.items() if c}


@dataclass(frozen=True)
class _Leading:
    """Rows of one matrix whose degrees have one parity. No leading term joins them to others."""

    matrix: Matrix
    rows: list[int]
    degrees: list[int]


class Cone:
    """The unknowns for which every matrix is semidefinite late, and `wanted` is not zero."""

    def __init__(self, matrices: Sequence[Matrix], wanted: int, budget: Budget) -> None:
        self._matrices = [[[dict(entry) for entry in row] for row in rows] for rows in matrices]
        self._solved: dict[int, Form] = {}
        self.wanted, self.budget = wanted, budget

    def copy(self) -> Cone:
        other = Cone(self._matrices, self.wanted, self.budget)
        other._solved = dict(self._solved)
        return other

    def resolved(self, form: Form) -> Form:
        """In the unknowns that are still free."""
        if self._solved.keys().isdisjoint(form):
            return form
        parts = []
        for unknown, c in form.items():
            if unknown in self._solved:
                self._solved[unknown] = self.resolved(self._solved[unknown])
            parts.append((c, self._solved.get(unknown, {unknown: Fraction(1)})))
        self.budget.spend(sum(len(part) for _, part in parts) * length_cost(form.values()))
        return combined(parts)

    def value(self, unknown: int) -> Form:
        return self.resolved({unknown: Fraction(1)})

    def require_zero(self, form: Form) -> None:
        """It is solved for its last unknown, so the first ones stay free the longest."""
        if form := self.resolved(form):
            last = max(form)
            self._solved[last] = {j: -c / form[last] for j, c in form.items() if j != last}

    def reduce(self) -> bool:
        """Impose what must vanish, until the rest has a margin. False if `wanted` must."""
        while self.value(self.wanted):
            if self._trim():
                continue
            groups = self._leading()
            tables = self._tables(groups)
            self.budget.spend(_LINEAR_COST)
            if places := vanishing_diagonals(tables):
                for group, i in ((groups[g], i) for g, i in places):
                    row = group.rows[i]
                    self.require_zero(group.matrix[row][row][group.degrees[i]])
                continue
            self.budget.spend(_CONIC_COST)
            directions = null_directions(tables, [group.degrees for group in groups])
            if directions is None:
                return False
            if not directions:
                return True
            for g, pivot, direction in directions:
                self._turn(groups[g], pivot, direction)
        return False

    def _degree(self, entry: Series) -> int | None:
        for power in sorted(entry, reverse=True):
            entry[power] = self.resolved(entry[power])
            if entry[power]:
                return power
            del entry[power]
        return None

    def _trim(self) -> bool:
        """No entry may outgrow the geometric mean of its two diagonals. Whether any did."""
        before = len(self._solved)
        for matrix in self._matrices:
            degrees = [self._degree(row[i]) for i, row in enumerate(matrix)]
            for (i, a), (j, b) in itertools.combinations(enumerate(degrees), 2):
                for power in sorted(matrix[i][j], reverse=True):
                    if a is None or b is None or 2 * power > a + b:
                        self.require_zero(matrix[i][j].pop(power))
                        matrix[j][i].pop(power, None)
        return len(self._solved) > before

    def _diagonal(self, matrix: Matrix) -> dict[int, int]:
        degrees = {i: self._degree(row[i]) for i, row in enumerate(matrix)}
        return {i: degree for i, degree in degrees.items() if degree is not None}

    def _leading(self) -> list[_Leading]:
        groups = []
        for matrix in self._matrices:
            degrees = self._diagonal(matrix)
            for parity in (0, 1):
                if rows := [i for i, degree in degrees.items() if degree % 2 == parity]:
                    groups.append(_Leading(matrix, rows, [degrees[i] for i in rows]))
        return groups

    def _tables(self, groups: Sequence[_Leading]) -> list[Array]:
        """Each leading matrix in floating point, with a first axis for the unknowns in them."""
        found = []
        for g, group in enumerate(groups):
            for a, b in itertools.combinations_with_replacement(range(len(group.rows)), 2):
                entry = group.matrix[group.rows[a]][group.rows[b]]
                power = (group.degrees[a] + group.degrees[b]) // 2
                if power in entry:
                    entry[power] = self.resolved(entry[power])
                    found += [(g, a, b, j, float(c)) for j, c in entry[power].items()]
        place = {j: n for n, j in enumerate(sorted({j for *_, j, _ in found}))}
        tables = [np.zeros((len(place), len(group.rows), len(group.rows))) for group in groups]
        for g, a, b, j, c in found:
            tables[g][place[j], a, b] = tables[g][place[j], b, a] = c
        return tables

    def _turn(self, group: _Leading, pivot: int, direction: Sequence[Fraction]) -> None:
        """Make a direction in which the leading matrix vanishes into the row `pivot`."""
        matrix, row, degree = group.matrix, group.rows[pivot], group.degrees[pivot]
        parts = [
            (i, c, (degree - own) // 2)
            for i, c, own in zip(group.rows, direction, group.degrees, strict=True)
            if c
        ]

        def mixed(entries: Sequence[Series]) -> Series:
            terms: dict[int, list[tuple[Fraction, Form]]] = {}
            for i, c, shift in parts:
                for power, form in entries[i].items():
                    self.budget.spend(len(form))
                    terms.setdefault(power + shift, []).append((c, form))
            return {power: combined(forms) for power, forms in terms.items()}

        new = [mixed(entries) for entries in matrix]
        new[row] = mixed(new)
        for i, entry in enumerate(new):
            matrix[row][i], matrix[i][row] = entry, dict(entry)
        self.require_zero(matrix[row][row].pop(degree, {}))

    def graded(self) -> tuple[list[int], list[dict[int, Array]]]:
        """The free unknowns, and each scaled matrix by the power of 1/√clock, over those."""
        found, sizes = [], list[int]()
        for matrix in self._matrices:
            if not (degrees := self._diagonal(matrix)):
                continue
            for (a, i), (b, j) in itertools.combinations_with_replacement(enumerate(degrees), 2):
                for power, form in matrix[i][j].items():
                    order = degrees[i] + degrees[j] - 2 * power
                    form = matrix[i][j][power] = self.resolved(form)
                    found += [(len(sizes), order, a, b, u, float(c)) for u, c in form.items()]
            sizes.append(len(degrees))
        place = {u: n for n, u in enumerate(sorted({u for *_, u, _ in found}))}
        tables: list[dict[int, Array]] = [{} for _ in sizes]
        for m, order, a, b, u, c in found:
            if order not in tables[m]:
                tables[m][order] = np.zeros((len(place), sizes[m], sizes[m]))
            tables[m][order][place[u], a, b] = tables[m][order][place[u], b, a] = c
        return list(place), tables
