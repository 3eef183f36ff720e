"""An indexed formula with every term written out."""

from __future__ import annotations

import functools
import math

import numpy as np

from flowopt.errors import InputError
from flowopt.objectives.indexed.forms import is_known, multiplied, summands
from flowopt.objectives.indexed.rows import Rows, Tables, not_finite
from flowopt.objectives.indexed.unknowns import Unknowns
from flowopt.reading.builtins import paired
from flowopt.reading.constants import Constants
from flowopt.reading.vocabularies import variable
from flowopt.rules.expression import REDUCTIONS, Expr, add, constant, walk
from flowopt.rules.function_table import call
from flowopt.rules.rewriting import rebuild

_LONGEST_CHAIN = 32  # factors; a longer product is a balanced tree, which printers can descend


def written_size(root: Expr, tables: Tables, rows: Rows, most: int) -> float:
    """About how many operations it has when written out; infinite once that passes `most`."""
    reductions: list[Expr] = []

    def stops(expr: Expr) -> bool:
        reductions.extend([expr] if expr.op in REDUCTIONS else [])
        return expr.op in REDUCTIONS

    size: float = rows.count * len(walk([root], stops))
    for reduction in reductions:
        outer = rows if reduction.loose else Rows({})
        first, last = tables.ends(reduction, outer)
        if size + np.maximum(last - first + 1, 0).sum() > most:
            return math.inf
        size += written_size(reduction.args[3], tables, tables.within(reduction, outer)[0], most)
    return size


def combined(op: str, terms: list[Expr]) -> Expr:
    """The sum, the product or the largest of the terms."""
    if op == "sum":
        return add(*(summand for term in terms for summand in summands(term)))
    if op == "product":
        return multiplied(terms) if len(terms) <= _LONGEST_CHAIN else paired(Expr.__mul__, *terms)
    if not terms:
        raise no_terms()
    return paired(functools.partial(call, "max"), *terms)


def no_terms() -> InputError:
    return InputError("a maximum or a minimum has no terms; check its limits")


class Writer:
    """Numbers stay exact, so that i/3 is a fraction in a proof."""

    def __init__(self, tables: Tables, unknowns: Unknowns) -> None:
        self._tables, self._unknowns, self._constants = tables, unknowns, Constants()
        self._closed: dict[Expr, Expr] = {}

    def written(self, root: Expr, rows: Rows) -> list[Expr]:
        """At each row."""
        found = {i: [constant(int(k)) for k in values] for i, values in rows.indices.items()}

        def is_settled(expr: Expr) -> bool:
            if expr not in found and (whole := self._whole(expr, rows)) is not None:
                found[expr] = whole
            return expr in found

        for expr in walk([root], is_settled):
            each = zip(*(found[arg] for arg in expr.args), strict=True)
            if expr.op == "add" and any(arg.op == "sum" for arg in expr.args):
                found[expr] = [combined("sum", list(args)) for args in each]
            elif expr.args:
                found[expr] = [rebuild(expr, args) for args in each]
            else:
                found[expr] = [expr] * rows.count
        return found[root]

    def _whole(self, expr: Expr, rows: Rows) -> list[Expr] | None:
        """A node that is not built from its arguments at the same rows."""
        tables, unknowns = self._tables, self._unknowns
        if expr.op == "datum":
            return [constant(value) for value in tables.numbers(expr, rows).tolist()]
        if expr.op == "entry":
            numbers = unknowns.numbers(expr.data, tables.numbers(expr.args[0], rows))
            return [variable(unknowns.names[k]) for k in numbers]
        if expr.op == "where" and is_known(expr.args[0]):
            holds = tables.numbers(expr.args[0], rows).astype(bool)
            yes = iter(self._checked(expr.args[1], rows.taken(holds)))
            no = iter(self._checked(expr.args[2], rows.taken(~holds)))
            return [next(yes if chosen else no) for chosen in holds]
        if expr.op not in REDUCTIONS:
            return None
        if expr.loose or not rows.count:
            return self._reduced(expr, rows)
        if expr not in self._closed:
            [self._closed[expr]] = self._reduced(expr, Rows({}))
        return [self._closed[expr]] * rows.count

    def _reduced(self, reduction: Expr, rows: Rows) -> list[Expr]:
        inner, owners = self._tables.within(reduction, rows)
        terms: list[list[Expr]] = [[] for _ in range(rows.count)]
        for owner, term in zip(owners, self._checked(reduction.args[3], inner), strict=True):
            terms[owner].append(term)
        return [combined(reduction.op, own) for own in terms]

    def _checked(self, root: Expr, rows: Rows) -> list[Expr]:
        terms = self.written(root, rows)
        for row, term in enumerate(terms):
            try:
                self._constants.checked(term)
            except InputError:
                raise not_finite({i: at[row] for i, at in rows.indices.items()}) from None
        return terms

    def formula(self, root: Expr) -> Expr:
        return self._checked(root, Rows({}))[0]
