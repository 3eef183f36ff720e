"""The portrait: the objective, the flow and the iterates in the plane."""

from __future__ import annotations

from collections.abc import Callable
from html import escape

import numpy as np
from bokeh import events, models, palettes
from bokeh.plotting import figure

from flowopt.explorer.page.charts import curve, frame, joined
from flowopt.explorer.page.markup import INK, ITERATES, asset, block, label
from flowopt.explorer.scene import Backdrop, Basins, Curves, Skeleton, Window

_SHADES = palettes.interp_palette(["#c5d9ec", "#ffffff"], 64)
_STREAMS, _CONTOURS, _START = "#a3adb8", "#7fa5c9", "#0072B2"
_BASINS = ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#0072B2", "#8c564b", "#9467bd")
_FAILED, _UNDEFINED, _INFEASIBLE = "#8a939c", "#e6e2dc", "#b9b2a8"
# For each kind of equilibrium: Bokeh's marker, its fill, and its sign in the key, as HTML.
_KINDS = {
    "minimum": ("star", INK, "&starf;"),
    "saddle": ("diamond", "white", "&#x25C7;"),
    "maximum": ("triangle", "white", "&xutri;"),
    "undetermined": ("square", "white", "&square;"),
    "solution": ("star", INK, "&starf;"),
    "stationary point": ("diamond", INK, "&#x25C6;"),
}


