"""Limits on a search, in counted work, so that a busy machine reaches the same verdict.

The unit is one operation on a term with a short rational coefficient: a few microseconds.
"""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterable, Iterator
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
    effort = 1.0


_meter = _Meter()


@contextlib.contextmanager
def with_effort(effort: float) -> Iterator[None]:
    """Within it every budget, and every limit that is `scaled`, is so many times as large."""
    before, _meter.effort = _meter.effort, effort
    try:
        yield
    finally:
        _meter.effort = before


def scaled(limit: int, power: float = 1) -> int:
    """A limit at the present effort. A size whose cube is the cost takes the `power` 1/3."""
    return math.ceil(limit * _meter.effort**power)


def count(work: int) -> None:
    _meter.reading += work


def length_cost(numbers: Iterable[Fraction]) -> int:
    """The units that one operation on the longest of the numbers takes."""
    bits = max((c.numerator.bit_length() + c.denominator.bit_length() for c in numbers), default=0)
    return 1 + int((bits / _SHORT_BITS) ** 1.5)


class Budget:
    """The work that a search may do from now on."""

    def __init__(self, limit: int) -> None:
        self._limit = scaled(limit)
        self._end = _meter.reading + self._limit

    def spend(self, work: int = 1) -> None:
        """Count work that is about to be done, or refuse it."""
        if _meter.reading + work > self._end:
            raise LimitError(f"the search passes the limit of {self._limit:,} operations")
        count(work)
