"""The charts of convergence and energy, and what all plots share."""

from __future__ import annotations

from typing import Literal

import numpy as np
from bokeh.models import ColumnDataSource, DataRange1d
from bokeh.plotting import figure

from flowopt.explorer.page.markup import FAINT, INK, ITERATES, MUTED, label
from flowopt.explorer.scene import Line


def frame(plot: figure) -> figure:
    plot.update(sizing_mode="stretch_both", outline_line_color=FAINT, min_border_right=14)
    plot.toolbar.logo = None
    plot.grid.grid_line_color = FAINT
    plot.axis.update(
        axis_line_color=None,
        major_tick_line_color=FAINT,
        minor_tick_line_color=None,
        major_label_text_color=MUTED,
        axis_label_text_color=MUTED,
        axis_label_text_font_style="normal",
    )
    return plot


class Curve:
    """Lines of one look, drawn as one with gaps."""

    def __init__(
        self, plot: figure, name: str, color: str, width: float = 1, alpha: float = 1
    ) -> None:
        self._source = ColumnDataSource({"x": [], "y": []}, name=name)
        self._shown: list[Line] = []
        plot.line(source=self._source, color=color, width=width, alpha=alpha, line_join="bevel")

    def show(self, *lines: Line | None) -> None:
        if (present := [line for line in lines if line]) != self._shown:
            self._shown = present
            self._source.data = {
                "x": np.concatenate([[], *(np.append(line.x, np.nan) for line in present)]),
                "y": np.concatenate([[], *(np.append(line.y, np.nan) for line in present)]),
            }


class Chart:
    """A quantity against the number of steps, for the iterates and for the flow."""

    def __init__(self, name: str, scale: Literal["log", "linear"]) -> None:
        self.view = frame(
            figure(
                name=name,
                x_range=DataRange1d(range_padding=0),
                y_axis_type=scale,
                x_axis_label="steps",
                tools="",
                toolbar_location=None,
                min_border_left=70,
            )
        )
        self._iterates = Curve(self.view, f"{name}_of_iterates", ITERATES, width=2)
        self._flow = Curve(self.view, f"{name}_of_flow", INK, width=1.5)

    def show(self, iterates: Line | None, flow: Line | None, quantity: str) -> None:
        self._iterates.show(iterates)
        self._flow.show(flow)
        self.view.yaxis.axis_label = label(quantity)
