"""An objective in few unknowns whose sums stay loops within one run's scalar code.

Two operations are added for that. A "total" binds a row, and sums its term over all the rows of a
table. A "cell" is one entry of that row.
"""

from __future__ import annotations

import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.oracle import Graph, Oracle
from flowopt.backends.squares import as_triangle
from flowopt.backends.sums.plans import Finish, is_mended, is_steep, weighted
from flowopt.backends.sums.structure import IndexedSum, Matrix, Structure, is_level
from flowopt.rules.binders import bind
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import SCALAR, ZERO, Expr, add, is_zero, multiply, node, symbol, walk
from flowopt.rules.functions import equal, where
from flowopt.rules.gradients import gradient
from flowopt.rules.rewriting import substitute, substitute_all

_MOST_UNKNOWNS = 64  # each has an accumulator, and a line of code in every product
_SMALLEST_LOOPED = 500  # operations; a smaller formula compiles quickly when written out
_SPARSEST = 8  # a matrix is written out, so it may have at most so many places for each entry
_CHAIN = 5  # terms that are added one after another, in a sum that has many
_ROWS_PER_CHOICE = 4  # a loop picks its variables by choices, which pay only over more rows


class LaneCost(NamedTuple):
    """In operations, for the value. The gradient takes about as many again."""

    size: int  # to be compiled
    work: int  # in one evaluation


def lane_cost(objective: Oracle) -> LaneCost | None:
    """What the objective costs on the lanes, or None if they cannot take it."""
    graph = lane_graph(objective)
    if isinstance(graph, RowGraph):
        return graph.cost
    return None if graph is None else LaneCost(graph.size, graph.size)


_graphs: weakref.WeakKeyDictionary[Structure, RowGraph | None] = weakref.WeakKeyDictionary()


def lane_graph(objective: Oracle) -> Graph | None:
    """The form of the objective that the lanes compute."""
    graph = objective.graph
    if objective.n > _MOST_UNKNOWNS or (graph is not None and graph.size < _SMALLEST_LOOPED):
        return graph
    if (structure := objective.structure) is None:
        return graph
    if any(is_level(each.total) for each in structure.sums):  # a lane's loop can only add
        return graph
    if structure not in _graphs:
        matrices = [matrix for each in structure.sums for matrix in each.products.values()]
        is_full = all(np.prod(m.shape) <= _SPARSEST * m.size for m in matrices)
        has_loops = graph is None or any(map(_is_looped, structure.sums))
        _graphs[structure] = (
            RowGraph(structure, objective.finish) if is_full and has_loops else None
        )
    return _graphs[structure] or graph


def _is_looped(each: IndexedSum) -> bool:
    choices = sum(len(np.unique(numbers)) for numbers in each.gathered.values())
    return bool(each.products) or each.count > _ROWS_PER_CHOICE * choices


@dataclass(frozen=True, eq=False)
class Rows:
    """The table of a sum. It is the first datum of the variable that a total binds."""

    parts: Sequence[Matrix]  # columns and matrices, side by side
    count: int

    @cached_property
    def cells(self) -> Array:
        """One row after another, copied when code first needs them."""
        dense = [part if isinstance(part, np.ndarray) else part.toarray() for part in self.parts]
        return np.ascontiguousarray(np.column_stack(dense or [np.zeros(self.count)]), float)


