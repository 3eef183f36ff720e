"""The explicit Dormand-Prince method of order 8, for the lanes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from flowopt.backends.numerics import step_control
from flowopt.backends.tracing import Tracing
from flowopt.rules.expression import Expr
from flowopt.solvers.continuous.lanes.dormand_prince_weights import (
    FIFTH_ORDER_ERROR,
    STAGES,
    THIRD_ORDER_ERROR,
    WEIGHTS,
)
from flowopt.solvers.continuous.lanes.method import (
    STABILITY_LIMIT,
    Bundle,
    Field,
    Trial,
    blend,
    error_weights,
)
from flowopt.solvers.slots import squared


@dataclass(frozen=True)
class DormandPrince:
    """DOP853 of Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I"."""

    for_stiff: ClassVar[bool] = False

    def trial(
        self, field: Field, y: Bundle, rate: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr
    ) -> Trial:
        stages, last_place = _stages(field, y, rate, h)
        end = y + h * blend(WEIGHTS, stages)
        end_rate = field(h, end)
        weights = error_weights(y, end, h, atol, rtol)
        fifth, third = (
            squared(weights * blend(row, stages)) for row in (FIFTH_ORDER_ERROR, THIRD_ORDER_ERROR)
        )
        accurate, factor = step_control(Tracing, fifth, third, field.entries)
        # Hairer's test: h‖Δrate‖/‖Δy‖ between the last stage and the end estimates hλ.
        response, gap = h * h * squared(end_rate - stages[-1]), squared(end - last_place)
        return Trial(
            end=end,
            end_rate=end_rate,
            tangents=(rate, end_rate),
            accurate=accurate,
            factor=factor,
            misplaced=response > STABILITY_LIMIT**2 * gap,
        )

    def advanced(self, field: Field, y: Bundle, h: Expr) -> Bundle:
        """By a shorter step from the same place."""
        return y + h * blend(WEIGHTS, _stages(field, y, field(0, y), h)[0])


def _stages(field: Field, y: Bundle, rate: Bundle, h: Expr) -> tuple[list[Bundle], Bundle]:
    """The rates of the stages, and the states of the last."""
    stages = [rate]
    for node, row in STAGES:
        place = y + h * blend(row, stages)
        stages.append(field(node * h, place))
    return stages, place
