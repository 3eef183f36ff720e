"""What the iterates are held against: a solution of the flow, or an optimal path.

Each kind of reference says here how it differs, so that the summary, the pictures and the report
need not ask which it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flowopt.arrays import Array
from flowopt.faces import face_of
from flowopt.flows.pontryagin import HamiltonianSpec
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr, value, x
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.wording import in_words, ode_label
from flowopt.tables import Facts


@dataclass(frozen=True)
class Reference:
    """The flow's own solution. The subclasses are the other kinds."""

    flow: FlowSpec
    run: Trajectory

    noun: ClassVar[str] = "solution of the ODE"  # in a sentence
    solver: ClassVar[str] = "ODE solver"  # what found it
    has_fixed_step: ClassVar[bool] = False  # if so, no order can be measured
    is_descent: ClassVar[bool] = True  # whether a proof that the energy falls is of interest

    @property
    def name(self) -> str:
        """In a legend or a table."""
        return ode_label(self.flow.name)

    @property
    def heading(self) -> str:
        """Of the printed summary."""
        summary = str(face_of(self.flow, Flow))
        return f"flow {summary}" if self._is_named else summary

    @property
    def title(self) -> str:
        """Of a report."""
        flow = f"{in_words(self.flow.name)} flow" if self._is_named else "flow"
        return f"The {flow} and its discretisation"

    @property
    def _is_named(self) -> bool:
        return self.flow.name != self.flow.kind

    @property
    def start(self) -> dict[str, Array]:
        """The first value of each state that the caller could choose."""
        return {"x": self.run.x[0]} | {name: rows[0] for name, rows in self.run.states.items()}

    @property
    def end(self) -> float:
        return float(self.run.settings.get("t_reached", self.run.t[-1]))

    @property
    def candidate(self) -> Expr | None:
        """What is watched along it, if not its system's own energy."""
        return None

    def positions(self, times: Array) -> Array:
        return self.run(times)

    def own_facts(self) -> Facts:
        """What a summary says of it, beyond what it says of any run."""
        return []

    def facts_about(self, run: Trajectory) -> Facts:
        """What a summary says of a method's run, beyond its error."""
        return []


@dataclass(frozen=True)
class PathReference(Reference):
    """An optimal path in continuous time."""

    run: OptimalPath

    noun = "optimal path"
    solver = "solver"
    is_descent = False

    @property
    def name(self) -> str:
        return self.noun

    @property
    def heading(self) -> str:
        return f"optimal path of the {super().heading}"

    @property
    def title(self) -> str:
        return "The optimal path, and methods beside it"

    @property
    def start(self) -> dict[str, Array]:
        return {"x": self.positions(np.zeros(1))[0]}  # its samples may begin later

    def own_facts(self) -> Facts:
        return [("cost", f"{self.run.cost:.12g}")]


@dataclass(frozen=True)
class DiscretePathReference(PathReference):
    """An optimal path in steps of 1."""

    has_fixed_step = True

    @property
    def heading(self) -> str:
        return f"optimal path, N = {len(self.run.t) - 2}, by {self.run.system}"

    @property
    def candidate(self) -> Expr:
        return value(x)  # steps do not conserve the Hamiltonian

    def positions(self, times: Array) -> Array:
        return self.run.x[np.rint(times).astype(int)]

    def facts_about(self, run: Trajectory) -> Facts:
        from flowopt.analysis.control.optimal import discrete_cost

        if len(run.t) != len(self.run.t):
            return [("cost", "not comparable (the run does not have every step of the horizon)")]
        assert isinstance(self.flow, HamiltonianSpec)
        cost = discrete_cost(self.flow, run)
        excess = cost - self.run.cost
        return [("cost", f"{cost:.12g}, which is {excess:+.3g} from the optimal path's")]


def as_reference(flow: FlowSpec, run: Trajectory) -> Reference:
    if not isinstance(run, OptimalPath):
        return Reference(flow, run)
    return PathReference(flow, run) if run.k is None else DiscretePathReference(flow, run)
