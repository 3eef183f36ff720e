"""Small matrices of long decimals, or of SymPy expressions, as NumPy arrays of objects."""

from __future__ import annotations

import decimal
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Objects: TypeAlias = NDArray[np.object_]

DIGITS = decimal.Context(150, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
_UNCHANGED = Decimal("1e-140")  # a change in the last ten of those digits
# With its argument below 2⁻¹⁶, the exponential's series has 125 digits after 22 terms.
_EXTRA_HALVINGS, _SERIES_TERMS = 16, 22


class Arithmetic(Protocol):
    """What the entries' own operators do not give. It also has `sqrt`, `exp` and `log`."""

    def number(self, value: int | float | Fraction) -> Any: ...

    def power(self, matrix: Objects, count: Any) -> Objects: ...

    def exponential(self, matrix: Objects) -> Objects: ...


class Decimals:
    """The `Arithmetic` of long decimals, to be used within the context DIGITS."""

    sqrt = staticmethod(Decimal.sqrt)
    exp = staticmethod(Decimal.exp)
    log = staticmethod(Decimal.ln)

    def number(self, value: int | float | Fraction) -> Decimal:
        if isinstance(value, int | float):
            return Decimal(value)
        return Decimal(value.numerator) / value.denominator

    def power(self, matrix: Objects, count: Decimal) -> Objects:
        """By squaring, until the squares overflow or stop changing."""
        result, left = identity(len(matrix), self), max(int(count), 0)
        while left:
            squared = matrix @ matrix
            if not all(entry.is_finite() for entry in squared.ravel()):
                return squared
            if abs(squared - matrix).max() < _UNCHANGED:
                return result @ matrix
            if left % 2:
                result = result @ matrix
            matrix, left = squared, left // 2
        return result

    def exponential(self, matrix: Objects) -> Objects:
        """By scaling and squaring."""
        halvings = int(abs(matrix).sum()).bit_length() + _EXTRA_HALVINGS
        small, unit = matrix / 2**halvings, identity(len(matrix), self)
        series = unit
        for order in range(_SERIES_TERMS, 0, -1):
            series = unit + small @ series / order
        for _ in range(halvings):
            series = series @ series
        return series


def identity(size: int, numbers: Arithmetic) -> Objects:
    return np.array([[numbers.number(int(i == j)) for j in range(size)] for i in range(size)])


def characteristic(matrix: Objects) -> list[Any]:
    """The coefficients of det(z − matrix), highest first, by Faddeev and LeVerrier."""
    coefficients, product = [matrix[0, 0] * 0 + 1], matrix
    for order in range(1, len(matrix) + 1):
        coefficients.append(-product.trace() / order)
        if order < len(matrix):
            product = matrix @ product + matrix * coefficients[-1]
    return coefficients


def grows(matrix: Objects, margin: float) -> bool:
    """Whether an eigenvalue's modulus reaches 1 + margin, by the test of Schur and Cohn."""
    with decimal.localcontext(DIGITS):
        radius = 1 + Decimal(margin)
        row = [coefficient / radius**i for i, coefficient in enumerate(characteristic(matrix))]
        while len(row) > 1:
            ratio = row[-1] / row[0]
            if not abs(ratio) < 1:
                return True
            row = [a - ratio * b for a, b in zip(row[:-1], row[:0:-1], strict=True)]
    return False
