"""Equilibria that are not isolated: curves of them, and regions where the field is flat."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.patheffects import withStroke

from flowopt.arrays import Array
from flowopt.plot import style
from flowopt.plot.landscape import GRAPH_SAMPLES
from flowopt.plot.limits import Limits
from flowopt.plot.plane import Plane
from flowopt.plot.skeleton import places_of
from flowopt.stability.equilibrium import Equilibrium

_FILLS = {"attracting": style.INK, "repelling": "w", "": style.MUTED}
_KINDS = {"minimum": "minima", "maximum": "maxima", "saddle": "saddles"}
_CLEAR = 1e-4  # of the field's typical rate: the sign of a smaller eigenvalue says nothing
_PROBES = 9  # along the diagonal, for that rate
_FLAT = "flat: the field is 0 as computed"  # which an underflow makes it too
_FLAT_COLOUR = "#d9c9a3"


def draw_curves(
    ax: Axes,
    plane: Plane,
    window: Sequence[Limits],
    samples: Sequence[Equilibrium],
    traced: Sequence[Equilibrium],
) -> None:
    """A dot at each point that was found. They merge into a line only where they lie close."""
    found = [*samples, *traced]
    places = places_of(plane, found)
    probes = np.column_stack([np.linspace(low, high, _PROBES) for low, high in window])
    rates = abs(plane.field(probes)) / np.ptp(window, axis=1)
    floor = _CLEAR * np.median(np.nan_to_num(rates).max(axis=1))
    effects = np.array([_effect(point, floor) for point in found])
    for effect, fill in _FILLS.items():
        if not (chosen := effects == effect).any():
            continue
        kinds = {point.kind for point, is_in in zip(samples, chosen, strict=False) if is_in}
        kind = _KINDS.get(str(kinds.pop())) if len(kinds) == 1 else None
        words = [f"{effect} equilibria".strip(), "not isolated"] + [f"{kind} of $f$"] * bool(kind)
        for colour, size in ((style.INK, 4.5), (fill, 2.8)):
            ax.plot(*places[chosen].T, "o", color=colour, markersize=size, mew=0, zorder=2.9)
        outline = [withStroke(linewidth=4.5, foreground=style.INK)]
        ax.plot([], [], color=fill, linewidth=2.8, path_effects=outline, label=", ".join(words))


def _effect(point: Equilibrium, floor: float) -> str:
    """What the linearisation says across the curve, leaving out the eigenvalue along it."""
    rates = point.eigenvalues[np.argsort(np.abs(point.eigenvalues))[1:]].real
    if np.any(rates > floor):
        return "repelling"
    return "attracting" if rates.size and np.all(rates < -floor) else ""


def draw_flat_region(ax: Axes, across: Array, up: Array, field: Array) -> None:
    """The cells of a grid at whose four corners the field vanishes."""
    still = (field == 0).all(axis=0)
    cells = still[1:, 1:] & still[1:, :-1] & still[:-1, 1:] & still[:-1, :-1]
    if cells.any():
        shade = np.ma.masked_array(np.ones(cells.shape), ~cells)
        colours = ListedColormap([_FLAT_COLOUR])
        ax.pcolormesh(across, up, shade, cmap=colours, zorder=1.5, rasterized=True)
        ax.add_collection(PolyCollection([], facecolor=_FLAT_COLOUR, label=_FLAT), autolim=False)


def draw_flat_stretches(ax: Axes, plane: Plane, xlim: Limits) -> None:
    """Where the field vanishes all along the axis of a phase line or a phase plane."""
    across = np.linspace(*xlim, GRAPH_SAMPLES)
    places = np.column_stack([across, 0 * across])[:, : len(plane.axes)]
    still = (plane.field(places) == 0).all(axis=1)
    if (still[1:] & still[:-1]).any():
        look: style.Look = {"color": _FLAT_COLOUR, "linewidth": 6, "solid_capstyle": "butt"}
        ax.plot(across, np.where(still, 0, np.nan), zorder=2.9, label=_FLAT, **look)
