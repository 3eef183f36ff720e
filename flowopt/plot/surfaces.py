"""The graph of an objective in three dimensions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from matplotlib.ticker import MaxNLocator

from flowopt.arrays import Array
from flowopt.errors import InputError, brief
from flowopt.flows.first_order import gradient
from flowopt.objectives.objective import as_objective
from flowopt.plot import style
from flowopt.plot.curves import curve, frame, named_runs, samples
from flowopt.plot.landscape import grid, masked
from flowopt.plot.limits import extent, given_limits
from flowopt.plot.plane import Plane
from flowopt.plot.thinning import spaced


def surface(
    f: Any,
    xlim: Any = None,
    ylim: Any = None,
    *,
    paths: Any = (),
    log: bool = False,
    at: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """f over its first two variables, with `paths` (a run, a list or a dict) drawn on it.

    With `log` the height is log₁₀(1 + f − min f), with the least f in the picture. The limits
    default to the objective's domain, or else to the paths. Other variables are held at `at`.
    `ax` must have the projection "3d".
    """
    f, named = as_objective(f), named_runs(paths)
    if f.n < 2:
        raise InputError("a surface needs two variables; plot.contours draws the graph of one")
    for name, run, _ in named:
        if len(run.names) != f.n:
            raise InputError(f"{name} has {len(run.names)} variables, but the objective {f.n}")
    if ax is not None and getattr(ax, "name", None) != "3d":
        raise InputError(f"ax must come from add_subplot(projection='3d'), not be {brief(ax)}")
    plane = Plane(gradient(f), at=at, runs=[run for _, run, _ in named])
    curves = [curve(run, *samples(run)[1].T[:2], name, i) for name, run, i in named]  # type: ignore[call-arg]
    framed = frame(curves) if curves and f.domain is None else map(plane.default_limits, plane.axes)
    default_x, default_y = framed
    xlim, ylim = given_limits("xlim", xlim) or default_x, given_limits("ylim", ylim) or default_y
    across, up, places = grid(xlim, ylim, 121)
    values = masked(plane.heights(places))
    if not values.count():
        raise InputError("f is undefined everywhere within these limits; give others")

    def lifted(heights: Any) -> Array:
        plain = masked(heights).filled(np.nan)
        return np.asarray(np.log10(1 + np.maximum(plain - values.min(), 0)) if log else plain)

    heights = lifted(values.filled(np.nan)).reshape(len(up), -1)
    space: Any = style.axes(ax, "3d")
    space.computed_zorder = False  # paths stay visible where a ridge is in front of them
    low, high = extent([heights.ravel()], [False], 0)
    share = np.nan_to_num((heights - low) / (high - low))
    light = LightSource(250, 55).hillshade(share, dx=1 / 120, dy=1 / 120, vert_exag=0.6)
    colours = colormaps["Blues_r"](0.25 + 0.62 * share)[..., :3] * (0.72 + 0.28 * light[..., None])
    look = {"linewidth": 0, "antialiased": False, "rasterized": True, "shade": False, "zorder": 1}
    mesh = np.meshgrid(across, up)
    space.plot_surface(*mesh, heights, rcount=121, ccount=121, facecolors=colours, **look)
    for c in curves:
        shares = (c.across - across[0]) / np.ptp(across), (c.up - up[0]) / np.ptp(up)
        inside = np.all(abs(np.array(shares) - 0.5) <= 0.5, axis=0)
        path = np.where(inside, [c.across, c.up], [[across[0]], [up[0]]])
        marks = c.dots | {"markevery": spaced(*shares), "linewidth": 1} if c.discrete else {}
        space.plot(*path, np.where(inside, lifted(plane.heights(path.T)), np.nan), **c.line | marks)
    space.set(xlim=xlim, ylim=ylim, zlim=(low, high))
    space.set_zlabel(r"$\log_{10}(1 + f - \min f)$" if log else "$f$")
    space.view_init(42, -62)
    space.set_box_aspect((4, 4, 2.6), zoom=0.88)
    for axis in (space.xaxis, space.yaxis, space.zaxis):
        axis.set_pane_color((1, 1, 1, 0))
        axis._axinfo["grid"].update(color=style.FAINT)  # 3-D axes have no public way
        axis.set_major_locator(MaxNLocator(4))
    labels = [style.symbol(c.name) for c in plane.axes]
    return style.finish(space, labels[0], labels[1], plane.remark())
