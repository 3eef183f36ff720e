"""Limits on a search, in counted work, so that a busy machine reaches the same verdict.

The unit is one operation on a term with a short rational coefficient: a few microseconds.
"""

from __future__ import annotations

import threading
from collections.abc import Iterable
from fractions import Fraction

GLANCE = 150_000  # for a simplification or a side condition that can be done without
ALGEBRA = 600_000  # for multiplying a claim out
SEARCH = 1_500_000  # for a witness, or a sum of squares
_SHORT_BITS = 400  # up to here the interpreter, not the length of a number, sets the cost


class LimitError(Exception):
    """Why a method of proof gave up."""


class _Meter(threading.local):
    """Each thread's own, since arithmetic is done by operators that cannot be handed a budget."""

    reading = 0


_meter = _Meter()


def count(work: int) -> None:
    _meter.reading += work


def length_cost(numbers: Iterable[Fraction]) -> int:
    """The units that one operation on the longest of the numbers takes."""
    bits = max((c.numerator.bit_length() + c.denominator.bit_length() for c in numbers), default=0)
    return 1 + int((bits / _SHORT_BITS) ** 1.5)


class Budget:
    """The work that a search may do from now on."""

    def __init__(self, limit: int) -> None:
        self._limit, self._end = limit, _meter.reading + limit

    def spend(self, work: int = 1) -> None:
        """Count work that is about to be done, or refuse it."""
        if _meter.reading + work > self._end:
            raise LimitError(f"the search passes the limit of {self._limit:,} operations")
        count(work)
