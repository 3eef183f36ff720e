"""Basins of attraction."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from flowopt.arrays import Array, Indices
from flowopt.errors import InputError, brief, listing, whole
from flowopt.faces import face_of, spec_of
from flowopt.plot import style
from flowopt.plot.attractors import attractors_of, draw_attractors, tints_of
from flowopt.plot.fates import CYCLING, DIVERGED, FAILED, UNSETTLED, fates_of
from flowopt.plot.feasibility import draw_infeasible
from flowopt.plot.landscape import grid
from flowopt.plot.limits import Limits, given_limits
from flowopt.plot.maps import edges, held_settings
from flowopt.plot.plane import Held, Plane, plane_of
from flowopt.results.sweep import Sweep
from flowopt.rules import x
from flowopt.sweeps.sweep import sweep
from flowopt.systems.form import form_of
from flowopt.systems.spec import FlowSpec, SystemSpec
from flowopt.systems.system import System

_HATCHES = {
    DIVERGED: ("diverged", "xxx"),
    FAILED: ("failed", "|||"),
    CYCLING: ("cycling", "oo"),
    UNSETTLED: ("unsettled", ".."),
}
_SIDES = (4, 12, 25, 50, 100, 200)  # of the grids that are swept in turn, unless one is asked for
_PATIENCE = 3  # seconds: a grid that takes longer is the last
_LARGEST_SIDE = 2000  # more than a picture has pixels
_FLOW_OPTIONS = {"t_end": 200, "gtol": 1e-7, "rtol": 1e-7, "atol": 1e-10}  # finer than it shows


@dataclass(frozen=True, kw_only=True)
class _Chart:
    """The runs of a sweep at one setting, laid out in one or two coordinates."""

    found: Sweep
    setting: tuple[int, ...]  # its place in the sweep's grid
    names: list[str]  # of the coordinates
    window: list[Limits]
    starts: Array  # a row for each run, in those coordinates
    ends: Array
    side: int  # in pixels
    remark: str  # on what is held
    plane: Plane | None = None  # a finished sweep has none


def basins(
    system: System | Sweep,
    xlim: ArrayLike | None = None,
    ylim: ArrayLike | None = None,
    *,
    resolution: int | None = None,
    at: Held | None = None,
    ax: Axes | None = None,
    **options: object,
) -> Axes:
    """Each start, tinted by the point where its run ends, or hatched if it ends at none.

    The key says whether each such point is a minimum, a saddle or a maximum of f. Of more than 16
    points, those of one kind share a tint.

    The plane is that of the first two variables, or (x, v) for an inertial flow in one variable.

    Parameters
    ----------
    system : Flow, Algorithm or Sweep
        A flow or an algorithm is swept over a square grid. Of a Sweep, each place shows its
        nearest start.
    xlim, ylim : (float, float), optional
        By default the objective's domain, a frame round its minima, or a Sweep's starts.
    resolution : int, optional
        The side of the grid. By default 200, or less where that would take long; the title then
        says so.
    at : array_like or dict, optional
        Where the other variables are held. For a Sweep, a value for each setting that was swept.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    **options
        Those of `sweep`, such as step=. A flow has t_end=200 unless given.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("(x^2 - 1)^2 + y^2")
    >>> fo.plot.basins(descent, step=0.05, resolution=10).get_title()
    'gradient descent, step 0.05'
    """
    limits = [given_limits("xlim", xlim), given_limits("ylim", ylim)]
    sides = _SIDES if resolution is None else (whole("resolution", resolution, 2),)
    if sides[-1] > _LARGEST_SIDE:
        raise InputError(f"resolution is limited to {_LARGEST_SIDE}, not {sides[-1]}")
    if isinstance(system, Sweep):
        if options:
            raise InputError(f"this sweep has been run already, so leave out {listing(options)}")
        chart = _chart_of_sweep(system, limits, sides[-1], at)
    elif isinstance(system, System):
        chart = _chart_of_system(spec_of(system), limits, sides, at, options)
    else:
        raise InputError(f"plot.basins needs a flow, an algorithm or a sweep, not {brief(system)}")
    ax = style.axes(ax)
    _draw(ax, chart)
    labels = [*map(style.symbol, chart.names), ""]
    style.finish(ax, labels[0], labels[1], _title(chart, is_coarse=chart.side < sides[-1]))
    return style.legend_below(ax)


def _chart_of_sweep(found: Sweep, limits: list[Limits | None], side: int, at: object) -> _Chart:
    held, remark = held_settings(found, at)
    loose = [name for name, values in found.over.items() if len(values) > 1 and name not in held]
    if loose:
        raise InputError(f"basins are for one setting; give {listing(loose)} a value with at=")
    setting = tuple(held.get(name, 0) for name in found.over)
    columns = np.flatnonzero(np.ptp(found.starts, axis=0))
    if len(columns) not in (1, 2):
        raise InputError(f"the starts must vary in one or two variables, not {len(columns)}")
    starts = found.starts[:, columns]
    extents = [(column.min(), column.max()) for column in starts.T]
    return _Chart(
        found=found,
        setting=setting,
        names=[found.names[column] for column in columns],
        window=[given or own for given, own in zip(limits, extents, strict=False)],
        starts=starts,
        ends=found.x_final[setting][:, columns],
        side=side,
        remark=remark,
    )


def _chart_of_system(
    system: SystemSpec,
    limits: list[Limits | None],
    sides: Sequence[int],
    at: Held | None,
    options: Mapping[str, object],
) -> _Chart:
    plane = (
        Plane(system, at=at)
        if isinstance(system, FlowSpec)
        else plane_of(system.f, at, form=form_of(system))
    )
    window = [
        given or plane.default_limits(coordinate)
        for given, coordinate in zip(limits, plane.axes, strict=False)
    ]
    if "over" in options:
        raise InputError("basins are for one setting; run sweep with over=, and pass it with at=")
    for side in sides:
        began = time.monotonic()
        if len(window) == 2:
            _, _, starts = grid(window[0], window[1], side)
        else:
            starts = np.linspace(min(window[0]), max(window[0]), side)[:, None]
        found = _swept(system, plane, starts, options)
        if time.monotonic() - began > _PATIENCE and side > sides[0]:  # the first compiles
            break
    finals, ends = {"x_final": found.x_final, **found.extra}, []
    for coordinate in plane.axes:
        rows = finals[f"{coordinate.state.data[1]}_final"].reshape(len(starts), -1)
        ends.append(rows[:, coordinate.index])
    return _Chart(
        found=found,
        setting=(),
        names=[coordinate.name for coordinate in plane.axes],
        window=window,
        starts=starts,
        ends=np.column_stack(ends),
        side=side,
        remark=plane.remark(),
        plane=plane,
    )


def _swept(system: SystemSpec, plane: Plane, starts: Array, options: Mapping[str, object]) -> Sweep:
    states = plane.states(starts)
    x0 = states.pop(x)
    settings: dict[str, Any] = {}
    if isinstance(system, FlowSpec):
        settings |= _FLOW_OPTIONS
        if not plane.is_positional or not plane.at_rest:
            vectors = [state for state in states if state.rank]
            settings["initial"] = {state.data[1]: states[state] for state in vectors}
            settings["t0"] = float(system.singular)  # such a flow is at rest at 0
    settings.update(options)
    return sweep(face_of(system, System), x0, **settings)


def _title(chart: _Chart, is_coarse: bool) -> str:
    settings = chart.found.settings
    title = style.label(str(settings.get("system", "")))
    if "t_end" in settings and not title.endswith(("flow", "field")):
        title += " flow"
    if isinstance(step := settings.get("step"), float):
        title += f", step {step:g}"
    if t0 := settings.get("t0"):
        title += f" from $t$ = {t0:g}"
    if is_coarse:
        title += f", from only {len(chart.starts)} starts"
    if chart.remark:
        title += f", with {chart.remark}"
    if chart.plane is not None and (problem := chart.plane.problem()):
        title += f"\n{problem}"
    return title


def _draw(ax: Axes, chart: _Chart) -> None:
    found, setting = chart.found, chart.setting
    fates, attractors = attractors_of(found, setting, *fates_of(found, setting))
    window, starts, ends = chart.window, chart.starts, chart.ends
    if len(window) == 1:  # a strip
        window = [window[0], (-1, 1)]
        starts, ends = np.c_[starts, 0 * starts], np.c_[ends, 0 * ends]
        ax.set_yticks([])
        ax.set_box_aspect(0.15)
    across, up, pixels = grid(window[0], window[1], chart.side)
    sizes = np.ptp(window, axis=1)
    _, nearest = KDTree(starts / sizes).query(pixels / sizes)
    picture = fates[nearest].reshape(len(up), -1)
    _draw_regions(ax, edges(across), edges(up), picture, tints_of(attractors))
    draw_attractors(ax, attractors, ends)
    ax.set(xlim=window[0], ylim=window[1])
    if chart.plane is not None:
        draw_infeasible(ax, chart.plane, chart.window)


def _draw_regions(ax: Axes, across: Array, up: Array, picture: Indices, tints: list[str]) -> None:
    colours = np.array([to_rgb(tint) for tint in [*tints, "w"]])
    box = (across[0], across[-1], up[0], up[-1])
    image = colours[np.maximum(picture, -1)]
    ax.imshow(image, extent=box, origin="lower", aspect="auto", interpolation="nearest")
    # Borders, so that neighbours differ by more than their tints.
    rows, columns = np.nonzero(np.diff(picture, axis=1))
    upright = [across[columns + 1], up[rows], across[columns + 1], up[rows + 1]]
    rows, columns = np.nonzero(np.diff(picture, axis=0))
    level = [across[columns], up[rows + 1], across[columns + 1], up[rows + 1]]
    borders: Any = np.hstack([upright, level]).T.reshape(-1, 2, 2)
    ax.add_collection(LineCollection(borders, colors=style.INK, linewidths=0.3, rasterized=True))
    for fate, (label, hatch) in _HATCHES.items():
        if (chosen := np.pad(picture == fate, 1, "edge")).any():
            middles = [np.r_[e[0], (e[1:] + e[:-1]) / 2, e[-1]] for e in (across, up)]
            region = ax.contourf(*middles, chosen, [0.5, 1.5], colors="none", hatches=[hatch])
            region.set(edgecolor=style.MUTED, linewidth=0)
            key: style.Look = {"facecolor": "w", "edgecolor": style.MUTED, "hatch": hatch}
            ax.add_collection(PolyCollection([], label=label, **key), autolim=False)
