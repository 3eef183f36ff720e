"""Whether runs of a flow that reached their end time were running away."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array, Mask, lengths
from flowopt.diagnosis import growth
from flowopt.rules.expression import Expr
from flowopt.rules.language import norm, x
from flowopt.systems.spec import FlowSpec


@dataclass(frozen=True)
class Finish:
    """Of each run, at its end."""

    position: Array
    velocity: Array
    slope: Array  # the norm of the residual
    height: Array
    lowest: Array  # of f, on the way


@np.errstate(all="ignore")
def seem_to_escape(
    flow: FlowSpec, first: Mapping[Expr, Array], last: Finish, elapsed: float
) -> Mask:
    """The runs that are worth following further. `first` has a row of values for each."""
    away = last.position - first[x]
    pace = np.einsum("ij,ij->i", away, last.velocity) / lengths(away) ** 2
    suspect = growth.quickening(pace * elapsed) & ((last.height <= last.lowest) | flow.is_min_max)
    size, first_size = lengths(last.position), lengths(first[x])
    if len(rows := np.flatnonzero(size > growth.FAR * first_size)):
        values = {symbol: column[rows] for symbol, column in first.items()}
        slope, height = flow.evaluate([norm(flow.residual), flow.cost], values, len(rows))
        suspect[rows] |= growth.went_far(size[rows], first_size[rows], last.slope[rows], slope)
        suspect[rows] |= (last.height[rows] > height) & (last.slope[rows] > growth.FAR * slope)
    return suspect
