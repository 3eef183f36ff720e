"""The result of a race from one start."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from flowopt.accepts import FilePath
from flowopt.arrays import Array, show
from flowopt.errors import brief, listing
from flowopt.faces import Face
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.racing.outcome import Outcome, Tuning
from flowopt.racing.progress import Goal
from flowopt.racing.sheet import Sheet, duration
from flowopt.results.trajectory import Trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Cost: TypeAlias = Literal[
    "work",
    "updates",
    "function_calls",
    "gradient_calls",
    "hessian_calls",
    "hessian_products",
    "proximal_calls",
    "time",
]

_HEADINGS = {
    "updates": "updates",
    "function_calls": "f",
    "gradient_calls": "∇f",
    "hessian_calls": "∇²f",
    "hessian_products": "∇²f v",
    "proximal_calls": "prox",
    "work": "work",
}
_RARE = (
    "hessian_calls",
    "hessian_products",
    "proximal_calls",
)  # shown only if some method makes them
_LONGEST_FORMULA = 90  # characters in a heading
_MOST_SPELLED = 100  # variables; a formula in more takes long to write, and would be cut anyway
_LOOPS = {"compiled": "a compiled loop", "NumPy": "a loop in Python", "SciPy": "SciPy's own loop"}
_PASSING = "it swings through the goal, and leaves it again afterwards"
_PROX_NOTE = (
    "Proximal calls are no part of the work, since SciPy does not show its own projections."
)
WORK_NOTE = "Work is the sum of the calls, with a Hessian as n of them."


@dataclass(frozen=True, eq=False, kw_only=True)
class RaceSpec:
    f: ObjectiveSpec
    x0: Array
    goal: Goal
    is_projected: bool  # whether x0 stands for a start that was infeasible
    outcomes: Mapping[str, Outcome]

    @property
    def ranking(self) -> list[str]:
        return sorted(self.outcomes, key=lambda name: self.outcomes[name].price("work"))

    @property
    def problem(self) -> str:
        if self.f.n > _MOST_SPELLED:
            return f"{self.f.name or 'f'} in {self.f.n} variables"
        text = str(self.f)
        return text if len(text) <= _LONGEST_FORMULA else f"{text[:_LONGEST_FORMULA]}…"

    def doubts(self) -> list[str]:
        runs = [outcome.run for outcome in self.outcomes.values() if outcome.run is not None]
        return self.goal.doubts(min((run.f_best for run in runs), default=self.goal.first))

    def sheet(self) -> Sheet:
        ran = [outcome for outcome in self.outcomes.values() if outcome.run is not None]
        costs = [c for c in _HEADINGS if c not in _RARE or any(o.spent(c)[-1] for o in ran)]
        notes = [
            *self.doubts(),
            f"Calls are counted up to the first iterate at the goal. {WORK_NOTE}",
        ]
        if "proximal_calls" in costs:
            notes.append(_PROX_NOTE)
        if any(not outcome.reached for outcome in ran):
            notes.append("Brackets hold what a method spent without getting there.")
        if any(outcome.is_estimated for outcome in ran):
            notes.append("≈ marks a long run whose calls were counted at a sample of its updates.")
        if any(outcome.tuning for outcome in ran):
            notes.append("A tuned step suits this start and tolerance, and its search is extra.")
        moved = ", the feasible point nearest to the one given" if self.is_projected else ""
        facts = [("start", show(self.x0) + moved), *self.goal.facts()]
        if self.f.parameters:
            values = (f"{name} = {value:g}" for name, value in self.f.parameters.items())
            facts.insert(0, ("with", listing(values)))
        return Sheet(
            heading=f"race on {self.problem}",
            facts=facts,
            columns=["method", "step", *(_HEADINGS[c] for c in costs), "time", "tuning"],
            rows=[_row(name, self.outcomes[name], costs) for name in self.ranking],
            notes=[*notes, *time_notes(self.outcomes.items())],
        )


def _row(name: str, outcome: Outcome, costs: list[str]) -> tuple[list[str], str]:
    if outcome.run is None:
        return [name, *["–"] * (len(costs) + 3)], outcome.reason
    figures = [
        f"{'≈' if outcome.is_estimated and cost != 'updates' else ''}{outcome.spent(cost)[-1]:,.0f}"
        for cost in costs
    ]
    figures.append(duration(outcome.seconds[-1]))
    if not outcome.reached:
        figures = [f"({figure})" for figure in figures]
    step = f"{outcome.step:g}" if isinstance(outcome.step, float) else outcome.step or "–"
    search, tuning = "–", outcome.tuning
    if tuning is not None:
        search = f"{tuning.trials} runs, {tuning.updates:,} updates"
    return [name, step, *figures, search], _PASSING if outcome.is_passing else outcome.reason


def time_notes(outcomes: Iterable[tuple[str, Outcome]]) -> list[str]:
    """How the times were taken, and which of them cannot be set side by side."""
    notes = ["Time is the least of up to five runs, without compiling, tuning or our own tests."]
    by_loop: dict[str, dict[str, None]] = {}
    for name, outcome in outcomes:
        if outcome.loop:
            by_loop.setdefault(outcome.loop, {})[name] = None
    if len(by_loop) > 1:
        groups = (f"{_LOOPS[loop]} ran {listing(names)}" for loop, names in by_loop.items())
        notes.append(
            f"The times are not like for like: {'; '.join(groups)}. A loop that calls f through "
            "Python pays for that at each call, so the counts are the fairer measure."
        )
    return notes


class Race(Face[RaceSpec], of=RaceSpec):
    """What `race` found from one start. It prints as a table, with the least work first.

    Each cost is a dict by the methods' names. It covers the way to the first iterate that meets
    the tolerance, and is infinite for a method that did not get there.

    Examples
    --------
    >>> import flowopt as fo
    >>> r = fo.race("x^2 + 10 y^2", [("gradient_descent", 0.2), "newton"], [1, 1])
    >>> r.winner, r.reached, r.hessian_calls["newton"]
    ('newton', {'gradient_descent': False, 'newton': True}, 1)
    """

    def _prices(self, cost: Cost) -> dict[str, float]:
        return {name: outcome.price(cost) for name, outcome in self._spec.outcomes.items()}

    @property
    def winner(self) -> str | None:
        """The method that took the least work, or None if none reached the goal."""
        first = self._spec.ranking[0]
        return first if self.reached[first] else None

    @property
    def reached(self) -> dict[str, bool]:
        """Whether each method met the tolerance."""
        return {name: outcome.reached for name, outcome in self._spec.outcomes.items()}

    @property
    def failures(self) -> dict[str, str]:
        """The reason for each method that did not."""
        return {name: each.reason for name, each in self._spec.outcomes.items() if each.reason}

    @property
    def passing(self) -> list[str]:
        """The algorithms that met the tolerance, and left it within as many updates again."""
        return [name for name, outcome in self._spec.outcomes.items() if outcome.is_passing]

    @property
    def runs(self) -> dict[str, Trajectory]:
        """The run of each method that could start. A very long one keeps only some iterates."""
        return {name: o.run for name, o in self._spec.outcomes.items() if o.run is not None}

    @property
    def step(self) -> dict[str, float | str | None]:
        """As given or tuned. It is text for a schedule, and None for a method that has no step."""
        return {name: outcome.step for name, outcome in self._spec.outcomes.items()}

    @property
    def tuning(self) -> dict[str, Tuning]:
        """For each method that was tuned, the `trials`, `updates` and `seconds` of the search."""
        return {name: each.tuning for name, each in self._spec.outcomes.items() if each.tuning}

    @property
    def updates(self) -> dict[str, float]:
        """Iterations of each method."""
        return self._prices("updates")

    @property
    def function_calls(self) -> dict[str, float]:
        """Values of f that each method asked for."""
        return self._prices("function_calls")

    @property
    def gradient_calls(self) -> dict[str, float]:
        """Gradients that each method asked for."""
        return self._prices("gradient_calls")

    @property
    def hessian_calls(self) -> dict[str, float]:
        """Hessians, or their diagonals, that each method asked for."""
        return self._prices("hessian_calls")

    @property
    def hessian_products(self) -> dict[str, float]:
        """Products of the Hessian, or a higher derivative, with vectors."""
        return self._prices("hessian_products")

    @property
    def proximal_calls(self) -> dict[str, float]:
        """Proximal maps and projections of each algorithm. SciPy's own are not seen."""
        return self._prices("proximal_calls")

    @property
    def work(self) -> dict[str, float]:
        """The sum of the calls of f and its derivatives, with a Hessian as n of them."""
        return self._prices("work")

    @property
    def time(self) -> dict[str, float]:
        """Seconds, without compiling, tuning or the tests of the tolerance."""
        return self._prices("time")

    @property
    def f_star(self) -> float:
        """The least value of f, or of f + g, or what stood in for it."""
        return self._spec.goal.least

    @property
    def f_star_origin(self) -> str:
        """Either "given", "known" to the problem, or "found" by a search."""
        return self._spec.goal.origin

    def plot(self, against: Cost = "gradient_calls", ax: Axes | None = None) -> Axes:
        """The share of f₀ − f* that is left, against a cost.

        Parameters
        ----------
        against : str
            The name of one of the costs, such as "gradient_calls", "work" or "time".
        ax : Axes, optional
            Where to draw. By default, on a new figure.
        """
        from flowopt.plot.races import progress

        return progress(self._spec, against, ax)

    def report(self, path: FilePath, title: str | None = None) -> Path:
        """Write the table, the pictures and the rules as one HTML page that needs no network.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        title : str, optional
            The page's heading.
        """
        from flowopt.report.races import write_race

        return write_race(self._spec, path, title)

    def __str__(self) -> str:
        return self._spec.sheet().text()

    def _repr_html_(self) -> str:
        return self._spec.sheet().html()

    def __repr__(self) -> str:
        return f"<Race of {listing(self.reached)}: the winner is {brief(self.winner)}>"
