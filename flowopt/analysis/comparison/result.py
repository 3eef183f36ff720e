"""The result of `compare`, and the facts that its summary and its report give."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from flowopt.accepts import FilePath
from flowopt.analysis.comparison.references import Reference, as_reference
from flowopt.arrays import Array, show
from flowopt.lyapunov import Check
from flowopt.results.trajectory import Trajectory
from flowopt.stability.advice import bound_near
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.spec import AlgorithmSpec, FlowSpec
from flowopt.systems.system import system_argument
from flowopt.tables import Facts, html_table, text_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from flowopt.lyapunov.proving.proof import Proof

_DECIMALS = 9  # of a minimiser that was searched for; the rest are the search's own error


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`. Each mapping has an entry for each method, by its name.

    Attributes
    ----------
    flow : Flow
        What the methods should follow.
    ode : Trajectory
        The reference: the flow's solution, or the optimal path.
    step : float
        In flow time.
    algorithms, runs : mapping
        Each method as an Algorithm, and its Trajectory.
    error : mapping
        The distance from the reference's x, at each sample that both reach.
    max_error : mapping
        The largest of those; infinite for a run that diverged or failed.
    order : mapping
        As observed; NaN where the run ended badly or the error is round-off.
    refinement : mapping
        The steps tried for the order, and the largest error with each.
    energy, ode_energy : mapping, Check
        What `lyapunov.check` saw of the energy along each run, and along the reference.

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2/2"), "explicit_euler", 1, step=0.1, t_end=1)
    >>> c.success, round(c.max_error["explicit_euler"], 3)
    (True, 0.019)
    """

    flow: Flow
    ode: Trajectory
    step: float
    algorithms: Mapping[str, Algorithm]
    runs: Mapping[str, Trajectory]
    error: Mapping[str, Array]
    max_error: Mapping[str, float]
    order: Mapping[str, float]
    refinement: Mapping[str, tuple[Array, Array]]
    energy: Mapping[str, Check]
    ode_energy: Check

    @property
    def success(self) -> bool:
        """Whether the reference and every method ran to their end."""
        return self.ode.success and all(run.success for run in self.runs.values())

    @property
    def max_step(self) -> dict[str, float | None]:
        """The bound on each method's own step, at the minimiser that the flow heads for."""
        return {name: None if found is None else found[0] for name, found in self._bounds.items()}

    @cached_property
    def _bounds(self) -> dict[str, tuple[float, Array] | None]:
        return {name: bound_near(_algorithm(self, name), self.ode.x_best) for name in self.runs}

    @cached_property
    def proof(self) -> Proof:
        """Whether the flow's energy can be proved never to increase."""
        from flowopt.lyapunov.proving.proof import prove

        return prove(self.flow)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the flow's path with the iterates over it, as `flowopt.plot.comparison` does.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        """
        from flowopt.plot import comparison

        return comparison(self, ax=ax)

    def report(self, path: FilePath, title: str | None = None) -> Path:
        """Write one HTML page that needs no network, and return its path.

        Parameters
        ----------
        path : str or path
            The file, in a folder that exists.
        title : str, optional
            The page's heading.
        """
        from flowopt.report import write_report

        return write_report(self, path, title)

    def __str__(self) -> str:
        blocks = [text_table(reference_of(self).heading, reference_facts(self))]
        for name, algorithm in self.algorithms.items():
            lines = [f"{name}, {step_taken(self, name)}", *algorithm.text().splitlines()]
            blocks.append(text_table("\n  ".join(lines), method_facts(self, name)))
        return "\n\n".join(blocks)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        tables = [html_table(name, method_facts(self, name)) for name in self.runs]
        return "".join([html_table(reference_of(self).name, reference_facts(self)), *tables])


def reference_of(c: Comparison) -> Reference:
    return as_reference(system_argument("compare", c.flow, FlowSpec), c.ode)


def reference_facts(c: Comparison) -> Facts:
    return [
        ("status", f"{c.ode.status}: {c.ode.message}"),
        ("final x", show(c.ode.x_final)),
        *reference_of(c).own_facts(),
        ("energy", f"{c.ode_energy.V} {c.ode_energy.verdict} (observed)"),
    ]


def method_facts(c: Comparison, name: str) -> Facts:
    run = c.runs[name]
    return [
        ("status", f"{run.status}: {run.message}"),
        ("final x", show(run.x_final)),
        ("max error", f"{c.max_error[name]:.3g}"),
        *reference_of(c).facts_about(run),
        ("observed order", _observed_order(c, name)),
        ("energy", f"{c.energy[name].verdict} (observed)"),
        ("stable steps", _stable_steps(c, name)),
    ]


def step_taken(c: Comparison, name: str) -> str:
    """In the method's own terms, such as "s = 0.01"."""
    return f"{_algorithm(c, name).step} = {c.runs[name].settings['step']:g}"


def _algorithm(c: Comparison, name: str) -> AlgorithmSpec:
    return system_argument("compare", c.algorithms[name], AlgorithmSpec)


def _observed_order(c: Comparison, name: str) -> str:
    run, order = c.runs[name], c.order[name]
    if not math.isnan(order):
        return f"{order:z.2f}"
    has_fixed_step = reference_of(c).has_fixed_step
    if not c.ode.success and (run.success or has_fixed_step):
        why = f"the reference {c.ode.status}"
    elif has_fixed_step:
        why = "the step is fixed"
    elif run.success:
        why = "the error is at round-off"
    else:
        why = f"the run {run.status}"
    return f"not measurable ({why})"


def _stable_steps(c: Comparison, name: str) -> str:
    found = c._bounds[name]  # noqa: SLF001
    if found is None:
        return "not known"
    bound, minimiser = found
    if bound == 0:
        steps = "none"
    elif bound == math.inf:
        steps = "all"
    else:
        steps = f"{_algorithm(c, name).step} < {bound:.4g}"
    return f"{steps} (linearised at {show(np.round(minimiser, _DECIMALS) + 0)})"  # never −0
