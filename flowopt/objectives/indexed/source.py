"""The source of an indexed formula."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from flowopt.backends.sums.structure import Structure
from flowopt.errors import InputError, listing
from flowopt.objectives.indexed.data import Data
from flowopt.objectives.indexed.loops import structure_of
from flowopt.objectives.indexed.rows import Rows, Tables
from flowopt.objectives.indexed.unknowns import (
    MOST_VARIABLES,
    OutOfRangeError,
    Unknowns,
    family_names,
    last_subscripts,
    with_entries,
)
from flowopt.objectives.indexed.writing import Writer, written_size
from flowopt.objectives.source import Source, without
from flowopt.rules import printing
from flowopt.rules.expression import Expr, walk
from flowopt.rules.rewriting import fingerprint, has_kinks, symbols

if TYPE_CHECKING:
    import sympy

MOST_WRITTEN = 5_000  # operations, which are written out and searched in a tenth of a second
_MOST_ON_REQUEST = 1_000_000  # operations that are written out for what needs the whole formula


def indexed_source(
    formula: Expr,
    size: int | None,
    data: Data,
    declared: Sequence[str] | None = None,
    parameters: Collection[str] = (),
    given_symbols: Mapping[str, sympy.Symbol] | None = None,
    *,
    head: Sequence[str] | None = None,
    most_written: int = MOST_WRITTEN,
) -> Source:
    """Subscripts run from 1 to `size`, or from 0 if the formula fits only that.

    With no size, they run to the largest that is used. A `head` may order the variables.
    """
    formula, tables = with_entries(formula, data), Tables(data)
    plain = [leaf.data[1] for leaf in symbols([formula], "variable")]
    if size is None:
        last = last_subscripts(formula, tables)
    else:
        last = dict.fromkeys(family_names(formula), size)
    if declared is None and set(head or ()).difference(parameters) == {*last, *plain}:
        declared = [name for name in head or () if name not in parameters]
    if not last and not plain:
        raise InputError("the formula has no variable to minimise over")
    if sum(last.values()) > MOST_VARIABLES:
        raise InputError(f"the formula has too many variables; the limit is {MOST_VARIABLES:,}")
    is_small = written_size(formula, tables, Rows({}), most_written) <= most_written

    def numbered(first: int) -> Source:
        ranges = {name: range(first, k + (first if size else 1)) for name, k in last.items()}
        unknowns = Unknowns(ranges, plain, declared)
        if is_small:
            written = Writer(tables, unknowns).formula(formula)
            return Source(unknowns.names, parameters, written, given_symbols)
        return LongSums(formula, tables, unknowns, parameters, given_symbols)

    try:
        return numbered(1)
    except OutOfRangeError:
        with contextlib.suppress(OutOfRangeError):
            return numbered(0)
        raise


class LongSums(Source):
    """A formula that is too large to be written out, and is computed by loops."""

    description = f"a sum of over {MOST_WRITTEN:,} operations, which is not written out,"
    exact_products = True

    def __init__(
        self,
        typed: Expr,
        tables: Tables,
        unknowns: Unknowns,
        parameters: Collection[str],
        given_symbols: Mapping[str, sympy.Symbol] | None,
    ) -> None:
        super().__init__(unknowns.names, parameters, symbols=given_symbols)
        self._typed, self._tables, self._unknowns = typed, tables, unknowns
        self._loops = structure_of(typed, tables, unknowns)  # now, since it checks the subscripts

    @cached_property
    def structure(self) -> Structure:
        return self._loops

    @cached_property
    def kinked(self) -> bool:
        nodes = walk([self._typed])
        moving = [e for e in nodes if e.op == "entry"] + symbols([self._typed], "variable")
        return has_kinks([self._typed], moving) or any(e.op == "largest" for e in nodes)

    @cached_property
    def written_out(self) -> Source:
        if written_size(self._typed, self._tables, Rows({}), _MOST_ON_REQUEST) > _MOST_ON_REQUEST:
            raise InputError(
                "this needs the formula with every term written out, and that would take over "
                f"{_MOST_ON_REQUEST:,} operations; use a smaller n"
            )
        formula = Writer(self._tables, self._unknowns).formula(self._typed)
        return Source(self.names, self.parameters, formula, self.symbols)

    @cached_property
    def in_sympy(self) -> sympy.Expr:
        return self.written_out.in_sympy

    def identity(self) -> str:
        return self._tables.data.digest(fingerprint([self._typed]) + " ".join(self.names))

    def text(self, name: str | None) -> str:
        spelled = [*self._unknowns.starts, *self.parameters, *self._tables.data.arrays]
        return f"f({listing(self.names)}) = {printing.Formula(spelled)(self._typed)}"

    def latex(self) -> str:
        return printing.latex(self._typed)

    def __getstate__(self) -> dict[str, object]:
        return without(super().__getstate__(), "written_out")
