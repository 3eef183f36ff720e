"""Equilibria and separatrices of a flow, as far as they lie in a plane."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.plot import style
from flowopt.plot.limits import LARGEST, Limits
from flowopt.plot.plane import Plane
from flowopt.rules.language import t, x
from flowopt.solvers.continuous.simulate import simulate
from flowopt.stability.equilibrium import Equilibria, Equilibrium, with_curves
from flowopt.systems.flow import Flow

_NEAR = 1e-3  # of the window: closer to the plane than a picture can tell
_MOST_SADDLES = 30  # each takes four runs, and more would hide the flow
_FEW_EQUILIBRIA = 40  # more get small markers
_ZERO_RATE = 1e-9  # of the fastest: a smaller eigenvalue is round-off
_NUDGE = 1e-4  # of the window: a branch starts too near its saddle for the gap to show
_TIME_SCALES = 60  # of the slowest rate: enough to leave a saddle and come to rest
_WELL_OUTSIDE = 2  # windows from the middle, from where a branch is not expected back
_RTOL, _MOST_STEPS = 1e-7, 3000  # of a branch: finer than a picture shows, and soon done
# Filled attracts and hollow repels; round is a node, and a diamond a focus.
_MARKERS: dict[str, style.Look] = {
    "stable node": {"marker": "o"},
    "stable focus": {"marker": "D"},
    "unstable node": {"marker": "o", "markerfacecolor": "w"},
    "unstable focus": {"marker": "D", "markerfacecolor": "w"},
    "saddle": {"marker": "o", "fillstyle": "left", "markerfacecoloralt": "w"},
    "centre": {"marker": "P", "markerfacecolor": "w"},
    "linear centre": {"marker": "P", "markerfacecolor": style.MUTED},
    "kink": {"marker": "s", "markerfacecolor": style.MUTED},
    "degenerate": {"marker": "X", "markerfacecolor": style.MUTED},
}
# Where the type does not tell what the point is for f, the shape does.
_SHAPES = {"minimum": "v", "maximum": "^", "saddle": style.BOW_TIE}
_USUAL_KINDS = {"stable": "minimum", "unstable": "maximum", "saddle": "saddle"}
_USUAL_KINDS |= {"centre": "minimum", "linear": "minimum"}  # by the first word of the type
_DEAR_STARTS = 48  # of the search, where each value of f is a call of Python code
_MANIFOLDS = (("stable", -1, style.COLOURS[1], "-"), ("unstable", 1, style.COLOURS[4], (0, (5, 1))))


def place(plane: Plane, point: Equilibrium) -> Array:
    return np.array([np.ravel(point.state[c.state.data[1]])[c.index] for c in plane.axes])


def skeleton_of(plane: Plane, window: Sequence[Limits]) -> tuple[Equilibria, list[Equilibrium]]:
    """The equilibria within the window, and many more points of each curve of them.

    None is a mere projection of one that lies outside the plane.
    """
    low, high = np.sort(window).T
    near, flow = _NEAR * (high - low).min(), plane.flow
    region = plane.held[x][:, None] + [-near, near]
    for coordinate, limits in zip(plane.axes, np.sort(window), strict=True):
        if coordinate.state is x:
            region[coordinate.index] = limits + np.array([-1, 1]) * _NEAR * np.ptp(limits)

    def is_shown(point: Equilibrium) -> bool:
        at = place(plane, point)
        gaps = [
            abs(rows[0] - point.state[state.data[1]]).max()
            for state, rows in plane.states(at[None]).items()
        ]
        inside = abs(at - (low + high) / 2) <= (0.5 + _NEAR) * (high - low)
        return bool(inside.all() and max(gaps) <= near)

    axes = [c.index for c in plane.axes if c.state is x]
    time, starts = plane.time if flow.timed else None, _DEAR_STARTS if plane.is_dear else None
    found, traced = with_curves(flow, region, time, axes, starts)
    return Equilibria(filter(is_shown, found), found.cut_short), list(filter(is_shown, traced))


def places_of(plane: Plane, found: Sequence[Equilibrium]) -> Array:
    """As rows, on the axis if the plane is a line."""
    places = np.array([place(plane, point) for point in found])
    return np.pad(places, [(0, 0), (0, 2 - len(plane.axes))])


def draw_equilibria(ax: Axes, plane: Plane, found: Sequence[Equilibrium]) -> None:
    size = 7.5 if len(found) <= _FEW_EQUILIBRIA else 3.5
    sought = "$f$" if plane.form.penalty is None else "$f + g$"
    names_kinds = any(_is_unusual(point) for point in found)
    for type_, marker in _MARKERS.items():
        for kind in (*_SHAPES, None):
            alike = [
                p for p in found if p.type == type_ and (p.kind if names_kinds else None) == kind
            ]
            if not alike:
                continue
            look = {"markersize": size * (0.85 if marker["marker"] == "D" else 1), **marker}
            look |= {"color": style.INK, "linestyle": "", "markeredgewidth": size / 7, "zorder": 6}
            if kind and _is_unusual(alike[0]):
                look |= {"marker": _SHAPES[kind], "markersize": 1.2 * size}
            label = f"{type_}, {kind} of {sought}" if kind else type_
            ax.plot(*places_of(plane, alike).T, label=label, **look)


def _is_unusual(point: Equilibrium) -> bool:
    return point.kind not in (None, _USUAL_KINDS.get(point.type.split()[0]))


def has_separatrices(plane: Plane) -> bool:
    """Only a plane that is the whole state holds them, and a restart would break them."""
    whole = sum(entries.size for entries in plane.held.values()) == len(plane.axes) == 2
    return whole and plane.flow.restart is None


def draw_separatrices(
    ax: Axes, plane: Plane, window: Sequence[Limits], found: Sequence[Equilibrium], every: bool
) -> None:
    """The manifolds of each saddle, for the field as it stands at the plane's time."""
    saddles = [point for point in found if point.type == "saddle" and point.isolated]
    if not saddles or (len(saddles) > _MOST_SADDLES and not every):
        return
    flow, sizes = plane.flow, np.ptp(window, axis=1)
    rates = np.abs(np.concatenate([point.eigenvalues for point in found]))
    duration = _TIME_SCALES / rates[rates > _ZERO_RATE * np.nanmax(rates)].min()
    entries = [(state, i) for state in flow.states for i in range(plane.held[state].size)]
    order = [entries.index((c.state, c.index)) for c in plane.axes]
    leaving = _leaving(window, order)
    for name, sign, colour, dashes in _MANIFOLDS:
        rule = {state: sign * rate for state, rate in flow.rates({t: plane.time}).items()}
        f, pieces = face_of(flow.f, Objective), []
        frozen = Flow(rule, f, parameters=flow.parameters, **plane.form.keywords)
        for saddle in saddles:
            way = saddle.eigenvectors[order, np.argmax(sign * saddle.eigenvalues.real)].real
            nudge = _NUDGE * way / abs(way / sizes).max()
            for first in place(plane, saddle) + np.array([nudge, -nudge]):
                with contextlib.suppress(InputError):  # the field may end at the saddle
                    branch = _branch(plane, frozen, first, duration, leaving)
                    pieces += [branch, np.full((1, 2), np.nan)]
        if pieces:
            look: style.Look = {"color": colour, "linestyle": dashes, "linewidth": 1.5}
            ax.plot(*np.vstack(pieces).T, zorder=2.8, label=f"{name} manifold", **look)


def _leaving(window: Sequence[Limits], order: list[int]) -> Callable[..., float]:
    """An event well outside the window, since a branch that leaves may come back."""
    middle, sizes = np.mean(window, axis=1), np.ptp(window, axis=1)

    def event(_: float, state: Array) -> float:
        return float(abs((state[order] - middle) / sizes).max() - _WELL_OUTSIDE)

    event.terminal = True  # type: ignore[attr-defined]
    return event


def _branch(
    plane: Plane, frozen: Flow, first: Array, duration: float, event: Callable[..., float]
) -> Array:
    x0, initial = plane.start(first)
    run = simulate(
        frozen, x0, duration, initial=initial, rtol=_RTOL, max_steps=_MOST_STEPS, events=event
    )
    return np.clip(np.column_stack([c.along(run) for c in plane.axes]), -LARGEST, LARGEST)
