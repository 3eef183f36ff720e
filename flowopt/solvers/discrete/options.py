"""The stopping tests that a caller asks of an algorithm, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from flowopt.errors import InputError, non_negative, whole
from flowopt.systems.spec import AlgorithmSpec

MOST_STEPS = 2**53  # the loop counts in floats
_DEFAULT_STEPS = 10_000


@dataclass(frozen=True, kw_only=True)
class AlgorithmOptions:
    """A tolerance of 0 turns its test off."""

    gtol: float | None  # None if neither the caller nor the method set one
    ftol: float
    xtol: float
    max_steps: int
    seeks_rest: bool  # whether rest is judged on each run's own scales, for want of a gtol
    provisional: tuple[str, ...]  # tolerances that the method set, and the caller did not

    def as_dict(self) -> dict[str, Any]:
        """Checkpoints hash this and results save it, so its names and values must not change."""
        tolerances = {"gtol": self.gtol, "ftol": self.ftol, "xtol": self.xtol}
        return tolerances | {"max_steps": self.max_steps}


def checked_options(
    algorithm: AlgorithmSpec,
    max_steps: int | None,
    gtol: float | None,
    ftol: float | None,
    xtol: float | None,
) -> AlgorithmOptions:
    """What the caller left as None is the method's own default, if it has one."""
    defaults = algorithm.defaults

    def tolerance(name: str, given: float | None) -> float | None:
        chosen = defaults.get(name) if given is None else given
        return None if chosen is None else non_negative(name, chosen)

    provisional = []
    if gtol is None and defaults.get("gtol"):
        provisional.append("gtol")
    if gtol is None and xtol is None and defaults.get("xtol"):
        provisional.append("xtol")
    limit = defaults.get("max_steps", _DEFAULT_STEPS) if max_steps is None else max_steps
    options = AlgorithmOptions(
        gtol=tolerance("gtol", gtol),
        ftol=0.0 if (chosen := tolerance("ftol", ftol)) is None else chosen,
        xtol=0.0 if (chosen := tolerance("xtol", xtol)) is None else chosen,
        max_steps=whole("max_steps", limit),
        seeks_rest=gtol is None,
        provisional=tuple(provisional),
    )
    if options.max_steps > MOST_STEPS:
        raise InputError("max_steps is limited to 2^53, beyond which steps cannot be counted")
    return options
