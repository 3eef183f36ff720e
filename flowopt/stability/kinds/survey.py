"""An objective at many points at once, each with parameters of its own."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, Indices, Mask
from flowopt.backends import compile_function
from flowopt.backends.oracle import Graph, objective_parameter
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.expression import Expr
from flowopt.rules.language import grad, hess, stack, value, x
from flowopt.rules.rewriting import substitute_all
from flowopt.stability.switches import round_off, switches

UNTRACED_RESOLUTION = 1e-7  # √ε: that of a double root, where the round-off is not known
_WORTH_COMPILING = 64  # points; for fewer, the compiler takes longer than NumPy does
_LEAST_NOISE = 1e-15  # of a value, relative
_LARGEST_TRACED = 3000  # operations of a formula whose round-off is followed
_KINK_MARGIN = 4  # times the reach, since a probe's direction is not the steepest for a switch
_KINK_ANGLES = (0.3, 2.1)  # of two directions in no simple ratio: no plain switch runs along both


class Derivatives(NamedTuple):
    gradients: Array
    errors: Array  # the round-off of the gradients, or 0 where it is not known
    hessians: Array


@dataclass(frozen=True)
class Survey:
    """Arrays have the points along their last axis, so that small matrices are cheap to treat."""

    f: ObjectiveSpec
    parameters: Mapping[Expr, Array]
    backend: str

    @classmethod
    def of(cls, f: ObjectiveSpec, count: int, given: Mapping[Expr, Array] | None = None) -> Survey:
        values = {}
        for name, number in f.parameters.items():
            symbol = objective_parameter(name)
            values[symbol] = np.broadcast_to((given or {}).get(symbol, number), count)
        return cls(f, values, "auto" if count >= _WORTH_COMPILING else "numpy")

    def __getitem__(self, rows: Mask | Indices | slice) -> Survey:
        chosen = {symbol: numbers[rows] for symbol, numbers in self.parameters.items()}
        return Survey(self.f, chosen, self.backend)

    def objective(self, row: int) -> ObjectiveSpec:
        values = {s.data[1]: float(numbers[row]) for s, numbers in self.parameters.items()}
        return self.f if values == self.f.parameters else self.f.with_parameters(**values)

    def _terms(self, terms: tuple[Expr, ...], at: Array) -> list[Array]:
        function = compile_function((x, *self.parameters), terms, self.f.source, self.backend)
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

    def derivatives(self, at: Array) -> Derivatives:
        noise = _noise(self.f.graph, "gradient")
        gradients, errors, hessians = self._terms((grad(x), noise, hess(x)), at)
        return Derivatives(gradients, np.fmax(errors, 0), hessians)

    def near_kink(self, at: Array, reach: Array) -> Mask:
        """Whether the formula changes its branch within reach. Always False without a formula."""
        terms = () if self.f.graph is None else _switches(self.f.graph)
        if not terms:
            return np.zeros(at.shape[-1], dtype=bool)
        here = np.array(self._terms(terms, at))
        ways = np.cos(np.outer(_KINK_ANGLES, np.arange(1, len(at) + 1) ** 1.5))[:, :, None]
        probes = [at + _KINK_MARGIN * way * reach for way in ways]
        changes = [np.array(self._terms(terms, probe)) - here for probe in probes]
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
    found = switches([graph.value], graph.variables)
    return tuple(_as_terms(graph, found)) if found else ()
