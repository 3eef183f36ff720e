"""The frozen description of an objective, which the layers pass around."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, dense, finite_array, point, points
from flowopt.backends import compile_function
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.errors import InputError, listing, real, unknown
from flowopt.memory import check_memory
from flowopt.objectives.source import Numeric, Source
from flowopt.rules import language
from flowopt.rules.expression import Expr, constant
from flowopt.rules.rewriting import substitute

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False, repr=False)
class ObjectiveSpec:
    """A source, with values for its parameters and what is known of the function."""

    source: Source
    parameters: Mapping[str, float]  # in the order of the source's
    name: str | None = None
    domain: Array | None = None  # a (low, high) row for each variable
    minima: Array | None = None  # a row for each known global minimiser

    @property
    def n(self) -> int:
        return self.source.n

    @property
    def names(self) -> tuple[str, ...]:
        return self.source.names

    @property
    def formula(self) -> Expr | None:
        """As it was typed, if f is one formula."""
        return self.source.formula

    @property
    def graph(self) -> Graph | None:
        """The formula as it is computed, with its derivatives."""
        return self.source.graph

    @property
    def sparse(self) -> bool:
        return self.source.sparse

    def offers(self, part: str, order: int) -> bool:
        return self.source.offers(part, order)

    def numeric(self, part: str, order: int) -> Numeric:
        return self.source.numeric(part, order)

    def labelled(
        self,
        name: str | None = None,
        domain: ArrayLike | None = None,
        minima: ArrayLike | None = None,
    ) -> Self:
        """With these facts, as a caller gave them, in place of its own."""
        return dataclasses.replace(
            self,
            name=name,
            domain=None if domain is None else box("domain", domain, self.names),
            minima=None if minima is None else points("minima", minima, self.names),
        )

    def with_parameters(self, /, **values: float) -> Self:
        """The minima are dropped, since they may have moved."""
        parameters = dict(self.parameters)
        for name, value in values.items():
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            if name in self.source.checks:
                self.source.checks[name](name, value)
            parameters[name] = real(f"the parameter {name}", value)
        return dataclasses.replace(self, parameters=parameters, minima=None)

    def computed_by(self, source: Source) -> Self:
        """With another way to compute the function that the caller gave."""
        return dataclasses.replace(self, source=source)

    def written_out(self) -> Self:
        """With a `formula`, if that is only a matter of listing the terms of its sums."""
        source = self.source.written_out
        return self if source is self.source else self.computed_by(source)

    def formula_with_values(self) -> Expr | None:
        """With numbers in place of its parameters."""
        numbers = {objective_parameter(name): constant(v) for name, v in self.parameters.items()}
        return None if self.formula is None else substitute(self.formula, numbers)

    def evaluate(self, part: str, x: ArrayLike, *directions: Array) -> Any:
        """A number, an array or a sparse matrix, at a point that is checked first."""
        function, at = self.numeric(part, len(directions)), point("x", x, self.names)
        with np.errstate(all="ignore"):
            return function(at, *directions, *map(np.float64, self.parameters.values()))

    def __call__(self, x: ArrayLike) -> float:
        return float(self.evaluate("value", x))

    def gradient(self, x: ArrayLike) -> Array:
        return np.asarray(self.evaluate("gradient", x), dtype=float)

    def hessian(self, x: ArrayLike) -> Array:
        """As a dense matrix."""
        check_memory(self.n**2, "the dense Hessian", "use sparse_hessian or hessian_vector")
        return dense(self.evaluate("hessian", x))

    def sparse_hessian(self, x: ArrayLike) -> csr_array:
        from scipy.sparse import csr_array

        return csr_array(self.evaluate("hessian", x))

    def hessian_vector(self, x: ArrayLike, direction: ArrayLike) -> Array:
        return np.asarray(self.evaluate("gradient", x, point("direction", direction, self.names)))

    def heights(self, rows: Array) -> Array:
        """f at each row, which need not be finite."""
        return self.at_rows((language.value(language.x),), rows)[0]

    def at_rows(self, terms: tuple[Expr, ...], rows: Array) -> list[Array]:
        """Each term, such as grad(x), with each row as x."""
        inputs = (language.x, *map(objective_parameter, self.parameters))
        function = compile_function(inputs, terms, self.source)
        return function.rows(len(rows), rows, *self.parameters.values())

    def __str__(self) -> str:
        return self.source.text(self.name)


def of_formula(
    formula: Expr, names: Sequence[str], parameters: Mapping[str, float]
) -> ObjectiveSpec:
    """From an expression in `variable`s and `objective_parameter`s."""
    return ObjectiveSpec(Source(names, parameters, formula), dict(parameters))


def box(what: str, limits: ArrayLike, names: Sequence[str]) -> Array:
    """A (low, high) row for each variable. One pair stands for all."""
    pairs = finite_array(what, limits)
    if pairs.shape not in ((2,), (1, 2), (len(names), 2)) or np.any(np.diff(pairs) == 0):
        raise InputError(f"{what} must be a (low, high) pair for each of {listing(names)}")
    return np.sort(np.broadcast_to(pairs, (len(names), 2)), axis=1)
