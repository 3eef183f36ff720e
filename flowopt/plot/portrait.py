"""Phase portraits."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array, points
from flowopt.errors import InputError, non_negative, positive
from flowopt.plot import skeleton, style
from flowopt.plot.breaks import without_false_zeros
from flowopt.plot.curves import Curve, curve, draw_paths, frame, named_runs
from flowopt.plot.landscape import draw_contours, draw_graph, grid, masked
from flowopt.plot.limits import Limits, given_limits
from flowopt.plot.plane import Plane
from flowopt.results.trajectory import Trajectory
from flowopt.solvers.continuous.simulate import simulate
from flowopt.stability.equilibrium import Equilibrium
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

_STREAM = "#7d8d9d"


def phase_portrait(
    flow: Flow,
    xlim: Any = None,
    ylim: Any = None,
    *,
    runs: Any = (),
    starts: Any = None,
    duration: float = 20,
    t: float | None = None,
    coordinates: Any = None,
    at: Any = None,
    nullclines: bool = False,
    equilibria: bool | None = None,
    separatrices: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Streamlines of a flow over contours of f, or of the energy in a phase plane.

    The plane is that of the first two variables, or (x, v) or (x, p) for one variable, unless
    `coordinates` names a pair such as ("x", "v_y"). The rest are held at `at`, a position or a
    dict by name. Among positions an inertial flow shows its acceleration from rest. A first-order
    flow in one variable shows ẋ against x.
    The field is that at time `t`: by default 0, or 1 for a flow that is singular at 0.
    `runs` is a run, a list or a dict by name. From each of `starts`, which are points of the
    plane, the flow sets off at `t` and is followed for `duration`.
    The limits default to the runs, or else to the objective's domain, or else to a square round
    the origin that holds the minimiser downhill of it.
    `equilibria` that lie in the plane are marked by their type in the whole state space, and
    `separatrices` are drawn if the plane is the whole state and has at most 30 saddles. False
    leaves either out, and True insists.
    """
    options: dict[str, Any] = {"starts": starts, "duration": duration, "t": t, "at": at, "ax": ax}
    options |= {"nullclines": nullclines, "equilibria": equilibria, "separatrices": separatrices}
    return draw_portrait(flow, xlim, ylim, named_runs(runs), coordinates=coordinates, **options)[0]


def draw_portrait(
    flow: Flow,
    xlim: Any,
    ylim: Any,
    named: list[tuple[str, Trajectory, int | None]],
    *,
    t: float | None,
    coordinates: Any,
    at: Any,
    nullclines: bool,
    ax: Axes | None,
    starts: Any = None,
    duration: float = 20,
    equilibria: bool | None = None,
    separatrices: bool | None = None,
) -> tuple[Axes, list[Equilibrium] | None]:
    """The portrait, and the equilibria in it if they could be sought."""
    system_argument("phase_portrait", flow, FlowSpec, "; draw an algorithm's iterates with runs=")
    xlim, ylim = given_limits("xlim", xlim), given_limits("ylim", ylim)
    time = float(flow.singular) if t is None else non_negative("t", t)
    duration = positive("duration", duration)
    for name, run, _ in named:
        if len(run.names) != flow.f.n:
            raise InputError(f"{name} has {len(run.names)} variables, but the flow {flow.f.n}")
    plane = Plane(flow, coordinates, at, time, [run for _, run, _ in named])
    if starts is not None:
        places = points("starts", starts, [c.name for c in plane.axes])
        named += [("", _released(plane, place, duration), None) for place in places]
    curves = [_projected(plane, *entry) for entry in named]
    framed = frame(curves) if curves else [plane.default_limits(c) for c in plane.axes]
    window = [given or own for given, own in zip((xlim, ylim), framed, strict=False)]
    window, found = window[: len(plane.axes)], None
    if separatrices and not skeleton.has_separatrices(plane):
        raise InputError("separatrices need a flow with two coordinates in all, and no restart")
    if separatrices or equilibria is None or equilibria:
        with contextlib.suppress(*[] if equilibria or separatrices else [InputError]):
            found = skeleton.equilibria_in(plane, window)

    ax, labels = style.axes(ax), [style.symbol(c.name) for c in plane.axes]
    if len(plane.axes) == 1:
        _draw_phase_line(ax, plane, window[0], ylim)
        labels.append(f"d{labels[0]}/d$t$")
    else:
        draw_contours(ax, plane, window[0], window[1])
        across, up, places = grid(window[0], window[1])
        field = plane.field(places).T.reshape(2, len(up), -1)
        _draw_streamlines(ax, across, up, _parted(plane, places, field, jumps=False))
        if nullclines:
            _draw_nullclines(ax, plane, across, up, _parted(plane, places, field, jumps=True))
    draw_paths(ax, curves)
    if found and (separatrices is None or separatrices) and skeleton.has_separatrices(plane):
        skeleton.draw_separatrices(ax, plane, window, found, every=bool(separatrices))
    if found and (equilibria is None or equilibria):
        skeleton.draw_equilibria(ax, plane, found)
    return style.legend_below(style.finish(ax, labels[0], labels[1], _title(plane))), found


def _released(plane: Plane, place: Array, duration: float) -> Trajectory:
    x0, initial = plane.start(place)
    span: dict[str, Any] = {"t0": plane.time, "t_end": plane.time + duration}
    return simulate(plane.flow, x0, initial=initial, rtol=1e-7, max_steps=20_000, **span)


def _projected(plane: Plane, name: str, run: Trajectory, index: int | None) -> Curve:
    columns = [coordinate.along(run) for coordinate in plane.axes]
    if len(columns) == 2:
        return curve(run, columns[0], columns[1], name, index)
    found = curve(run, columns[0], np.zeros_like(columns[0]), name, index or 0)
    return replace(found, up=masked(plane.field(found.across[:, None])[:, 0]).filled(np.nan))


def _title(plane: Plane) -> str:
    title = style.plain(plane.flow.name, 40) + " flow" * (not plane.flow.name.endswith("flow"))
    if plane.flow.timed:
        title += f" at $t$ = {plane.time:g}"
    if plane.shows_acceleration:
        title += ": acceleration" + " from rest" * plane.at_rest
    return f"{title}\nwith {held}" if (held := plane.remark()) else title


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


def _draw_phase_line(ax: Axes, plane: Plane, xlim: Limits, ylim: Limits | None) -> None:
    across = np.linspace(*xlim, 801)
    draw_graph(ax, partial(_rate, plane, 0), across, ylim)
    if ylim is None:
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -(high - low) / 20), max(high, (high - low) / 20))
    ax.axhline(0, color=_STREAM, linewidth=0.8)
    places = across[20::40]
    rightward = _rate(plane, 0, places[:, None]) * np.sign(xlim[1] - xlim[0])
    for marker, chosen in ((">", places[rightward > 0]), ("<", places[rightward < 0])):
        ax.plot(chosen, np.zeros_like(chosen), marker, color=_STREAM, markersize=5)
