"""One trajectory as an integrator leaves it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.diagnosis.status import Status


class Piece(NamedTuple):
    """Dense output from a time on, until the next piece begins."""

    start: float
    columns: Callable[[Array], Array]  # a column of all the states for each time


@dataclass(frozen=True, eq=False, kw_only=True)
class Path:
    """The integrator's own steps, and the pieces of dense output between them."""

    times: Array
    rows: Array  # the states end to end
    f: Array
    pieces: tuple[Piece, ...]
    status: Status = Status.finished
    message: str = ""  # empty where the status says it all
    t_events: tuple[Array, ...] = ()
    t_restarts: Array = field(default_factory=lambda: np.empty(0))
    remark: str = ""  # on how it was computed
    slope: float | None = None  # the last norm of the residual, if it is a mixture on a kink

    def __call__(self, times: Array) -> Array:
        """A row of states for each time."""
        rows = self.rows[np.searchsorted(self.times, times, "right") - 1]
        between = ~np.isin(times, self.times)
        owners = np.searchsorted([piece.start for piece in self.pieces], times, "right") - 1
        for owner in np.unique(owners[between & (owners >= 0)]):
            chosen = between & (owners == owner)
            rows[chosen] = self.pieces[owner].columns(times[chosen]).T
        return rows

    def backward(self, times: Array) -> Array:
        """Rows of states, if this is the path of a flow that was mirrored in time."""
        return self(-times)

    def followed_by(self, rest: Path) -> Path:
        """One path that ends as `rest` does, which begins at the last sample of this one."""
        return replace(
            rest,
            times=np.concatenate([self.times[:-1], rest.times]),
            rows=np.concatenate([self.rows[:-1], rest.rows]),
            f=np.concatenate([self.f[:-1], rest.f]),
            pieces=self.pieces + rest.pieces,
            remark=self.remark,
        )
