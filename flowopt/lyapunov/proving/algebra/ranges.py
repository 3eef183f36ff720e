"""The values that a symbol may take."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

from flowopt.rules import Expr
from flowopt.rules.expression import Number


@dataclass(frozen=True)
class Range:
    """Each end is rational, or an infinite float. `open` leaves out the low end."""

    low: Number = -math.inf
    high: Number = math.inf
    open: bool = False

    @property
    def has_low(self) -> bool:
        return not isinstance(self.low, float)

    @property
    def has_high(self) -> bool:
        return not isinstance(self.high, float)

    def __contains__(self, number: Fraction) -> bool:
        return self.low <= number <= self.high and not (self.open and number == self.low)


Ranges: TypeAlias = Mapping[Expr, Range]  # a symbol that is not listed may take any value
ABOVE_ZERO, FROM_ZERO = Range(0, open=True), Range(0)
