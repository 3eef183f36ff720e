"""The steps of one run so far."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.diagnosis.ends import Ends
from flowopt.diagnosis.vigil import Moment, samples_in_motion
from flowopt.solvers.continuous.equations import Equations

LONE = np.zeros(1, np.intp)  # the numbers of the runs, where there is just one


class Samples:
    """Each has a time, a row of the states end to end, and the height f."""

    def __init__(self, equations: Equations, t0: float, y0: Array) -> None:
        self.equations = equations
        self._value = equations.function(equations.flow.cost)
        self.times, self.rows, self.heights = [t0], [y0], [self.height(t0, y0)]

    def __len__(self) -> int:
        return len(self.times)

    def height(self, time: float, y: Array) -> float:
        return float(self._value(time, y)[0])

    def keep(self, time: float, y: Array, height: float | None = None) -> None:
        """Add a sample, in place of those from that time on."""
        while self.times and self.times[-1] >= time:
            del self.times[-1], self.rows[-1], self.heights[-1]
        self.times.append(time)
        self.rows.append(y)
        self.heights.append(self.height(time, y) if height is None else height)

    def drop_idle(self) -> None:
        """Forget those after x has come to stay."""
        kept = samples_in_motion(np.array(self.rows)[:, : self.equations.flow.f.n])
        del self.times[kept:], self.rows[kept:], self.heights[kept:]

    def position(self, index: int) -> Array:
        return self.rows[index][: self.equations.flow.f.n]

    @property
    def elapsed(self) -> float:
        return self.times[-1] - self.times[0]

    @property
    def extent(self) -> float:
        """A length that is large for the states, and never 0."""
        return float(np.abs(self.rows[0]).max() + np.abs(self.rows[-1]).max()) or 1.0

    def moment(self) -> Moment:
        """The last sample, as the diagnosis takes it."""
        constants = self.equations.constants
        return Moment(
            runs=LONE,
            y=self.rows[-1][None],
            clock=np.array([self.times[-1] - self.equations.origin]),
            constants={symbol: np.array([number]) for symbol, number in constants.items()},
            elapsed=np.array([self.elapsed]),
            steps=len(self),
        )

    def ends(self) -> Ends:
        travel = np.abs(np.array(self.rows) - self.rows[0]).max(axis=0)
        return self.moment().ends(self.equations.flow, self.rows[0][None], travel[None])
