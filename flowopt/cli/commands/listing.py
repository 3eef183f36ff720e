"""`flowopt list`: what can be chosen by name."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from flowopt.catalogue import catalogue
from flowopt.cli import options as opt
from flowopt.cli.output import (
    finish,
)
from flowopt.errors import choose

_FLAGS = {"g": "--penalty", "maximize": "--maximize"}  # arguments that have options of their own


def listing(
    kind: Annotated[
        str | None, opt.Argument("[KIND]", "flows, schemes, algorithms, problems or penalties.")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """List the flows, schemes, algorithms, problems and penalties."""
    groups = catalogue()
    if kind is not None:
        groups = {kind: choose("kind", kind, groups)}
    data = {
        title: [_entry(*item) for item in sorted(group.items())] for title, group in groups.items()
    }
    lines = []
    for title, entries in data.items():
        lines.append(f"\n{title}")
        for entry in entries:
            options = ", ".join(f"{name}={default}" for name, default in entry["options"].items())
            call = f"{entry['name']}({options})" if options else entry["name"]
            call += f", with {' and '.join(entry['takes'])}" if entry["takes"] else ""
            lines += [f"  {call}", f"      {entry['summary']}"]
    finish(as_json, data, "\n".join(lines).lstrip())


def _entry(name: str, function: Callable[..., object]) -> dict[str, Any]:
    formals = inspect.signature(function).parameters.values()
    hidden = ("f", "flow", "parameters", *_FLAGS)
    options = {
        formal.name: "…" if formal.default is formal.empty else formal.default
        for formal in formals
        if formal.name not in hidden
    }
    summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    flags = [_FLAGS[formal.name] for formal in formals if formal.name in _FLAGS]
    return {"name": name, "options": options, "takes": flags, "summary": summary}
