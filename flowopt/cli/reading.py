"""From the words on a command line to objectives, systems and points."""

from __future__ import annotations

import inspect
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import flowopt as fo
from flowopt.errors import InputError, brief, call_with_options, choose, unknown, warn
from flowopt.files import located
from flowopt.reading.numbers import matrix as matrix
from flowopt.reading.numbers import number as number
from flowopt.reading.numbers import number_or_text as number_or_text
from flowopt.reading.numbers import numeral as numeral
from flowopt.reading.numbers import point as point
from flowopt.reading.options import as_call, call, each_once
from flowopt.reading.options import assignments as assignments
from flowopt.reading.options import each as each
from flowopt.reading.options import tolerances as tolerances


def given(**options: Any) -> dict[str, Any]:
    """The options that were typed, so that the library's defaults serve for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def start(x0: str | None, v0: str | None, p0: str | None) -> dict[str, Any]:
    return given(x0=point("--x0", x0), v0=point("--v0", v0), p0=point("--p0", p0))


def members(module: Any) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def catalogue() -> dict[str, Any]:
    return {
        "flows": members(fo.flows),
        "schemes": fo.schemes.registered(),
        "algorithms": members(fo.algorithms),
        "problems": members(fo.problems),
    }


def _chosen(what: str, name: str) -> Any:
    groups = catalogue()
    if name not in groups[f"{what}s"]:
        for kind in ("flow", "scheme", "algorithm"):
            if name in groups[f"{kind}s"]:
                raise InputError(f"{name} is no {what}; it goes with --{kind}")
    return choose(what, name, groups[f"{what}s"])


def built(what: str, text: str, f: Any, **more: Any) -> Any:
    """A flow or an algorithm for the objective f."""
    name, options = call(what, text)
    function = _chosen(what, name)
    formals = [*inspect.signature(function).parameters]
    if "damping" in more and "damping" not in formals:
        raise InputError(f"{name} has its own damping; leave out --flow or --damping")
    for stray in _unused_parameters(f).intersection(formals):
        raise InputError(
            f"the formula has no parameter {stray}; "
            f'for that of {name} write --{what} "{name}({stray}={f.parameters[stray]:g})"'
        )
    options = each_once(name, [*options.items(), *more.items()])
    if formals[0] == "f":
        return call_with_options(name, function, f, **options)
    return call_with_options(name, function, **each_once(name, [*options.items(), ("f", f)]))


def _unused_parameters(f: Any) -> set[str]:
    if f is None or not f.parameters:
        return set()
    from flowopt.rules.rewriting import symbols

    return set(f.parameters) - {used.data[1] for used in symbols([f.formula], "parameter")}


def objective(text: str | None, values: Sequence[str] | None, variables: str | None) -> Any:
    if text is None:
        if values or variables:
            raise InputError("--param and --variables belong to an objective; give its formula")
        return None
    pairs = assignments("--param", each(values))
    parameters = {name: number(f"--param {name}", value) for name, value in pairs.items()}
    problems, found = members(fo.problems), as_call(text)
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


def flow(f: Any, name: str | None, damping: str | None) -> Any:
    default = "gradient" if damping is None else "inertial"
    digits = None if damping is None else numeral(damping)  # 1/3 stays text, and so exact
    return built("flow", name or default, f, **given(damping=damping if digits is None else digits))


def discretized(origin: Any, text: str) -> Any:
    name, options = call("scheme", text)
    _chosen("scheme", name)
    return fo.discretize(origin, name, **options)


def system(
    f: Any, flow_name: str | None, damping: str | None, scheme: str | None, algorithm: str | None
) -> Any:
    """A published algorithm, a flow under a scheme, or a flow alone."""
    if algorithm is None:
        origin = flow(f, flow_name, damping)
        return origin if scheme is None else discretized(origin, scheme)
    if flow_name or scheme or damping:
        raise InputError("give --algorithm, or --flow with --scheme, and not both")
    return built("algorithm", algorithm, f)


def check_output(path: Path | None, *suffixes: str) -> None:
    """Refuse a file that cannot be written before the work is done, not after."""
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"--out must end in {' or '.join(suffixes)}, not {brief(path.name)}")
    target = located(path)
    if target.is_dir():
        raise InputError(f"cannot write {path}: it is a folder; name a file in it")
    if not target.parent.is_dir():
        raise InputError(f"cannot write {path}: its folder does not exist")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError:
        raise InputError(f"cannot write {path}: no file can be made in its folder") from None
