"""Phase portraits."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from flowopt.accepts import Points
from flowopt.arrays import points
from flowopt.errors import InputError, non_negative, positive
from flowopt.faces import face_of
from flowopt.plot import continua, skeleton, style
from flowopt.plot.curves import Curve, curve, draw_paths, frame
from flowopt.plot.framing import SEARCH_BUDGET
from flowopt.plot.landscape import masked
from flowopt.plot.limits import Limits, given_limits
from flowopt.plot.plane import Held, Plane
from flowopt.plot.runs import NamedRun, Runs, named_runs, require_variables
from flowopt.plot.streams import draw_field, draw_phase_line
from flowopt.rules import x
from flowopt.solvers.continuous.simulate import simulate
from flowopt.stability.equilibrium import Equilibria, Equilibrium
from flowopt.stability.solutions import solution_near
from flowopt.systems.flow import Flow
from flowopt.systems.spec import FlowSpec
from flowopt.systems.system import system_argument

_RTOL, _MOST_STEPS = 1e-7, 20_000  # of a path from `starts`: finer than a picture shows
_FARTHEST_GOAL = 5  # frames of the runs, from their middle


def phase_portrait(
    flow: Flow,
    xlim: ArrayLike | None = None,
    ylim: ArrayLike | None = None,
    *,
    runs: Runs = (),
    starts: Points | None = None,
    duration: float = 20,
    t: float | None = None,
    coordinates: Sequence[str] | None = None,
    at: Held | None = None,
    nullclines: bool = False,
    equilibria: bool | None = None,
    separatrices: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Streamlines of a flow over contours of f, or of the energy in a phase plane.

    Among positions an inertial flow shows its acceleration from rest. A first-order flow in one
    variable shows ẋ against x. With a penalty g the contours are those of f + g, and what is
    infeasible is hatched.

    Parameters
    ----------
    flow : Flow
        What to draw.
    xlim, ylim : (float, float), optional
        By default a frame round the runs and the minimiser that they head for, or else the
        objective's domain, or else a frame round its minima.
    runs : Trajectory, list or dict
        To draw over the field.
    starts : array_like, optional
        Points of the plane, from each of which the flow sets off at `t`.
    duration : float
        How long those are followed.
    t : float, optional
        The time of the field. By default 0, or 1 for a flow that is singular at 0.
    coordinates : (str, str), optional
        The plane, such as ("x", "v_y"). By default the first two variables, or (x, v) or (x, p)
        for one variable.
    at : array_like or dict, optional
        Where the other coordinates are held: a position, or values by name.
    nullclines : bool
        Whether to draw where each coordinate stands still.
    equilibria : bool, optional
        Those in the plane are marked by their type in the whole state space, if they can be
        sought. Curves of them are traced. False leaves them out, and True insists.
    separatrices : bool, optional
        They are drawn if the plane is the whole state and has at most 30 saddles. False leaves
        them out, and True insists.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.plot.phase_portrait(fo.flows.gradient("x^4/4 - x^2/2")).get_title()
    'gradient flow'
    """
    named, hint = named_runs(runs), "; draw an algorithm's iterates with runs="
    ax, _ = draw_portrait(
        system_argument("phase_portrait", flow, FlowSpec, hint),
        xlim,
        ylim,
        named,
        starts=starts,
        duration=duration,
        t=t,
        coordinates=coordinates,
        at=at,
        nullclines=nullclines,
        equilibria=equilibria,
        separatrices=separatrices,
        ax=ax,
    )
    return ax


