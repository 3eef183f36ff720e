"""The shading of what a constraint rules out."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from flowopt.arrays import Array
from flowopt.plot import style
from flowopt.plot.limits import Limits
from flowopt.plot.plane import Plane

_SIDE = 401  # of the grid, whose cells are about a pixel wide
_MOST_ENTRIES = 2_000_000  # of the points that are projected; more variables get a coarser grid
_LEAST_SIDE = 41
_EDGE = 0.75  # in cells: over half a diagonal, so a set with no interior shows as a line
_LOOK: style.Look = {"facecolor": (0.93, 0.92, 0.9, 0.62), "edgecolor": "#b9b2a8", "hatch": "//"}
_BORDER = "#6f675c"
_ORDER = 1.5  # over the contours, and under the streamlines and the paths


def remoteness(plane: Plane, window: list[Limits], side: int = _SIDE) -> Array | None:
    """On a grid from the bottom left, the distance to the feasible set, in units of its edge.

    Above 1 is infeasible. None if there is no constraint.
    """
    form = plane.form
    if form.penalty is None or form.penalty.nearest is None:
        return None
    n, shown = plane.flow.f.n, [c for c in plane.axes if c.is_position]
    side = min(side, max(int((_MOST_ENTRIES / n) ** 0.5), _LEAST_SIDE))
    lines = [np.linspace(min(limits), max(limits), side) for limits in window]
    places = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(lines))
    sizes = np.ptp(window, axis=1) / (side - 1)
    cells = np.full(n, sizes.min())
    for coordinate in shown:
        cells[coordinate.index] = sizes[plane.axes.index(coordinate)]
    points = plane.positions(places)
    gaps = np.linalg.norm((points - form.nearest(points)) / cells, axis=1)
    return np.asarray(gaps.reshape(-1, side) / _EDGE)


def draw_infeasible(ax: Axes, plane: Plane, window: list[Limits]) -> None:
    """Hatched, with an entry in the key. On a line, the hatching has the picture's height."""
    gaps = remoteness(plane, window)
    if gaps is None or gaps.max() <= 1:
        return
    across = np.linspace(min(window[0]), max(window[0]), gaps.shape[1])
    limits = window[1] if len(window) == 2 else ax.get_ylim()
    gaps = gaps if len(window) == 2 else np.vstack([gaps, gaps])
    up = np.linspace(min(limits), max(limits), len(gaps))
    fill: style.Look = {"colors": [_LOOK["facecolor"]], "hatches": [_LOOK["hatch"]]}
    region = ax.contourf(across, up, gaps, [1, gaps.max()], zorder=_ORDER, **fill)
    region.set(edgecolor=_LOOK["edgecolor"], linewidth=0)
    if gaps.min() < 1:
        ax.contour(across, up, gaps, [1], colors=_BORDER, linewidths=1.1, zorder=_ORDER)
    ax.add_collection(PolyCollection([], label="infeasible", **_LOOK), autolim=False)
