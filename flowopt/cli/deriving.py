"""The commands that print rules and run nothing."""

import inspect
from typing import Annotated, Any

import typer

import flowopt as fo
from flowopt.cli import options as opt
from flowopt.cli import reading
from flowopt.cli.output import emit_source, finish
from flowopt.errors import InputError, choose

_READABLE_TERMS = 1500


def derive(
    objective: opt.MaybeFormula = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    algorithm: opt.AlgorithmName = None,
    damping: opt.Damping = None,
    modified: Annotated[
        int | None, opt.option("ORDER", "Also derive the ODE that it follows; 0 is the limit.")
    ] = None,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    python: Annotated[bool, typer.Option("--python", help="Print NumPy source.")] = False,
    param: opt.Values = None,
    variables: opt.Variables = None,
    as_json: opt.Json = False,
) -> None:
    """Show the steps from a flow to an update rule."""
    if python and not as_json and (latex or modified is not None):
        raise InputError("--python prints the source alone; leave out --latex and --modified")
    f = reading.objective(objective, param, variables)
    system = reading.system(f, flow, damping, scheme, algorithm)
    data: dict[str, Any] = {"name": system.name, "rule": system.text(), "latex": system.latex()}
    if isinstance(system, fo.Algorithm):
        data["order"] = system.order
    elif python or modified is not None:
        raise InputError("--python and --modified need an algorithm: add --scheme or --algorithm")
    if steps := getattr(system, "derivation", None):
        data["derivation"] = [
            {"title": title, "text": [e.text for e in lines], "latex": [e.latex for e in lines]}
            for title, lines in steps
        ]
        from flowopt.faces import spec_of
        from flowopt.systems import showing

        remarks = ", ".join(line.text for line in showing.remarks(spec_of(system)))
        text = f"{steps}\n     with {remarks}" if remarks else str(steps)
        shown = [steps.latex() if latex else text]
    else:
        shown = [system.latex() if latex else str(system)]

    if entries := _entry_by_entry(system):
        data["concrete"] = entries
        indented = "\n     ".join([f"For {f}:" if f else "Entry by entry:", *entries.splitlines()])
        shown.append(system.latex(concrete=True) if latex else indented)
    if modified is not None:
        ode = fo.modified_flow(system, order=modified)
        data["modified_flow"] = {
            "rule": ode.text(),
            "latex": ode.latex(),
            "variables": [line.text for line in ode.legend],
        }
        shown.append(ode.latex() if latex else str(ode))
    if python:
        data["python"] = system.to_python()
    if python and not as_json:
        emit_source(data["python"])
    else:
        finish(as_json, data, "\n\n".join(shown))


def _entry_by_entry(system: Any) -> str:
    """Nothing if there is no closed form, or none worth reading."""
    if system.objective is None or system.objective.n > 6:
        return ""
    from flowopt.systems.concrete import Concrete

    try:
        return "\n".join(line.text for line in Concrete(system, largest=_READABLE_TERMS).lines())
    except InputError:
        return ""


def catalogue(
    kind: Annotated[
        str | None, typer.Argument(help="flows, schemes, algorithms or problems.", metavar="[KIND]")
    ] = None,
    as_json: opt.Json = False,
) -> None:
    """List the flows, schemes, algorithms and problems."""
    groups = reading.catalogue()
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
            lines.append(
                f"  {entry['name']}{f'({options})' if options else ''}\n      {entry['summary']}"
            )
    finish(as_json, data, "\n".join(lines).lstrip())


def _entry(name: str, function: Any) -> dict[str, Any]:
    formals = inspect.signature(function).parameters.values()
    hidden = ("f", "flow", "parameters")
    options = {
        p.name: "…" if p.default is p.empty else p.default for p in formals if p.name not in hidden
    }
    summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
    return {"name": name, "options": options, "summary": summary}
