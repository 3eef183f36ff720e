"""Expressions as a native function over rows of arguments."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.backends.llvm.emitter import Emitter
from flowopt.backends.llvm.instructions import select_instructions
from flowopt.backends.llvm.jit import compile_ir, interruptibly
from flowopt.backends.machine import Layout, StopFlag
from flowopt.backends.oracle import Oracle
from flowopt.backends.tracing import Traced, shaped
from flowopt.rules.expression import Expr, symbol
from flowopt.rules.rewriting import operations

_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p
)
_NEVER = np.zeros(1, dtype=np.uint8)


def spread(contents: Sequence[Expr], layout: Layout, columns: Sequence[Expr]) -> dict[Expr, Traced]:
    """Each symbol's entries among the columns of a row."""
    return {
        expr: shaped(columns[place], shape) if isinstance(place, slice) else columns[place]
        for expr, place, shape in zip(contents, layout.places, layout.shapes, strict=True)
    }


class NativeFunction:
    """A `Function`, as a native loop that takes one row of arguments at a time."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr], objective: Oracle) -> None:
        self._inputs, self._outputs = Layout(inputs, objective.n), Layout(outputs, objective.n)
        columns = [symbol("column", str(i)) for i in range(self._inputs.width)]
        groups = select_instructions(outputs, objective, spread(inputs, self._inputs, columns))
        results = [entry for group in groups for entry in group]
        self._results = results  # the code reads the tables that these hold
        self._has_loops = "loop" in operations(results)
        self._code = compile_ir(_ir(columns, results))
        self._native = _SIGNATURE(self._code.address)

    def __call__(self, *arguments: ArrayLike) -> list[Any]:
        return self._evaluate((), arguments)

    def flat(self, *last: float) -> Callable[[float, Array], Array]:
        given, found = np.empty(self._inputs.width), np.empty(self._outputs.width)
        given[len(given) - len(last) :] = last
        middle = given[1 : len(given) - len(last)]
        addresses = (given.ctypes.data, found.ctypes.data, 1, _NEVER.ctypes.data)

        def call(t: float, y: Array) -> Array:
            given[0], middle[:] = t, y
            self._native(*addresses)
            return found.copy()

        return call

    def rows(self, count: int, *arguments: ArrayLike) -> list[Array]:
        return self._evaluate((count,), arguments)

    def _evaluate(self, lead: tuple[int, ...], arguments: Sequence[ArrayLike]) -> list[Any]:
        given, found = np.empty((*lead, self._inputs.width)), np.empty((*lead, self._outputs.width))
        self._inputs.fill(given, arguments)
        count = lead[0] if lead else 1

        def call(stop: StopFlag) -> None:
            self._native(given.ctypes.data, found.ctypes.data, count, stop.ctypes.data)

        if count:
            interruptibly(call, None if self._has_loops else _NEVER)
        return self._outputs.split(found)


def _ir(columns: Sequence[Expr], results: Sequence[Expr]) -> str:
    code = Emitter(width=1, copies=1)
    loop = code.open_loop([], [])
    source, target, left = code.name(), code.name(), code.name()
    code.known.update({column: code.load(source, i) for i, column in enumerate(columns)})
    for i, value in enumerate(code.compute(results)):
        code.store(target, i, value)
    for pointer, start, stride in ((source, "%given", columns), (target, "%found", results)):
        moved = code.assign(f"getelementptr double, ptr {pointer}, i64 {len(stride)}")
        loop.carry(pointer, "ptr", start, moved)
    loop.carry(left, "i64", "%count", code.assign(f"sub i64 {left}, 1"))
    more = code.assign(f"icmp sgt i64 {left}, 1")
    code.lines += [f"br i1 {more}, label %{loop.head}, label %done", "done:", "ret void"]
    return code.module("void @main(ptr noalias %given, ptr noalias %found, i64 %count, ptr %stop)")
