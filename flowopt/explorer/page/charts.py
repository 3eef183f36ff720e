"""The charts of convergence and energy, and what all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, CustomJSTickFormatter, Range1d
from bokeh.plotting import figure

from flowopt.explorer.page.markup import FAINT, INK, ITERATES, MUTED, asset, label
from flowopt.explorer.scene import Curves, Line, Window
from flowopt.explorer.scene.parts import Floats

_CELLS = 600  # across the portrait, about its pixels; markers that share one are painted once
_ROOM, _LEAST_FILL = 0.08, 0.6  # of an axis: left free at a new end; that its curves must span
_CHART_TICKS = 4  # their labels are most of the cost of painting a chart
_SHORT_NUMBER = """const near = +tick.toPrecision(12)
return (Math.abs(near) >= 1e5 ? near.toExponential() : String(near)).replace("e+", "e")"""


def frame(plot: figure) -> figure:
    plot.update(sizing_mode="stretch_both", outline_line_color=FAINT, min_border_right=14)
    plot.toolbar.logo = None
    for side in ("inner_width", "inner_height"):
        plot.js_on_change(side, CustomJS(code=asset("clip.js")))
    plot.grid.grid_line_color = FAINT
    for axis in plot.axis:
        axis.ticker.num_minor_ticks = 0
        axis.update(
            axis_line_color=None,
            major_tick_line_color=None,
            major_tick_out=0,
            major_label_text_color=MUTED,
            axis_label_text_color=MUTED,
            axis_label_text_font_style="normal",
        )
    return plot


def joined(lines: Iterable[Line | None]) -> dict[str, Floats]:
    """The columns of one line with gaps."""
    present = [line for line in lines if line]
    return {
        "x": np.concatenate([[], *(np.append(line.x, np.nan) for line in present)]),
        "y": np.concatenate([[], *(np.append(line.y, np.nan) for line in present)]),
    }


def _distinct(marks: Line, window: Window) -> Line:
    across = (marks.x - window.left) / (window.right - window.left)
    up = (marks.y - window.bottom) / (window.top - window.bottom)
    cells = np.round(_CELLS * np.clip([across, up], -1, 2))
    _, kept = np.unique(cells[0] + 1j * cells[1], return_index=True)
    return Line(marks.x[kept], marks.y[kept])


def columns_of(runs: Curves | None, window: Window | None) -> dict[str, Floats]:
    """All curves of the runs as one table, so that one message moves them in one repaint."""
    ours, flow = (runs.iterates, runs.flow) if runs else (None, None)
    lines: dict[str, Line | None] = {
        f"{whose}_{part}": getattr(track, part, None)
        for whose, track in (("iterates", ours), ("flow", flow))
        for part in ("path", "convergence", "energy")
    }
    lines["marks"] = _distinct(ours.marks, window) if ours and window else None
    length = max((len(line.x) for line in lines.values() if line), default=0)
    columns = {}
    for name, line in lines.items():
        columns[f"{name}_x"], columns[f"{name}_y"] = padded = np.full((2, length), np.nan)
        if line:
            padded[:, : len(line.x)] = line.x, line.y
    return columns


class Courier:
    """Takes the curves and the charts' ranges to the page as one column, to be unpacked there.

    Each column or range would else take its own frames, and the browser may paint between them.
    """

    def __init__(self, table: ColumnDataSource, charts: Iterable[Chart]) -> None:
        self._charts = tuple(charts)
        self._packed = ColumnDataSource({"numbers": []})
        table.tags = [self._packed]  # a document holds only what its roots refer to
        ranges = [
            axis for chart in self._charts for axis in (chart.view.x_range, chart.view.y_range)
        ]
        parts = {"packed": self._packed, "table": table, "names": [*table.data], "ranges": ranges}
        self.unpack = CustomJS(args=parts, code=asset("unpack.js"))
        self._packed.js_on_change("data", self.unpack)

    def send(self, columns: dict[str, Floats]) -> None:
        ends = [end for chart in self._charts for end in chart.ends()]
        self._packed.data = {"numbers": np.concatenate([ends, *columns.values()])}


def curve(plot: figure, runs: ColumnDataSource, name: str, **look: object) -> None:
    """It is on the upper canvas, so that a slider repaints neither the axes nor the field."""
    plot.line(f"{name}_x", f"{name}_y", source=runs, line_join="bevel", level="overlay", **look)


def _fit(axis: Range1d, values: Floats, is_log: bool = False, is_count: bool = False) -> None:
    """An axis holds still for as long as its curves fit it well, so that they are seen to move."""
    values = values[np.isfinite(values) & (values > 0 if is_log else True)]
    if not len(values):
        return
    ends = np.array([values.min(), values.max(), axis.start, axis.end])
    low, high, start, end = np.log10(ends) if is_log else ends
    if start <= low and high <= end and high - low >= _LEAST_FILL * (end - start):
        return
    room = _ROOM * (high - low or abs(high) or 1)
    ends = np.array([0 if is_count else low - room, high + room])
    start, end = (10**ends if is_log else ends).tolist()
    axis.update(start=start, end=end)


class Chart:
    """A quantity against the number of steps, for the iterates and for the flow."""

    def __init__(self, name: str, scale: Literal["log", "linear"], runs: ColumnDataSource) -> None:
        self._name, self._is_log = name, scale == "log"
        self._across, self._up = Range1d(0, 1), Range1d(1, 10)  # not on the page: see Courier
        self.view = frame(
            figure(
                name=name,
                x_range=self._across.clone(),
                y_range=self._up.clone(),
                y_axis_type=scale,
                x_axis_label="steps",
                tools="",
                toolbar_location=None,
                min_border_left=74,
            )
        )
        for axis in self.view.axis:
            axis.ticker.desired_num_ticks = _CHART_TICKS
        if scale == "linear":
            self.view.yaxis.formatter = CustomJSTickFormatter(code=_SHORT_NUMBER)
        curve(self.view, runs, f"flow_{name}", color=INK, width=1.5)
        curve(self.view, runs, f"iterates_{name}", color=ITERATES, width=2)

    def fit(self, columns: dict[str, Floats], quantity: str) -> None:
        steps, heights = (
            np.append(
                columns[f"iterates_{self._name}_{axis}"], columns[f"flow_{self._name}_{axis}"]
            )
            for axis in "xy"
        )
        _fit(self._across, steps, is_count=True)
        _fit(self._up, heights, is_log=self._is_log)
        self.view.yaxis.axis_label = label(quantity)

    def ends(self) -> list[float]:
        return [self._across.start, self._across.end, self._up.start, self._up.end]
