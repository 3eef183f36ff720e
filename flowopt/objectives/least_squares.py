"""The sum of squared residuals of a model. One row is differentiated, and a loop runs all rows."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from flowopt.arrays import Array
from flowopt.backends.oracle import SMALLEST_SPARSE, Graph
from flowopt.backends.sums.plans import unchanged
from flowopt.backends.sums.structure import IndexedSum, Structure
from flowopt.errors import InputError, brief, listing, unknown
from flowopt.objectives import columns
from flowopt.objectives.delicate import mended
from flowopt.objectives.formulas import scalar_formula
from flowopt.objectives.source import Source, variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.stable import stabilised
from flowopt.reading.names import column_names, natural_order, parameter_values, variable_names
from flowopt.reading.vocabularies import for_model
from flowopt.rules import printing
from flowopt.rules.expression import Expr, as_expr, symbol
from flowopt.rules.functions import equal, where
from flowopt.rules.nesting import free_symbols, is_sympy
from flowopt.rules.rewriting import depends, fingerprint, has_kinks, symbols, transform

_TARGET, _TOTAL = symbol("data", "target"), symbol("total", "squares")


def least_squares(
    model: Any, data: Any, target: Any, variables: Any, parameters: Any
) -> ObjectiveSpec:
    values = parameter_values(parameters, {str(s) for s in free_symbols(model)})
    return ObjectiveSpec(LeastSquares(model, data, target, variables, values), values)


class LeastSquares(Source):
    description = "a least-squares objective over data"
    exact_products = True
    finish = staticmethod(unchanged)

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
    def structure(self) -> Structure:
        unknowns = [variable(name) for name in self.names]
        model = mended(stabilised(self._model), [*unknowns, *self._data])
        model = _flat_at_zero(model, unknowns, self._data)
        rows = IndexedSum(_TOTAL, (model - _TARGET) ** 2, self._rows, {}, self._data)
        return Structure(self.n, _TOTAL, (rows,), {z: i for i, z in enumerate(unknowns)})

    @cached_property
    def sparse(self) -> bool:
        if self.n < SMALLEST_SPARSE:
            return False
        return Graph(self.structure.sums[0].term, [*self.structure.variables]).is_sparse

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
