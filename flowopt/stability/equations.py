"""A function of some of a system's states, with its Jacobian, at many points at once."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.rules.expression import Expr
from flowopt.rules.functions import where
from flowopt.rules.language import norm, objective_term, term_parts
from flowopt.rules.rewriting import transform
from flowopt.stability.rest import probe, tangents
from flowopt.systems.system import System


def by_differences(roots: Sequence[Expr]) -> list[Expr]:
    """With each Hessian-vector product as a central difference of gradients, of order 4."""

    def change(expr: Expr) -> Expr:
        if expr.op != "f" or expr.data[0] != "gradient" or len(term_parts(expr)[2]) != 1:
            return expr
        _, at, [u], fixed = term_parts(expr)
        gap = 2e-5 * (1 + norm(at)) / where(norm(u) > 0, norm(u), 1)
        a, b, c, d = (
            objective_term("gradient", at + i * gap * u, (), fixed) for i in (-2, -1, 1, 2)
        )
        return (8 * (c - b) - (d - a)) / (12 * gap)

    return transform(roots, change)


class Equations:
    """Points are rows that hold the `unknowns` end to end. `given` has every other symbol.

    `slopes` is the derivative along a probe of each of `probed`, if not that of the `roots`.
    """

    def __init__(
        self,
        system: System,
        roots: Sequence[Expr],
        unknowns: Sequence[Expr],
        given: Mapping[Expr, Any],
        slopes: Sequence[Expr] | None = None,
        probed: Sequence[Expr] | None = None,
        exact: bool = True,
        backend: str = "numpy",
    ) -> None:
        self._f, self._backend = system.f, backend
        self._roots, self._unknowns, self._probed = tuple(roots), unknowns, probed or unknowns
        self.given = system.constants() | dict(given)
        self.exact = exact and self._f.offers("gradient", 1)
        slopes = tangents(roots, unknowns) if slopes is None else slopes
        self._slopes = tuple(slopes if self.exact else by_differences(slopes))

    def split(self, rows: Array, states: Sequence[Expr]) -> dict[Expr, Array]:
        ends = np.cumsum([self._f.n**s.rank for s in states])
        pieces = zip(states, np.split(rows, ends[:-1], axis=-1), strict=True)
        return {s: piece if s.rank else piece[..., 0] for s, piece in pieces}

    def _rows(self, roots: tuple[Expr, ...], values: dict[Expr, Array], count: int) -> Array:
        given = self.given | values
        function = compile_function(tuple(given), roots, self._f, self._backend)
        return np.column_stack(function.rows(count, *given.values()))

    def values(self, rows: Array) -> Array:
        return self._rows(self._roots, self.split(rows, self._unknowns), len(rows))

    def products(self, rows: Array, directions: Array) -> Array:
        probes = self.split(directions, [probe(s) for s in self._probed])
        return self._rows(self._slopes, self.split(rows, self._unknowns) | probes, len(rows))

    def product(self, row: Array, direction: Array) -> Array:
        return np.asarray(self.products(row[None], direction[None])[0])

    def jacobians(self, rows: Array) -> Array:
        size = sum(self._f.n**s.rank for s in self._probed)
        columns = self.products(
            np.repeat(rows, size, axis=0), np.tile(np.eye(size), (len(rows), 1))
        )
        return columns.reshape(len(rows), size, -1).transpose(0, 2, 1)
