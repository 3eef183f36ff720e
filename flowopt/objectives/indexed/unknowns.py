"""The variables of an indexed formula: their names, their order and their subscripts."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.errors import InputError, listing
from flowopt.objectives.indexed.data import Data
from flowopt.objectives.indexed.forms import is_known
from flowopt.objectives.indexed.rows import Rows, Tables
from flowopt.reading.names import natural_order
from flowopt.rules.expression import ONE, REDUCTIONS, Expr, walk
from flowopt.rules.indexed import datum, total, unknown_entry
from flowopt.rules.rewriting import substitute, symbols

MOST_VARIABLES = 10_000_000  # their names alone take most of a gigabyte
_NUMBERED = re.compile(r"(.+?)_?([0-9]{1,15})")


class OutOfRangeError(InputError):
    """A subscript that no variable has."""


class Unknowns:
    """A *family* is x_1, …, x_n. Any other variable is *plain*."""

    def __init__(
        self,
        families: Mapping[str, range],
        plain: Sequence[str],
        declared: Sequence[str] | None,
    ) -> None:
        """`declared` gives the order of the families and plain names, or else a name for each."""
        self.families = dict(families)
        groups = sorted([*families, *plain], key=natural_order)
        sizes = [len(subscripts) for subscripts in families.values()]
        renames = declared is not None and not plain and sizes == [len(declared)]
        if declared is not None and not renames and set(groups) <= set(declared):
            groups, declared = list(declared), None
        names: list[str] = []
        self.starts: dict[str, int] = {}
        for group in groups:
            self.starts[group] = len(names)
            names += [f"{group}_{k}" for k in families[group]] if group in families else [group]
        self.names, self._order = tuple(names), np.arange(len(names))
        if declared is not None:
            self._rename(declared, renames)

    def _rename(self, declared: Sequence[str], one_for_each: bool) -> None:
        places = {name: k for k, name in enumerate(declared)}
        if all(name in places for name in self.names):
            self._order = np.array([places[name] for name in self.names])
        elif not one_for_each:
            raise InputError(
                f"the formula uses {listing(self.names)}, but its variables are "
                f"{listing(declared)}; list each, or give it a value as a parameter"
            )
        self.names = tuple(declared)

    def number(self, name: str) -> int:
        """The place in x of a plain variable."""
        return int(self._order[self.starts[name]])

    def numbers(self, family: str, subscripts: Array) -> Indices:
        """The places in x of these entries."""
        valid = self.families[family]
        wrong = (subscripts < valid.start) | (subscripts >= valid.stop)
        if (wrong := wrong | (subscripts != np.rint(subscripts))).any():
            raise OutOfRangeError(
                f"an index is out of range: the formula uses {family}_{subscripts[wrong][0]:.12g}, "
                f"but the variables are {family}_{valid.start} to {family}_{valid.stop - 1}; "
                "check the limits of the sum"
            )
        return self._order[subscripts.astype(np.intp) + (self.starts[family] - valid.start)]


def family_names(formula: Expr) -> list[str]:
    entries = [expr for expr in walk([formula]) if expr.op == "entry"]
    for entry in entries:
        if not is_known(entry.args[0]):
            raise InputError(
                f"a subscript of {entry.data} may use only numbers, n, data and the index of a sum "
                "around it; put the term of the sum in brackets, and give the size as n="
            )
    return list(dict.fromkeys(entry.data for entry in entries))


def with_entries(formula: Expr, data: Data) -> Expr:
    """Beside x_i, the names x_1 and x1 are the first entry of x. So it is for a vector of data."""
    families, entries = family_names(formula), {}
    for leaf in symbols([formula], "variable"):
        name = leaf.data[1]
        if name in families or name in data.arrays:
            raise InputError(f"{name} has entries, so it needs a subscript, as in {name}_i")
        if (match := _NUMBERED.fullmatch(name)) and match[1] in families:
            entries[leaf] = unknown_entry(match[1], int(match[2]))
        elif match and match[1] in data.arrays:
            entries[leaf] = datum(match[1], int(match[2]))
    return substitute(formula, entries)


def last_subscripts(formula: Expr, tables: Tables) -> dict[str, int]:
    """The largest subscript of each family."""
    found = dict.fromkeys(family_names(formula), 0)

    def search(root: Expr, around: Sequence[Expr]) -> None:
        def is_settled(expr: Expr) -> bool:
            if expr.op in REDUCTIONS:
                search(expr.args[3], [*around, expr])
            elif expr.op == "entry":
                subscripts = tables.finite(expr.args[0], _rows_of(expr, around, tables))
                found[expr.data] = int(subscripts.max(initial=found[expr.data]))
            return expr.op in REDUCTIONS

        walk([root], is_settled)

    search(formula, [])
    return found


def _rows_of(entry: Expr, around: Sequence[Expr], tables: Tables) -> Rows:
    """Over only those indices that its subscript needs."""
    needed, ranges, rows = set(entry.loose), [], Rows({})
    for reduction in reversed(around):
        i, low, high, _ = reduction.args
        if i in needed:
            needed = needed - {i} | low.loose | high.loose
            ranges.append(total(i, low, high, ONE))
    for bare in reversed(ranges):
        rows, _ = tables.within(bare, rows)
    return rows
