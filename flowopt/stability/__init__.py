"""Equilibria, linearisations and step bounds. See docs/stability.md."""

from typing import TYPE_CHECKING

from flowopt.deferred import on_first_use

__all__ = [
    "Equilibria", "Equilibrium", "Linearization", "StepBound", "best_step", "condition_number",
    "equilibria", "linearize", "local_rate", "max_step", "step_bound",
]  # fmt: skip

# Every run imports a part of this package, and few need these.
if TYPE_CHECKING:
    from flowopt.stability.closed_form import StepBound, step_bound
    from flowopt.stability.equilibrium import Equilibria, Equilibrium, equilibria
    from flowopt.stability.linearization import (
        Linearization,
        condition_number,
        linearize,
        local_rate,
    )
    from flowopt.stability.steps import best_step, max_step
else:
    __getattr__, __dir__ = on_first_use(
        __name__,
        {
            "closed_form": ["StepBound", "step_bound"],
            "equilibrium": ["Equilibria", "Equilibrium", "equilibria"],
            "linearization": ["Linearization", "condition_number", "linearize", "local_rate"],
            "steps": ["best_step", "max_step"],
        },
    )
