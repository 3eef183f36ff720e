"""What the report of a comparison says."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from flowopt import __version__, plot
from flowopt.accepts import FilePath
from flowopt.analysis.comparison.references import Reference
from flowopt.analysis.comparison.result import (
    Comparison,
    method_facts,
    reference_facts,
    reference_of,
    step_taken,
)
from flowopt.arrays import show
from flowopt.errors import InputError, brief, listing
from flowopt.faces import face_of, spec_of
from flowopt.objectives.objective import Objective
from flowopt.plot.runs import method_label
from flowopt.report.figures import inline_svg
from flowopt.report.page import (
    Html,
    destination,
    document,
    facts,
    joined,
    save,
    section,
    table,
    tag,
)
from flowopt.report.typesetting import Typesetter
from flowopt.results.trajectory import Trajectory
from flowopt.rules.equations import Line
from flowopt.systems import showing
from flowopt.systems.system import System
from flowopt.systems.wording import in_words
from flowopt.tables import Facts

# Each has what draws it, a heading, and a caption in which {} stands for the reference.
_FIGURES = (
    (plot.comparison, "Paths", "The {}, and the iterates of each method."),
    (plot.error, "Error", "The distance of the iterates from the {} at the same time."),
    (plot.energy, "Energy", "The energy at each sample. A cross marks a run's violation."),
)
_ORDER_FIGURE = (plot.error_against_step, "Order", "The largest error at each step tried.")
_FIGURE_INCHES = (5.2, 4.1)
_MOST_VARIABLES = 6  # with more, asking if the energy is definite would outlast the rest


def write_report(comparison: Comparison, path: FilePath, title: str | None = None) -> Path:
    """Write the equations, results and pictures of a comparison as one page, with no scripts."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"a report needs the result of compare, not {brief(comparison)}")
    target, typeset, reference = destination(path), Typesetter(), reference_of(comparison)
    parts = [
        _problem(reference, comparison.step, typeset),
        section("Results", _results(comparison, reference)),
    ]
    if reference.is_descent:
        parts.append(section("Lyapunov analysis", _proof(comparison, reference)))
    parts += [
        section("Pictures", _pictures(comparison, reference)),
        section("Equations", _rules(comparison, reference, typeset)),
        tag("footer", f"Made by flowopt {__version__}."),
        Html(typeset.glyphs()),
    ]
    save(document(reference.title if title is None else str(title), *parts), target)
    return target


def _problem(reference: Reference, step: float, typeset: Typesetter) -> Html:
    f, settings = face_of(reference.flow.f, Objective), reference.run.settings
    rows = [("objective", f.name)] if f.name else []
    if f.parameters:
        values = (f"{name} = {value:g}" for name, value in f.parameters.items())
        rows.append(("parameters", listing(values)))
    rows += [
        ("start", ", ".join(f"{name} = {show(first)}" for name, first in reference.start.items())),
        ("time", f"from {settings['t0']:g} to {settings['t_end']:g}, in steps of {step:g}"),
        (reference.solver, f"{settings['method']}, with relative tolerance {settings['rtol']:g}"),
    ]
    return joined([_equations([Line(str(f), f.latex())], typeset), facts(rows)])


def _results(c: Comparison, reference: Reference) -> Html:
    """A column for each fact that a comparison prints, so that a new fact needs no work here."""
    own = dict(reference_facts(c))
    own["energy"] = f"{c.ode_energy.verdict} (observed)"  # the formula is given below
    by_method = {name: dict(method_facts(c, name)) for name in c.runs}
    columns = [label for label in next(iter(by_method.values())) if label != "final x"]

    def row(name: str, run: Trajectory, found: dict[str, str]) -> tuple[list[str], str]:
        cells = {label: _cell(fact) for label, fact in found.items()}
        cells["status"] = tag("span", run.status, kind="good" if run.success else "bad")
        return [name, *(cells.get(label, "–") for label in columns)], run.message

    rows = [row(in_words(reference.name), c.ode, own)]
    rows += [row(method_label(c, name), run, by_method[name]) for name, run in c.runs.items()]
    note = (
        f"The error is the distance from the {reference.noun} at the same time, and the order is "
        "its slope against the step. These energy verdicts rest on the samples, and are not "
        "proofs. The stable steps hold near that one point."
    )
    return joined([table(["", *columns], rows), tag("p", note, kind="note")])


def _cell(fact: str) -> Html:
    """The gist of a fact, over its details in small print."""
    gist, *details = re.split(r", | (?=\()", fact, maxsplit=1)
    return joined([gist, *(tag("small", detail) for detail in details)])


def _proof(c: Comparison, reference: Reference) -> Html:
    try:
        proof = c.proof
    except InputError as error:
        return tag("p", f"No proof was attempted: {error}.", kind="note")
    rows = [
        ("energy of the flow", proof.V),
        ("does not increase", f"{proof.verdict}: {proof.reason}"),
    ]
    assumed = dict.fromkeys(proof.assumptions)
    if reference.flow.f.n <= _MOST_VARIABLES:
        definite = proof.positive_definite
        rows.append(("positive definite", f"{definite}: {definite.reason}"))
        assumed |= dict.fromkeys(definite.assumptions)
    return facts(rows + [("assuming", assumption) for assumption in assumed])


def _pictures(c: Comparison, reference: Reference) -> Html:
    figures = []
    for draw, heading, text in _FIGURES if reference.has_fixed_step else (*_FIGURES, _ORDER_FIGURE):
        caption = text.format(reference.noun)
        picture = Html(inline_svg(partial(draw, c), heading.lower(), caption, _FIGURE_INCHES))
        figures.append(tag("figure", picture, tag("figcaption", tag("b", f"{heading}. "), caption)))
    return tag("div", *figures, kind="figures")


def _rules(c: Comparison, reference: Reference, typeset: Typesetter) -> Html:
    def rule(heading: str, system: System, rows: Facts) -> Html:
        spec = spec_of(system)
        lines = _equations([*showing.lines(spec), *showing.remarks(spec)], typeset)
        return tag("div", tag("h3", heading), lines, facts(rows), kind="rule")

    rows = [("energy", c.ode_energy.V), ("final x", show(c.ode.x_final))]
    blocks = [rule(in_words(reference.name), c.ode.system or c.flow, rows)]
    for name, algorithm in c.algorithms.items():
        rows = [
            ("step", step_taken(c, name)),
            ("energy", c.energy[name].V),
            ("final x", show(c.runs[name].x_final)),
        ]
        blocks.append(rule(method_label(c, name), algorithm, rows))
    return joined(blocks)


def _equations(lines: Iterable[Line], typeset: Typesetter) -> Html:
    return joined(tag("div", Html(typeset(line)), kind="equation") for line in lines)
