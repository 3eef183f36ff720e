"""When a rule that changes with time is looked at."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flowopt.rules.expression import Expr
from flowopt.rules.language import k, t
from flowopt.systems.spec import AlgorithmSpec, SystemSpec


@dataclass(frozen=True)
class Moment:
    """A time, or a step number, or with neither the limit of large ones."""

    time: float | None = None
    count: int | None = None
    far: float = 1e60  # stands for ∞; its powers up to the fifth are finite

    @property
    def late(self) -> bool:
        """Whether this is the limit."""
        return self.time is None and self.count is None

    def later(self) -> tuple[Moment, Moment]:
        """Two more stand-ins for the limit, out of step with this one and with usual periods."""
        return replace(self, far=self.far * 1.37 + 1), replace(self, far=self.far * 2.9)

    def given(self, system: SystemSpec, step: float) -> dict[Expr, float]:
        """The values of the step and the clocks."""
        if not isinstance(system, AlgorithmSpec):
            return {t: self.far if self.time is None else self.time}
        if self.late:
            return {system.step: step, t: self.far, k: self.far}
        [span] = system.evaluate([system.time_step], {system.step: step})
        if self.time is not None:
            return {system.step: step, t: self.time, k: round(self.time / span)}
        assert self.count is not None
        return {system.step: step, t: self.count * span, k: self.count}
