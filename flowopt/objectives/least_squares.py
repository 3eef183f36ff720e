"""The sum of squared residuals of a model. One row is differentiated, and NumPy runs all rows."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flowopt.arrays import Array
from flowopt.backends.numpy import define
from flowopt.backends.oracle import Graph
from flowopt.backends.source import Writer, function_source
from flowopt.errors import InputError, brief, listing, unknown
from flowopt.objectives import columns
from flowopt.objectives.delicate import mended
from flowopt.objectives.formulas import scalar_formula
from flowopt.objectives.recent import remembering
from flowopt.objectives.source import Source, variable, without
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.stable import stabilised
from flowopt.reading.names import column_names, natural_order, parameter_values, variable_names
from flowopt.reading.vocabularies import for_model
from flowopt.rules import printing
from flowopt.rules.expression import Expr, as_expr, symbol, walk
from flowopt.rules.functions import equal, where
from flowopt.rules.nesting import free_symbols, is_sympy
from flowopt.rules.rewriting import depends, fingerprint, has_kinks, symbols, transform

_TARGET = symbol("data", "target")
_BLOCK = 16_000  # rows at a time, so that temporaries stay in the processor's cache


def least_squares(
    model: Any, data: Any, target: Any, variables: Any, parameters: Any
) -> ObjectiveSpec:
    values = parameter_values(parameters, {str(s) for s in free_symbols(model)})
    return ObjectiveSpec(LeastSquares(model, data, target, variables, values), values)


class LeastSquares(Source):
    description = "a least-squares objective over data"
    exact_products = True

    def __init__(
        self, model: Any, data: Any, target: Any, variables: Any, values: Mapping[str, float]
    ) -> None:
        if (labels := columns.labels_of(data)) is None:
            raise InputError(f"data must be a dict of columns or a DataFrame, not {brief(data)}")
        if callable(model) and not is_sympy(model):
            raise InputError("the model is a formula in text or SymPy, such as 'a exp(-b x)'")
        spelled = {str(s) for s in free_symbols(model)}
        declared = () if variables is None else variable_names(variables, spelled)
        offered = column_names(labels, model, spelled)
        self._model, _, given_symbols = scalar_formula(model, for_model(offered, declared, values))

        found = sorted((s.data[1] for s in symbols([self._model], "variable")), key=natural_order)
        used = {name: offered[name] for name in found if name in offered and name not in declared}
        names = declared or [name for name in found if name not in used]
        if strays := [name for name in found if name not in used and name not in names]:
            raise InputError(
                f"the model uses {listing(strays)}, which is neither a column of the data "
                f"({listing(labels)}), a variable ({listing(names)}) nor a parameter"
            )
        if not names:
            raise InputError("the model has no variable to fit: each of its names is a column")

        given = {f"the column {label!r}": data[label] for label in used.values()}
        if isinstance(target, str) and target not in labels:
            raise unknown("target column", target, map(str, labels))
        if isinstance(target, str):
            given[f"the target {target!r}"] = data[target]
        else:
            given["the target"] = target
        checked = {what: columns.column(what, entries) for what, entries in given.items()}
        self._rows = columns.common_length({what: len(c) for what, c in checked.items()})
        self._data = dict(zip([*map(variable, used), _TARGET], checked.values(), strict=True))
        super().__init__(names, values, symbols=given_symbols)

    @cached_property
    def kinked(self) -> bool:
        return has_kinks([self._model], [*map(variable, self.names)])

    @cached_property
    def _row(self) -> Graph:
        """The squared residual of one row."""
        unknowns = [variable(name) for name in self.names]
        model = mended(stabilised(self._model), [*unknowns, *self._data])
        model = _flat_at_zero(model, unknowns, self._data)
        return Graph((model - _TARGET) ** 2, unknowns)

    @cached_property
    def _common(self) -> list[Expr]:
        """The parts of the value that the gradient uses too."""
        inside = set(walk([self._row.value]))
        gradient = self._row.entries("gradient")
        above = [self._row.value, *walk(gradient, inside.__contains__)]
        return list(dict.fromkeys(a for e in above for a in e.args if a in inside and a.args))

    @cached_property
    def _shared(self) -> Callable[..., Any]:
        """For each block of rows its columns, then the common parts."""
        common, starts = self._over_rows(self._common, 0, [], "{}"), range(0, self._rows, _BLOCK)
        blocks = [[column[i : i + _BLOCK] for column in self._data.values()] for i in starts]
        return remembering(lambda *at: [[*block, *common(*at, *block)] for block in blocks])

    def _over_rows(
        self, roots: Sequence[Expr], order: int, known: Sequence[Expr], wrapping: str
    ) -> Callable[..., list[Any]]:
        """The roots as a function of (x, *directions, *parameters, *columns, *known)."""
        writer, row = Writer(self.parameters, over_rows=True), self._row
        total, size = writer.identifier("total"), writer.identifier("size")
        ready = {expr: writer.identifier("known") for expr in known}
        writer.rename(ready)
        data = writer.declare(self._data)
        writer.lines.append(f"    {size} = {data[0]}.size")
        vectors = writer.unpacked([row.variables, *map(row.direction, range(1, order + 1))])
        arguments = [*vectors, *writer.declare(writer.parameters), *data, *ready.values()]
        result = ", ".join(wrapping.format(code) for code in writer.compute(roots))
        source = function_source("rows", arguments, writer, f"[{result}]")
        return define(source, {total: _total})

    def _build(self, part: str, order: int) -> Callable[..., Any]:
        entries, n, shared = self._row.entries(part, order), self.n, self._shared
        distinct = {entry: i for i, entry in enumerate(dict.fromkeys(entries))}
        sums = self._over_rows(list(distinct), order, self._common, "total(size, {})")
        spread = np.array([distinct[entry] for entry in entries], dtype=int)
        pattern = self._row.pattern if part == "hessian" else []
        places = tuple(np.array(pattern, dtype=int).reshape(-1, 2).T)

        def added_up(x: Array, *rest: Array | float) -> Array:
            by_block = [sums(x, *rest, *block) for block in shared(x, *rest[order:])]
            return np.asarray(np.add.reduce(by_block, dtype=float))

        # A run asks twice at its start and at its end, where it looks ahead.
        totals = added_up if order else remembering(added_up)

        def evaluate(x: Array, *rest: Any) -> Any:
            found = totals(x, *rest)[spread]
            if part != "hessian":
                return found[0] if part == "value" else found
            if self.sparse:
                return sparse.csr_array((found, places), shape=(n, n))
            matrix = np.zeros((n, n))
            matrix[places] = found
            return matrix

        return evaluate

    @cached_property
    def sparse(self) -> bool:
        return self._row.is_sparse

    def identity(self) -> str:
        parts = [self._model, *map(variable, self.names), *self._data]
        return columns.digest(fingerprint(parts), self._data.values())

    def text(self, name: str | None) -> str:
        names = [*self.names, *self.parameters, *(s.data[1] for s in self._data)]
        square = printing.Formula(names)((self._model - _TARGET) ** 2)
        return f"f({listing(self.names)}) = Σ {square} over {self._rows} rows"

    def latex(self) -> str:
        square = printing.latex((self._model - _TARGET) ** 2)
        return rf"\sum_{{\mathrm{{rows}}}} {square}"

    def __getstate__(self) -> dict[str, object]:
        return without(super().__getstate__(), "_row", "_common", "_shared")


def _total(rows: int, terms: Any) -> Any:
    """Terms that use no column are one number, which counts once for each row."""
    return np.add.reduce(terms) if getattr(terms, "ndim", 0) else rows * terms


def _flat_at_zero(model: Expr, unknowns: Sequence[Expr], data: Mapping[Expr, Array]) -> Expr:
    """In a row with x = 0, x^b and √(b x) are 0 for all b, but the chain rule gives 0 · ∞."""

    def zeros(base: Expr) -> list[Expr]:
        if not depends([base], unknowns):
            never = data[base].all() if base in data else not depends([base], data)
            return [] if never else [equal(base, 0)]
        factors = {"mul": base.args, "div": base.args[:1], "neg": base.args}.get(base.op, ())
        return [condition for factor in factors for condition in zeros(factor)]

    def guard(expr: Expr) -> Expr:
        if expr.op not in ("pow", "sqrt"):
            return expr
        exponent = expr.args[1] if expr.op == "pow" else as_expr(0.5)
        if isinstance(exponent.data, int) or not (conditions := zeros(expr.args[0])):
            return expr
        return where(functools.reduce(operator.or_, conditions) & (exponent > 0), 0, expr)

    return transform([model], guard)[0]
