"""A large indexed formula as a `Structure`, with no term written out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.sums.structure import LEVEL, IndexedSum, Matrix, Structure
from flowopt.errors import InputError
from flowopt.objectives.delicate import mended
from flowopt.objectives.indexed import reductions
from flowopt.objectives.indexed.forms import (
    factored,
    factors,
    is_known,
    multiplied,
    outermost,
    summands,
)
from flowopt.objectives.indexed.rows import Rows, Tables
from flowopt.objectives.indexed.unknowns import Unknowns
from flowopt.objectives.indexed.writing import combined
from flowopt.objectives.stable import stabilised
from flowopt.reading.vocabularies import variable
from flowopt.rules.expression import CONDITIONS, REDUCTIONS, ZERO, Expr, add, constant, symbol, walk
from flowopt.rules.rewriting import rebuild, substitute, symbols

Table = TypeVar("Table", bound="Matrix | Indices")

MOST_UNROLLED = 64  # values of the shorter index, where nested sums allow nothing better
MOST_LOOPS = 512  # each is compiled on its own
_MOST_MATCHED = 1000  # entries in a term, each pair of which is compared


def structure_of(formula: Expr, tables: Tables, unknowns: Unknowns) -> Structure:
    builder = _Builder(tables, unknowns)
    value = builder.scalar(formula)
    used = set(walk([value, *(each.term for each in builder.sums)]))
    named = {leaf: k for leaf, k in builder.named.items() if leaf in used}
    return Structure(len(unknowns.names), value, tuple(builder.sums), named)


class _Builder:
    """A reduction is *closed* if no outer index is in it. Each closed one becomes a few loops."""

    def __init__(self, tables: Tables, unknowns: Unknowns) -> None:
        self.tables, self.unknowns = tables, unknowns
        self.sums: list[IndexedSum] = []
        self.named: dict[Expr, int] = {}
        self._closed: dict[Expr, Expr] = {}
        self._labels = itertools.count()

    def scalar(self, expr: Expr) -> Expr:
        """An expression with no loose index, in terms of totals."""
        expr = reductions.without_overflow(factored(expr))
        return self._over(expr, Rows({}), "sum")

    def _reduced(self, expr: Expr) -> Expr:
        if expr not in self._closed:
            reduction = expr.args[0] if expr.op == "level" else expr
            rows, _ = self.tables.within(reduction, Rows({}))
            if not rows.count:
                found = ZERO if expr.op == "level" else combined(expr.op, [])
            elif expr.op == "product":
                found = self.scalar(reductions.product_by_sums(expr))
            elif expr.op == "largest":
                found = self.scalar(reductions.maximum_by_sums(expr))
            else:
                found = self._over(reduction.args[3], rows, reduction.op)
            self._closed[expr] = found
        return self._closed[expr]

    def _over(self, term: Expr, rows: Rows, op: str) -> Expr:
        """The sum of the term over the rows, or its level if `op` is "largest"."""
        if choices := outermost(term, lambda e: e.op == "where" and is_known(e.args[0])):
            return self._by_cases(term, rows, op, choices[0])
        inner = outermost(term, lambda e: e.op in REDUCTIONS and bool(e.loose))
        if hard := [each for each in inner if not is_known(each) and not _is_matrix(each)]:
            return self._nested(term, rows, op, hard[0])
        return self._distinct(term, rows, op)

    def _by_cases(self, term: Expr, rows: Rows, op: str, choice: Expr) -> Expr:
        condition, yes, no = choice.args
        holds = self.tables.numbers(condition, rows).astype(bool)
        cases = [(yes, rows.taken(holds)), (no, rows.taken(~holds))]
        found = [self._over(substitute(term, {choice: e}), at, op) for e, at in cases if at.count]
        return combined(op, found)

    def _nested(self, term: Expr, rows: Rows, op: str, inner: Expr) -> Expr:
        """Two sums become one if they can. Otherwise the shorter is unrolled."""
        first, last = self.tables.ends(inner, rows)
        if op == "sum" and (flat := self._flattened(term, rows, inner)) is not None:
            return flat
        i, low, _, body = inner.args
        lengths = np.maximum(last - first + 1, 0)
        if lengths.max() <= min(MOST_UNROLLED, rows.count):
            found = []
            for length in np.unique(lengths):
                terms = [substitute(body, {i: low + k}) for k in range(int(length))]
                unrolled = factored(substitute(term, {inner: combined(inner.op, terms)}))
                found.append(self._over(unrolled, rows.taken(lengths == length), op))
            return combined(op, found)
        if rows.count <= MOST_UNROLLED:
            at = [{j: int(k[row]) for j, k in rows.indices.items()} for row in range(rows.count)]
            return combined(op, [self.scalar(substitute(term, values)) for values in at])
        raise InputError(
            f"the formula is too large: what runs over {i.data[1]} depends on an outer index, is "
            "not linear in the variables and is not just added up. Then one of the two indices "
            f"may take at most {MOST_UNROLLED} values; lower n"
        )

    def _flattened(self, term: Expr, rows: Rows, inner: Expr) -> Expr | None:
        """Σᵢ (cᵢ Σⱼ gᵢⱼ + rᵢ) = Σᵢⱼ cᵢ gᵢⱼ + Σᵢ rᵢ."""
        parts = factors(term)
        holders = [k for k, part in enumerate(parts) if inner in walk([part])]
        if len(terms := summands(term)) > 1:
            return add(*(self._over(each, rows, "sum") for each in terms))
        if len(holders) != 1 or inner.op != "sum":
            return None
        holder = parts.pop(holders[0])
        if holder.op == "add":
            return self._over(add(*(multiplied(parts) * arg for arg in holder.args)), rows, "sum")
        if holder is not inner or inner.args[0] in rows.indices:
            return None
        pairs, _ = self.tables.within(inner, rows)
        return self._over(multiplied(parts) * inner.args[3], pairs, "sum") if pairs.count else ZERO

    def _distinct(self, term: Expr, rows: Rows, op: str) -> Expr:
        """Rows in which two entries are one variable, as x_i and x_j can be, get their own loop."""
        numbers = {leaf: self._numbers(leaf, rows) for leaf in outermost(term, _is_unknown)}
        if rows.count > 1 and len(numbers) > _MOST_MATCHED:
            raise InputError(f"a term of a long sum may have at most {_MOST_MATCHED} variables")
        for a, b in itertools.combinations(numbers if rows.count > 1 else (), 2):
            if (same := numbers[a] == numbers[b]).any() and not same.all():
                return combined(
                    op, [self._distinct(term, rows.taken(s), op) for s in (same, ~same)]
                )
        return self._loop(term, rows, op, numbers)

    def _numbers(self, leaf: Expr, rows: Rows) -> Indices:
        if leaf.op == "symbol":
            return np.full(rows.count, self.unknowns.number(leaf.data[1]))
        return self.unknowns.numbers(leaf.data, self.tables.numbers(leaf.args[0], rows))

    def _loop(self, term: Expr, rows: Rows, op: str, numbers: Mapping[Expr, Indices]) -> Expr:
        gathered: dict[Expr, Indices] = {}
        columns: dict[Expr, Array] = {}
        products: dict[Expr, Matrix] = {}

        def column(values: Array) -> Expr:
            if (values == values[0]).all():
                return constant(float(values[0]))
            return self._leaf(columns, np.ascontiguousarray(values))

        for quotient in outermost(term, lambda e: e.op == "div" and is_known(e.args[1])):
            self.tables.finite(1 / quotient.args[1], rows)
        new: dict[Expr, Expr] = {}
        for part in outermost(term, _is_replaced(term)):
            if part in numbers and (numbers[part] == numbers[part][0]).all():
                new[part] = variable(self.unknowns.names[numbers[part][0]])
                self.named[new[part]] = int(numbers[part][0])
            elif part in numbers:
                new[part] = self._leaf(gathered, numbers[part])
            elif is_known(part):
                new[part] = column(self.tables.finite(part, rows))
            elif part.loose:
                from flowopt.objectives.indexed.linear import affine

                matrix, offset = affine(part, rows, self.tables, self.unknowns)
                new[part] = self._leaf(products, matrix) + column(offset)
            else:
                new[part] = self._reduced(part)
        term = stabilised(_replaced(term, new))
        term = mended(term, [leaf for leaf in symbols([term]) if leaf.data[0] != "parameter"])
        if not (gathered or columns or products):
            return rows.count * term if op == "sum" else term
        if len(self.sums) >= MOST_LOOPS:
            raise InputError(f"the formula is too large: it needs over {MOST_LOOPS} loops")
        result = symbol("total" if op == "sum" else LEVEL, str(next(self._labels)))
        self.sums.append(IndexedSum(result, term, rows.count, gathered, columns, products))
        return result

    def _leaf(self, tables: dict[Expr, Table], table: Table) -> Expr:
        """The symbol of a table, which equal tables share."""
        for leaf, other in tables.items():
            if table.ndim == 1 and np.array_equal(table, other):
                return leaf
        leaf = symbol("indexed", str(next(self._labels)))
        tables[leaf] = table
        return leaf


def _is_unknown(expr: Expr) -> bool:
    return expr.op == "entry" or (expr.op == "symbol" and expr.data[0] == "variable")


def _is_matrix(inner: Expr) -> bool:
    from flowopt.objectives.indexed.linear import is_affine  # which imports SciPy

    return inner.op == "sum" and is_affine(inner)


def _is_replaced(term: Expr) -> Callable[[Expr], bool]:
    """Whether a part of this term becomes a table or a total."""
    moving: set[Expr] = set()
    tabled: set[Expr] = set()
    for expr in walk([term]):
        if expr.op in ("symbol", "entry", "level") or not moving.isdisjoint(expr.args):
            moving.add(expr)
        elif expr.op in ("bound", "datum") or not tabled.isdisjoint(expr.args):
            tabled.add(expr)
    whole = {*REDUCTIONS, "level"}
    return lambda e: _is_unknown(e) or e.op in whole or (e in tabled and e.op not in CONDITIONS)


def _replaced(term: Expr, new: Mapping[Expr, Expr]) -> Expr:
    found = dict(new)
    for expr in walk([term], found.__contains__):
        found[expr] = rebuild(expr, [found[arg] for arg in expr.args]) if expr.args else expr
    return found[term]
