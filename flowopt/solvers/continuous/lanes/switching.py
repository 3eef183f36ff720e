"""Moving runs between the explicit loop and the stiff one, which share a table."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Indices
from flowopt.backends.machine import REVIEW_EVERY, Program, StopFlag, Table
from flowopt.solvers.continuous.lanes.machine import MISPLACED_REVIEWS
from flowopt.solvers.continuous.lanes.slots import (
    IS_STIFF,
    MISPLACED,
    SWITCH_AFTER,
    SWITCHED_AT,
    TRIED,
)

# A stiff spell of no more passes than this was a mistake, and the run waits longer for the next.
_FRUITLESS, _LONGER_WAIT = (MISPLACED_REVIEWS + 2) * REVIEW_EVERY, 4


@dataclass(frozen=True)
class Loops:
    """A run begins in the explicit loop, and leaves either one when the other would do better."""

    explicit: Program
    stiff: Callable[[], Program | None]  # compiles it; None if the flow can have none

    def run(self, table: Table, stop: StopFlag | None) -> None:
        """Take every row as far as the loops can."""
        left = np.arange(len(table.rows))
        while len(left) and not (stop is not None and stop[0]):
            is_stiff = table[IS_STIFF][left] > 0
            for rows in (left[~is_stiff], left[is_stiff]):
                if len(rows):
                    part = table.among(rows)
                    self.program_for(part).run(part.rows, stop)
                    if part is not table:
                        table.rows[rows] = part.rows
            left = self.switch(table)

    def program_for(self, runs: Table) -> Program:
        """Of runs that are all in one loop."""
        program = self.stiff() if runs[IS_STIFF][0] else self.explicit
        assert program is not None
        return program

    def switch(self, table: Table) -> Indices:
        """Move the runs that have paused for it, and say which can now go on."""
        was_stiff = table[IS_STIFF] > 0
        due = table[MISPLACED] >= np.where(was_stiff, MISPLACED_REVIEWS, table[SWITCH_AFTER])
        if not len(rows := np.flatnonzero(due)):
            return rows
        table[MISPLACED][rows] = 0
        if self.stiff() is None:
            table[SWITCH_AFTER][rows] = math.inf
            return rows
        fruitless = table[TRIED] - table[SWITCHED_AT] <= _FRUITLESS
        wait = np.where(fruitless, _LONGER_WAIT * table[SWITCH_AFTER], MISPLACED_REVIEWS)
        table[SWITCH_AFTER][due & was_stiff] = wait[due & was_stiff]
        table[SWITCHED_AT][rows] = table[TRIED][rows]
        table[IS_STIFF][rows] = ~was_stiff[rows]
        return rows
