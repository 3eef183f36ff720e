"""A plan as machine code.

The code depends only on the shape of the terms. Counts and the addresses of data are in a table
beside it, so data sets and sizes share what was compiled.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.kernel import HessianForm, Kernel
from flowopt.backends.llvm.jit import compile_ir, target
from flowopt.backends.oracle import Oracle
from flowopt.backends.sums.native.frame import ARGUMENTS, Frame
from flowopt.backends.sums.native.loops import emit_loop
from flowopt.backends.sums.native.scalars import emit_ending
from flowopt.backends.sums.plans import Plan

_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5)


def compile_plan(plan: Plan, form: HessianForm | None, objective: Oracle) -> Kernel:
    code = Frame(plan, objective, target().width)
    for loop in plan.loops:
        emit_loop(code, loop)
    emit_ending(code)
    for loop in plan.closing:
        emit_loop(code, loop)
    body = compile_ir(code.finished())
    table = np.array(code.table, np.int64)
    callee, where = (f"inttoptr (i64 {at} to ptr)" for at in (body.address, table.ctypes.data))
    entry = compile_ir(
        f"define void @main({ARGUMENTS}) nounwind {{\n"
        f"call void {callee}({ARGUMENTS}, ptr {where})\nret void\n}}"
    )
    return Kernel(entry.address, plan.size, code.work, (entry, body, table, code.kept), form)


def caller(
    kernel: Kernel, n: int
) -> Callable[[Sequence[Array], Sequence[float]], tuple[float, Array]]:
    """The kernel as a function like those of `arrays.runner`."""
    native = _SIGNATURE(kernel.address)

    def run(vectors: Sequence[Array], values: Sequence[float]) -> tuple[float, Array]:
        given = np.array(vectors, dtype=float).reshape(len(vectors), n)
        starts = np.array([row.ctypes.data for row in given], np.uintp)
        output, value, work = np.empty(kernel.size), np.empty(1), np.empty(kernel.work)
        arrays = starts, np.array(values, dtype=float), output, value, work
        native(*(array.ctypes.data for array in arrays))
        return value[0], output

    return run
