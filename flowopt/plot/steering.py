"""An optimal path and its control, over time."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

from matplotlib.axes import Axes

from flowopt.errors import InputError, brief, choose
from flowopt.plot import style
from flowopt.plot.curves import curve, draw_histories, samples
from flowopt.plot.runs import NamedRun
from flowopt.results.optimal_path import OptimalPath
from flowopt.results.trajectory import dense_output

_MOST_LINES = 8  # more could not be told apart


def control(path: OptimalPath, show: Literal["x", "u", "p"] = "x", ax: Axes | None = None) -> Axes:
    """The state, the control or the costate of an optimal path, against time.

    Parameters
    ----------
    path : OptimalPath
        The result of `optimal_control`.
    show : {"x", "u", "p"}
        Which of the three to draw.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> path = fo.optimal_control("x^2/2", 1, steps=3)
    >>> fo.plot.control(path, "u").get_ylabel()
    'control'
    """
    if not isinstance(path, OptimalPath):
        raise InputError(f"plot.control needs the result of optimal_control, not {brief(path)}")
    quantities = {"x": ("state", path.x), "u": ("control", path.u), "p": ("costate", path.p)}
    label, rows = choose("quantity", show, quantities)
    times, rows = (path.t[: len(rows)], rows) if dense_output(path) is None else samples(path, show)
    names = [name if show == "x" else f"{show}_{name}" for name in path.names[:_MOST_LINES]]
    ax = style.axes(ax)
    curves = [curve(NamedRun(name, path, i), times, rows[:, i]) for i, name in enumerate(names)]
    curves = [replace(c, label=style.symbol(name)) for c, name in zip(curves, names, strict=True)]
    draw_histories(ax, curves, log=False)
    title = f"optimal path, with cost {path.cost:.6g}" if path.success else f"search {path.status}"
    if len(names) < len(path.names):
        title += f"; the first {len(names)} of {len(path.names)} coordinates"
    return style.finish(ax, "$t$" if path.k is None else "$k$", label, title, grid=True)
