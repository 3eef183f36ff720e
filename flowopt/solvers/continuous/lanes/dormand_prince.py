"""The explicit Dormand-Prince method of order 8, for the lanes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from flowopt.backends.machine import Layout
from flowopt.backends.numerics import dop853, step_control
from flowopt.backends.tracing import Tracing
from flowopt.rules.expression import Expr
from flowopt.rules.functions import maximum
from flowopt.solvers.continuous.lanes.method import Bundle, Field, Trial, bundle
from flowopt.solvers.slots import squared

_STABILITY_LIMIT = 3  # hλ; half the 6.1 at which the method turns unstable, as the step hovers


@dataclass(frozen=True)
class DormandPrince:
    """DOP853 of Hairer, Nørsett and Wanner, "Solving Ordinary Differential Equations I"."""

    def trial(
        self, field: Field, y: Bundle, rate: Bundle, h: Expr, atol: Sequence[Expr], rtol: Expr
    ) -> Trial:
        end, fifth_order, third_order, stage, stage_rate = dop853(field, y, rate, h)
        end_rate = field(h, end)
        weights = bundle(
            1 / (floor + rtol * maximum(abs(before), abs(after)))
            for floor, before, after in zip(atol, y, end, strict=True)
        )
        errors = squared(weights * fifth_order), squared(weights * third_order)
        entries = Layout(field.flow.states, field.flow.f.n).width
        accurate, factor = step_control(Tracing, *errors, entries)
        # Hairer's test: h‖Δrate‖/‖Δy‖ between the last stage and the end estimates hλ.
        response, gap = h * h * squared(end_rate - stage_rate), squared(end - stage)
        at_limit = response > _STABILITY_LIMIT**2 * gap
        return Trial(
            end=end, end_rate=end_rate, accurate=accurate, factor=factor, at_limit=at_limit
        )

    def advanced(self, field: Field, y: Bundle, h: Expr) -> Bundle:
        """By a shorter step from the same place."""
        return bundle(dop853(field, y, field(0, y), h)[0])
