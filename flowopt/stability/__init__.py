"""Equilibria, linearisations and step bounds. See docs/stability.md."""

from flowopt.stability.closed_form import StepBound, step_bound
from flowopt.stability.equilibrium import Equilibria, Equilibrium, equilibria
from flowopt.stability.linearization import Linearization, condition_number, linearize, local_rate
from flowopt.stability.steps import best_step, max_step

__all__ = [
    "Equilibria", "Equilibrium", "Linearization", "StepBound", "best_step", "condition_number",
    "equilibria", "linearize", "local_rate", "max_step", "step_bound",
]  # fmt: skip
