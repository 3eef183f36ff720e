"""The runs that a caller gave to a picture, each with a name and a place in the palette."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from flowopt.analysis.comparison.result import Comparison, reference_of
from flowopt.errors import InputError, brief
from flowopt.results.trajectory import Trajectory
from flowopt.systems.wording import in_words

Runs: TypeAlias = Trajectory | Sequence[Trajectory] | Mapping[str, Trajectory]


class NamedRun(NamedTuple):
    name: str
    run: Trajectory
    look: int | None  # its place in the palette; None for the flow that others are held against


def named_runs(runs: Runs) -> list[NamedRun]:
    """A flow that is the only one among the runs is drawn as their reference."""
    if isinstance(runs, Mapping):
        listed = _checked(list(runs.values()))
        names = [str(name) for name in runs]
    else:
        listed = _checked(runs if isinstance(runs, list | tuple) else [runs])
        names = _own_names(listed)
    flows = [run for run in listed if run.k is None]
    places = itertools.count()
    return [
        NamedRun(name, run, None if flows == [run] else next(places))
        for name, run in zip(_numbered(names), listed, strict=True)
    ]


def compared_runs(c: Comparison) -> list[NamedRun]:
    """The flow and then the methods, each with the same look in every picture."""
    methods = [
        NamedRun(method_label(c, name), run, look)
        for look, (name, run) in enumerate(c.runs.items())
    ]
    return [NamedRun(in_words(reference_of(c).name), c.ode, None), *methods]


def method_label(c: Comparison, name: str) -> str:
    """In words, unless the caller chose the name."""
    own = c.algorithms[name].name
    return in_words(name) if name == own or name.startswith(f"{own} (") else name


def runs_to_draw(what: str, runs: Runs | Comparison) -> list[NamedRun]:
    """Those of a comparison, or of a run, a list or a dict; there must be one at least."""
    named = compared_runs(runs) if isinstance(runs, Comparison) else named_runs(runs)
    if not named:
        raise InputError(f"plot.{what} needs at least one run")
    return named


def require_comparison(what: str, given: object) -> None:
    if not isinstance(given, Comparison):
        raise InputError(f"plot.{what} needs the result of compare, not {brief(given)}")


def require_variables(named: Sequence[NamedRun], n: int, owner: str) -> None:
    for name, run, _ in named:
        if len(run.names) != n:
            raise InputError(f"{name} has {len(run.names)} variables, but the {owner} {n}")


def _checked(given: Sequence[object]) -> list[Trajectory]:
    runs = []
    for run in given:
        if not isinstance(run, Trajectory):
            raise InputError(f"a run is the result of simulate or iterate, not {brief(run)}")
        runs.append(run)
    return runs


def _own_names(runs: Sequence[Trajectory]) -> list[str]:
    """Those of their systems. A flow is told apart from an algorithm of the same name."""
    named = [(in_words(str(run.settings.get("system", "run"))), run.k is None) for run in runs]
    algorithms = {name for name, is_flow in named if not is_flow}
    return [f"{name} ODE" if is_flow and name in algorithms else name for name, is_flow in named]


def _numbered(names: list[str]) -> list[str]:
    """With a number after each name that is repeated."""
    numbered = []
    for place, name in enumerate(names):
        number = names[: place + 1].count(name)
        numbered.append(f"{name} {number}" if names.count(name) > 1 else name)
    return numbered