class _Loop:
    """A sum's symbols in terms of the cells of a row."""

    def __init__(self, each: IndexedSum, n: int) -> None:
        self.each = each
        parts = [*each.columns.values(), *(a.astype(float) for a in each.gathered.values())]
        self.row = node(
            "bound", (), SCALAR, (Rows([*parts, *each.products.values()], each.count), "row")
        )
        names = [*each.columns]
        self.numbers = {leaf: symbol("number", leaf.data[1]) for leaf in each.gathered}
        names += self.numbers.values()
        self.factors = {
            leaf: [symbol("factor", f"{leaf.data[1]}.{i}") for i in range(n)]
            for leaf in each.products
        }
        names += [factor for factors in self.factors.values() for factor in factors]
        self.cells = {name: node("cell", (self.row,), SCALAR, j) for j, name in enumerate(names)}
        self._among = {leaf: np.unique(at).tolist() for leaf, at in each.gathered.items()}

    def of(self, vector: Sequence[Expr]) -> dict[Expr, Expr]:
        """What each gathered variable and each product is, with this vector for x."""
        found = {
            leaf: _in_chains([a * b for a, b in zip(factors, vector, strict=True)])
            for leaf, factors in self.factors.items()
        }
        for leaf, (first, *others) in self._among.items():
            found[leaf] = vector[first]
            for i in others:
                found[leaf] = where(equal(self.numbers[leaf], i), vector[i], found[leaf])
        return found

    def share(self, leaf: Expr, slope: Expr, i: int) -> Expr:
        """What the slope in one of those adds to the slope in variable i."""
        if leaf in self.factors:
            return slope * self.factors[leaf][i]
        return where(equal(self.numbers[leaf], i), slope, 0) if i in self._among[leaf] else ZERO


