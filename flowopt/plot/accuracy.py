"""How closely iterates follow their flow."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flowopt.analysis.comparison.result import Comparison, reference_of
from flowopt.errors import InputError, brief
from flowopt.plot import style
from flowopt.plot.curves import curve, draw_histories, draw_paths, frame, named_runs, samples
from flowopt.plot.landscape import draw_contours
from flowopt.plot.limits import LARGEST, log_extent
from flowopt.plot.plane import Plane
from flowopt.results.trajectory import Trajectory


def comparison(c: Comparison, ax: Axes | None = None) -> Axes:
    """The flow's path and the iterates, on contours of f.

    One variable is drawn against time. Of more than two, the first two are drawn, on the slice
    through the end of the flow's path.
    """
    require_comparison("comparison", c)
    names, curves = c.ode.names, []
    for name, run, index in compared_runs(c):
        times, rows = samples(run)
        across, up = (times, rows[:, 0]) if len(names) == 1 else rows.T[:2]
        found = curve(run, across, up, name, index)
        curves.append(found if index is None else replace(found, wild=True))  # the flow leads
    ax = style.axes(ax)
    if len(names) == 1:
        ax.set(xlim=frame([replace(k, wild=False) for k in curves], 0.03)[0], ylim=frame(curves)[1])
        draw_paths(ax, curves, starts=False)
        return style.finish(ax, "$t$", style.symbol(names[0]), grid=True)
    draw_contours(ax, Plane(c.flow, runs=[c.ode]), *frame(curves))
    draw_paths(ax, curves)
    title = f"the first two of {len(names)} coordinates" if len(names) > 2 else ""
    style.finish(ax, style.symbol(names[0]), style.symbol(names[1]), title)
    return style.legend_below(ax) if len(curves) > 3 else ax


def error(c: Comparison, ax: Axes | None = None) -> Axes:
    """The distance of each method's iterates from the flow, over time."""
    require_comparison("error", c)
    curves = [
        curve(run, run.t[: len(c.error[name])], c.error[name], name, index)
        for index, (name, run) in enumerate(c.runs.items())
    ]
    ax = style.axes(ax)
    draw_histories(ax, curves, log=any(np.any(k.up > 0) for k in curves))
    return style.finish(ax, "$t$", r"error $\Vert x_k - x(t_k)\Vert$", grid=True)


def error_against_step(c: Comparison, ax: Axes | None = None) -> Axes:
    """Each method's largest error at the steps tried. The slope is its order."""
    require_comparison("error_against_step", c)
    ax, tried, shown = style.axes(ax), [], []
    ax.set(xscale="log", yscale="log")
    for index, (name, (steps, errors)) in enumerate(c.refinement.items()):
        usable, order = (errors > 0) & (errors < LARGEST), c.order[name]
        slope = "order not measurable" if math.isnan(order) else f"order {order:.2f}"
        look: dict[str, Any] = style.series(index) | style.dots(index) | {"markersize": 6}
        ax.plot(steps[usable], errors[usable], label=f"{style.plain(name, 40)}: {slope}", **look)
        tried += list(steps)
        shown.append(errors[usable])
    ticks = np.unique(tried)
    ticks = ticks[:: -(-len(ticks) // 6)]
    ax.set_xticks(ticks, [f"{step:.3g}" for step in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlim(min(tried) / 1.2, max(tried) * 1.2)
    low, high = log_extent(shown, [False] * len(shown))
    ax.set_ylim(low, high * min(high / low, 1e30) ** 0.15)  # room for the legend
    return style.finish(ax, "step, in flow time", "largest error", grid=True)


def compared_runs(c: Comparison) -> list[tuple[str, Trajectory, int | None]]:
    """The flow and then the methods, each with the same look in every picture."""
    methods = [(name, run, index) for index, (name, run) in enumerate(c.runs.items())]
    return [(reference_of(c).name, c.ode, None), *methods]


def runs_to_draw(what: str, runs: Any) -> list[tuple[str, Trajectory, int | None]]:
    """Those of a comparison, or of a run, a list or a dict; there must be one at least."""
    named = compared_runs(runs) if isinstance(runs, Comparison) else named_runs(runs)
    if not named:
        raise InputError(f"plot.{what} needs at least one run")
    return named


def require_comparison(what: str, given: Any) -> None:
    if not isinstance(given, Comparison):
        raise InputError(f"plot.{what} needs the result of compare, not {brief(given)}")
