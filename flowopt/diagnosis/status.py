"""How a run ended."""

from __future__ import annotations

import enum

HUGE = 1e100  # a state beyond this has diverged


class Status(enum.StrEnum):
    """Each member equals its name as a string."""

    converged = "converged"
    finished = "finished"
    event = "event"
    stalled = "stalled"
    cycling = "cycling"
    diverged = "diverged"
    failed = "failed"

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def success(self) -> bool:
        return self in (Status.converged, Status.finished, Status.event)

    @property
    def code(self) -> int:
        return list(Status).index(self)
