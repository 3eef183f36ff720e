"""The Hessian of a structure, and its diagonal, as loops.

With the totals counted as further variables, the second derivatives of the terms form a sparse
matrix. Where f is not linear in the totals, their slopes add a part of low rank.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Indices
from flowopt.backends.kernel import HessianForm
from flowopt.backends.sums.plans import OUTPUT, Finish, Loop, Plan, Planner, is_steep, unchanged
from flowopt.backends.sums.structure import IndexedSum, Matrix, Structure
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_zero
from flowopt.rules.functions import equal, where


def key(first: Indices, second: Indices, n: int) -> Indices:
    """Orders places by diagonals, so that a chain writes to neighbouring numbers."""
    return np.asarray(abs(first - second) * n + np.minimum(first, second))


def hessian_plan(
    structure: Structure, order: int = 0, finish: Finish = unchanged
) -> tuple[Plan, HessianForm]:
    found, n = _Curvature(structure, order, finish), structure.n
    keys, grams = [], []
    for each, a, b, entry in found.bends:
        if each and (a in each.products or b in each.products):
            left, right = found.as_matrix(each, a), found.as_matrix(each, b)
            grams.append((each, left, right, entry))
            grams += [] if a is b else [(each, right, left, entry)]
        else:
            keys.append((each, key(found.place(each, a), found.place(each, b), n), entry))
    listed = [np.ravel(at) for _, at, _ in keys] + [_reached(A, B, n) for _, A, B, _ in grams]
    pattern = np.unique(np.concatenate([np.empty(0, np.intp), *listed]))
    for each, at, entry in keys:
        found.write(each, np.asarray(np.searchsorted(pattern, at)), entry)
    for each, left, right, entry in grams:
        found.loops.append(replace(found.planner.loop(each), grams=[(left, right, entry)]))

    weights = found.low_rank(len(pattern))
    rank = len(weights)
    start = len(pattern) + rank * n
    found.additions += enumerate((entry for row in weights for entry in row), start)
    plan = found.planner.plan(found.all_loops(), start + rank**2, found.additions, ZERO)
    below, columns = np.divmod(pattern, n)
    return replace(plan, pattern=pattern), HessianForm(columns + below, columns, rank)


def diagonal_plan(structure: Structure, order: int = 0, finish: Finish = unchanged) -> Plan:
    found, n = _Curvature(structure, order, finish), structure.n
    for each, a, b, entry in found.bends:
        if each and (a in each.products or b in each.products):
            both = _entrywise(found.as_matrix(each, a), found.as_matrix(each, b))
            spread = (0, both, entry if a is b else 2 * entry)
            found.loops.append(replace(found.planner.loop(each), spreads=[spread]))
        elif a is b:
            found.write(each, found.place(each, a), entry)
    weights, closing = found.low_rank(n), []
    if weights:
        U, every = [found.planner.fresh() for _ in weights], np.arange(n)
        terms = [w * U[i] * U[k] for i, row in enumerate(weights) for k, w in enumerate(row)]
        gathered = {u: (OUTPUT, every + n * (i + 1)) for i, u in enumerate(U)}
        closing.append(Loop(n, gathered, {}, scatters=[(every, add(*terms))]))
    plan = found.planner.plan(found.all_loops(), n, found.additions, ZERO, closing)
    return replace(plan, scratch=len(weights) * n)


class _Bend(NamedTuple):
    """A second derivative in two leaves of a term or, with no owner, of the value."""

    owner: IndexedSum | None
    first: Expr
    second: Expr
    entry: Expr


class _Curvature:
    """Sorts the second derivatives by how many totals they involve, and collects their loops."""

    def __init__(self, structure: Structure, order: int, finish: Finish) -> None:
        self.structure, self.planner = structure, Planner(structure, order, finish)
        self.loops = [replace(loop, scatters=(), spreads=()) for loop in self.planner.backward()]
        self.additions: list[tuple[int, Expr]] = []
        self.bends: list[_Bend] = []  # in x alone
        self._totals: dict[IndexedSum, dict[Expr, Expr]] = defaultdict(dict)  # by their terms
        self._scatters: dict[IndexedSum, list[tuple[Indices, Expr]]] = defaultdict(list)
        self._sums = {each.total: each for each in self.planner.sums}
        self._mixed: dict[Expr, list[_Bend]] = defaultdict(list)  # by the total, which is first
        self._outer: dict[tuple[Expr, Expr], list[Expr]] = defaultdict(list)
        for each in (None, *self.planner.sums):
            for (a, b), entry in self.planner.bends(each).items():
                if is_zero(entry):
                    continue
                if a in self._sums and b in self._sums:
                    total = self._summed(each, entry)
                    for pair in dict.fromkeys([(a, b), (b, a)]):
                        self._outer[pair].append(total)
                elif a in self._sums:
                    self._mixed[a].append(_Bend(each, a, b, entry))
                elif b in self._sums:
                    self._mixed[b].append(_Bend(each, b, a, entry))
                else:
                    self.bends.append(_Bend(each, a, b, entry))

    def place(self, each: IndexedSum | None, leaf: Expr) -> Indices:
        """The variable's number, or its number at each j."""
        if each and leaf in each.gathered:
            return each.gathered[leaf]
        return np.asarray(self.structure.variables[leaf])

    def as_matrix(self, each: IndexedSum, leaf: Expr) -> Matrix:
        """The one whose row j, times x, is the leaf."""
        from scipy.sparse import csr_array

        if leaf in each.products:
            return each.products[leaf]
        columns = np.broadcast_to(self.place(each, leaf), each.count).copy()
        parts = np.ones(each.count), columns, np.arange(each.count + 1)
        return csr_array(parts, shape=(each.count, self.structure.n))

    def _summed(self, each: IndexedSum | None, entry: Expr) -> Expr:
        if each is None:
            return entry
        return self._totals[each].setdefault(entry, self.planner.fresh())

    def all_loops(self) -> list[Loop]:
        """Entries of one sum share a loop, since they have most of their work in common."""
        loops = list(self.loops)
        for each in self.planner.sums:
            sums = {total: term for term, total in self._totals[each].items()}
            loops.append(replace(self.planner.loop(each), sums=sums, scatters=self._scatters[each]))
        return loops

    def write(self, each: IndexedSum | None, places: Indices, entry: Expr) -> None:
        if each and places.ndim:
            self._scatters[each].append((places, entry))
        else:
            self.additions.append((int(places), self._summed(each, entry)))

    def _write_row(self, start: int, each: IndexedSum | None, leaf: Expr, entry: Expr) -> None:
        if each and leaf in each.products:
            spread = (start, each.products[leaf], entry)
            self.loops.append(replace(self.planner.loop(each), spreads=[spread]))
        else:
            self.write(each, np.asarray(start + self.place(each, leaf)), entry)

    def low_rank(self, start: int) -> list[list[Expr]]:
        """Write the rows of U from this place on, and give W.

        U has the direct slopes of each total that matters, and then its mixed derivatives.
        """
        n, slopes = self.structure.n, {}
        wanted = {*self._mixed, *(a for a, _ in self._outer)}
        for each in reversed(self.planner.sums):
            if each.total in wanted:
                slopes[each.total] = self.planner.slopes(each)
                wanted.update(slopes[each.total])
        totals = [*reversed(slopes)]
        through: dict[Expr, dict[int, Expr]] = {}  # a total's whole slope, from the rows of U
        for i, total in enumerate(totals):
            each, through[total] = self._sums[total], {i: ONE}
            for leaf, slope in slopes[total].items():
                if leaf not in self._sums:
                    self._write_row(start + i * n, each, leaf, slope)
                    continue
                share = self._summed(each, slope)
                for k, factor in through[leaf].items():
                    through[total][k] = through[total].get(k, ZERO) + share * factor

        rank = len(totals) + len(self._mixed)
        W = [[ZERO] * rank for _ in range(rank)]
        is_flat = {
            total: equal(self._summed(self._sums[total], add(*map(abs, own.values()))), 0)
            for total, own in slopes.items()
        }
        for (a, b), shares in self._outer.items():
            entry = add(*shares)
            if is_steep(entry):  # as in ‖x‖³ at 0, where it is infinite and meets no slope
                entry = where(is_flat[a] | is_flat[b], 0, entry)
            for i, left in through[a].items():
                for k, right in through[b].items():
                    W[i][k] += left * entry * right
        for i, (total, bends) in enumerate(self._mixed.items(), len(totals)):
            for owner, _, leaf, entry in bends:
                self._write_row(start + i * n, owner, leaf, entry)
            for k, factor in through[total].items():
                W[i][k] = W[k][i] = factor
        return W


def _reached(left: Matrix, right: Matrix, n: int) -> Indices:
    """The keys of the places that leftᵀ diag(w) right can fill."""
    if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
        rows, columns = np.tril_indices(n)
    else:
        rows, columns = ((left != 0).T @ (right != 0)).nonzero()
    return key(rows.astype(np.intp), columns.astype(np.intp), n)


def _entrywise(left: Matrix, right: Matrix) -> Matrix:
    product = left * right
    return product if isinstance(product, np.ndarray) else product.tocsr()
