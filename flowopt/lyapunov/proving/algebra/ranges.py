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
    """Each end is rational, or an infinite float. `open` and `open_high` leave them out."""

    low: Number = -math.inf
    high: Number = math.inf
    open: bool = False
    open_high: bool = False

    @property
    def has_low(self) -> bool:
        return not isinstance(self.low, float)

    @property
    def has_high(self) -> bool:
        return not isinstance(self.high, float)

    def __contains__(self, number: Fraction) -> bool:
        left_out = (self.open and number == self.low) or (self.open_high and number == self.high)
        return self.low <= number <= self.high and not left_out


Ranges: TypeAlias = Mapping[Expr, Range]  # a symbol that is not listed may take any value
ABOVE_ZERO, FROM_ZERO = Range(0, open=True), Range(0)
