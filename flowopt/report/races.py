"""What the reports of a race and of a performance profile say."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from flowopt import __version__
from flowopt.accepts import FilePath
from flowopt.faces import spec_of
from flowopt.plot.races import progress
from flowopt.racing.outcome import COSTS
from flowopt.racing.profile import Profile, sheet_of
from flowopt.racing.result import RaceSpec
from flowopt.racing.sheet import Sheet
from flowopt.report import page
from flowopt.report.figures import inline_svg
from flowopt.report.page import Html, joined, section, tag
from flowopt.report.typesetting import Typesetter
from flowopt.systems import showing

_CAPTIONS = {
    "gradient_calls": "Calls of f and of the Hessian are free in this picture.",
    "work": "All calls together, with a Hessian as n of them.",
    "time": "A compiled loop and one that calls f through Python differ for that reason alone.",
}
_WIDTH, _HEIGHT, _LEGEND_LINE = 5.2, 3.7, 0.18  # inches


def write_race(race: RaceSpec, path: FilePath, title: str | None) -> Path:
    target, typeset, sheet = page.destination(path), Typesetter(), race.sheet()
    parts = [
        page.facts([("objective", race.problem), *sheet.facts]),
        section("Results", _table(sheet)),
        section("Pictures", _pictures(partial(progress, race), len(race.outcomes))),
    ]
    if rules := _rules(race, typeset):
        parts += [section("Rules", rules), Html(typeset.glyphs())]
    return _saved(f"A race on {race.f.name or 'f'}" if title is None else title, parts, target)


def write_profile(profile: Profile, path: FilePath, title: str | None) -> Path:
    target, sheet = page.destination(path), sheet_of(profile)
    parts = [
        page.facts(sheet.facts),
        section("Results", _table(sheet)),
        section("Profiles", _pictures(profile.plot, len(sheet.rows))),
    ]
    for name, race in profile.races.items():
        own = (spec := spec_of(race)).sheet()
        parts.append(
            section(name, page.facts([("objective", spec.problem), *own.facts]), _table(own))
        )
    return _saved(f"A {sheet.heading}" if title is None else title, parts, target)


def _saved(title: str, parts: list[Html], target: Path) -> Path:
    footer = tag("footer", f"Made by flowopt {__version__}.")
    page.save(page.document(str(title), *parts, footer), target)
    return target


def _table(sheet: Sheet) -> Html:
    notes = tag("p", " ".join(sheet.notes), kind="note")
    return joined([page.table(sheet.columns, sheet.rows), notes])


def _pictures(draw: Callable[..., object], methods: int) -> Html:
    figures, size = [], (_WIDTH, _HEIGHT + _LEGEND_LINE * methods)
    for cost, caption in _CAPTIONS.items():
        heading = f"Against {COSTS[cost]}. "
        picture = Html(inline_svg(partial(draw, cost), cost, heading + caption, size))
        figures.append(tag("figure", picture, tag("figcaption", tag("b", heading), caption)))
    return tag("div", *figures, kind="figures")


def _rules(race: RaceSpec, typeset: Typesetter) -> Html:
    blocks = []
    for name, outcome in race.outcomes.items():
        if outcome.run is not None and outcome.run.system is not None:
            spec = spec_of(outcome.run.system)
            lines = [*showing.lines(spec), *showing.remarks(spec)]
            equations = (tag("div", Html(typeset(line)), kind="equation") for line in lines)
            blocks.append(tag("div", tag("h3", name), *equations, kind="rule"))
    return joined(blocks)
