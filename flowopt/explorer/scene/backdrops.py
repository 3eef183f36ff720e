"""The objective and the flow in the window, whatever the start and the step."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from contourpy import contour_generator

from flowopt.arrays import Array
from flowopt.errors import InputError, listing
from flowopt.explorer.scene.framing import Frame, minimiser_below, solution_below
from flowopt.explorer.scene.objectives import KEPT
from flowopt.explorer.scene.parts import Backdrop, Line, Mark, Skeleton
from flowopt.explorer.scene.request import Window
from flowopt.explorer.scene.settling import Scene, in_plane
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot.breaks import with_gaps
from flowopt.plot.feasibility import remoteness
from flowopt.plot.landscape import GRAPH_SAMPLES, grid, levels, masked
from flowopt.plot.plane import Plane, plane_of
from flowopt.stability.equilibrium import equilibria
from flowopt.stability.kinds import kinds_of_points
from flowopt.systems.flow import Flow
from flowopt.systems.form import Form
from flowopt.systems.spec import FlowSpec

_SIDE, _COSTLY_SIDE = 121, 41  # of the grid: for a formula, and for what takes longer
_FEASIBLE_SIDE = 241  # finer, since an edge shows its steps
_SEEDS = 11  # streamlines along each side
_STRIDES, _STRIDE = 10, 0.0065  # each way from a seed, and the length of one as a share of the side
_JITTER = 0.3  # of the gap between seeds, so that their lines do not run into one another
_MOST_HELD_NAMED = 4


def backdrop(scene: Scene) -> Backdrop:
    """Contours of f + g, or its graph if it has one variable."""
    return _backdrop(scene.setting.f, scene.setting.form, scene.setting.frame, scene.window)


def skeleton(scene: Scene) -> Skeleton:
    """Streamlines of the flow, if there are two variables, and the equilibria in the window."""
    setting = scene.setting
    return _skeleton(setting.f, setting.form, setting.flow, setting.frame, scene.window)


def held_point(f: ObjectiveSpec, form: Form, frame: Frame) -> Array:
    """Where the plane is cut through more than two variables."""
    found = solution_below(f, form, frame.start, frame.reach)
    return frame.middle if found is None else found


def plane_points(f: ObjectiveSpec, held: Array, window: Window, side: int) -> Array:
    """A row for each point of a grid over the window, from the bottom left."""
    *_, places = grid((window.left, window.right), (window.bottom, window.top), side)
    return np.column_stack([places, np.tile(held[2:], (len(places), 1))])[:, : f.n]


@lru_cache(KEPT)
@np.errstate(all="ignore")
def _backdrop(f: ObjectiveSpec, form: Form, frame: Frame, window: Window) -> Backdrop:
    found = _landscape(f, form, frame, window)
    if form.is_plain:
        return found
    sought = (
        f"The problem is {form.sides(f)}." if form.maximize else "The levels are those of f + g."
    )
    found = replace(found, note=f"{sought} {found.note}".strip())
    if form.penalty is None:
        return found
    plane = plane_of(f, held_point(f, form, frame), form=Form(form.penalty))
    limits = [(window.left, window.right), (window.bottom, window.top)][: f.n]
    gaps = remoteness(plane, limits, _FEASIBLE_SIDE)
    return found if gaps is None or gaps.max() <= 1 else replace(found, infeasible=gaps > 1)


def _landscape(f: ObjectiveSpec, form: Form, frame: Frame, window: Window) -> Backdrop:
    heights_at = partial(form.heights, f)
    if f.n == 1:
        across = np.linspace(window.left, window.right, GRAPH_SAMPLES)
        across, up = with_gaps(heights_at, across, heights_at(across[:, None]))
        return Backdrop((), None, Line(across, masked(up).filled(np.nan), "f"), "")
    held, note = np.zeros(2), ""
    if f.n > 2:
        held = held_point(f, form, frame)
        others = (f"{name} = {at:.3g}" for name, at in zip(f.names[2:], held[2:], strict=True))
        note = (
            f"The contours are those of the slice {listing(others, _MOST_HELD_NAMED)}. "
            "The paths are projected onto it."
        )
    side = _SIDE if f.formula is not None else _COSTLY_SIDE
    rows = plane_points(f, held, window, side)
    heights = heights_at(rows).reshape(side, side)
    chosen, usable = levels(heights), masked(heights)
    tracer = contour_generator(
        rows[:side, 0], rows[::side, 1], usable, line_type="ChunkCombinedNan"
    )
    contours = []
    for level in chosen:
        [points] = tracer.lines(level)[0]  # the grid is one chunk
        if points is not None:
            contours.append(Line(points[:, 0], points[:, 1], f"{level:g}"))
    shade = np.full_like(heights, np.nan)
    if usable.count():
        marks = np.unique([usable.min(), *chosen, usable.max()])
        shade = np.interp(usable.filled(np.nan), marks, np.linspace(0, 1, len(marks)))
    return Backdrop(tuple(contours), shade, None, note)


@lru_cache(KEPT)
@np.errstate(all="ignore")
def _skeleton(
    f: ObjectiveSpec, form: Form, flow: FlowSpec | None, frame: Frame, window: Window
) -> Skeleton:
    lines, arrows = Line(np.empty(0), np.empty(0)), np.empty((0, 4))
    if flow is not None and f.n == 2:
        with contextlib.suppress(InputError):
            lines, arrows = _streamlines(Plane(flow, at=frame.start, time=flow.singular), window)
    return Skeleton(lines, arrows, _equilibria(f, form, flow, frame, window))


def _streamlines(plane: Plane, window: Window) -> tuple[Line, Array]:
    """Short arcs of the field, by the midpoint rule. One ends where the field turns back."""
    corner = np.array([window.left, window.bottom])
    sizes = np.array([window.right, window.top]) - corner

    def heading(shares: Array) -> Array:
        rates = plane.field(corner + sizes * np.nan_to_num(shares)) / sizes
        return np.asarray(rates / np.hypot(*rates.T)[:, None])

    *_, cells = grid((0.5, _SEEDS - 0.5), (0.5, _SEEDS - 0.5), _SEEDS)
    seeds = (cells + np.random.default_rng(0).uniform(-_JITTER, _JITTER, cells.shape)) / _SEEDS
    strides = np.repeat([-_STRIDE, _STRIDE], len(seeds))[:, None]
    trail = [np.vstack([seeds, seeds])]
    first = way = heading(trail[0])
    for _ in range(_STRIDES):
        middle = heading(trail[-1] + strides * way / 2)
        ahead = trail[-1] + strides * middle
        onward = heading(ahead)
        goes_on = np.minimum((way * middle).sum(axis=1), (way * onward).sum(axis=1)) > 0
        trail.append(np.where(goes_on[:, None], ahead, np.nan))
        way = onward
    back, forth = np.split(np.array(trail), 2, axis=1)
    arcs = np.concatenate([back[:0:-1], forth, np.full_like(forth[:1], np.nan)])
    points = corner + sizes * arcs.swapaxes(0, 1).reshape(-1, 2)
    arrows = np.column_stack([corner + sizes * seeds, sizes * first[: len(seeds)]])
    label = "acceleration from rest" if plane.shows_acceleration else "streamlines"
    return Line(points[:, 0], points[:, 1], label), arrows[np.isfinite(arrows).all(axis=1)]


def _equilibria(
    f: ObjectiveSpec, form: Form, flow: FlowSpec | None, frame: Frame, window: Window
) -> tuple[Mark, ...]:
    if not form.is_plain:  # the minima of f are beside the point
        found_at = solution_below(f, form, frame.start, frame.reach)
        kind = "stationary point" if form.maximize else "solution"
        return () if found_at is None else (mark_at(f, form, found_at, kind, kind),)
    if f.n > 2:
        low = minimiser_below(f, frame.start, frame.reach)
        if low is None or kinds_of_points(f, low[None])[0] != "minimum":
            return ()
        return (mark_at(f, form, low, "minimum", "minimum"),)
    box = [(window.left, window.right), (window.bottom, window.top)][: f.n]
    is_steady = flow is not None and not flow.timed
    try:
        found = equilibria(face_of(flow, Flow) if is_steady else face_of(f, Objective), box)
    except InputError:
        return ()
    marks = []
    for point in found:
        label: str = point.kind or "point of rest"
        if not point.isolated:
            label += ", one of a curve of them"
        marks.append(mark_at(f, form, point.x, point.kind or "undetermined", label))
    return tuple(marks)


def mark_at(f: ObjectiveSpec, form: Form, point: Array, kind: str, label: str) -> Mark:
    [[across, up]] = in_plane(f, form, point[None])
    return Mark(float(across), float(up), kind, label)
