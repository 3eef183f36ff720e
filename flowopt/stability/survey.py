"""An objective at many points at once, each with parameters of its own."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.objectives.objective import Objective
from flowopt.rules.expression import Expr
from flowopt.rules.language import grad, hess, stack, value, x
from flowopt.rules.rewriting import substitute_all
from flowopt.stability.switches import round_off, switches

Mask = NDArray[np.bool_]
Rows = Mask | NDArray[np.intp] | slice
_WORTH_COMPILING = 64  # points; for fewer, the compiler takes longer than NumPy does
_LEAST_NOISE = 1e-15  # of a value, relative
_LARGEST_TRACED = 3000  # operations of a formula whose round-off is followed


@dataclass(frozen=True)
class Survey:
    """Arrays have the points along their last axis, so that small matrices are cheap to treat."""

    f: Objective
    parameters: Mapping[Expr, Array]
    backend: str

    @classmethod
    def of(cls, f: Objective, count: int, given: Mapping[Expr, Array] | None = None) -> Survey:
        own = {objective_parameter(name): number for name, number in f.parameters.items()}
        values = {s: np.broadcast_to((given or {}).get(s, c), count) for s, c in own.items()}
        return cls(f, values, "auto" if count >= _WORTH_COMPILING else "numpy")

    def __getitem__(self, rows: Rows) -> Survey:
        return Survey(self.f, {s: c[rows] for s, c in self.parameters.items()}, self.backend)

    def objective(self, row: int) -> Objective:
        values = {s.data[1]: float(c[row]) for s, c in self.parameters.items()}
        return self.f if values == self.f.parameters else self.f.with_parameters(**values)

    def _terms(self, terms: tuple[Expr, ...], at: Array) -> list[Array]:
        function = compile_function((x, *self.parameters), terms, self.f, self.backend)
        found = function.rows(at.shape[-1], at.T, *self.parameters.values())
        return [np.ascontiguousarray(part.T) for part in found]

    def values(self, at: Array) -> Array:
        return self._terms((value(x),), at)[0]

    def heights(self, at: Array) -> tuple[Array, Array]:
        """The values, and their round-off."""
        heights, errors = self._terms((value(x), _noise(self.f.graph, "value")[0]), at)
        return heights, np.fmax(errors, _LEAST_NOISE * np.abs(heights))

    def gradients(self, at: Array) -> Array:
        return self._terms((grad(x),), at)[0]

    def hessians(self, at: Array) -> Array:
        return self._terms((hess(x),), at)[0]

    def derivatives(self, at: Array) -> tuple[Array, Array, Array]:
        """The gradients, their round-off (0 where it is not known) and the Hessians."""
        noise = _noise(self.f.graph, "gradient")
        gradients, errors, hessians = self._terms((grad(x), noise, hess(x)), at)
        return gradients, np.fmax(errors, 0), hessians

    def near_kink(self, at: Array, reach: Array) -> Mask:
        """Whether the formula changes its branch within reach. Always False without a formula."""
        terms = () if self.f.graph is None else _switches(self.f.graph)
        if not terms:
            return np.zeros(at.shape[-1], dtype=bool)
        here = np.array(self._terms(terms, at))
        # Two directions that share no simple ratio: no plain switch runs along both.
        ways = np.cos(np.outer([0.3, 2.1], np.arange(1, len(at) + 1) ** 1.5))[:, :, None]
        changes = [np.array(self._terms(terms, at + 4 * way * reach)) - here for way in ways]
        return np.asarray((np.abs(here) <= np.abs(changes).max(axis=0)).any(axis=0))


def _as_terms(graph: Graph, entries: Sequence[Expr]) -> list[Expr]:
    return substitute_all(entries, {name: x[i] for i, name in enumerate(graph.variables)})


@functools.lru_cache(maxsize=8)
def _noise(graph: Graph | None, part: str) -> Expr:
    if graph is None or graph.size > _LARGEST_TRACED:
        return 0 * x
    return stack(*_as_terms(graph, round_off(graph.entries(part))))


@functools.lru_cache(maxsize=8)
def _switches(graph: Graph) -> tuple[Expr, ...]:
    return tuple(_as_terms(graph, switches([graph.value], graph.variables)))
