"""What the machine asks of an integration method. `dormand_prince.py` is one."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.rules.expression import Expr, Operand
from flowopt.rules.language import t
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers.continuous.lanes.slots import ORIGIN
from flowopt.systems.spec import FlowSpec

Bundle: TypeAlias = NDArray[np.object_]  # an Expr for each state, so that sums read as on paper


def bundle(parts: Iterable[Expr]) -> Bundle:
    return np.fromiter(parts, dtype=object)


@dataclass(frozen=True)
class Field:
    """A flow's rates, within a step that begins at the machine's t."""

    flow: FlowSpec

    @property
    def clock(self) -> Expr:
        """The flow's own time at the beginning of the step."""
        return t if self.flow.restart is None else t - ORIGIN

    def at(self, offset: Operand, y: Bundle) -> dict[Expr, Expr]:
        """What to substitute for the states y, at this much time into the step."""
        return {**dict(zip(self.flow.states, y, strict=True)), t: self.clock + offset}

    def __call__(self, offset: Operand, y: Bundle) -> Bundle:
        return bundle(substitute_all([*self.flow.rule.values()], self.at(offset, y)))


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A step that was tried, as rules."""

    end: Bundle
    end_rate: Bundle
    accurate: Expr  # whether its error is within the tolerance; false for NaN
    factor: Expr  # by which to scale the step for the next trial
    at_limit: Expr  # whether stability, and not accuracy, limits the step


class LaneMethod(Protocol):
    """A one-step method, written in rules so that it compiles into the loop.

    The machine adds all else: the end time, restarts, the lookout and the stopping tests. Machines
    are cached by their method, so make it a frozen dataclass.
    """

    def trial(
        self, field: Field, y: Bundle, rate: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr
    ) -> Trial:
        """A step of h from y, with an `atol` for each state.

        With h = 0 it must end at y whatever finite `rate` it is given, and be accurate.
        """

    def advanced(self, field: Field, y: Bundle, h: Expr) -> Bundle:
        """The states at h into a step from y that was accepted, for dense output."""
