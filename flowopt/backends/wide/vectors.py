"""Scalars and arrays end to end, which the numerical routines can take for one NumPy vector."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from flowopt.backends.wide import nodes
from flowopt.rules.expression import Expr, Operand, add, as_expr


class Joined:
    """It is never written out: arithmetic goes part by part, and it is cut only between parts."""

    __array_ufunc__ = None  # NumPy's numbers leave mixed arithmetic to the methods here
    ndim = 1

    def __init__(self, parts: Iterable[Expr]) -> None:
        self.parts = tuple(parts)
        self.sizes = [nodes.size_of(part) for part in self.parts]
        self._starts = [0, *itertools.accumulate(max(size, 1) for size in self.sizes)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __array_function__(
        self, function: object, types: object, arguments: Sequence[Any], options: object
    ) -> Joined | int:
        if function is np.hstack:
            return Joined(part for value in arguments[0] for part in parts_of(value))
        return {np.size: len(self), np.ndim: 1}[function]  # type: ignore[index]

    def __getitem__(self, place: int | slice) -> Joined | Expr:
        if not isinstance(place, slice):
            return self.parts[self._starts.index(place % len(self))]
        first, end, _ = place.indices(len(self))
        return Joined(self.parts[self._starts.index(first) : self._starts.index(end)])

    def flat(self) -> Expr:
        return nodes.concatenated(self.parts)

    def cut_alike(self, flat: Expr) -> Joined:
        if self.sizes == [len(self)]:
            return Joined([flat])
        return Joined(map(nodes.view, itertools.repeat(flat), self._starts, self.sizes))

    def each(self, operation: Callable[[Expr, Expr], Expr], other: Joined | Operand) -> Joined:
        others = other.parts if isinstance(other, Joined) else [as_expr(other)] * len(self.parts)
        return Joined(map(nodes.sized, map(operation, self.parts, others), self.sizes))

    def __add__(self, other: Joined | Operand) -> Joined:
        return self.each(operator.add, other)

    def __sub__(self, other: Joined | Operand) -> Joined:
        return self.each(operator.sub, other)

    def __mul__(self, other: Operand) -> Joined:
        return self.each(operator.mul, other)

    def __truediv__(self, other: Operand) -> Joined:
        return self.each(operator.truediv, other)

    __radd__, __rmul__ = __add__, __mul__

    def __matmul__(self, other: Joined) -> Expr:
        pairs = zip(self.parts, other.parts, strict=True)
        return add(*(nodes.inner(a, b) if a.rank else a * b for a, b in pairs))


def parts_of(value: Joined | Operand) -> tuple[Expr, ...]:
    return value.parts if isinstance(value, Joined) else (as_expr(value),)
