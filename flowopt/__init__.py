"""Optimisation algorithms as dynamical systems.

Each name is imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flowopt import algorithms, flows, lyapunov, plot, problems, rules, schemes
    from flowopt.analysis.comparison import Comparison, compare
    from flowopt.discretizer.algorithm import Algorithm
    from flowopt.discretizer.registry import discretize
    from flowopt.errors import InputError
    from flowopt.flows.flow import Flow
    from flowopt.objectives.objective import Objective
    from flowopt.running.iteration import iterate
    from flowopt.running.simulation import simulate
    from flowopt.running.status import Status
    from flowopt.running.sweep_result import Sweep
    from flowopt.running.sweeping import sweep
    from flowopt.running.trajectory import Trajectory

__version__ = "0.1.0"

_HOMES = {
    "Algorithm": "discretizer.algorithm",
    "Comparison": "analysis.comparison",
    "Flow": "flows.flow",
    "InputError": "errors",
    "Objective": "objectives.objective",
    "Status": "running.status",
    "Sweep": "running.sweep_result",
    "Trajectory": "running.trajectory",
    "compare": "analysis.comparison",
    "discretize": "discretizer.registry",
    "iterate": "running.iteration",
    "simulate": "running.simulation",
    "sweep": "running.sweeping",
}

__all__ = [
    "Algorithm", "Comparison", "Flow", "InputError", "Objective", "Status", "Sweep", "Trajectory",
    "algorithms", "compare", "discretize", "flows", "iterate", "lyapunov", "plot", "problems",
    "rules", "schemes", "simulate", "sweep",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"flowopt.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"flowopt.{name}")
    raise AttributeError(f"module 'flowopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
