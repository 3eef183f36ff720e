"""One native function being written: its workspace, its tables, and plain control flow."""

from __future__ import annotations

import contextlib
import ctypes
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from flowopt.backends.llvm.emitter import Emitter, Value
from flowopt.backends.llvm.instructions import select_instructions
from flowopt.backends.llvm.jit import compile_ir, interruptibly, target
from flowopt.backends.machine import StopFlag
from flowopt.backends.oracle import Oracle
from flowopt.rules.expression import Expr

Word: TypeAlias = str | int  # an operand
# Entries in one turn of a loop, at every vector width. So sums do not depend on the width.
BLOCK = 8
DOUBLE = 8  # bytes

_SIGNATURE = "void @main(ptr %work, ptr %tables, ptr %stop, ptr %rows, i64 %count, ptr %out)"
_CALL = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4, ctypes.c_int64, ctypes.c_void_p)
_MEMORY = """
declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
"""


class Code(Emitter):
    """It emits scalars, except within `in_blocks`. Every buffer has its own part of a workspace."""

    def __init__(self, objective: Oracle) -> None:
        super().__init__(width=1, copies=1)
        self.objective = objective
        self.room = 0
        self.addresses: list[int] = []
        self.kept: list[object] = []

    @contextlib.contextmanager
    def in_blocks(self) -> Iterator[None]:
        self._reshape(target().width, BLOCK // target().width)
        yield
        self._reshape(1, 1)

    def _reshape(self, width: int, copies: int) -> None:
        like = Emitter(width, copies)
        self.width, self.copies, self.true = width, copies, like.true
        self.double, self.bit, self.integer = like.double, like.bit, like.integer

    def splat(self, scalar: str) -> Value:
        if self.width > 1:
            first = self.assign(f"insertelement {self.double} poison, double {scalar}, i32 0")
            everywhere = f"{self.double} poison, <{self.width} x i32> zeroinitializer"
            scalar = self.assign(f"shufflevector {self.double} {first}, {everywhere}")
        return [scalar] * self.copies

    def formulas(self, roots: Sequence[Expr], leaves: Mapping[Expr, Value]) -> list[Value]:
        """Scalar expressions in the symbols of `leaves`."""
        self.known = dict(leaves)
        return self.compute(root for [root] in select_instructions(roots, self.objective, {}))

    def buffer(self, size: int) -> str:
        """On a cache line, with slack so that a block which begins within it may be read whole."""
        pointer = self.at("%work", self.room)
        self.room += (size + 2 * BLOCK - 1) // BLOCK * BLOCK
        return pointer

    def cell(self, value: Word, kind: str = "double") -> str:
        pointer = self.buffer(0)
        self.put(pointer, value, kind)
        return pointer

    def outside(self, address: int, owner: object) -> str:
        """A pointer that comes with each call, so that the code serves other objectives too."""
        self.addresses.append(address)
        self.kept.append(owner)
        return self.get(self.at("%tables", len(self.addresses) - 1), "ptr")

    def constants(self, numbers: np.ndarray) -> str:
        padded = np.concatenate([numbers, np.zeros(BLOCK, numbers.dtype)])
        return self.outside(padded.ctypes.data, padded)

    def at(self, pointer: str, index: Word, kind: str = "double") -> str:
        return self.assign(f"getelementptr {kind}, ptr {pointer}, i64 {index}")

    def get(self, pointer: str, kind: str = "double") -> str:
        return self.assign(f"load {kind}, ptr {pointer}")

    def put(self, pointer: str, value: Word, kind: str = "double") -> None:
        self.lines.append(f"store {kind} {value}, ptr {pointer}")

    def index_at(self, pointer: str, index: Word) -> str:
        """An entry of a table of 32-bit integers."""
        return self.assign(f"sext i32 {self.get(self.at(pointer, index, 'i32'), 'i32')} to i64")

    def whole(self, operation: str, left: Word, right: Word) -> str:
        return self.assign(f"{operation} i64 {left}, {right}")

    def real(self, operation: str, left: str, right: str) -> str:
        return self.assign(f"{operation} double {left}, {right}")

    def pick(self, condition: str, yes: Word, no: Word, kind: str = "double") -> str:
        return self.assign(f"select i1 {condition}, {kind} {yes}, {kind} {no}")

    def least(self, left: Word, right: Word) -> str:
        return self.pick(self.whole("icmp slt", left, right), left, right, "i64")

    def magnitude(self, value: str) -> str:
        return self._call("llvm.fabs.f64", [[value]], "declare {d} @{name}({all})")[0]

    def multiply_add(self, left: str, right: str, term: str) -> str:
        operands = [[left], [right], [term]]
        return self._call("llvm.fmuladd.f64", operands, "declare {d} @{name}({all})")[0]

    def copy(self, source: str, to: str, size: int) -> None:
        operands = f"ptr {to}, ptr {source}, i64 {DOUBLE * size}, i1 false"
        self.lines.append(f"call void @llvm.memcpy.p0.p0.i64({operands})")

    def clear(self, pointer: str, size: int) -> None:
        operands = f"ptr {pointer}, i8 0, i64 {DOUBLE * size}, i1 false"
        self.lines.append(f"call void @llvm.memset.p0.i64({operands})")

    def call(self, function: str, pointers: Sequence[str]) -> None:
        self.lines.append(f"call void {function}({', '.join(f'ptr {p}' for p in pointers)})")

    def unstopped(self) -> str:
        return self.assign(f"icmp eq i8 {self.assign('load volatile i8, ptr %stop')}, 0")

    def jump(self, label: str) -> None:
        self.lines.append(f"br label %{label}")

    def leave_unless(self, condition: str, label: str) -> None:
        onward = self.label()
        self.lines.append(f"br i1 {condition}, label %{onward}, label %{label}")
        self.begin(onward)

    @contextlib.contextmanager
    def when(self, condition: str) -> Iterator[None]:
        after = self.label()
        self.leave_unless(condition, after)
        yield
        self.jump(after)
        self.begin(after)

    @contextlib.contextmanager
    def repeating(self) -> Iterator[str]:
        """An endless loop, and the label by which to leave it."""
        head, after = self.label(), self.label()
        self.jump(head)
        self.begin(head)
        yield after
        self.jump(head)
        self.begin(after)

    @contextlib.contextmanager
    def counting(self, first: Word, end: Word) -> Iterator[str]:
        loop, index, after = self.open_loop([], []), self.name(), self.label()
        self.leave_unless(self.whole("icmp slt", index, end), after)
        yield index
        loop.carry(index, "i64", str(first), self.whole("add", index, 1))
        self.jump(loop.head)
        self.begin(after)


class Routine:
    """Finished code. Each call has a workspace of its own, so threads may share it."""

    def __init__(self, code: Code) -> None:
        code.lines.append("ret void")
        with code.in_blocks():
            self._compiled = compile_ir(code.module(_SIGNATURE) + _MEMORY)
        self._native = _CALL(self._compiled.address)
        self._room, self._kept = code.room, code.kept
        self._tables = np.array(code.addresses, dtype=np.uintp)

    def __call__(
        self, rows: np.ndarray, out: np.ndarray, stop: StopFlag | None, keep: object = None
    ) -> None:
        """`keep` must outlive the native code, which may outlast Ctrl-C."""
        work = np.zeros(self._room + BLOCK)

        def call(stop: StopFlag, _alive: object = keep) -> None:
            aligned = work.ctypes.data + -work.ctypes.data % (BLOCK * DOUBLE)
            tables, flag = self._tables.ctypes.data, stop.ctypes.data
            self._native(aligned, tables, flag, rows.ctypes.data, len(rows), out.ctypes.data)

        interruptibly(call, stop)