class RowGraph(Graph):
    """The derivative of a total is another total over the same rows.

    While it is differentiated, each total and each cell is a plain symbol.
    """

    def __init__(self, structure: Structure, finish: Finish) -> None:
        named = {i: leaf for leaf, i in structure.variables.items()}
        variables = [named.get(i, symbol("unnamed", str(i))) for i in range(structure.n)]
        self._finish = finish
        self._terms: dict[Expr, tuple[_Loop, Expr]] = {}
        self._totals: dict[tuple[_Loop, Expr], Expr] = {}
        self._origins: dict[_Loop, Expr] = {}
        self._slopes: dict[tuple[Expr, bool], list[Expr]] = {}
        self._computed: dict[Expr, Expr] = {}
        totals: dict[Expr, Expr] = {}
        for each in structure.sums:
            term = substitute(each.term, totals)
            if (short := as_triangle(replace(each, term=term), variables)) is not None:
                totals[each.total] = short
            elif _is_looped(each):
                loop, term = _Loop(each, structure.n), _with_short_chains(term)
                self._origins[loop], totals[each.total] = term, self._total(loop, term)
            else:
                totals[each.total] = _written_out(each, term, variables)
        super().__init__(substitute(structure.value, totals), variables)

    @cached_property
    def cost(self) -> LaneCost:
        sizes = {
            loop: len(walk([term, *loop.of(self.variables).values()]))
            for loop, term in self._origins.items()
        }
        work = sum(loop.each.count * size for loop, size in sizes.items())
        return LaneCost(self.size + sum(sizes.values()), self.size + work)

    @cached_property
    def pattern(self) -> list[tuple[int, int]]:
        return [(i, j) for i in range(len(self.variables)) for j in range(len(self.variables))]

    def entries(self, part: str, order: int = 0) -> list[Expr]:
        if (part, order) not in self._entries:
            value = self.value
            for number in range(1, order + 1):
                value = self._directed(value, None, number)
            if part == "value":
                found = [value]
            elif part == "gradient":
                found = self._gradient(value, None, is_last=True)
            else:
                first = self._gradient(value, None, is_last=False)
                rows = [self._gradient(slope, None, is_last=True) for slope in first]
                places = self.pattern if part == "hessian" else [(i, i) for i in range(len(rows))]
                found = [rows[max(place)][min(place)] for place in places]
            self._entries[part, order] = self._bound(found, None)
        return self._entries[part, order]

    def _total(self, loop: _Loop, term: Expr) -> Expr:
        if is_zero(term):
            return ZERO
        if (loop, term) not in self._totals:
            total = symbol("row total", f"{id(loop)}.{id(term)}")  # both live as long as this does
            self._terms[total], self._totals[loop, term] = (loop, term), total
        return self._totals[loop, term]

    def _moving(self, expr: Expr, loop: _Loop | None) -> list[Expr]:
        own = {*self.variables, *(loop.numbers if loop else ()), *(loop.factors if loop else ())}
        return [leaf for leaf in walk([expr]) if leaf in own or leaf in self._terms]

    def _directed(self, expr: Expr, loop: _Loop | None, number: int) -> Expr:
        direction = self.direction(number)
        rates = dict(zip(self.variables, direction, strict=True))
        rates |= loop.of(direction) if loop else {}
        for total in filter(self._terms.__contains__, walk([expr])):
            inner, term = self._terms[total]
            rates[total] = self._total(inner, self._directed(term, inner, number))
        return differentiate([expr], rates)[0]

    def _gradient(self, expr: Expr, loop: _Loop | None, is_last: bool) -> list[Expr]:
        """Only the last derivative is guarded against ∞ · 0, since the guard has no slope."""
        leaves = self._moving(expr, loop)
        shares: list[list[Expr]] = [[] for _ in self.variables]
        for leaf, slope in zip(leaves, gradient(expr, leaves), strict=True):
            if leaf in self._terms:
                guarded = is_last and is_steep(slope) and self._has_limit(self._terms[leaf][0])
                times = weighted if guarded else multiply
                for own, total in zip(shares, self._total_gradient(leaf, is_last), strict=True):
                    own.append(times(slope, total))
            elif leaf in self.variables:
                shares[self.variables.index(leaf)].append(slope)
            elif loop:
                for i, own in enumerate(shares):
                    own.append(loop.share(leaf, slope, i))
        return [add(*own) for own in shares]

    def _has_limit(self, loop: _Loop) -> bool:
        small = self.value
        for total, (_, term) in reversed(self._terms.items()):
            small = substitute(small, {total: term})
        return is_mended(self._finish, small, small, self._moving(small, loop))

    def _total_gradient(self, total: Expr, is_last: bool) -> list[Expr]:
        if (total, is_last) not in self._slopes:
            loop, term = self._terms[total]
            slopes = self._gradient(term, loop, is_last)
            self._slopes[total, is_last] = [self._total(loop, slope) for slope in slopes]
        return self._slopes[total, is_last]

    def _bound(self, roots: list[Expr], loop: _Loop | None) -> list[Expr]:
        """In the form to be computed, with totals and cells in place of their symbols."""
        origin = self._origins[loop] if loop else self.value
        roots = self._finish(roots, origin, self._moving(origin, loop))
        totals = [leaf for leaf in walk(roots) if leaf in self._terms]
        for total in totals:
            if total not in self._computed:
                inner, term = self._terms[total]
                self._computed[total] = bind("total", [inner.row], [], self._bound([term], inner))
        given = {total: self._computed[total] for total in totals}
        if loop:
            roots = substitute_all(roots, loop.of(self.variables))
            given |= loop.cells
        return substitute_all(roots, given)


def _in_chains(terms: Sequence[Expr]) -> Expr:
    """Their sum as several partial sums, none of which waits for another."""
    chains = max(len(terms) // _CHAIN, 1)
    return add(*(add(*terms[i::chains]) for i in range(chains)))


def _with_short_chains(term: Expr) -> Expr:
    """The same, with a long a + b + c + …, such as a linear model, summed in several parts."""
    flat: dict[Expr, list[Expr]] = {}
    for expr in walk([term]):
        if expr.op == "add":
            first, *others = expr.args
            flat[expr] = [*flat.pop(first, [first]), *others]
    long = {whole: _in_chains(terms) for whole, terms in flat.items() if len(terms) >= 2 * _CHAIN}
    return substitute(term, long)


def _written_out(each: IndexedSum, term: Expr, variables: Sequence[Expr]) -> Expr:
    def row(j: int) -> Mapping[Expr, Expr | float]:
        picked = {leaf: variables[numbers[j]] for leaf, numbers in each.gathered.items()}
        return picked | {leaf: float(column[j]) for leaf, column in each.columns.items()}

    return add(*(substitute(term, row(j)) for j in range(each.count)))