def draw_portrait(
    flow: FlowSpec,
    xlim: ArrayLike | None,
    ylim: ArrayLike | None,
    named: Sequence[NamedRun],
    *,
    t: float | None,
    coordinates: Sequence[str] | None,
    at: Held | None,
    nullclines: bool,
    ax: Axes | None,
    starts: Points | None = None,
    duration: float = 20,
    equilibria: bool | None = None,
    separatrices: bool | None = None,
) -> tuple[Axes, list[Equilibrium] | None]:
    """The portrait, and the equilibria in it if they could be sought."""
    xlim, ylim = given_limits("xlim", xlim), given_limits("ylim", ylim)
    time = float(flow.singular) if t is None else non_negative("t", t)
    duration = positive("duration", duration)
    require_variables(named, flow.f.n, "flow")
    plane = Plane(flow, coordinates, at, time, [each.run for each in named])
    curves = [_projected(plane, each) for each in [*named, *_released(plane, starts, duration)]]
    framed = _frame(plane, curves) if curves else [plane.default_limits(c) for c in plane.axes]
    window = [given or own for given, own in zip((xlim, ylim), framed, strict=False)]
    window = window[: len(plane.axes)]
    if separatrices and not skeleton.has_separatrices(plane):
        raise InputError("separatrices need a flow with two coordinates in all, and no restart")
    found: Equilibria | None = None
    traced: list[Equilibrium] = []
    if equilibria or separatrices:
        found, traced = skeleton.skeleton_of(plane, window)
    elif equilibria is None:
        with contextlib.suppress(InputError):  # nobody insisted
            found, traced = skeleton.skeleton_of(plane, window)

    ax, labels = style.axes(ax), [style.symbol(c.name) for c in plane.axes]
    if len(plane.axes) == 1:
        draw_phase_line(ax, plane, window[0], ylim)
        labels.append(f"d{labels[0]}/d$t$")
    else:
        draw_field(ax, plane, window[0], window[1], nullclines)
    draw_paths(ax, curves)
    if found and (separatrices is None or separatrices) and skeleton.has_separatrices(plane):
        skeleton.draw_separatrices(ax, plane, window, found, every=bool(separatrices))
    title = _title(plane)
    if found and (equilibria is None or equilibria):
        skeleton.draw_equilibria(ax, plane, [point for point in found if point.isolated])
        if samples := [point for point in found if not point.isolated]:
            continua.draw_curves(ax, plane, window, samples, traced)
        if found.cut_short:
            title += "\nthere are probably more equilibria than are marked"
    return style.legend_below(style.finish(ax, labels[0], labels[1], title)), found


def _frame(plane: Plane, curves: list[Curve]) -> tuple[Limits, Limits]:
    """Round the runs, and the minimiser downhill of them unless it would make them tiny."""
    own, f = frame(curves), plane.flow.f
    if plane.is_dear or not plane.is_positional:
        return own
    goal = solution_near(f, plane.form, plane.held[x], SEARCH_BUDGET)
    if goal is None:
        return own
    place = np.resize(goal[[c.index for c in plane.axes]], (2, 1))
    gaps = (abs(place[:, 0] - np.mean(own, axis=1)) / np.ptp(own, axis=1))[: len(plane.axes)]
    if gaps.min() > _FARTHEST_GOAL:
        return own
    return frame([*curves, replace(curves[0], across=place[0], up=place[1], wild=False)])


def _released(plane: Plane, starts: Points | None, duration: float) -> list[NamedRun]:
    """A run from each of these points of the plane."""
    if starts is None:
        return []
    runs = []
    for place in points("starts", starts, [c.name for c in plane.axes]):
        x0, initial = plane.start(place)
        run = simulate(
            face_of(plane.flow, Flow),
            x0,
            t0=plane.time,
            t_end=plane.time + duration,
            initial=initial,
            rtol=_RTOL,
            max_steps=_MOST_STEPS,
        )
        runs.append(NamedRun("", run, None))
    return runs


def _projected(plane: Plane, named: NamedRun) -> Curve:
    """On a phase line the run is drawn along the graph, in a colour so that it shows."""
    columns = [coordinate.along(named.run) for coordinate in plane.axes]
    if len(columns) == 2:
        return curve(named, columns[0], columns[1])
    coloured = NamedRun(named.name, named.run, named.look or 0)
    found = curve(coloured, columns[0], np.zeros_like(columns[0]))
    return replace(found, up=masked(plane.field(found.across[:, None])[:, 0]).filled(np.nan))


def _title(plane: Plane) -> str:
    title = style.label(plane.flow.name)
    if "flow" not in title and plane.flow.name != "vector_field":
        title += " flow"
    if plane.flow.timed:
        title += f" at $t$ = {plane.time:g}"
    if plane.shows_acceleration:
        title += ": acceleration from rest" if plane.at_rest else ": acceleration"
    if problem := plane.problem():
        title += f"\n{problem}"
    return f"{title}\nwith {held}" if (held := plane.remark()) else title
