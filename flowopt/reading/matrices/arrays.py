"""A vector or a matrix as a shape and a formula for its entries. No entry is ever listed."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from flowopt.errors import InputError
from flowopt.rules import expression as ex
from flowopt.rules.expression import Expr, walk
from flowopt.rules.functions import equal, where
from flowopt.rules.indexed import datum, index, total, unknown_entry

_INDEX_NAMES = "jikl"  # from the innermost sum outwards
_PROBE = index("probe")  # never bound


@dataclass(eq=False)
class OpenSize:
    """A length that nothing has stated. It notes the first length that it is made to match."""

    owner: str = ""  # the unknown vector; none for I and 1, which fit whatever they meet
    found: int | None = None


Size: TypeAlias = "int | OpenSize"
Value: TypeAlias = "Expr | Array"
Reduction: TypeAlias = Callable[[Expr, int, int, Expr], Expr]
Stance: TypeAlias = Literal["column", "row", "either"]  # NumPy's vectors are either


@dataclass(frozen=True, eq=False)
class Array:
    """A vector or a matrix.

    Attributes
    ----------
    entry
        From subscripts that count from 1, the scalar there.
    stance
        Of a vector.
    name
        What messages call it, if it was typed as one name.
    times, transposed_times
        Of a matrix, its product and that of its transpose with a vector, where there is a cheaper
        way than by its entries. So AᵀA x is Aᵀ(A x), and I x is x.
    flipped
        Whether a matrix is the transpose of the one that was given.
    factors
        Of a row vᵀM, the v and the M.
    """

    shape: tuple[Size, ...]
    entry: Callable[..., Expr]
    stance: Stance = "column"
    name: str = ""
    times: Callable[[Array], Array] | None = None
    transposed_times: Callable[[Array], Array] | None = None
    flipped: bool = False
    factors: tuple[Array, Array] | None = None

    @property
    def is_matrix(self) -> bool:
        return len(self.shape) == 2


def given(name: str, shape: tuple[int, ...]) -> Array:
    """An array of data. A small letter with one row is a row, and not a matrix."""
    if len(shape) == 2 and shape[0] == 1 and not name[0].isupper():
        return Array(shape[1:], lambda j: datum(name, 1, j), "row", name)
    return Array(shape, functools.partial(datum, name), name=name)


def unknown(name: str, size: Size) -> Array:
    return Array((size,), functools.partial(unknown_entry, name), name=name)


def filled(value: Expr, *shape: Size) -> Array:
    return Array(shape, lambda *_: value, "either")


def diagonal_matrix(diagonal: Array) -> Array:
    def entry(i: Expr, j: Expr) -> Expr:
        return where(equal(i, j), diagonal.entry(i), 0)

    def times(vector: Array) -> Array:
        size = common(diagonal.shape[0], vector.shape[0]) or vector.shape[0]
        return Array((size,), lambda i: diagonal.entry(i) * vector.entry(i))

    return Array(diagonal.shape * 2, entry, times=times, transposed_times=times)


def identity(size: Size) -> Array:
    return replace(diagonal_matrix(filled(ex.ONE, size)), name="I")


def row(matrix: Array, i: Expr) -> Array:
    return Array(matrix.shape[1:], functools.partial(matrix.entry, i), "either")


def transposed(array: Array) -> Array:
    name = array.name and f"{array.name}^T"
    if not array.is_matrix:
        return Array(array.shape, array.entry, "column" if array.stance == "row" else "row", name)
    return Array(
        array.shape[::-1],
        lambda i, j: array.entry(j, i),
        name=name,
        times=array.transposed_times,
        transposed_times=array.times,
        flipped=not array.flipped,
    )


def common(first: Size, second: Size) -> Size | None:
    """The length that both have; None if they differ."""
    if isinstance(first, int) and isinstance(second, int):
        return first if first == second else None
    for size, other in ((first, second), (second, first)):
        if isinstance(size, OpenSize) and isinstance(other, int):
            size.found = size.found or other
            return other
    return first if isinstance(first, OpenSize) and first.owner else second


def extent(size: Size) -> int:
    """An unknown vector of open length counts as 1, for the formula is read again or refused."""
    if isinstance(size, int):
        return size
    if not size.owner and not size.found:
        raise InputError("nothing here shows the size of I or of a vector of ones")
    return size.found or 1


def described(value: Value) -> str:
    """As in "A (a 3×2 matrix)"."""
    if not isinstance(value, Array):
        return "a number"
    sizes = [str(size if isinstance(size, int) else size.found or "n") for size in value.shape]
    if value.is_matrix:
        kind = f"a {sizes[0]}×{sizes[1]} matrix"
    else:
        entries = "entry" if sizes[0] == "1" else "entries"
        kind = f"a {'row' if value.stance == 'row' else 'vector'} of {sizes[0]} {entries}"
    return f"{value.name} ({kind})" if value.name else kind


def misfit(first: Value, second: Value, mend: str) -> InputError:
    return InputError(f"{described(first)} does not fit {described(second)}; {mend}")


def entrywise(make: Callable[..., Expr], *values: Value) -> Value:
    """An operation on each entry of arrays of one shape. A number stands for every entry."""
    arrays = [value for value in values if isinstance(value, Array)]
    if not arrays:
        return make(*values)
    first, shape = arrays[0], arrays[0].shape
    for other in arrays[1:]:
        sizes = [common(*pair) for pair in zip(shape, other.shape, strict=False)]
        if len(other.shape) != len(shape) or None in sizes:
            raise misfit(first, other, "entry by entry, they need the same shape")
        shape = tuple(size for size in sizes if size is not None)
    upright = {array.stance: array for array in arrays if array.stance != "either"}
    if len(upright) > 1:
        raise misfit(upright["row"], upright["column"], "transpose one of them")

    @functools.cache
    def entry(*subscripts: Expr) -> Expr:
        return make(*(v.entry(*subscripts) if isinstance(v, Array) else v for v in values))

    entry(*[_PROBE] * len(shape))  # so that a fault is found at its place
    return Array(shape, entry, next(iter(upright), "either"))


def reduced(array: Array, reduction: Reduction = total) -> Expr:
    """The sum of all entries, or their product or maximum."""
    indices = free_indices(array)
    result = array.entry(*indices)
    for i, size in reversed([*zip(indices, array.shape, strict=True)]):
        result = reduction(i, 1, extent(size), result)
    return result


def free_indices(*arrays: Array) -> list[Expr]:
    """One for each axis of the first array, which no sum within the entries of any binds.

    They come from one list, so that equal sums are one node and are computed once.
    """
    taken = set(walk(array.entry(*[_PROBE] * len(array.shape)) for array in arrays))
    free = (i for i in map(_shared_index, itertools.count()) if i not in taken)
    return [*itertools.islice(free, len(arrays[0].shape))][::-1]


@functools.cache
def _shared_index(place: int) -> Expr:
    return index(_INDEX_NAMES[place] if place < len(_INDEX_NAMES) else f"i{place}")
