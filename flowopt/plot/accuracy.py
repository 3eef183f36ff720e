"""How closely iterates follow their flow."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from flowopt.analysis.comparison.result import Comparison, reference_of
from flowopt.plot import style
from flowopt.plot.curves import Curve, curve, draw_histories, draw_paths, frame, samples
from flowopt.plot.landscape import draw_contours
from flowopt.plot.limits import LARGEST, log_extent
from flowopt.plot.plane import Plane
from flowopt.plot.runs import compared_runs, method_label, require_comparison

_MOST_TICKS = 6
_LEGEND_ROOM, _WIDEST = 0.15, 1e30  # a share of the errors' decades, of which so many count


def comparison(c: Comparison, ax: Axes | None = None) -> Axes:
    """The flow's path and the iterates, on contours of f.

    One variable is drawn against time. Of more than two, the first two are drawn, on the slice
    through the end of the flow's path.

    Parameters
    ----------
    c : Comparison
        The result of `compare`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2 + 2y^2"), "explicit_euler", [1, 1], 0.1, t_end=2)
    >>> fo.plot.comparison(c).get_xlabel()
    '$x$'
    """
    require_comparison("comparison", c)
    names, curves = c.ode.names, compared_paths(c)
    ax = style.axes(ax)
    if len(names) == 1:
        whole_time, _ = frame([replace(each, wild=False) for each in curves], margin=0.03)
        ax.set(xlim=whole_time, ylim=frame(curves)[1])
        draw_paths(ax, curves, starts=False)
        return style.finish(ax, "$t$", style.symbol(names[0]), grid=True)
    draw_contours(ax, Plane(reference_of(c).flow, runs=[c.ode]), *frame(curves))
    draw_paths(ax, curves)
    title = f"the first two of {len(names)} coordinates" if len(names) > 2 else ""
    style.finish(ax, style.symbol(names[0]), style.symbol(names[1]), title)
    return style.legend_below(ax)


def compared_paths(c: Comparison) -> list[Curve]:
    """The flow, which sets the frame, and then the iterates, which may leave it."""
    curves = []
    for named in compared_runs(c):
        times, rows = samples(named.run)
        across, up = (times, rows[:, 0]) if rows.shape[1] == 1 else rows.T[:2]
        found = curve(named, across, up)
        curves.append(found if named.look is None else replace(found, wild=True))
    return curves


def error(c: Comparison, ax: Axes | None = None) -> Axes:
    """The distance of each method's iterates from the flow, over time.

    Parameters
    ----------
    c : Comparison
        The result of `compare`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2 + 2y^2"), "explicit_euler", [1, 1], 0.1, t_end=2)
    >>> fo.plot.error(c).get_yscale()
    'log'
    """
    require_comparison("error", c)
    _, *methods = compared_runs(c)
    curves = []
    for named, errors in zip(methods, c.error.values(), strict=True):
        curves.append(curve(named, named.run.t[: len(errors)], errors))
    ax = style.axes(ax)
    draw_histories(ax, curves, log=any(np.any(each.up > 0) for each in curves))
    return style.finish(ax, "$t$", r"error $\Vert x_k - x(t_k)\Vert$", grid=True)


def error_against_step(c: Comparison, ax: Axes | None = None) -> Axes:
    """Each method's largest error at the steps tried. The slope is its order.

    Parameters
    ----------
    c : Comparison
        The result of `compare`.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> c = fo.compare(fo.flows.gradient("x^2 + 2y^2"), "explicit_euler", [1, 1], 0.1, t_end=2)
    >>> fo.plot.error_against_step(c).get_ylabel()
    'largest error'
    """
    require_comparison("error_against_step", c)
    ax, tried, shown = style.axes(ax), [], []
    ax.set(xscale="log", yscale="log")
    for index, (name, (steps, errors)) in enumerate(c.refinement.items()):
        usable, order = (errors > 0) & (errors < LARGEST), c.order[name]
        slope = "order not measurable" if math.isnan(order) else f"order {order:.2f}"
        label = f"{style.plain(method_label(c, name), style.LONGEST_NAME)}: {slope}"
        look: style.Look = style.series(index) | style.dots(index) | {"markersize": 6}
        ax.plot(steps[usable], errors[usable], label=label, **look)
        tried += list(steps)
        shown.append(errors[usable])
    ticks = np.unique(tried)
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]
    ax.set_xticks(ticks, [f"{step:.3g}" for step in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlim(min(tried) / 1.2, max(tried) * 1.2)
    low, high = log_extent(shown, [False] * len(shown))
    ax.set_ylim(low, high * min(high / low, _WIDEST) ** _LEGEND_ROOM)
    return style.finish(ax, "step, in flow time", "largest error", grid=True)
