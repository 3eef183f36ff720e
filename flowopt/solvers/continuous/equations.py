"""A flow in the flat form that SciPy's solvers take."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np

from flowopt.accepts import Backend
from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.machine import Layout
from flowopt.backends.oracle import SMALLEST_SPARSE
from flowopt.backends.runtime import Arrays
from flowopt.deferred import sparse
from flowopt.rules.expression import MATRIX, Expr, constant, walk
from flowopt.rules.language import t
from flowopt.rules.rewriting import transform
from flowopt.solvers.continuous.traits import jacobian_blocks
from flowopt.systems.spec import FlowSpec

Jacobian: TypeAlias = "Callable[[float, Array], Array | sparse.csc_array]"

_LONGEST_COMPILED = 500  # operations in f; a Jacobian is called too seldom to repay more
_SPARSE_GAIN = 10  # sparse algebra pays when fewer than one in so many entries is filled


class Equations:
    """A flow's functions of (t, y), where y is all the states end to end."""

    def __init__(self, flow: FlowSpec, constants: Mapping[Expr, float], backend: Backend) -> None:
        self.flow, self.backend, self.constants = flow, backend, constants
        self.layout = Layout(flow.states, flow.f.n)
        self.origin = 0.0  # of the flow's own clock
        self._inputs = (t, *flow.states, *constants)

    @cached_property
    def rates(self) -> Callable[[float, Array], Array]:
        return self.function(*self.flow.rule.values())

    def start_clock(self, time: float) -> None:
        """From now on the t of the rule counts from this time, as after a restart."""
        self.origin = time

    def function(self, *outputs: Expr) -> Callable[[float, Array], Array]:
        compiled = compile_function(self._inputs, outputs, self.flow.f.source, self.backend)
        flat = compiled.flat(*self.constants.values())
        if self.flow.restart is None:
            return flat
        return lambda time, y: flat(time - self.origin, y)

    def at_rows(self, output: Expr, clocks: Array, rows: Array) -> Array:
        """A scalar at many points, each with the flow's own time."""
        compiled = compile_function(self._inputs, (output,), self.flow.f.source, self.backend)
        given = (clocks, *self.layout.split(rows), *self.constants.values())
        return compiled.rows(len(rows), *given)[0]

    def values(self, time: float, y: Array) -> dict[Expr, Array | float]:
        """Each symbol that the rule may use."""
        states = dict(zip(self.flow.states, self.layout.split(y), strict=True))
        return {**self.constants, **states, t: time - self.origin}

    def jacobian(self, as_sparse: bool) -> Jacobian | None:
        """None where the solver must take differences."""
        flow, f = self.flow, self.flow.f
        if f.graph is not None and f.n >= SMALLEST_SPARSE and not f.sparse:
            return None  # n gradients cost far less than deriving n² entries
        if (blocks := jacobian_blocks(flow)) is None:
            return None
        if as_sparse:  # the solver's Newton iteration does well enough without rank-one terms
            blocks = transform(blocks, lambda e: constant(0, MATRIX) if e.op == "outer" else e)
        is_long = f.graph is not None and f.graph.size > _LONGEST_COMPILED
        backend: Backend = "numpy" if self.backend == "numpy" or is_long else "auto"
        compiled = compile_function(self._inputs, tuple(blocks), f.source, backend)
        sizes = [f.n**state.rank for state in flow.states]
        stays_sparse = None if as_sparse else False  # a solver keeps to the kind it first saw

        def at(time: float, y: Array) -> Array | sparse.csc_array:
            nonlocal stays_sparse
            parts = compiled(time - self.origin, *self.layout.split(y), *self.constants.values())
            whole = Arrays.join_blocks(parts, sizes)
            if stays_sparse is None:
                stays_sparse = sparse.issparse(whole) and whole.nnz < len(y) ** 2 / _SPARSE_GAIN
            if stays_sparse:
                whole = sparse.csc_array(whole, copy=True)
                entries = whole.data
            else:
                whole = entries = np.array(Arrays.dense(whole))
            entries[~np.isfinite(entries)] = 0  # an infinite curvature at the edge of the domain
            return whole

        return at


def has_sparse_jacobian(flow: FlowSpec) -> bool:
    """An inverse, as in Newton's flow, is dense even if the Hessian is not."""
    blocks = jacobian_blocks(flow) if flow.f.sparse else None
    if blocks is None:
        return False
    return not any(expr.rank == MATRIX and expr.op in ("solve", "array") for expr in walk(blocks))
