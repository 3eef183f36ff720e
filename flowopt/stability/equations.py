"""A function of some of a system's states, with its Jacobian, at many points at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from flowopt.accepts import Backend
from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.rules.expression import Expr
from flowopt.rules.functions import where
from flowopt.rules.language import norm, objective_term, term_parts
from flowopt.rules.rewriting import transform
from flowopt.stability.rest import probe, tangents
from flowopt.systems.spec import SystemSpec

_GAP = 2e-5  # of a difference, as a share of the point's size; its fourth power is round-off


def by_differences(roots: Sequence[Expr]) -> list[Expr]:
    """With each Hessian-vector product as a central difference of gradients, of order 4."""

    def change(expr: Expr) -> Expr:
        if expr.op != "f" or expr.data[0] != "gradient" or len(term_parts(expr)[2]) != 1:
            return expr
        _, at, [way], fixed = term_parts(expr)
        gap = _GAP * (1 + norm(at)) / where(norm(way) > 0, norm(way), 1)
        slope = {
            i: objective_term("gradient", at + i * gap * way, (), fixed) for i in (-2, -1, 1, 2)
        }
        return (8 * (slope[1] - slope[-1]) - (slope[2] - slope[-2])) / (12 * gap)

    return transform(roots, change)


def split(rows: Array, states: Sequence[Expr], n: int) -> dict[Expr, Array]:
    """Each state's part of rows that hold them end to end. A vector has n entries."""
    ends = np.cumsum([n**state.rank for state in states])
    pieces = zip(states, np.split(rows, ends[:-1], axis=-1), strict=True)
    return {state: piece if state.rank else piece[..., 0] for state, piece in pieces}


class Equations:
    """Points are rows that hold the `unknowns` end to end. `given` has every other symbol.

    `slopes` is the derivative along a probe of each of `probed`, if not that of the `roots`.
    """

    def __init__(
        self,
        system: SystemSpec,
        roots: Sequence[Expr],
        unknowns: Sequence[Expr],
        given: Mapping[Expr, float],
        slopes: Sequence[Expr] | None = None,
        probed: Sequence[Expr] | None = None,
        exact: bool = True,
        backend: Backend = "numpy",
    ) -> None:
        self._f, self._backend = system.f, backend
        self._roots, self._unknowns, self._probed = tuple(roots), unknowns, probed or unknowns
        self._given = system.constants() | dict(given)
        self.exact = exact and self._f.offers("gradient", 1)
        slopes = tangents(roots, unknowns) if slopes is None else slopes
        self._slopes = tuple(slopes if self.exact else by_differences(slopes))

    def values(self, rows: Array) -> Array:
        return self._evaluated(self._roots, rows, {})

    def products(
        self, rows: Array, directions: Array, more: Mapping[Expr, float] | None = None
    ) -> Array:
        """The Jacobian at each row times its direction. `more` has symbols that were not given."""
        probes = split(directions, [probe(state) for state in self._probed], self._f.n)
        return self._evaluated(self._slopes, rows, {**(more or {}), **probes})

    def product(self, row: Array, direction: Array) -> Array:
        return np.asarray(self.products(row[None], direction[None])[0])

    def jacobians(self, rows: Array, more: Mapping[Expr, float] | None = None) -> Array:
        size = sum(self._f.n**state.rank for state in self._probed)
        axes = np.tile(np.eye(size), (len(rows), 1))
        columns = self.products(np.repeat(rows, size, axis=0), axes, more)
        return columns.reshape(len(rows), size, -1).transpose(0, 2, 1)

    def _evaluated(
        self, roots: tuple[Expr, ...], rows: Array, more: Mapping[Expr, Array | float]
    ) -> Array:
        given = {**self._given, **split(rows, self._unknowns, self._f.n), **more}
        function = compile_function(tuple(given), roots, self._f.source, self._backend)
        return np.column_stack(function.rows(len(rows), *given.values()))
