"""What the report of a comparison says."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import numpy as np

from flowopt import __version__, plot
from flowopt.analysis.comparison import Comparison
from flowopt.arrays import show
from flowopt.errors import InputError, brief, listing
from flowopt.faces import spec_of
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
from flowopt.rules.equations import Line
from flowopt.systems import showing
from flowopt.systems.system import System

_FIGURES = (
    (plot.comparison, "Paths", "The {}, and the iterates of each method."),
    (plot.error, "Error", "The distance of the iterates from the {} at the same time."),
    (plot.energy, "Energy", "The energy at each sample. A cross marks a violation."),
    (plot.error_against_step, "Order", "The largest error at each step tried."),
)


def write_report(
    comparison: Comparison, path: str | os.PathLike[str], title: str | None = None
) -> Path:
    """Write the equations, results and pictures of a comparison as one page, with no scripts."""
    if not isinstance(comparison, Comparison):
        raise InputError(f"a report needs the result of compare, not {brief(comparison)}")
    target, typeset = destination(path), Typesetter()
    if title is None:
        title = f"The {comparison.flow.name} flow and its discretisation"
        title = "The optimal path, and methods beside it" if comparison._is_optimal else title
    parts = [
        _problem(comparison, typeset),
        section("Results", _results(comparison)),
        *([] if comparison._is_optimal else [section("Lyapunov analysis", _proof(comparison))]),
        section("Pictures", _pictures(comparison)),
        section("Equations", _rules(comparison, typeset)),
        tag("footer", f"Made by flowopt {__version__}."),
    ]
    save(document(str(title), *parts, Html(typeset.glyphs())), target)
    return target


def _problem(c: Comparison, typeset: Typesetter) -> Html:
    f, settings = c.flow.f, c.ode.settings
    rows = [("objective", f.name)] if f.name else []
    if f.parameters:
        rows.append(("parameters", listing(f"{n} = {v:g}" for n, v in f.parameters.items())))
    first = {"x": c.ode.x, **c.ode.states}
    if c._is_optimal:
        first = {"x": c.ode(np.zeros(1)) if c.ode.k is None else c.ode.x}
    rows += [
        ("start", ", ".join(f"{name} = {show(values[0])}" for name, values in first.items())),
        ("time", f"from {settings['t0']:g} to {settings['t_end']:g}, in steps of {c.step:g}"),
        (
            "solver" if c._is_optimal else "ODE solver",
            f"{settings['method']}, with relative tolerance {settings['rtol']:g}",
        ),
    ]
    return joined([_equations([Line(str(f), f.latex())], typeset), facts(rows)])


def _results(c: Comparison) -> Html:
    """A column for each fact that a comparison prints, so that a new fact needs no work here."""
    entries = [(c._reference_name, c.ode, dict(c._ode_facts()))]
    entries += [(name, run, dict(c._facts(name))) for name, run in c.runs.items()]
    entries[0][2]["energy"] = f"{c.ode_energy.verdict} (observed)"  # the formula is given below
    columns = [label for label in entries[-1][2] if label != "final x"]
    rows = []
    for name, run, found in entries:
        cells = {label: _cell(fact) for label, fact in found.items()}
        cells["status"] = tag("span", run.status, kind="good" if run.success else "bad")
        rows.append(([name, *(cells.get(label, "–") for label in columns)], run.message))
    note = (
        f"The error is the distance from the {_noun(c)} at the same time, and the order is "
        "its slope against the step. These energy verdicts rest on the samples, and are not "
        "proofs. The stable steps hold near that one point."
    )
    return joined([table(["", *columns], rows), tag("p", note, kind="note")])


def _cell(fact: str) -> Html:
    """The gist of a fact, over its details in small print."""
    gist, *details = re.split(r", | (?=\()", fact, maxsplit=1)
    return joined([gist, *(tag("small", detail) for detail in details)])


def _proof(c: Comparison) -> Html:
    try:
        proof = c.proof
    except InputError as error:
        return tag("p", f"No proof was attempted: {error}.", kind="note")
    rows = [
        ("energy of the flow", proof.V),
        ("does not increase", f"{proof.verdict}: {proof.reason}"),
    ]
    assumed = dict.fromkeys(proof.assumptions)
    if c.flow.f.n <= 6:  # with more variables this search would outlast the rest of the page
        definite = proof.positive_definite
        rows.append(("positive definite", f"{definite}: {definite.reason}"))
        assumed |= dict.fromkeys(definite.assumptions)
    return facts(rows + [("assuming", assumption) for assumption in assumed])


def _noun(c: Comparison) -> str:
    return "optimal path" if c._is_optimal else "solution of the ODE"


def _pictures(c: Comparison) -> Html:
    shown = _FIGURES if c.ode.k is None else _FIGURES[:-1]  # a discrete path has one step only
    captioned = [(draw, heading, text.format(_noun(c))) for draw, heading, text in shown]
    figures = [
        tag(
            "figure",
            Html(inline_svg(partial(draw, c), heading.lower(), caption, (5.2, 4.1))),
            tag("figcaption", tag("b", f"{heading}. "), caption),
        )
        for draw, heading, caption in captioned
    ]
    return tag("div", *figures, kind="figures")


def _rules(c: Comparison, typeset: Typesetter) -> Html:
    def rule(heading: str, system: System, rows: list[tuple[str, str]]) -> Html:
        lines = _equations(
            [*showing.lines(spec_of(system)), *showing.remarks(spec_of(system))], typeset
        )
        return tag("div", tag("h3", heading), lines, facts(rows), kind="rule")

    rows = [("energy", c.ode_energy.V), ("final x", show(c.ode.x_final))]
    blocks = [rule(c._reference_name, c.ode.system or c.flow, rows)]
    for name, algorithm in c.algorithms.items():
        run = c.runs[name]
        rows = [
            ("step", f"{algorithm.step} = {run.settings['step']:g}"),
            ("energy", c.energy[name].V),
            ("final x", show(run.x_final)),
        ]
        blocks.append(rule(name, algorithm, rows))
    return joined(blocks)


def _equations(lines: Iterable[Line], typeset: Typesetter) -> Html:
    return joined(tag("div", Html(typeset(line)), kind="equation") for line in lines)