class Portrait:
    def __init__(
        self,
        runs: models.ColumnDataSource,
        started: Callable[[float, float], None],
        framed: Callable[[Window], None],
    ) -> None:
        self._across, self._up = models.Range1d(), models.Range1d()
        pan, wheel = models.PanTool(visible=False), models.WheelZoomTool(visible=False)
        self.view = plot = frame(
            figure(
                name="portrait",
                x_range=self._across,
                y_range=self._up,
                tools=[pan, wheel, models.ZoomInTool(), models.ZoomOutTool(), models.ResetTool()],
                active_scroll=wheel,
                toolbar_location="right",
            )
        )
        plot.grid.visible = False
        self.key = block("key")
        self._keys: dict[str, str] = dict.fromkeys(("runs", "skeleton", "basins", "backdrop"), "")
        self._window: Window | None = None

        self._shade = self._image(models.LinearColorMapper(_SHADES, low=0, high=1), 1)
        smooth = models.CustomJS(args={"shading": plot.renderers[-1]}, code=asset("smooth.js"))
        self._basin_colours = models.LinearColorMapper(_BASINS, low=0, high=1)
        self._basins = self._image(self._basin_colours, 0.45)
        veil = models.LinearColorMapper(["#ffffff00", _INFEASIBLE], low=0, high=1)
        self._infeasible = self._image(veil, 0.6)
        self._infeasible.name = "infeasible"
        self._contours = self._line("contours", color=_CONTOURS, alpha=0.7)
        self._graph = self._line("graph", color=_CONTOURS, width=2.5)
        self._streams = self._line("streams", color=_STREAMS, alpha=0.6)
        self._arrows = plot.scatter(marker="triangle", angle="angle", size=6, color=_STREAMS)
        self._arrows.data_source.data = {"x": [], "y": [], "angle": []}

        upper = {"level": "overlay"}
        curve(plot, runs, "flow_path", color=INK, width=2)
        curve(plot, runs, "iterates_path", color=ITERATES, width=1.3)
        plot.scatter(
            "marks_x", "marks_y", source=runs, size=5, color=ITERATES, line_color=None, **upper
        )
        self._equilibria = plot.scatter(
            marker="marker", fill_color="fill", size=13, line_color=INK, **upper
        )
        self._equilibria.data_source.data = {"x": [], "y": [], "marker": [], "fill": []}
        handle = plot.scatter(
            [], [], size=16, color=_START, line_color="white", line_width=2, **upper
        )
        self._start = handle.data_source
        self._start.name = "start_mark"

        parts = {"plot": plot, "start": self._start, "pan": pan}
        self.on_ready = (smooth, models.CustomJS(args=parts, code=asset("drag.js")))
        self._start.on_change("data", lambda attr, old, new: started(new["x"][0], new["y"][0]))

        def on_ranges(event: events.RangesUpdate) -> None:
            self._window = Window(event.x0, event.x1, event.y0, event.y1)
            framed(self._window)

        plot.on_event(events.RangesUpdate, on_ranges)

    def _line(self, name: str, **look: object) -> models.ColumnDataSource:
        source = models.ColumnDataSource(joined([]), name=name)
        self.view.line(source=source, line_join="bevel", **look)
        return source

    def _image(self, colours: models.LinearColorMapper, alpha: float) -> models.ColumnDataSource:
        colours.nan_color = _UNDEFINED
        source = models.ColumnDataSource(_spread(None, None))
        self.view.image(
            "image", "x", "y", "dw", "dh", source=source, color_mapper=colours, alpha=alpha
        )
        return source

    def place(self, window: Window, start: tuple[float, float], axes: tuple[str, str]) -> None:
        if window != self._window:
            self._window = window
            for axis, low, high in (
                (self._across, window.left, window.right),
                (self._up, window.bottom, window.top),
            ):
                axis.update(start=low, end=high, reset_start=low, reset_end=high)
        if (data := {"x": [start[0]], "y": [start[1]]}) != self._start.data:
            self._start.data = data
        self.view.xaxis.axis_label, self.view.yaxis.axis_label = map(label, axes)

    def show_backdrop(self, backdrop: Backdrop, window: Window) -> None:
        self._shade.data = _spread(backdrop.shade, window)
        self._contours.data = joined(backdrop.contours)
        self._graph.data = joined([backdrop.graph])
        self._infeasible.data = _spread(backdrop.infeasible, window)
        has_gaps = backdrop.shade is not None and np.isnan(backdrop.shade).any()
        gaps = ("&#x25A0;", _UNDEFINED, "f is undefined or too large" if has_gaps else "")
        veil = ("&#x25A0;", _INFEASIBLE, "" if backdrop.infeasible is None else "infeasible")
        self._explain("backdrop", [gaps, veil, ("", INK, backdrop.note)])

    def explain_runs(self, runs: Curves) -> None:
        entries = [
            ("&#x2B24;", _START, "start"),
            ("&#x25CF;", ITERATES, runs.iterates.marks.label or "iterates"),
        ]
        if runs.flow:
            entries.append(("&#x2501;", INK, runs.flow.path.label or "ODE"))
        self._explain("runs", entries)

    def show_skeleton(self, skeleton: Skeleton | None) -> None:
        self._streams.data = joined([skeleton.streamlines] if skeleton else [])
        x, y, right, up = (skeleton.arrows if skeleton else np.empty((0, 4))).T
        width, height = self._across.end - self._across.start, self._up.end - self._up.start
        angle = np.arctan2(up / height, right / width) - np.pi / 2  # a triangle points up
        self._arrows.data_source.data = {"x": x, "y": y, "angle": angle}
        marks = skeleton.equilibria if skeleton else ()
        self._equilibria.data_source.data = {
            "x": [mark.x for mark in marks],
            "y": [mark.y for mark in marks],
            "marker": [_KINDS[mark.kind][0] for mark in marks],
            "fill": [_KINDS[mark.kind][1] for mark in marks],
        }
        if skeleton:
            kinds = sorted({mark.kind for mark in marks})
            self._explain("skeleton", [(_KINDS[kind][2], INK, kind) for kind in kinds])

    def show_basins(self, basins: Basins | None, window: Window | None) -> None:
        self._basins.data = _spread(basins.index if basins else None, window)
        entries = []
        if basins:
            count = len(basins.labels)
            wheel = _BASINS if count <= len(_BASINS) else palettes.turbo(min(count, 256))
            colours = [
                wheel[i % len(wheel)] if end else _FAILED for i, end in enumerate(basins.ends)
            ]
            self._basin_colours.update(palette=colours, low=-0.5, high=count - 0.5)
            entries = [("&#x25A0;", *pair) for pair in zip(colours, basins.labels, strict=True)]
        self._explain("basins", entries)

    def _explain(self, layer: str, entries: list[tuple[str, str, str]]) -> None:
        """Put a layer's signs, with their colours and meanings, into the key."""
        self._keys[layer] = "".join(
            f'<span><b style="color: {colour}">{sign}</b> {escape(meaning)}</span>'
            for sign, colour, meaning in entries
            if meaning
        )
        self.key.text = f'<div class="key">{"".join(self._keys.values())}</div>'


def _spread(image: np.ndarray | None, window: Window | None) -> dict[str, list[object]]:
    """The data of an image that fills the window."""
    if image is None or window is None:
        return {"image": [], "x": [], "y": [], "dw": [], "dh": []}
    return {
        "image": [image.astype(np.float32)],
        "x": [window.left],
        "y": [window.bottom],
        "dw": [window.right - window.left],
        "dh": [window.top - window.bottom],
    }
