"""`flowopt derive`: rules are printed, and nothing is run."""

from typing import TYPE_CHECKING, Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import emit_source, finish
from flowopt.errors import InputError
from flowopt.faces import spec_of

if TYPE_CHECKING:
    from flowopt.systems.derivation import Derivation

_READABLE_VARIABLES, _READABLE_TERMS = 6, 1500  # more, entry by entry, would fill screens


def derive(
    objective: opt.MaybeFormula = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    algorithm: opt.AlgorithmName = None,
    damping: opt.Damping = None,
    modified: Annotated[
        int | None, opt.option("ORDER", "Also derive the ODE that it follows; 0 is the limit.")
    ] = None,
    latex: Annotated[bool, opt.switch("Print LaTeX.")] = False,
    python: Annotated[bool, opt.switch("Print NumPy source.")] = False,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    as_json: opt.Json = False,
) -> None:
    """Show the steps from a flow to an update rule."""
    if python and not as_json and (latex or modified is not None):
        raise InputError("--python prints the source alone; leave out --latex and --modified")
    texts = [flow, algorithm]
    builder = building.Builder(
        objective, param, variables, data, n, texts, step_name, penalty=penalty, maximize=maximize
    )
    f, system = builder.f, builder.system(flow, damping, scheme, algorithm)
    facts: dict[str, object] = {"name": system.name, "rule": system.text(), "latex": system.latex()}
    if isinstance(system, fo.Algorithm):
        facts["order"] = system.order
    elif python or modified is not None:
        raise InputError("--python and --modified need an algorithm: add --scheme or --algorithm")

    if steps := _derivation(system):
        facts["derivation"] = [
            {"title": title, "text": [e.text for e in lines], "latex": [e.latex for e in lines]}
            for title, lines in steps
        ]
        shown = [steps.latex() if latex else f"{steps}{_remarks(system)}"]
    else:
        shown = [system.latex() if latex else str(system)]
    if entries := _entry_by_entry(system):
        facts["concrete"] = entries
        indented = "\n     ".join([f"For {f}:" if f else "Entry by entry:", *entries.splitlines()])
        shown.append(system.latex(concrete=True) if latex else indented)
    if modified is not None and isinstance(system, fo.Algorithm):
        ode = fo.modified_flow(system, order=modified)
        variables_changed = [line.text for line in spec_of(ode).legend]
        facts["modified_flow"] = {
            "rule": ode.text(),
            "latex": ode.latex(),
            "variables": variables_changed,
        }
        shown.append(ode.latex() if latex else str(ode))
    if python and isinstance(system, fo.Algorithm):
        facts["python"] = source = system.to_python()
        if not as_json:
            emit_source(source)
            return
    finish(as_json, facts, "\n\n".join(shown))


def _derivation(system: "fo.Flow | fo.Algorithm") -> "Derivation | None":
    from flowopt.flows.pontryagin import HamiltonianFlow

    return system.derivation if isinstance(system, fo.Algorithm | HamiltonianFlow) else None


def _remarks(system: "fo.Flow | fo.Algorithm") -> str:
    from flowopt.systems import showing

    remarks = ", ".join(line.text for line in showing.remarks(spec_of(system)))
    return f"\n     with {remarks}" if remarks else ""


def _entry_by_entry(system: "fo.Flow | fo.Algorithm") -> str:
    """Nothing if there is no closed form, or none worth building."""
    if system.objective is None or system.objective.n > _READABLE_VARIABLES:
        return ""
    from flowopt.systems.concrete import Concrete

    try:
        lines = Concrete(spec_of(system), largest=_READABLE_TERMS).lines()
        return "\n".join(line.text for line in lines)
    except InputError:
        return ""
