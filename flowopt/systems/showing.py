"""A system's equations as lines of text and LaTeX."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from flowopt.errors import brief
from flowopt.rules import printing
from flowopt.rules.equations import Line, equations
from flowopt.rules.expression import Expr, constant, walk
from flowopt.rules.language import k, p, t, v, x
from flowopt.rules.minmax import block_term, is_block, uses_blocks
from flowopt.rules.notation import latex_name, text_name
from flowopt.rules.rewriting import depends, without_names
from flowopt.systems.spec import AlgorithmSpec, FlowSpec, SystemSpec

Section = tuple[str, list[Line]]  # of a derivation
_LONGEST_ARRAY, _LONGEST_FORMULA = 80, 200  # characters, so that the remarks stay a few lines
_MOST_NAMES = 4  # of maximised variables, for the same reason


def lines(system: SystemSpec, concrete: bool = False) -> list[Line]:
    """In vector notation or, if `concrete`, entry by entry for its objective."""
    if concrete:
        from flowopt.systems.concrete import Concrete  # SymPy is slow to import

        return Concrete(system).lines()
    definitions = {state.data[1] + system.suffix: right for state, right in system.rule.items()}
    return equations(definitions, share=isinstance(system, AlgorithmSpec))


def text(system: SystemSpec, concrete: bool = False) -> str:
    return "\n".join(line.text for line in lines(system, concrete))


def statement(system: SystemSpec, concrete: bool = False) -> list[Line]:
    """The equations with all that a reader needs to rebuild it, but for its parameters' values."""
    if concrete:
        return lines(system, concrete)
    starts = dict(system.start)
    if isinstance(system, AlgorithmSpec):  # where a reader might take an unstated start for x₀
        unstated = [state for state in system.rule if state not in (x, v, p, *starts)]
        starts |= {s: constant(0, s.rank) for s in unstated if s.data[1] not in system.required}
    return [
        *lines(system),
        *_clock_lines(system),
        *_start_lines(starts),
        *array_lines([*system.rule.values(), *starts.values()]),
        *_maximize_lines(system.maximize),
        *restart_lines(system.restart if isinstance(system, FlowSpec) else None),
    ]


def remarks(system: SystemSpec) -> list[Line]:
    """What the equations leave unsaid: the clock, first values, constants and restarts."""
    values = {name: constant(n) for name, n in system.parameters.items() if n is not None}
    return [
        *system.legend,
        *_clock_lines(system),
        *_start_lines(system.start),
        *equations(values, share=False),
        *array_lines(system.rule.values(), _LONGEST_ARRAY),
        *_maximum_lines(system),
        *restart_lines(system.restart if isinstance(system, FlowSpec) else None, "a restart"),
    ]


def _clock_lines(system: SystemSpec) -> list[Line]:
    if isinstance(system, AlgorithmSpec) and depends(system.rule.values(), [t]):
        return equations({"t": k * system.time_step})
    return []


def _maximize_lines(names: Sequence[str]) -> list[Line]:
    listed = ", ".join(names)
    typeset = listed.replace(" ", "~").replace("_", r"\_")
    return [Line(f"maximize {listed}", rf"\mathrm{{maximize~{typeset}}}")] if names else []


def _maximum_lines(system: SystemSpec) -> list[Line]:
    if not (names := system.maximize):
        is_idle = system.objective is not None and uses_blocks(system.rule.values())
        return [Line("nothing maximised", r"\mathrm{nothing~maximised}")] if is_idle else []
    shown = names if len(names) <= _MOST_NAMES else [names[0], "...", names[-1]]
    typeset = ", ".join(r"\ldots" if name == "..." else latex_name(name) for name in shown)
    return [Line(f"a maximum in {', '.join(shown)}", rf"\mathrm{{a~maximum~in}}\ {typeset}")]


def _start_lines(starts: Mapping[Expr, Expr]) -> list[Line]:
    names = [f"{state.data[1]}_0" for state in starts]
    firsts = without_names(list(starts.values()))  # a name would be defined a second time
    return equations(dict(zip(names, firsts, strict=True)), share=False)


def array_lines(roots: Iterable[Expr], longest: int | None = None) -> list[Line]:
    """The entries of each named vector and matrix, cut short after `longest` characters."""
    found = []
    nodes = walk(roots)
    spelled_out = {arg for expr in nodes if not block_term(expr) for arg in expr.args}
    unseen = {e for e in nodes if is_block(e) and not (e in spelled_out and e.data[1])}
    for name, entries in (e.data for e in nodes if e.op == "array" and e not in unseen):
        numbers = np.array(entries).tolist()
        spelled = str(numbers) if longest is None else brief(numbers, longest)
        found.append(Line(f"{text_name(name)} = {spelled}", f"{latex_name(name)} = {spelled}"))
    return found


def restart_lines(crossing: Expr | None, words: str = "restart") -> list[Line]:
    if crossing is None:
        return []
    typeset = rf"\mathrm{{restart~when}}\ {printing.latex(crossing > 0)}"
    return [Line(f"{words} when {printing.text(crossing > 0)}", typeset)]


def summary(system: SystemSpec, stated: list[Line] | None = None) -> str:
    """Its name, its equations or those `stated` for them, and all that they depend on."""
    notes = [line.text for line in remarks(system)]
    if (f := system.objective) is not None:
        quoted = brief(str(f), _LONGEST_FORMULA)
        notes.append(quoted[1:].removesuffix("'"))
        notes += [f"{name} = {_exactly(n)}" for name, n in f.parameters.items()]
    if system.penalty is not None and system.penalty.definition is not None:
        notes.append("g = " + brief(str(system.penalty), _LONGEST_FORMULA).strip("'"))
    shown = [system.name, *(line.text for line in stated or lines(system))]
    if notes:
        shown.append(f"with {', '.join(notes)}")
    return "\n  ".join(shown)


def _exactly(number: float) -> str:
    short = f"{number:g}"
    return short if float(short) == number else repr(float(number))


def sections(system: SystemSpec) -> list[Section]:
    """The steps of its derivation, from the flow's own origin up to its rule."""
    steps = [(step.title, step.lines()) for step in system.steps]
    if not isinstance(system, AlgorithmSpec):
        return [*steps, (f"The flow: {system.name}", lines(system))]
    origin = [] if system.flow is None else sections(system.flow)
    return [*origin, *steps, ("The update", lines(system))]
