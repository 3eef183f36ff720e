"""The field of a flow: streamlines and nullclines in a plane, or a graph over a line."""

from __future__ import annotations

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array
from flowopt.plot import style
from flowopt.plot.breaks import without_false_zeros
from flowopt.plot.continua import draw_flat_region, draw_flat_stretches
from flowopt.plot.feasibility import draw_infeasible
from flowopt.plot.landscape import GRAPH_SAMPLES, draw_contours, draw_graph, grid, masked
from flowopt.plot.limits import Limits
from flowopt.plot.plane import Plane
from flowopt.rules import x

_STREAM = "#7d8d9d"
_ARROW_GAP = 40  # samples of a graph between the arrows on its axis


def draw_field(ax: Axes, plane: Plane, xlim: Limits, ylim: Limits, nullclines: bool) -> None:
    draw_contours(ax, plane, xlim, ylim)
    across, up, places = grid(xlim, ylim, plane.side)
    field = plane.field(places).T.reshape(2, len(up), -1)
    if plane.is_positional:
        draw_flat_region(ax, across, up, field)
    elif plane.axes[0].state is x:
        draw_flat_stretches(ax, plane, xlim)
    _draw_streamlines(ax, across, up, _parted(plane, places, field, jumps=False))
    if nullclines:
        _draw_nullclines(ax, plane, across, up, _parted(plane, places, field, jumps=True))


def _draw_streamlines(ax: Axes, across: Array, up: Array, field: Array) -> None:
    usable = masked(field)
    speed = np.ma.maximum(abs(usable[0]), abs(usable[1]))
    moving = speed.filled(0)[speed.filled(0) > 0]
    if not moving.size:
        return
    # Only the direction is drawn; taming the speed keeps Matplotlib's arithmetic in range.
    scale = np.maximum(speed.filled(0), np.median(moving))
    gaps = np.ma.getmaskarray(speed)
    u, v = (np.ma.masked_array(np.where(gaps, 0, rate) / scale, gaps) for rate in field)
    ax.streamplot(across, up, u, v, color=_STREAM, linewidth=0.6, arrowsize=0.75, density=0.9)


def _draw_nullclines(ax: Axes, plane: Plane, across: Array, up: Array, field: Array) -> None:
    looks = [(style.COLOURS[2], "--"), (style.COLOURS[3], "-.")]
    for coordinate, rate, (colour, dashes) in zip(plane.axes, masked(field), looks, strict=True):
        if rate.count() and rate.min() <= 0 <= rate.max() and rate.min() < rate.max():
            lines = ax.contour(
                across, up, rate, [0], colors=colour, linestyles=dashes, linewidths=1.5, zorder=2.5
            )
            if any(np.size(path.vertices) for path in lines.get_paths()):
                label = f"{style.symbol(coordinate.name)} nullcline"
                ax.plot([], [], color=colour, linestyle=dashes, label=label)


def _parted(plane: Plane, places: Array, field: Array, jumps: bool) -> Array:
    """The field on a grid, with gaps at poles and perhaps jumps, which no line may cross."""
    nodes, usable = places.reshape(*field.shape[1:], 2), masked(field).filled(np.nan)
    return np.array(
        [without_false_zeros(partial(_rate, plane, i), nodes, usable[i], jumps) for i in (0, 1)]
    )


def _rate(plane: Plane, index: int, places: Array) -> Array:
    return plane.field(places)[:, index]


def draw_phase_line(ax: Axes, plane: Plane, xlim: Limits, ylim: Limits | None) -> None:
    across = np.linspace(*xlim, GRAPH_SAMPLES)
    draw_graph(ax, partial(_rate, plane, 0), across, ylim)
    if ylim is None:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -(high - low) / 20), max(high, (high - low) / 20))
    draw_flat_stretches(ax, plane, xlim)
    draw_infeasible(ax, plane, [xlim])
    ax.axhline(0, color=_STREAM, linewidth=0.8)
    places = across[_ARROW_GAP // 2 :: _ARROW_GAP]
    rightward = _rate(plane, 0, places[:, None]) * np.sign(xlim[1] - xlim[0])
    for marker, chosen in ((">", places[rightward > 0]), ("<", places[rightward < 0])):
        ax.plot(chosen, np.zeros_like(chosen), marker, color=_STREAM, markersize=5)
