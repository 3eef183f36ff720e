"""From the words on a command line to objectives, systems and points."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, overload

import flowopt as fo
from flowopt.errors import InputError, call_with_options, choose, unknown, warn
from flowopt.faces import spec_of
from flowopt.reading.numbers import number, numeral, point
from flowopt.reading.options import as_call, assignments, call, each, each_once


def given(**options: object) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def start(x0: str | None, v0: str | None, p0: str | None) -> dict[str, Any]:
    return given(x0=point("--x0", x0), v0=point("--v0", v0), p0=point("--p0", p0))


def flag(keyword: str) -> str:
    """The option that stands for a keyword of the library."""
    return "--" + keyword.replace("_", "-")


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
_GROUPS: dict[str, Callable[[], Mapping[str, Callable[..., Any]]]] = {
    "flows": lambda: _Members(fo.flows),
    "schemes": lambda: fo.schemes.registered(),
    "algorithms": lambda: _Members(fo.algorithms),
    "problems": lambda: _Members(fo.problems),
}


def catalogue() -> dict[str, Mapping[str, Callable[..., Any]]]:
    """All that may be chosen by name."""
    return {title: group() for title, group in _GROUPS.items()}


def _chosen(what: str, name: str) -> Callable[..., Any]:
    if name not in _GROUPS[f"{what}s"]():
        for kind in ("flow", "scheme", "algorithm"):
            if name in _GROUPS[f"{kind}s"]():
                raise InputError(f"{name} is no {what}; it goes with --{kind}")
    return choose(what, name, _GROUPS[f"{what}s"]())


def _built(what: str, text: str, f: fo.Objective | None, **more: object) -> fo.Flow | fo.Algorithm:
    """The flow or the algorithm that the text names, for the objective f."""
    name, typed = call(what, text)
    function = _chosen(what, name)
    formals = [*inspect.signature(function).parameters]
    if "damping" in more and "damping" not in formals:
        raise InputError(f"{name} has its own damping; leave out --flow or --damping")
    unused = _unused_parameters(f)
    if strays := [formal for formal in formals if formal in unused]:
        stray = strays[0]
        raise InputError(
            f"the formula has no parameter {stray}; "
            f'for that of {name} write --{what} "{name}({stray}={unused[stray]:g})"'
        )
    options = each_once(name, [*typed.items(), *more.items()])
    if formals[0] == "f":
        return call_with_options(name, function, f, **options)
    return call_with_options(name, function, **each_once(name, [*options.items(), ("f", f)]))


def _unused_parameters(f: fo.Objective | None) -> dict[str, float]:
    if f is None or not f.parameters or (formula := spec_of(f).formula) is None:
        return {}
    from flowopt.rules.rewriting import symbols

    used = {symbol.data[1] for symbol in symbols([formula], "parameter")}
    return {name: value for name, value in f.parameters.items() if name not in used}


@overload
def objective(text: str, values: Sequence[str] | None, variables: str | None) -> fo.Objective: ...
@overload
def objective(text: None, values: Sequence[str] | None, variables: str | None) -> None: ...
def objective(
    text: str | None, values: Sequence[str] | None, variables: str | None
) -> fo.Objective | None:
    """A built-in problem or a formula. With no text, None stands for a generic objective."""
    if text is None:
        if values or variables:
            raise InputError("--param and --variables belong to an objective; give its formula")
        return None
    pairs = assignments("--param", each(values))
    parameters = {name: number(f"--param {name}", value) for name, value in pairs.items()}
    found = as_call(text)
    problems = _Members(fo.problems) if found else {}
    if found and (name := found.name.lower().replace("-", "_")) in problems:
        if variables:
            raise InputError(f"the variables of {name} have a fixed order; leave --variables out")
        options = found._replace(name=name).options()
        options = each_once(name, [*options.items(), *parameters.items()])
        return call_with_options(name, problems[name], **options)
    if not variables and found and found.is_unlike_a_formula:
        raise InputError(f"{unknown('problem', found.name, problems)}; or type its formula")
    f = fo.Objective(text, variables, parameters)
    by_lower_case = {name.casefold(): name for name in f.names}
    for idle in sorted(_unused_parameters(f)):
        if meant := by_lower_case.get(idle.casefold()):
            warn(f"the formula has no {idle}, and {meant} is a variable; mind the case in --param")
    return f


def flow(f: fo.Objective | None, text: str | None, damping: str | None) -> fo.Flow:
    if damping is None:
        built = _built("flow", text or "gradient", f)
    else:
        digits = numeral(damping)  # 1/3 stays text, and so exact
        built = _built("flow", text or "inertial", f, damping=damping if digits is None else digits)
    assert isinstance(built, fo.Flow)
    return built


def algorithm(f: fo.Objective | None, text: str) -> fo.Algorithm:
    built = _built("algorithm", text, f)
    assert isinstance(built, fo.Algorithm)
    return built


def discretized(origin: fo.Flow, text: str) -> fo.Algorithm:
    name, options = call("scheme", text)
    _chosen("scheme", name)
    return fo.discretize(origin, name, **options)


def methods(
    f: fo.Objective,
    origin: fo.Flow,
    schemes: Sequence[str] | None,
    algorithms: Sequence[str] | None,
) -> list[tuple[str, fo.Algorithm]]:
    """Those to set beside a flow, each with the text that named it."""
    derived = [(text, discretized(origin, text)) for text in each(schemes)]
    return derived + [(text, algorithm(f, text)) for text in each(algorithms)]


def system(
    f: fo.Objective | None,
    flow_name: str | None,
    damping: str | None,
    scheme: str | None,
    algorithm_name: str | None,
) -> fo.Flow | fo.Algorithm:
    """A published algorithm, a flow under a scheme, or a flow alone."""
    if algorithm_name is None:
        origin = flow(f, flow_name, damping)
        return origin if scheme is None else discretized(origin, scheme)
    if flow_name or scheme or damping:
        raise InputError("give --algorithm, or --flow with --scheme, and not both")
    return algorithm(f, algorithm_name)
