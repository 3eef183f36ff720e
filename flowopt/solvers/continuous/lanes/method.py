"""What the machine asks of an integration method. There is an explicit one and a stiff one."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.rules.expression import Expr, Operand
from flowopt.rules.functions import maximum
from flowopt.rules.language import t
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers.continuous.lanes.slots import ORIGIN
from flowopt.systems.spec import FlowSpec

Bundle: TypeAlias = NDArray[np.object_]  # an Expr for each state, so that sums read as on paper

STABILITY_LIMIT = 3  # hλ; half the 6.1 at which the explicit method turns unstable, as h hovers


def bundle(parts: Iterable[Expr]) -> Bundle:
    return np.fromiter(parts, dtype=object)


def blend(weights: Iterable[float], stages: Sequence[Bundle]) -> Bundle:
    """The weighted sum, with the newest stage last so that the rest need not wait for it."""
    terms = [
        float(weight) * stage for weight, stage in zip(weights, stages, strict=False) if weight
    ]
    return sum(terms[1:], terms[0])


def error_weights(y: Bundle, end: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr) -> Bundle:
    """What turns an error of the rates into tolerances, in a step of h between these states."""
    return bundle(
        h / (floor + rtol * maximum(abs(before), abs(after)))
        for floor, before, after in zip(atol, y, end, strict=True)
    )


@dataclass(frozen=True)
class Field:
    """A flow's rates, within a step that begins at the machine's t.

    It holds no objective, so the rules of a step are written once for all of one size.
    """

    states: tuple[Expr, ...]
    rule: tuple[Expr, ...]
    clock: Expr  # the flow's own time at the beginning of the step
    entries: int  # of all the states together

    @classmethod
    def of(cls, flow: FlowSpec) -> Field:
        clock = t if flow.restart is None else t - ORIGIN
        entries = sum(flow.f.n**state.rank for state in flow.states)
        return cls(flow.states, tuple(flow.rule.values()), clock, entries)

    def at(self, offset: Operand, y: Bundle) -> dict[Expr, Expr]:
        """What to substitute for the states y, at this much time into the step."""
        return {**dict(zip(self.states, y, strict=True)), t: self.clock + offset}

    def __call__(self, offset: Operand, y: Bundle) -> Bundle:
        return bundle(substitute_all(self.rule, self.at(offset, y)))


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A step that was tried, as rules."""

    end: Bundle
    end_rate: Bundle
    tangents: tuple[Bundle, Bundle]  # the slopes of the path at both ends, for the lookout
    accurate: Expr  # whether its error is within the tolerance; false for NaN
    factor: Expr  # by which to scale the step for the next trial
    misplaced: Expr  # whether the other kind of method would do better here


class LaneMethod(Hashable, Protocol):
    """A one-step method, written in rules so that it compiles into the loop.

    The machine adds all else: the end time, restarts, the lookout and the stopping tests. Machines
    are cached by their method, so make it a frozen dataclass.
    """

    for_stiff: ClassVar[bool]

    def trial(
        self, field: Field, y: Bundle, rate: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr
    ) -> Trial:
        """A step of h from y, with an `atol` for each state.

        With h = 0 it must end at y whatever finite `rate` it is given, and be accurate.
        """

    def advanced(self, field: Field, y: Bundle, h: Expr) -> Bundle:
        """The states at h into a step from y that was accepted, for dense output."""
