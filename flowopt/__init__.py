"""Optimisation algorithms as dynamical systems.

Each name is imported on first use, so that the command line starts quickly.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from flowopt import spelling

if TYPE_CHECKING:  # the same names as below, for editors and type checkers
    from flowopt import algorithms as algorithms
    from flowopt import flows as flows
    from flowopt import lyapunov as lyapunov
    from flowopt import penalties as penalties
    from flowopt import plot as plot
    from flowopt import problems as problems
    from flowopt import rules as rules
    from flowopt import schemes as schemes
    from flowopt import stability as stability
    from flowopt.analysis.comparison.measuring import compare as compare
    from flowopt.analysis.comparison.result import Comparison as Comparison
    from flowopt.analysis.control.optimal import optimal_control as optimal_control
    from flowopt.analysis.convergence import convergence as convergence
    from flowopt.diagnosis.status import Status as Status
    from flowopt.discretizer.discretize import discretize as discretize
    from flowopt.discretizer.gradient_values import discrete_gradient_of as discrete_gradient_of
    from flowopt.discretizer.modified import modified_flow as modified_flow
    from flowopt.discretizer.sampling_matrix import sampling_matrix as sampling_matrix
    from flowopt.discretizer.sampling_matrix import sampling_series as sampling_series
    from flowopt.errors import InputError as InputError
    from flowopt.errors import InputWarning as InputWarning
    from flowopt.explorer.opening import explore as explore
    from flowopt.objectives.objective import Objective as Objective
    from flowopt.objectives.weighting.linearization import (
        weighted_linearization as weighted_linearization,
    )
    from flowopt.objectives.weighting.weighted import weighted as weighted
    from flowopt.penalties.penalty import Penalty as Penalty
    from flowopt.racing.profile import Profile as Profile
    from flowopt.racing.race import race as race
    from flowopt.racing.result import Race as Race
    from flowopt.results.loading import load as load
    from flowopt.results.optimal_path import OptimalPath as OptimalPath
    from flowopt.results.sweep import Sweep as Sweep
    from flowopt.results.trajectory import Trajectory as Trajectory
    from flowopt.solvers.continuous.simulate import simulate as simulate
    from flowopt.solvers.discrete.iterate import iterate as iterate
    from flowopt.solvers.discrete.scipy_method import scipy_method as scipy_method
    from flowopt.sweeps.sweep import sweep as sweep
    from flowopt.systems.algorithm import Algorithm as Algorithm
    from flowopt.systems.flow import Flow as Flow

__version__ = "0.2.0"

# The one change to the process: print(run.message) passes through no code of ours.
spelling.spell_on(sys.stdout)

_MODULES = [
    "algorithms",
    "flows",
    "lyapunov",
    "penalties",
    "plot",
    "problems",
    "rules",
    "schemes",
    "stability",
]
_HOMES = {
    "Algorithm": "systems.algorithm",
    "Comparison": "analysis.comparison.result",
    "Flow": "systems.flow",
    "InputError": "errors",
    "InputWarning": "errors",
    "Objective": "objectives.objective",
    "OptimalPath": "results.optimal_path",
    "Penalty": "penalties.penalty",
    "Profile": "racing.profile",
    "Race": "racing.result",
    "Status": "diagnosis.status",
    "Sweep": "results.sweep",
    "Trajectory": "results.trajectory",
    "compare": "analysis.comparison.measuring",
    "discrete_gradient_of": "discretizer.gradient_values",
    "discretize": "discretizer.discretize",
    "explore": "explorer.opening",
    "iterate": "solvers.discrete.iterate",
    "load": "results.loading",
    "modified_flow": "discretizer.modified",
    "race": "racing.race",
    "sampling_matrix": "discretizer.sampling_matrix",
    "sampling_series": "discretizer.sampling_matrix",
    "scipy_method": "solvers.discrete.scipy_method",
    "simulate": "solvers.continuous.simulate",
    "sweep": "sweeps.sweep",
    "convergence": "analysis.convergence",
    "optimal_control": "analysis.control.optimal",
    "weighted_linearization": "objectives.weighting.linearization",
    "weighted": "objectives.weighting.weighted",
}
__all__ = [*_HOMES, *_MODULES]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"flowopt.{_HOMES[name]}"), name)
    if name in _MODULES:
        return importlib.import_module(f"flowopt.{name}")
    raise AttributeError(f"module 'flowopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
