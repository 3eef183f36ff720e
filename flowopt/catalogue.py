"""Problems, flows, schemes and algorithms by name, for the command line and the explorer."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any

import flowopt as fo
from flowopt.errors import InputError, call_with_options, unknown
from flowopt.faces import spec_of
from flowopt.reading import rule_texts
from flowopt.reading.options import Call, as_call, each_once

if TYPE_CHECKING:
    from flowopt.accepts import Names
    from flowopt.penalties.penalty import Penalty
    from flowopt.systems.form import Form


class _Members(Mapping[str, Callable[..., Any]]):
    """What a module exports, of which only that which is looked up is imported."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def __getitem__(self, name: str) -> Callable[..., Any]:
        if name not in self._module.__all__:
            raise KeyError(name)
        member: Callable[..., Any] = getattr(self._module, name)
        return member

    def __iter__(self) -> Iterator[str]:
        return iter(self._module.__all__)

    def __len__(self) -> int:
        return len(self._module.__all__)


# Each group is imported when it is called for.
GROUPS: dict[str, Callable[[], Mapping[str, Callable[..., Any]]]] = {
    "flows": lambda: _Members(fo.flows),
    "schemes": lambda: fo.schemes.registered(),
    "algorithms": lambda: _Members(fo.algorithms),
    "problems": lambda: _Members(fo.problems),
    "penalties": lambda: importlib.import_module("flowopt.penalties.given").BUILT_IN,
}


def catalogue() -> dict[str, Mapping[str, Callable[..., Any]]]:
    """All that may be chosen by name."""
    return {title: group() for title, group in GROUPS.items()}


def is_typed(what: str, text: str) -> bool:
    """Whether the text of a "flow" or an "algorithm" is its equations, and not its name."""
    return rule_texts.is_typed(text, [*GROUPS[f"{what}s"]()])


def named_problem(text: str) -> Call | None:
    """The standard problem that the text names, in the spelling of `problems`."""
    found = as_call(text)
    if found is None or (name := found.name.lower().replace("-", "_")) not in fo.problems.__all__:
        return None
    return found._replace(name=name)


def refuse_unknown_problem(text: str) -> None:
    """For text that names no problem, and would otherwise be read as a formula."""
    if (found := as_call(text)) and found.is_unlike_a_formula:
        known = fo.problems.__all__
        raise InputError(f"{unknown('problem', found.name, known)}; or type its formula")


def posed(f: fo.Objective | None, penalty: Penalty | str | None, maximize: Names | None) -> Form:
    """The form of a problem, from what a caller gave. With an f, it is checked against that."""
    from flowopt.penalties.given import as_penalty
    from flowopt.systems.form import Form

    found = as_penalty(penalty)
    if f is not None and found is not None:
        found.check_size(f.n)
    if maximize is None:
        return Form(found)
    return Form(found, spec_of(fo.flows.descent_ascent(f, maximize)).maximize)


def built(
    name: str,
    function: Callable[..., Any],
    f: fo.Objective | None,
    options: Mapping[str, object],
    form: Form,
) -> fo.Flow | fo.Algorithm:
    """A built-in flow or algorithm for the objective f."""
    peers = GROUPS["flows" if function.__module__.startswith("flowopt.flows") else "algorithms"]()
    options = each_once(name, [*options.items(), *form.keywords_for(name, function, peers).items()])
    system: fo.Flow | fo.Algorithm
    if next(iter(inspect.signature(function).parameters)) == "f":
        system = call_with_options(name, function, f, **options)
    else:
        system = call_with_options(name, function, **each_once(name, [*options.items(), ("f", f)]))
    return system
