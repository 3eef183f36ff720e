"""Contours of an objective or of an energy."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from flowopt.arrays import Array
from flowopt.flows.first_order import gradient
from flowopt.objectives.objective import as_objective
from flowopt.plot import style
from flowopt.plot.breaks import Function, with_gaps
from flowopt.plot.limits import LARGEST, Limits, extent, given_limits
from flowopt.plot.plane import Plane

_DEEP, _LINES = "#c3d6e6", "#9db1c3"


def contours(
    f: Any, xlim: Any = None, ylim: Any = None, *, at: Any = None, ax: Axes | None = None
) -> Axes:
    """Labelled contours of f, darker where it is lower; for one variable, its graph.

    The limits default to the objective's domain. Variables after the first two are held at `at`,
    a point or a dict by name, which defaults to a known minimiser.
    """
    plane = Plane(gradient(as_objective(f)), at=at)
    xlim, ylim = given_limits("xlim", xlim), given_limits("ylim", ylim)
    xlim = xlim or plane.default_limits(plane.axes[0])
    ax, labels = style.axes(ax), [style.symbol(c.name) for c in plane.axes]
    if len(plane.axes) == 1:
        draw_graph(ax, plane.heights, np.linspace(xlim[0], xlim[1], 801), ylim)
        return style.finish(ax, labels[0], "$f$", grid=True)
    lines = draw_contours(ax, plane, xlim, ylim or plane.default_limits(plane.axes[1]))
    if lines is not None:
        lines.set_edgecolor(style.MUTED)
        ax.clabel(lines, lines.levels[1::2], fmt="%g", fontsize="x-small", colors=style.INK)
    return style.finish(ax, labels[0], labels[1], plane.remark())


def grid(xlim: Limits, ylim: Limits, count: int = 161) -> tuple[Array, Array, Array]:
    """Rising values along each axis, and every point as a row, with the first axis fastest."""
    across, up = (np.linspace(min(limits), max(limits), count) for limits in (xlim, ylim))
    return across, up, np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)


def masked(values: Array) -> Any:
    usable = abs(values) < LARGEST
    return np.ma.masked_array(np.where(usable, values, 0), ~usable)


def levels(heights: Array, count: int = 13) -> Array:
    """Quantiles, so that any scale of f fills the picture; closer together in the valleys."""
    values = masked(heights).compressed()
    if not values.size:
        return np.empty(0)
    low, high = values.min(), values.max()
    inner = values[(low < values) & (values < high)]  # a plateau would swallow the levels
    if not inner.size:
        return np.array([(low + high) / 2] if low < high else [])
    found = np.unique(np.quantile(inner, (np.arange(1, count + 1) / (count + 0.5)) ** 2))
    for digits in range(2, 12):  # as round as they can be while keeping their spacing
        rounded = np.array([float(f"{level:.{digits}g}") for level in found])
        if np.all(abs(rounded - found) < np.diff(found, prepend=low) / 4):
            return np.unique(rounded[rounded < high])
    return found


def draw_contours(ax: Axes, plane: Plane, xlim: Limits, ylim: Limits) -> Any:
    """Set the limits and shade the plane. Returns the contour lines, if there are any."""
    across, up, places = grid(xlim, ylim)
    heights = plane.heights(places).reshape(len(up), -1)
    ax.set(xlim=xlim, ylim=ylim)
    chosen, heights = levels(heights), masked(heights)
    if np.ma.is_masked(heights):
        ax.set_facecolor("#ebe8e4")  # shows where the height is undefined
    if not chosen.size:
        return None
    shades = np.linspace(to_rgb(_DEEP), (1, 1, 1), len(chosen) + 1)
    bands = [np.nextafter(heights.min(), -np.inf), *chosen, heights.max()]
    ax.contourf(across, up, heights, bands, colors=shades, zorder=0)
    return ax.contour(
        across, up, heights, chosen, colors=_LINES, linewidths=0.5, linestyles="-", zorder=1
    )


def draw_graph(ax: Axes, function: Function, across: Array, ylim: Limits | None) -> None:
    """A function of one variable, framed so that a pole does not flatten the rest."""
    across, up = with_gaps(function, across, function(across[:, None]))
    shown = masked(up)
    if ylim is None and shown.count():
        values = shown.compressed()
        low, high = np.quantile(values, [0.05, 0.95])
        near = abs(values - (low + high) / 2) <= 3 * (high - low)
        ylim = extent([values[near]], [False])
    ax.set(xlim=(across[0], across[-1]), ylim=ylim)
    ax.plot(across, shown, **style.FLOW)
