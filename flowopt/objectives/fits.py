"""A formula beside a table or a file: a model to fit, or the arrays that the formula names."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flowopt.accepts import Names, Values
from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing, warn
from flowopt.objectives import columns
from flowopt.objectives.formulas import read_objective
from flowopt.objectives.least_squares import LeastSquares
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.reading.builtins import BUILTINS
from flowopt.reading.names import parameter_values, variable_names
from flowopt.reading.tables import files, naming
from flowopt.reading.tables.models import Model, as_model
from flowopt.reading.tables.sheet import Sheet
from flowopt.rules import printing
from flowopt.rules.expression import Expr


class Fit(LeastSquares):
    """Least squares whose target is a formula in the columns, and is printed as that."""

    def __init__(
        self,
        predicted: str,
        data: Mapping[str, Array],
        measured: Expr,
        target: Array,
        variables: Names | None,
        values: Mapping[str, float],
    ) -> None:
        super().__init__(predicted, data, target, variables, values)
        self._square, self._columns = (self._model - measured) ** 2, tuple(data)

    def text(self, name: str | None) -> str:
        square = printing.Formula([*self.names, *self.parameters, *self._columns])(self._square)
        return f"f({listing(self.names)}) = Σ {square} over {self._rows} rows"

    def latex(self) -> str:
        return rf"\sum_{{\mathrm{{rows}}}} {printing.latex(self._square)}"


class _Table:
    """Labelled columns, in memory or in a file. Only those that are asked for are looked at."""

    def __init__(self, data: Any, formula: str) -> None:
        """`data` may be any library's table."""
        self.sheet: Sheet | None = None
        self.path = Path(data).expanduser() if isinstance(data, str | os.PathLike) else None
        self.lines: Sequence[int] = ()
        if self.path is not None:
            data = self._open(self.path, formula)
        self.data = data
        keys = self.sheet.labels if self.sheet else columns.labels_of(data)
        if keys is None:
            raise InputError(
                f"data must be a dict of arrays, a DataFrame or a file's name, not {brief(data)}"
            )
        self.keys, self.labels = keys, [str(key) for key in keys]

    def _open(self, path: Path, formula: str) -> object:
        content = files.content_of(path)
        with files.named_in_errors(path):
            if (arrays := files.arrays_in(content, path.stem)) is not None:
                lone = arrays.get(path.stem)
                return lone if lone is not None and lone.dtype.names else arrays
            model = as_model(formula)
            targets = naming.names_in(model.measured) if model else []
            self.sheet = Sheet(files.text_in(content), targets, _with_stems(formula))
        return None

    def take(self, places: Mapping[str, int]) -> dict[str, Array]:
        if self.sheet is None or self.path is None:
            given = {
                f"the column {self.labels[j]!r}": self.data[self.keys[j]] for j in places.values()
            }
            return dict(zip(places, columns.of_one_length(given), strict=True))
        with files.named_in_errors(self.path):
            found, self.lines = self.sheet.rows([*places.values()])
        return dict(zip(places, found, strict=True))

    def place_of(self, row: int) -> str:
        if self.lines:
            return f"line {self.lines[row]} of {self.path}"
        return f"row {row} (counting from 0)"

    def lacks(self, problem: str, names: Sequence[str], taken: Collection[int] = ()) -> InputError:
        free = [label for j, label in enumerate(self.labels) if j not in taken]
        longest_first = sorted(names, key=len, reverse=True)
        near = next(filter(None, (naming.near_miss(name, free) for name in longest_first)), "")
        message = f"{problem}{near}; {naming.the_columns(self.labels)}"
        if self.sheet and not all(map(str.isascii, self.labels)):
            message += " (if these look wrong, save the file in UTF-8)"
        return InputError(f"{self.path}: {message}" if self.path else message)


def with_data(
    formula: object, variables: Any, parameters: Values | None, n: int | None, data: object
) -> ObjectiveSpec:
    """A fit, if the formula is a model. Otherwise the formula over the arrays that it names."""
    text = formula if isinstance(formula, str) else str(formula)
    is_model = isinstance(formula, str) and as_model(formula) is not None
    if isinstance(data, Mapping) and not is_model:
        return read_objective(formula, variables, parameters, n, data)
    table = _Table(data, text)
    values = parameter_values(parameters)
    declared = {*values, *(() if variables is None else variable_names(variables))}
    if isinstance(formula, str):
        formula = text = naming.with_labels_as_names(formula, table.labels)
        if (model := as_model(formula)) and not _is_head(model, table.labels):
            if n is not None:
                raise InputError("a model is fitted to all rows of the data, so leave n out")
            return _fit(model, table, variables, values, declared)
    if isinstance(table.data, Mapping):
        return read_objective(formula, variables, parameters, n, table.data)
    names = [name for name in _with_stems(text) if name not in declared]
    if not (places := naming.places(table.labels, names)):
        raise table.lacks("the formula names no column of the data", names)
    if isinstance(formula, str) and not is_model and places.keys() <= {*naming.names_in(text)}:
        _refuse_a_lone_model(text, table)
    return read_objective(formula, variables, parameters, n, table.take(places))


def _refuse_a_lone_model(formula: str, table: _Table) -> None:
    if as_model(f"y = {formula}"):
        raise table.lacks(f"say which column is to be fitted, as in 'y = {formula.strip()}'", ())


def _is_head(model: Model, labels: Sequence[str]) -> bool:
    """As in f(x) = c_1 x^2."""
    return model.measured.partition("(")[0].strip() == "f" and not naming.could_name("f", labels)


def _with_stems(formula: str) -> list[str]:
    """Its names, where t_i may be an entry of the column t."""
    names = naming.names_in(formula)
    stems = [name.rpartition("_")[0] for name in names if "_" in name]
    return [name for name in dict.fromkeys([*names, *stems]) if name and name not in BUILTINS]


def _fit(
    model: Model,
    table: _Table,
    variables: Names | None,
    values: Mapping[str, float],
    declared: Collection[str],
) -> ObjectiveSpec:
    left = read_objective(model.measured, None, None) if naming.names_in(model.measured) else None
    if left is None or left.formula is None:
        raise table.lacks("the left side of a model must name a column", ())
    right = [name for name in naming.names_in(model.predicted) if name not in declared]
    places = naming.places(table.labels, left.names, right)
    for name in left.names:
        if name not in places or name in declared:
            problem = f"the left side of a model takes only columns, and {name} is none"
            raise table.lacks(problem, [name], places.values())
    if places.keys().isdisjoint(right) and len(right) > 1:
        problem = f"none of {listing(right)} is a column, so the model is the same in every row"
        raise table.lacks(problem, right, places.values())
    unused = [label for j, label in enumerate(table.labels) if j not in places.values()]
    for name in right:
        if name not in places and (near := naming.near_miss(name, unused)):
            warn(f"{name} is no column{near}, so it is fitted; list it as a variable to keep it so")

    data = table.take(places)
    rows = np.column_stack([data[name] for name in left.names])
    target = data[model.measured] if model.measured in data else left.heights(rows)
    if not np.isfinite(target).all():
        place = table.place_of(int(np.isfinite(target).argmin()))
        raise InputError(f"{model.measured} is not finite in {place}; leave that row out")
    source = Fit(model.predicted, data, left.formula, target, variables, values)
    if len(target) < source.n:
        warn(f"{len(target)} rows cannot settle the {source.n} unknowns {listing(source.names)}")
    return ObjectiveSpec(source, values)
