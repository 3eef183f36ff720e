"""A system's equations as lines of text and LaTeX."""

from __future__ import annotations

import numpy as np

from flowopt.errors import brief
from flowopt.rules import printing
from flowopt.rules.equations import Line, equations
from flowopt.rules.expression import constant, walk
from flowopt.rules.language import k, t
from flowopt.rules.rewriting import depends
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

Section = tuple[str, list[Line]]  # of a derivation
_LONGEST_ARRAY, _LONGEST_FORMULA = 80, 200  # characters, so that the remarks stay a few lines


def lines(system: SystemSpec, concrete: bool = False) -> list[Line]:
    """In vector notation or, if `concrete`, entry by entry for its objective."""
    if concrete:
        from flowopt.systems.concrete import Concrete  # SymPy is slow to import

        return Concrete(system).lines()
    definitions = {state.data[1] + system.suffix: right for state, right in system.rule.items()}
    return equations(definitions, share=isinstance(system, AlgorithmSpec))


def text(system: SystemSpec, concrete: bool = False) -> str:
    return "\n".join(line.text for line in lines(system, concrete))


def remarks(system: SystemSpec) -> list[Line]:
    """What the equations leave unsaid: the clock, first values, constants and restarts."""
    found = list(system.legend)
    if isinstance(system, AlgorithmSpec) and depends(system.rule.values(), [t]):
        found += equations({"t": k * system.time_step})
    shown = {f"{state.data[1]}_0": first for state, first in system.start.items()}
    for name, number in system.parameters.items():
        if number is not None:
            shown[name] = constant(number)
    found += equations(shown, share=False)
    for name, entries in (e.data for e in walk(system.rule.values()) if e.op == "array"):
        spelled = brief(np.array(entries).tolist(), _LONGEST_ARRAY)
        found.append(Line(f"{name} = {spelled}", f"{printing.latex_name(name)} = {spelled}"))
    if isinstance(system, FlowSpec) and system.restart is not None:
        crossing = system.restart > 0
        typeset = rf"\mathrm{{restart~when}}\ {printing.latex(crossing)}"
        found.append(Line(f"a restart when {printing.text(crossing)}", typeset))
    return found


def summary(system: SystemSpec) -> str:
    """Its name, its equations, and all that they depend on."""
    notes = [line.text for line in remarks(system)]
    if (f := system.objective) is not None:
        quoted = brief(str(f), _LONGEST_FORMULA)
        notes.append(quoted[1:].removesuffix("'"))
        notes += [f"{name} = {number:g}" for name, number in f.parameters.items()]
    shown = [system.name, *(line.text for line in lines(system))]
    if notes:
        shown.append(f"with {', '.join(notes)}")
    return "\n  ".join(shown)


def sections(system: SystemSpec) -> list[Section]:
    """The steps of its derivation, from the flow's own origin up to its rule."""
    steps = [(step.title, step.lines()) for step in system.steps]
    if not isinstance(system, AlgorithmSpec):
        return [*steps, (f"The flow: {system.name}", lines(system))]
    origin = [] if system.flow is None else sections(system.flow)
    return [*origin, *steps, ("The update", lines(system))]
