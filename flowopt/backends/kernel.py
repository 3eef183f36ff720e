"""A derivative of an objective as a native function over arrays, for other native code to call."""

from __future__ import annotations

from dataclasses import dataclass

from flowopt.arrays import Indices


@dataclass(frozen=True, eq=False)
class HessianForm:
    """How a kernel's output spells the Hessian S + Uᵀ W U.

    First come the entries of the symmetric S at (`rows`, `columns`), each place once, on and below
    its diagonal. Then come U, with `rank` rows of n numbers, and the symmetric W, row by row.
    """

    rows: Indices
    columns: Indices
    rank: int = 0


@dataclass(frozen=True, eq=False)
class Kernel:
    """Machine code that needs no interpreter, and that several threads may call at once.

        void kernel(double **vectors, double *parameters, double *output, double *value,
                    double *work)

    `vectors` holds x and then each direction, and `parameters` the objective's, in their order.
    All `size` numbers of `output` are written. A kernel for the value or the gradient also writes
    f, differentiated along the directions, to `value`. No array need be aligned.
    """

    address: int
    size: int  # of the output: 0 for the value, and n for the gradient or the diagonal
    work: int  # numbers of scratch, which the caller supplies and need not clear
    keep: object  # the code and the tables that it reads, which must outlive every call
    hessian: HessianForm | None = None
