"""Products with a block of rows of a matrix: by BLAS if it is dense, and by loops if sparse."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.sums.native.frame import Frame
from flowopt.backends.sums.plans import Loop
from flowopt.backends.sums.structure import Matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MOST_ROWS = 4096  # in a block, whose buffers then stay in the fastest caches
_CACHED = 50_000  # numbers of a dense block, which fit in a second-level cache
_FEWEST_ROWS = 256  # with fewer, BLAS would spend its time in starting
_PADDING = 8  # the widest vector, of which blocks and buffers are multiples

# The place of a key in a sorted array that has it, or else of a neighbour.
_SEARCH = """define internal i64 @search(ptr %keys, i64 %count, i64 %key) nounwind {
entry:
br label %head
head:
%low = phi i64 [0, %entry], [%next, %head]
%left = phi i64 [%count, %entry], [%rest, %head]
%half = lshr i64 %left, 1
%middle = add i64 %low, %half
%at = getelementptr i64, ptr %keys, i64 %middle
%there = load i64, ptr %at
%onward = icmp sle i64 %there, %key
%next = select i1 %onward, i64 %middle, i64 %low
%rest = sub i64 %left, %half
%more = icmp sgt i64 %rest, 1
br i1 %more, label %head, label %found
found:
ret i64 %next
}"""


@functools.cache
def _blas(name: str) -> int:
    """The address of a routine that SciPy exports to compiled code."""
    from scipy.linalg import cython_blas

    capsule, python = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", python))
    opener = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(opener(("PyCapsule_GetPointer", python))(capsule, label(capsule)))


class Products:
    """The matrices of one loop. Its lanes read the buffers `images` and write `weights`."""

    def __init__(self, code: Frame, loop: Loop) -> None:
        self.code, self.loop = code, loop
        matrices = [A for _, A in loop.products.values()] + [A for _, A, _ in loop.spreads]
        matrices += [A for gram in loop.grams for A in gram[:2]]
        dense = {id(A): _contiguous(A) for A in matrices if isinstance(A, np.ndarray)}
        rows = max(_CACHED // (code.n * len(dense)), _FEWEST_ROWS) if dense else _MOST_ROWS
        self.block = -(-min(rows, _MOST_ROWS, loop.count) // _PADDING) * _PADDING
        self._dense = dense
        self.images = {leaf: code.scratch(self.block) for leaf in loop.products}
        weights = dict.fromkeys(loop.weights)
        self.weights = {weight: code.scratch(self.block) for weight in weights}
        self._rows = code.scratch(1) if dense else ""  # of the block, where BLAS can read it
        self._square = self._scaled = ""  # for the grams of dense matrices
        if any(id(A) in dense and id(B) in dense for A, B, _ in loop.grams):
            self._square, self._scaled = code.scratch(code.n**2), code.scratch(self.block * code.n)
            code.clear(self._square, code.n**2)

    def before(self, first: str, end: str) -> None:
        code = self.code
        if self._dense:
            rows = code.assign(f"trunc i64 {code.assign(f'sub i64 {end}, {first}')} to i32")
            code.lines.append(f"store i32 {rows}, ptr {self._rows}")
        for leaf, (vector, matrix) in self.loop.products.items():
            x, image = code.vector(vector), self.images[leaf]
            if isinstance(matrix, np.ndarray):
                self._gemv(matrix, first, x, image, transposed=False)
                continue
            with self._each_row(first, end, image) as (j, address):
                code.lines.append(f"store double 0.0, ptr {address}")
                with self._each_entry(matrix, j) as (column, entry):
                    code.increase(address, self._times(entry, code.read(x, column)))

    def after(self, first: str, end: str) -> None:
        code = self.code
        for start, matrix, weight in self.loop.spreads:
            output = code.at(code.output, code.entry(start))
            if isinstance(matrix, np.ndarray):
                self._gemv(matrix, first, self.weights[weight], output, transposed=True)
                continue
            with self._each_row(first, end, self.weights[weight]) as (j, address):
                amount = code.read(address, 0)
                with self._each_entry(matrix, j) as (column, entry):
                    code.increase(code.at(output, column), self._times(entry, amount))
        for left, right, weight in self.loop.grams:
            if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
                self._dense_gram(left, right, self.weights[weight], first, end)
            else:
                self._sparse_gram(left, right, self.weights[weight], first, end)

    def close(self) -> None:
        """Add the lower triangle of the dense grams to the output, diagonal by diagonal."""
        if not self._square:
            return
        code, n = self.code, self.code.entry(self.code.n)
        with code.counting(0, n) as column, code.counting(column, n) as row:
            entry = code.read(self._square, self._linear(column, n, row))
            code.increase(self._place(row, column), entry)

    def _times(self, first: str, second: str) -> str:
        return self.code.assign(f"fmul double {first}, {second}")

    def _linear(self, count: str, step: str, offset: str) -> str:
        return self.code.assign(f"add i64 {self.code.assign(f'mul i64 {count}, {step}')}, {offset}")

    def _place(self, row: str, column: str) -> str:
        """The address of this entry of the Hessian."""
        code, pattern, n = self.code, self.code.plan.pattern, self.code.n
        assert pattern is not None
        below = code.assign(f"sub i64 {row}, {column}")
        if len(pattern) == n * (n + 1) // 2:
            starts = code.pointer(np.searchsorted(pattern, np.arange(n) * n).astype(np.int64))
            return code.at(code.at(code.output, code.read(starts, below, "i64")), column)
        code.define(_SEARCH)
        keys, count = code.pointer(pattern.astype(np.int64)), code.entry(len(pattern))
        key = self._linear(below, code.entry(n), column)
        return code.at(
            code.output, code.assign(f"call i64 @search(ptr {keys}, i64 {count}, i64 {key})")
        )

    @contextmanager
    def _each_row(self, first: str, end: str, buffer: str) -> Iterator[tuple[str, str]]:
        """Its number, and its address in the buffer."""
        code = self.code
        with code.counting(first, end) as j:
            yield j, code.at(buffer, code.assign(f"sub i64 {j}, {first}"))

    @contextmanager
    def _each_entry(self, matrix: csr_array, j: str) -> Iterator[tuple[str, str]]:
        """The column and the value of each entry of row j."""
        code = self.code

        def index(table: str, kind: str, at: int | str) -> str:
            found = code.read(table, at, kind)
            return found if kind == "i64" else code.assign(f"sext {kind} {found} to i64")

        arrays = matrix.indptr, matrix.indices, matrix.data.astype(float, copy=False)
        starts, columns, values = (code.pointer(np.ascontiguousarray(a)) for a in arrays)
        start_kind, column_kind = (f"i{8 * array.itemsize}" for array in arrays[:2])
        own = code.at(starts, j, start_kind)
        with code.counting(index(own, start_kind, 0), index(own, start_kind, 1)) as k:
            yield index(columns, column_kind, k), code.read(values, k)

    def _sparse_gram(self, left: Matrix, right: Matrix, weights: str, first: str, end: str) -> None:
        code = self.code
        with self._each_row(first, end, weights) as (j, address):
            weight = code.read(address, 0)
            with self._each_entry(_compressed(left), j) as (row, a):
                scaled = self._times(weight, a)
                with self._each_entry(_compressed(right), j) as (column, b):
                    is_lower = code.assign(f"icmp sge i64 {row}, {column}")
                    with code.counting(0, code.assign(f"zext i1 {is_lower} to i64")):
                        code.increase(self._place(row, column), self._times(scaled, b))

    def _call(self, routine: str, *arguments: str | bytes | float) -> None:
        """BLAS takes everything by address. Text is an address already."""
        code, addresses = self.code, []
        for given in arguments:
            if isinstance(given, str):
                addresses.append(f"ptr {given}")
            else:
                constant = np.array([given], np.int32 if isinstance(given, int) else None)
                addresses.append(f"ptr {code.pointer(constant)}")
        code.lines.append(f"call void {code.entry(_blas(routine), 'ptr')}({', '.join(addresses)})")

    def _block_of(self, matrix: Array, first: str) -> tuple[str, int, bool]:
        """Its address, its leading dimension, and whether it is stored column by column."""
        code, stored = self.code, self._dense[id(matrix)]
        if stored.flags.f_contiguous:
            return code.at(code.pointer(stored), first), len(stored), True
        offset = code.assign(f"mul i64 {first}, {code.entry(code.n)}")
        return code.at(code.pointer(stored), offset), code.n, False

    def _gemv(self, matrix: Array, first: str, given: str, result: str, transposed: bool) -> None:
        """A product with the transpose is added to the result; the other replaces it."""
        block, leading, by_columns = self._block_of(matrix, first)
        shape: tuple[str | int, ...] = (self._rows, self.code.n)
        how, shape = b"T" if transposed == by_columns else b"N", shape[:: 1 if by_columns else -1]
        self._call(
            "dgemv", how, *shape, 1.0, block, leading, given, 1, float(transposed), result, 1
        )

    def _dense_gram(self, left: Array, right: Array, weights: str, first: str, end: str) -> None:
        code, n = self.code, self.code.n
        block, leading, by_columns = self._block_of(right, first)
        across, down = map(code.entry, (leading, 1) if by_columns else (1, leading))
        height, rows = code.entry(self.block), code.assign(f"sub i64 {end}, {first}")
        with code.counting(0, code.entry(n)) as column:
            source = code.at(block, self._linear(column, across, "0"))
            target = code.at(self._scaled, self._linear(column, height, "0"))
            with code.counting(0, rows) as j:
                entry = code.read(source, code.assign(f"mul i64 {j}, {down}"))
                scaled = self._times(entry, code.read(weights, j))
                code.lines.append(f"store double {scaled}, ptr {code.at(target, j)}")
        block, leading, by_columns = self._block_of(left, first)
        factors = block, leading, self._scaled, self.block
        how = b"T" if by_columns else b"N"
        self._call("dgemm", how, b"N", n, n, self._rows, 1.0, *factors, 1.0, self._square, n)


def _contiguous(matrix: Array) -> Array:
    return np.asarray(matrix, float, order="F" if matrix.flags.f_contiguous else "C")


def _compressed(matrix: Matrix) -> csr_array:
    from scipy.sparse import csr_array

    return csr_array(matrix) if isinstance(matrix, np.ndarray) else matrix
