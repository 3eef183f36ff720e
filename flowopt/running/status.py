"""How a run ended."""

from __future__ import annotations

import enum
from typing import Any

HUGE = 1e100  # a state beyond this has diverged
FAR = 1e6  # times 1 + ‖x0‖: a run that ends out here, no flatter than it began, has diverged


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


def ran_away(size: Any, first_size: Any, slope: Any, first_slope: Any) -> Any:
    """From the norms of x and of the gradient, at the end and at the start."""
    return (size > FAR * (1 + first_size)) & (slope >= first_slope)
