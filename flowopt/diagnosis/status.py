"""How a run ended: the public `Status`, and the finer `Ending` that the solvers find.

To add a status, put it at the end of `Status`, since checkpoints store a status by its place. Give
it a row in `_MEANINGS`, with an `Ending` for a solver to find, and one in docs/running.md.
"""

from __future__ import annotations

import enum
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

HUGE = 1e100  # a state beyond this has diverged; its square is still far from overflow

Codes: TypeAlias = NDArray[np.int8]  # a Status.code for each run
Endings: TypeAlias = NDArray[np.int8]  # an Ending for each run


class Status(enum.StrEnum):
    """How a run ended. Each member equals its name as a string.

    Attributes
    ----------
    converged
        It came to rest, arrived there in finite time, or met a tolerance that was given.
    finished
        It reached `t_end` or `max_steps`, which says nothing about a solution.
    event
        A terminal event ended it.
    stalled
        It stopped short of rest, as on a plateau.
    cycling
        The iterates repeat, or a flow with no `t_end` keeps swinging.
    diverged
        The state overflowed, blew up, or is growing geometrically.
    failed
        It left the domain, or met something that the method cannot pass.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.Status.converged == "converged"
    True
    >>> fo.Status("diverged").success
    False
    """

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
        """Whether the run did what was asked of it."""
        return _MEANINGS[self].success

    @property
    def code(self) -> int:
        """Its place in the list of statuses, as which a saved sweep stores it."""
        return list(Status).index(self)


class Ending(enum.IntEnum):
    """The reason for a status, which decides the message."""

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
        return _STATUS_OF[self]


class _Meaning(NamedTuple):
    success: bool
    scipy_code: int | None  # the `status` of a result of minimize; None if no algorithm ends so
    endings: tuple[Ending, ...]


_MEANINGS = {
    Status.converged: _Meaning(True, 0, (Ending.at_rest, Ending.tolerance_met)),
    Status.finished: _Meaning(True, 1, (Ending.out_of_steps, Ending.unknown)),
    Status.event: _Meaning(True, None, ()),
    Status.stalled: _Meaning(False, 2, (Ending.short_of_rest, Ending.plateau, Ending.frozen)),
    Status.cycling: _Meaning(False, 5, (Ending.cycling,)),
    Status.diverged: _Meaning(False, 4, (Ending.exploded, Ending.growing)),
    Status.failed: _Meaning(False, 3, (Ending.broken,)),
}

_STATUS_OF = {ending: status for status in Status for ending in _MEANINGS[status].endings}
_CODE_OF = np.array([ending.status.code for ending in Ending], np.int8)


def status_codes(endings: Endings) -> Codes:
    return _CODE_OF[endings]


def scipy_code(status: Status) -> int | None:
    return _MEANINGS[status].scipy_code
