"""The graph of an objective in three dimensions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from flowopt.accepts import ObjectiveLike
from flowopt.arrays import Array
from flowopt.errors import InputError, brief
from flowopt.objectives.objective import as_objective
from flowopt.plot import style
from flowopt.plot.breaks import Function
from flowopt.plot.curves import Curve, curve, frame, samples
from flowopt.plot.landscape import grid, masked
from flowopt.plot.limits import Limits, extent, given_limits
from flowopt.plot.plane import Held, plane_of
from flowopt.plot.runs import Runs, named_runs, require_variables

if TYPE_CHECKING:
    from mpl_toolkits.mplot3d import Axes3D

_SIDE = 121  # samples each way: Matplotlib sorts every face, so a finer surface is slow


def surface(
    f: ObjectiveLike,
    xlim: ArrayLike | None = None,
    ylim: ArrayLike | None = None,
    *,
    paths: Runs = (),
    log: bool = False,
    at: Held | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The graph of f over its first two variables.

    Parameters
    ----------
    f : Objective, str or SymPy expression
        What to draw.
    xlim, ylim : (float, float), optional
        By default the objective's domain, or else a frame round the paths.
    paths : Trajectory, list or dict
        Runs to draw on the surface.
    log : bool
        Makes the height log₁₀(1 + f − min f), with the least f in the picture.
    at : array_like or dict, optional
        Where the other variables are held.
    ax : Axes, optional
        One with the projection "3d". By default, that of a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.plot.surface("x^2 - y^2").name
    '3d'
    """
    objective, named = as_objective(f), named_runs(paths)
    if objective.n < 2:
        raise InputError("a surface needs two variables; plot.contours draws the graph of one")
    require_variables(named, objective.n, "objective")
    if ax is not None and getattr(ax, "name", None) != "3d":
        raise InputError(f"ax must come from add_subplot(projection='3d'), not be {brief(ax)}")
    plane, curves = plane_of(objective, at, [each.run for each in named]), []
    for each in named:
        _, rows = samples(each.run)
        curves.append(curve(each, rows[:, 0], rows[:, 1]))
    if curves and objective.domain is None:
        default_x, default_y = frame(curves)
    else:
        default_x, default_y = map(plane.default_limits, plane.axes)
    xlim, ylim = given_limits("xlim", xlim) or default_x, given_limits("ylim", ylim) or default_y
    across, up, places = grid(xlim, ylim, _SIDE)
    values = masked(plane.heights(places))
    if not values.count():
        raise InputError("f is undefined everywhere within these limits; give others")

    def lifted(heights: Array) -> Array:
        plain = masked(heights).filled(np.nan)
        return np.asarray(np.log10(1 + np.maximum(plain - values.min(), 0)) if log else plain)

    space: Axes3D = style.axes(ax, "3d")
    zlim = _draw_surface(space, across, up, lifted(values.filled(np.nan)).reshape(len(up), -1))
    for path in curves:
        _draw_path(space, path, across, up, lambda rows: lifted(plane.heights(rows)))
    space.set(xlim=xlim, ylim=ylim, zlim=zlim)
    space.set_zlabel(r"$\log_{10}(1 + f - \min f)$" if log else "$f$")
    _set_view(space)
    labels = [style.symbol(coordinate.name) for coordinate in plane.axes]
    return style.finish(space, labels[0], labels[1], plane.remark())


def _draw_surface(space: Axes3D, across: Array, up: Array, heights: Array) -> Limits:
    """Coloured by height and lit from one side. Returns the limits of the height."""
    space.computed_zorder = False  # paths stay visible where a ridge is in front of them
    low, high = extent([heights.ravel()], [False], 0)
    share, gap = np.nan_to_num((heights - low) / (high - low)), 1 / (_SIDE - 1)
    light = LightSource(250, 55).hillshade(share, dx=gap, dy=gap, vert_exag=0.6)
    colours = colormaps["Blues_r"](0.25 + 0.62 * share)[..., :3] * (0.72 + 0.28 * light[..., None])
    look = {"linewidth": 0, "antialiased": False, "rasterized": True, "shade": False, "zorder": 1}
    mesh = np.meshgrid(across, up)
    space.plot_surface(*mesh, heights, rcount=_SIDE, ccount=_SIDE, facecolors=colours, **look)
    return low, high


def _draw_path(space: Axes3D, path: Curve, across: Array, up: Array, height: Function) -> None:
    """Only where it is over the surface, since 3-D axes clip nothing."""
    shares = (path.across - across[0]) / np.ptp(across), (path.up - up[0]) / np.ptp(up)
    inside = np.all(abs(np.array(shares) - 0.5) <= 0.5, axis=0)
    places = np.where(inside, [path.across, path.up], [[across[0]], [up[0]]])
    space.plot(*places, np.where(inside, height(places.T), np.nan), **path.marked_line)


def _set_view(space: Axes3D) -> None:
    space.view_init(42, -62)
    space.set_box_aspect((4, 4, 2.6), zoom=0.88)
    for axis in (space.xaxis, space.yaxis, space.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
        axis._axinfo["grid"].update(color=style.FAINT)  # noqa: SLF001  it has no setter
        axis.set_major_locator(MaxNLocator(4))
