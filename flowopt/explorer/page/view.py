"""The whole page, and how a frame is put on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.models import Column, ColumnDataSource

from flowopt.explorer import scene
from flowopt.explorer.page.charts import Chart, Courier, columns_of
from flowopt.explorer.page.fields import FIELDS, Entry
from flowopt.explorer.page.markup import asset
from flowopt.explorer.page.portrait import Portrait
from flowopt.explorer.page.readouts import Readouts
from flowopt.explorer.page.sliders import Sliders
from flowopt.explorer.scene import (
    Backdrop,
    Basins,
    Curves,
    Formulas,
    Mistake,
    Request,
    Runs,
    Scene,
    Skeleton,
    Track,
    Window,
)
from flowopt.explorer.scene.posing import FORM_FIELDS


@dataclass(frozen=True)
class Frame:
    """The parts of a scene that are drawn at once."""

    scene: Scene
    backdrop: Backdrop
    curves: Curves

    @property
    def window(self) -> Window:
        assert self.scene.request.window is not None
        return self.scene.request.window


@dataclass(frozen=True)
class Words:
    """The parts that follow a frame, since text makes the browser lay the page out again."""

    formulas: Formulas
    runs: Runs


def frame_of(request: Request) -> Frame | Mistake:
    settled = scene.settle(request)
    if isinstance(settled, Mistake):
        return settled
    return Frame(settled, scene.backdrop(settled), scene.curves(settled))


def words_of(settled: Scene) -> Words:
    return Words(scene.formulas(settled), scene.runs(settled))


def is_same_problem(one: Request, other: Request) -> bool:
    members = ("objective", "method", "scheme", *FORM_FIELDS)
    return all(getattr(one, name) == getattr(other, name) for name in members)


class Listener(Protocol):
    """All that a visitor can do."""

    def edited(self, entry: Entry) -> None: ...
    def moved(self, name: str, value: float) -> None: ...
    def started(self, x: float, y: float) -> None: ...
    def framed(self, window: Window) -> None: ...
    def toggled(self) -> None: ...
    def saved(self) -> None: ...


class View:
    def __init__(self, document: Document, request: Request, listener: Listener) -> None:
        names = scene.choices()
        self._entries = {field.name: Entry(field, names, listener.edited) for field in FIELDS}
        self._sliders = Sliders(listener.moved)
        table = ColumnDataSource(columns_of(None, None), name="runs")
        self._portrait = Portrait(table, listener.started, listener.framed)
        self._convergence = Chart("convergence", "log", table)
        self._energy = Chart("energy", "linear", table)
        self._courier = Courier(table, (self._convergence, self._energy))
        self.readouts = Readouts(listener.toggled, listener.saved)
        self._frame: Frame | None = None
        self._placed: Request | None = None
        self._skeleton: Skeleton | None = None
        self._basins: Basins | None = None
        self._drawn: tuple[Track, Track | None, Window] | None = None
        for name, entry in self._entries.items():
            entry.write(getattr(request, name))
        self._entries["scheme"].view.visible = self._entries["parameters"].view.visible = False

        fields = [entry.view for entry in self._entries.values()]
        document.title, document.template = "flowopt explorer", asset("page.html")
        for root in (
            Column(name="fields", children=fields, spacing=10, sizing_mode="stretch_width"),
            *(self._sliders.view, self._portrait.view, self._portrait.key),
            *(self._convergence.view, self._energy.view, *self.readouts.views),
        ):
            document.add_root(root)
        document.js_on_event(DocumentReady, self._courier.unpack, *self._portrait.on_ready)

    def show(self, frame: Frame, is_latest: bool) -> None:
        last, self._frame = self._frame, frame
        if last is None or frame.backdrop is not last.backdrop:
            self._portrait.show_backdrop(frame.backdrop, frame.window)
        if last and not is_same_problem(last.scene.request, frame.scene.request):
            self.show_skeleton(None)
        if is_latest:
            self._portrait.place(frame.window, frame.curves.start, frame.scene.axes)
        self._draw(frame.curves)

    def show_words(self, words: Words) -> None:
        self.show_runs(words.runs)
        self.readouts.show_formulas(words.formulas)

    def set_controls(self, frame: Frame, runs: Runs) -> None:
        """Only for the latest request, or a control would jump back under the visitor's hand."""
        request = frame.scene.request
        is_new = self._placed is None or not is_same_problem(self._placed, request)
        self._placed = request
        self._sliders.show(frame.scene.step, frame.scene.sliders, is_new)
        self._sliders.mark_stable(runs.stable_step, runs.stable_label)
        self._entries["scheme"].view.visible = frame.scene.is_flow
        self._entries["parameters"].view.visible = bool(frame.scene.sliders)
        for name, entry in self._entries.items():
            if not entry.field.is_live:
                entry.write(getattr(request, name))

    def write_problem(self, request: Request) -> None:
        """The fields that change with one another."""
        for name in ("method", "penalty", "maximize"):
            self._entries[name].write(getattr(request, name))

    def mark(self, mistake: Mistake | None) -> None:
        for name, entry in self._entries.items():
            is_culprit = mistake is not None and mistake.field == name
            entry.mark(mistake if is_culprit else None)
            entry.view.visible |= is_culprit
        has_no_field = mistake is not None and mistake.field not in self._entries
        self.readouts.show_refusal(mistake.message if mistake and has_no_field else "")

    def show_runs(self, runs: Runs) -> None:
        assert self._frame is not None
        self._draw(runs)
        self.readouts.show_runs(runs, self._frame.scene.notes)
        self._portrait.explain_runs(runs)

    def _draw(self, curves: Curves) -> None:
        assert self._frame is not None
        if (drawn := (curves.iterates, curves.flow, self._frame.window)) != self._drawn:
            self._drawn, columns = drawn, columns_of(curves, self._frame.window)
            self._convergence.fit(columns, curves.convergence_label)
            self._energy.fit(columns, curves.energy_label)
            self._courier.send(columns)

    def show_thorough(self, runs: Runs) -> None:
        self.show_runs(runs)
        self._sliders.mark_stable(runs.stable_step, runs.stable_label)

    def show_skeleton(self, skeleton: Skeleton | None) -> None:
        if skeleton is not self._skeleton:
            self._skeleton = skeleton
            self._portrait.show_skeleton(skeleton)

    def show_basins(self, basins: Basins | None) -> None:
        if basins is not self._basins and self._frame:
            self._basins = basins
            self._portrait.show_basins(basins, self._frame.window)
