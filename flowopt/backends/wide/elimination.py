"""Gaussian elimination with exchanges of rows, on a band or a whole matrix.

Short columns are loops here, and long ones go to LAPACK. Both leave the factors in LAPACK's form,
followed by the sign of the determinant and by the rows that were exchanged, counted from 1.
"""

from __future__ import annotations

import ctypes
import functools
import math
from collections.abc import Iterator

from flowopt.backends.tracing import LOST_PIVOT
from flowopt.backends.wide.code import Code, Word
from flowopt.backends.wide.solving import Storage

_LONGEST_UNROLLED = 4  # turns; so short a loop costs more than its body
_LONGEST_COLUMN = 12  # below the diagonal; beyond it, LAPACK's vectors repay its calls


@functools.cache
def _lapack(name: str) -> int:
    from scipy.linalg import cython_lapack

    capsule, api = cython_lapack.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(pointer(("PyCapsule_GetPointer", api))(capsule, label(capsule)))


class _Factors:
    def __init__(self, code: Code, storage: Storage, start: str) -> None:
        self.code, self.storage, self.start, self.size = code, storage, start, storage.size
        self.sign = code.at(start, storage.height * storage.size)
        self.exchanges = code.at(self.sign, 1)
        self.by_lapack = storage.below > _LONGEST_COLUMN
        self.below, self.above = storage.below, storage.below + storage.above

    def at(self, i: Word, j: Word) -> str:
        code, storage = self.code, self.storage
        column = code.whole("add", code.whole("mul", j, storage.stride), storage.origin)
        return code.at(self.start, code.whole("add", column, i))

    def get(self, i: Word, j: Word) -> str:
        return self.code.get(self.at(i, j))

    def after(self, j: str, reach: int) -> tuple[str, str]:
        """The range of so many numbers after j, within the matrix."""
        first = self.code.whole("add", j, 1)
        return first, self.code.least(self.code.whole("add", first, reach), self.size)

    def each(self, first: Word, end: Word, most: int) -> Iterator[str]:
        """The body of a loop over a range of at most so many numbers; a few are written out."""
        code = self.code
        if most > _LONGEST_UNROLLED:
            with code.counting(first, end) as index:
                yield index
            return
        for offset in range(most):
            index = code.whole("add", first, offset)
            with code.when(code.whole("icmp slt", index, end)):
                yield index

    def exchanged(self, j: str) -> str:
        return self.code.whole("sub", self.code.index_at(self.exchanges, j), 1)

    def swap(self, one: str, other: str) -> None:
        values = self.code.get(one), self.code.get(other)
        self.code.put(one, values[1])
        self.code.put(other, values[0])

    def subtract(self, place: str, left: str, right: str) -> None:
        code = self.code
        code.put(
            place, code.multiply_add(code.assign(f"fneg double {left}"), right, code.get(place))
        )

    def lapack(self, name: str, *arguments: Word) -> None:
        """Integers go by reference, and the last argument, for a report, is added."""
        code = self.code
        pointers = [a if isinstance(a, str) else code.cell(a, "i32") for a in (*arguments, 0)]
        code.call(code.outside(_lapack(name), None), pointers)


def factor(code: Code, storage: Storage, start: str) -> None:
    """In place. The sign is NaN if a pivot is lost to cancellation."""
    a, n = _Factors(code, storage, start), storage.size
    if not a.by_lapack:
        _eliminate(code, a)
    elif storage.is_band:
        a.lapack("dgbtrf", n, n, storage.below, storage.above, start, storage.height, a.exchanges)
    else:
        a.lapack("dgetrf", n, n, start, n, a.exchanges)
    _find_sign(code, a)


def _eliminate(code: Code, a: _Factors) -> None:
    with code.counting(0, a.size) as j:
        rows, columns, best = a.after(j, a.below), a.after(j, a.above), code.cell(j, "i64")
        for i in a.each(*rows, a.below):
            sizes = [code.magnitude(a.get(row, j)) for row in (i, code.get(best, "i64"))]
            with code.when(code.real("fcmp ogt", *sizes)):
                code.put(best, i, "i64")
        row = code.get(best, "i64")
        short = code.assign(f"trunc i64 {code.whole('add', row, 1)} to i32")
        code.put(code.at(a.exchanges, j, "i32"), short, "i32")
        with code.when(code.whole("icmp ne", row, j)), code.counting(j, columns[1]) as c:
            a.swap(a.at(j, c), a.at(row, c))
        pivot = a.get(j, j)
        for i in a.each(*rows, a.below):
            share = code.real("fdiv", a.get(i, j), pivot)
            code.put(a.at(i, j), share)
            for c in a.each(*columns, a.above):
                a.subtract(a.at(i, c), share, a.get(j, c))


def _find_sign(code: Code, a: _Factors) -> None:
    """Each pivot is compared with the terms that made it, for which its row is followed back."""
    rows_moved = a.by_lapack and not a.storage.is_band  # dgetrf exchanges the multipliers too
    code.put(a.sign, "1.0")
    with code.counting(0, a.size) as j:
        pivot, came_from = a.get(j, j), a.exchanged(j)
        size = code.magnitude(pivot)
        summed, row = code.cell(size), code.cell(j if rows_moved else came_from, "i64")
        for back in a.each(0, code.least(j, a.above), a.above):
            m, i = code.whole("sub", code.whole("sub", j, 1), back), code.get(row, "i64")
            with code.when(code.whole("icmp sle", code.whole("sub", i, m), a.below)):
                term = code.magnitude(code.real("fmul", a.get(i, m), a.get(m, j)))
                code.put(summed, code.real("fadd", code.get(summed), term))
            if not rows_moved:
                code.put(
                    row, code.pick(code.whole("icmp eq", i, a.exchanged(m)), m, i, "i64"), "i64"
                )
        noise = code.real("fmul", code.get(summed), *code.number(LOST_PIVOT))
        flips = code.real("fcmp olt", pivot, "0.0"), code.whole("icmp ne", came_from, j)
        with code.when(code.assign(f"xor i1 {flips[0]}, {flips[1]}")):
            code.put(a.sign, code.assign(f"fneg double {code.get(a.sign)}"))
        with code.when(code.real("fcmp ule", size, noise)):
            code.put(a.sign, *code.number(math.nan))


def solve(code: Code, storage: Storage, start: str, right: str) -> None:
    """The solution takes the place of the right-hand side."""
    a, n = _Factors(code, storage, start), storage.size
    if a.by_lapack:
        name, band = (
            ("dgbtrs", [storage.below, storage.above]) if storage.is_band else ("dgetrs", [])
        )
        plain = code.cell(ord("N"), "i8")
        a.lapack(name, plain, n, *band, 1, start, storage.height, a.exchanges, right, n)
        return
    with code.counting(0, n) as j:
        row = a.exchanged(j)
        with code.when(code.whole("icmp ne", row, j)):
            a.swap(code.at(right, j), code.at(right, row))
        value = code.get(code.at(right, j))
        for i in a.each(*a.after(j, a.below), a.below):
            a.subtract(code.at(right, i), a.get(i, j), value)
    with code.counting(0, n) as back:
        j = code.whole("sub", n - 1, back)
        inverse = code.real("fdiv", "1.0", a.get(j, j))  # which need not wait for the last row
        value = code.real("fmul", code.get(code.at(right, j)), inverse)
        code.put(code.at(right, j), value)
        for up in a.each(0, code.least(j, a.above), a.above):
            i = code.whole("sub", code.whole("sub", j, 1), up)
            a.subtract(code.at(right, i), a.get(i, j), value)
