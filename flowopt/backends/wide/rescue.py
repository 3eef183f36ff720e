"""A dense solve by NumPy, which native code calls in the rare step where Woodbury's identity fails.

So the room for a dense matrix is taken only if that happens.
"""

from __future__ import annotations

import ctypes

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.kernel import Kernel
from flowopt.backends.wide.matrices import Matrix
from flowopt.backends.wide.nodes import size_of
from flowopt.rules.expression import VECTOR, Expr, node

LARGEST_RESCUED = 4000  # rows, which take 128 MB
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_void_p), *[ctypes.c_void_p] * 4)


def _array_at(address: int, size: int) -> Array:
    return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))


def rescued(matrix: Matrix, right: Expr, tie: Expr) -> Expr:
    """The solution and then the determinant's sign. It is computed no sooner than `tie` is."""
    n, places = matrix.size, [(e.sources, e.rows, e.columns) for e in matrix.entries]
    arrays = [right, *(e.values for e in matrix.entries), *(a for o in matrix.outers for a in o)]
    sizes = [*map(size_of, arrays)]

    @np.errstate(all="ignore")
    def solve(pointers: list[int], _: int, output: int, *_others: int) -> None:
        found = _array_at(output, n + 1)
        found[:] = np.nan
        side, *given = (_array_at(pointers[i], size) for i, size in enumerate(sizes))
        if not all(np.isfinite(array).all() for array in (side, *given)):
            return
        from flowopt.backends.runtime import Arrays

        factors = np.array(given[len(places) :])
        whole = factors[::2].T @ factors[1::2]
        for values, (sources, rows, columns) in zip(given, places, strict=False):
            np.add.at(whole, (rows, columns), values[sources])
        solver, sign = Arrays.factor_with_sign(whole)
        found[:n], found[n] = solver(side), sign()

    callback = _SIGNATURE(solve)
    kernel = Kernel(ctypes.cast(callback, ctypes.c_void_p).value or 0, n, 0, callback)
    return node("call", (*arrays, tie), VECTOR, (n + 1, kernel))
