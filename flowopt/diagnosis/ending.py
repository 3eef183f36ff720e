"""The reasons for which a run ends, and the status that each gives."""

from __future__ import annotations

import enum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.diagnosis.status import Status

Endings: TypeAlias = NDArray[np.int8]  # an Ending for each run


class Ending(enum.IntEnum):
    unknown = 0  # it has not ended
    at_rest = enum.auto()
    tolerance_met = enum.auto()
    out_of_steps = enum.auto()
    short_of_rest = enum.auto()
    plateau = enum.auto()
    frozen = enum.auto()
    cycling = enum.auto()
    exploded = enum.auto()
    growing = enum.auto()
    broken = enum.auto()

    @property
    def status(self) -> Status:
        return _STATUSES[self]


_STATUSES = {
    Ending.unknown: Status.finished,
    Ending.at_rest: Status.converged,
    Ending.tolerance_met: Status.converged,
    Ending.out_of_steps: Status.finished,
    Ending.short_of_rest: Status.stalled,
    Ending.plateau: Status.stalled,
    Ending.frozen: Status.stalled,
    Ending.cycling: Status.cycling,
    Ending.exploded: Status.diverged,
    Ending.growing: Status.diverged,
    Ending.broken: Status.failed,
}
_CODES = np.array([ending.status.code for ending in Ending], np.int8)


def status_codes(endings: Endings) -> NDArray[np.int8]:
    return _CODES[endings]
