"""The charts of convergence and energy, and what all plots share."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from bokeh.models import ColumnDataSource, CustomJSTickFormatter, DataRange1d
from bokeh.plotting import figure

from flowopt.explorer.page.markup import FAINT, INK, ITERATES, MUTED, label
from flowopt.explorer.scene import Line, Runs
from flowopt.explorer.scene.parts import Floats

_CHART_TICKS = 4  # their labels are most of the cost of painting a chart
_SHORT_NUMBER = """const near = +tick.toPrecision(12)
return (Math.abs(near) >= 1e5 ? near.toExponential() : String(near)).replace("e+", "e")"""


def frame(plot: figure) -> figure:
    plot.update(sizing_mode="stretch_both", outline_line_color=FAINT, min_border_right=14)
    plot.toolbar.logo = None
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


def columns_of(runs: Runs | None) -> dict[str, Floats]:
    """All curves of the runs as one table, so that one message moves them in one repaint."""
    ours, flow = (runs.iterates, runs.flow) if runs else (None, None)
    lines: dict[str, Line | None] = {
        f"{whose}_{part}": getattr(track, part, None)
        for whose, track in (("iterates", ours), ("flow", flow))
        for part in ("path", "convergence", "energy")
    }
    lines["marks"] = ours.marks if ours else None
    length = max((len(line.x) for line in lines.values() if line), default=0)
    columns = {}
    for name, line in lines.items():
        columns[f"{name}_x"], columns[f"{name}_y"] = padded = np.full((2, length), np.nan)
        if line:
            padded[:, : len(line.x)] = line.x, line.y
    return columns


def curve(plot: figure, runs: ColumnDataSource, name: str, **look: object) -> None:
    plot.line(f"{name}_x", f"{name}_y", source=runs, line_join="bevel", **look)


class Chart:
    """A quantity against the number of steps, for the iterates and for the flow."""

    def __init__(self, name: str, scale: Literal["log", "linear"], runs: ColumnDataSource) -> None:
        self.view = frame(
            figure(
                name=name,
                x_range=DataRange1d(range_padding=0),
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

    def name_quantity(self, quantity: str) -> None:
        self.view.yaxis.axis_label = label(quantity)
