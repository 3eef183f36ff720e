"""The result of many runs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.flows.system import System
from flowopt.running.status import Status


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """How each run ended. Arrays are shaped (*axes of `over`, start), and points add the variable.

    A run that ended badly holds the state at which it stopped.
    """

    starts: Array
    over: Mapping[str, Array]
    names: tuple[str, ...]  # of the variables
    x_final: Array
    f_final: Array
    x_best: Array
    f_best: Array
    nit: Any
    settings: Mapping[str, Any] = field(default_factory=dict)
    extra: Mapping[str, Array] = field(default_factory=dict)  # such as v_final and t_final
    system: System | None = None
    _codes: Any = None
    _study: Any = None  # what can run it again, with a monitor

    @property
    def shape(self) -> tuple[int, ...]:
        return self.f_final.shape

    @cached_property
    def status(self) -> Any:
        """An array of strings."""
        return np.array([status.value for status in Status])[self._codes]

    @property
    def success(self) -> Any:
        return np.array([status.success for status in Status])[self._codes]

    @property
    def counts(self) -> dict[str, int]:
        """How many runs ended in each way."""
        tally = np.bincount(self._codes.ravel(), minlength=len(Status))
        return {status.value: int(n) for status, n in zip(Status, tally, strict=True) if n}

    def _summary(self) -> list[tuple[str, str]]:
        axes = [f"{len(values)} of {name}" for name, values in self.over.items()]
        return [
            ("runs", " × ".join([*axes, f"{len(self.starts)} starts"])),
            ("status", ", ".join(f"{n} {status}" for status, n in self.counts.items())),
            ("steps", f"{self.nit.sum()} in all"),
            ("f_best", f"{self.f_best.min():.6g} at best, {np.median(self.f_best):.6g} median"),
        ]

    def __str__(self) -> str:
        rows = [f"{label:<9}{shown}" for label, shown in self._summary()]
        return "\n  ".join([f"sweep of {self.settings.get('system', 'a system')}", *rows])

    def __repr__(self) -> str:
        return f"<Sweep {self.shape}: {self._summary()[1][1]}>"
