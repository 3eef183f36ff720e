"""Norms, sums and the other functions of a whole vector or matrix."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

from flowopt.errors import InputError
from flowopt.reading.matrices import arrays, products
from flowopt.reading.matrices.arrays import Array, Value, described, entrywise, extent, reduced
from flowopt.rules import expression as ex
from flowopt.rules.expression import Expr
from flowopt.rules.functions import exp, log, sqrt
from flowopt.rules.indexed import largest, product
from flowopt.rules.rewriting import symbols

Order: TypeAlias = "Expr | str | None"  # a number, "inf" or "fro"; None if it was left out


def _mapped(make: Callable[[Expr], Expr], array: Array) -> Array:
    return cast(Array, entrywise(make, array))


def norm(array: Array, order: Order = None) -> Expr:
    if array.is_matrix and order != "fro":
        mend = "only the Frobenius norm is available, as norm(A, 'fro') or ‖A‖_F"
        raise InputError(f"this is the norm of {described(array)}; {mend}")
    if order == "inf":
        return reduced(_mapped(abs, array), largest)
    p = order if isinstance(order, Expr) else ex.constant(2)
    is_unknown = bool(symbols([p], "variable"))
    if p.rank != ex.SCALAR or is_unknown or (p.op == "const" and p.data <= 0):
        raise InputError("the order of a norm is a positive number, a parameter or inf")
    is_even = p.op == "const" and p.data % 2 == 0
    powers = reduced(_mapped(lambda u: (u if is_even else abs(u)) ** p, array))
    return sqrt(powers) if p is ex.constant(2) else powers ** (1 / p)


def unrooted(length: Expr, exponent: Expr) -> tuple[Expr, Expr]:
    """The base and exponent of a norm's power without its root: ‖u‖² is smooth at 0, unlike ‖u‖."""
    if length.op == "sqrt":
        return length.args[0], exponent / 2
    if length.op != "pow":
        return length, exponent
    powers, root = length.args
    return powers, ex.ONE if root is 1 / exponent else root * exponent


def _count(array: Array) -> Expr:
    return ex.constant(math.prod(map(extent, array.shape)))


def _length(array: Array) -> Expr:
    if array.is_matrix:
        raise InputError(f"this takes a vector, not {described(array)}")
    return _count(array)


def _softmax(array: Array) -> Array:
    level = _logsumexp(array)
    return _mapped(lambda u: exp(u - level), array)


def _logsumexp(array: Array) -> Expr:
    return log(reduced(_mapped(exp, array)))


def _diagonal(matrix: Array) -> Array:
    size = arrays.common(*matrix.shape) if matrix.is_matrix else None
    if size is None:
        raise InputError(f"this takes a square matrix, not {described(matrix)}")
    return Array((size,), lambda i: matrix.entry(i, i))


def _differences(vector: Array) -> Array:
    count = _length(vector).data
    size = count - 1 if isinstance(vector.shape[0], int) else arrays.OpenSize("differences")
    if not size:
        raise InputError(f"{described(vector)} has no differences")
    return Array((size,), lambda i: vector.entry(i + 1) - vector.entry(i), vector.stance)


def _filled(value: Expr, *sizes: Value) -> Array:
    return arrays.filled(value, *map(_whole, sizes))


def _whole(size: Value) -> int:
    if isinstance(size, Array) or type(size.data) is not int or size.data < 1:
        raise InputError("a size must be a whole number from 1 on")
    return size.data


class OfArrays(NamedTuple):
    build: Callable[..., Value]
    least: int = 1
    most: int = 1
    takes_sizes: bool = False  # and not arrays


OF_ARRAYS: dict[str, OfArrays] = {
    "sum": OfArrays(reduced),
    "prod": OfArrays(lambda u: reduced(u, product)),
    "mean": OfArrays(lambda u: reduced(u) / _count(u)),
    "max": OfArrays(lambda u: reduced(u, largest)),
    "min": OfArrays(lambda u: -reduced(_mapped(ex.negate, u), largest)),
    "logsumexp": OfArrays(_logsumexp),
    "softmax": OfArrays(_softmax),
    "sum_squares": OfArrays(lambda u: products.inner(u, u)),
    "dot": OfArrays(functools.partial(products.multiply, "@"), 2, 2),
    "inner": OfArrays(products.inner, 2, 2),
    "outer": OfArrays(lambda u, v: products.outer(_vector(u), _vector(v)), 2, 2),
    "multiply": OfArrays(functools.partial(entrywise, ex.multiply), 2, 2),
    "quad_form": OfArrays(lambda u, m: products.inner(u, products.multiply("@", m, u)), 2, 2),
    "transpose": OfArrays(arrays.transposed),
    "diag": OfArrays(lambda u: _diagonal(u) if u.is_matrix else arrays.diagonal_matrix(u)),
    "trace": OfArrays(lambda u: reduced(_diagonal(u))),
    "diff": OfArrays(_differences),
    "len": OfArrays(_length),
    "ones": OfArrays(functools.partial(_filled, ex.ONE), 1, 2, takes_sizes=True),
    "eye": OfArrays(lambda size: arrays.identity(_whole(size)), takes_sizes=True),
}
OF_ARRAYS |= {
    alias: OF_ARRAYS[name]
    for alias, name in {
        **{"lse": "logsumexp", "log_sum_exp": "logsumexp", "sumsqr": "sum_squares"},
        **{"matmul": "dot", "vdot": "inner", "tr": "trace", "length": "len", "numel": "len"},
        **{"amax": "max", "amin": "min"},
    }.items()
}


def _vector(array: Array) -> Array:
    _length(array)
    return array
