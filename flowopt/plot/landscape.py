"""Contours of an objective or of an energy."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from flowopt.accepts import Names, ObjectiveLike
from flowopt.arrays import Array
from flowopt.catalogue import posed
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective, as_objective
from flowopt.penalties.penalty import Penalty
from flowopt.plot import style
from flowopt.plot.breaks import Function, with_gaps
from flowopt.plot.feasibility import draw_infeasible
from flowopt.plot.framing import SEARCH_BUDGET
from flowopt.plot.limits import LARGEST, Limits, extent, given_limits
from flowopt.plot.plane import Held, Plane, plane_of
from flowopt.rules import x
from flowopt.stability.solutions import solution_near

Masked: TypeAlias = "np.ma.MaskedArray[Any, np.dtype[np.float64]]"

GRAPH_SAMPLES = 801  # more than a picture has pixels across; odd, so that the middle is one
_DEEP, _LINES, _UNDEFINED = "#c3d6e6", "#9db1c3", "#ebe8e4"
_BULK = (0.05, 0.95)  # the quantiles of a graph's values that a pole hardly moves
_NEAR_BULK = 3  # times their spread: values that are further off leave the picture


def contours(
    f: ObjectiveLike,
    xlim: ArrayLike | None = None,
    ylim: ArrayLike | None = None,
    *,
    at: Held | None = None,
    ax: Axes | None = None,
    penalty: Penalty | str | None = None,
    maximize: Names | None = None,
) -> Axes:
    """Labelled contours of f, darker where it is lower; for one variable, its graph.

    Parameters
    ----------
    f : Objective, str or SymPy expression
        What to draw.
    xlim, ylim : (float, float), optional
        By default the objective's domain, or else a frame round its minima.
    at : array_like or dict, optional
        Where the variables after the first two are held. By default, at a known minimiser.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    penalty : Penalty or str, optional
        A term g. The contours are then those of f + g, what is infeasible is hatched, and a
        minimum that a local search finds is marked.
    maximize : str or list of str, optional
        The maximised variables of a min-max problem, of which a stationary point is marked.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.plot.contours("x^2 + y^2 + z^2", at={"z": 1}).get_title()
    '$z$ = 1'
    """
    objective = as_objective(f)
    plane = plane_of(objective, at, form=posed(face_of(objective, Objective), penalty, maximize))
    xlim, ylim = given_limits("xlim", xlim), given_limits("ylim", ylim)
    xlim = xlim or plane.default_limits(plane.axes[0])
    ax, labels = style.axes(ax), [style.symbol(c.name) for c in plane.axes]
    if len(plane.axes) == 1:
        draw_graph(ax, plane.heights, np.linspace(xlim[0], xlim[1], GRAPH_SAMPLES), ylim)
        draw_infeasible(ax, plane, [xlim])
        is_sum = plane.form.penalty is not None and not plane.form.penalty.is_set
        style.finish(ax, labels[0], "$f + g$" if is_sum else "$f$", plane.problem(), grid=True)
        return _with_solution(ax, plane)
    lines = draw_contours(ax, plane, xlim, ylim or plane.default_limits(plane.axes[1]))
    if lines is not None:
        lines.set_edgecolor(style.MUTED)
        ax.clabel(lines, list(lines.levels)[1::2], fmt="%g", fontsize="x-small", colors=style.INK)
    style.finish(
        ax, labels[0], labels[1], "\n".join(filter(None, [plane.problem(), plane.remark()]))
    )
    return _with_solution(ax, plane)


def _with_solution(ax: Axes, plane: Plane) -> Axes:
    """Its mark, if it lies in the plane, and the key. The contours of f alone need neither."""
    f, form = plane.flow.f, plane.form
    if form.is_plain:
        return ax
    found = None if plane.is_dear else solution_near(f, form, plane.held[x], SEARCH_BUDGET)
    if found is not None:
        place = found[[c.index for c in plane.axes]]
        if np.allclose(plane.positions(place[None])[0], found):
            up = place[1] if len(place) == 2 else plane.heights(place[None])[0]
            label = "stationary point" if form.maximize else "solution"
            look: style.Look = {"color": style.INK, "markersize": 11, "zorder": 6, "label": label}
            ax.plot(place[0], up, "*", scalex=False, scaley=False, **look)
    return style.legend_below(ax)


def grid(xlim: Limits, ylim: Limits, count: int = 161) -> tuple[Array, Array, Array]:
    """Rising values along each axis, and every point as a row, with the first axis fastest."""
    across, up = (np.linspace(min(limits), max(limits), count) for limits in (xlim, ylim))
    return across, up, np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)


def masked(values: Array) -> Masked:
    """Without what is undefined, or too large to draw."""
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


def draw_contours(ax: Axes, plane: Plane, xlim: Limits, ylim: Limits) -> QuadContourSet | None:
    """Set the limits and shade the plane. Returns the contour lines, if there are any."""
    across, up, places = grid(xlim, ylim, plane.side)
    heights = plane.heights(places).reshape(len(up), -1)
    ax.set(xlim=xlim, ylim=ylim)
    draw_infeasible(ax, plane, [xlim, ylim])
    chosen, heights = levels(heights), masked(heights)
    if np.ma.is_masked(heights):
        ax.set_facecolor(_UNDEFINED)
        key = Rectangle((xlim[0], ylim[0]), 0, 0, color=_UNDEFINED, label="undefined or too large")
        ax.add_artist(key)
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
        low, high = np.quantile(values, _BULK)
        near = abs(values - (low + high) / 2) <= _NEAR_BULK * (high - low)
        ylim = extent([values[near]], [False])
    ax.set(xlim=(across[0], across[-1]), ylim=ylim)
    ax.plot(across, shown, **style.FLOW)
