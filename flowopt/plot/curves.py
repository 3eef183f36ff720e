"""Runs as lines: through a plane, or against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array, Indices
from flowopt.errors import InputError
from flowopt.plot import style
from flowopt.plot.limits import LARGEST, Limits, extent, is_wild, log_extent
from flowopt.plot.marks import caption, marked
from flowopt.plot.runs import NamedRun
from flowopt.plot.thinning import thinned
from flowopt.results.trajectory import Trajectory, dense_output, other_columns

_SMOOTH = 1500  # samples enough for a curve to show no corners
_FEW_ITERATES = 60  # against time, more would run their markers together
_FEW_MARKS = 100  # along a path; more are drawn small
_TANGLED = 6  # widths of the frame: a longer path hides the others
_BEHIND: style.Look = {"alpha": 0.5, "zorder": 2.2}
DECADES_RATIO = 100  # of the largest value to the least, from which a scale is logarithmic


@dataclass(frozen=True)
class Curve:
    """Thinned samples of one run, and how to draw them."""

    across: Array
    up: Array
    label: str
    index: int | None  # in the palette; None for the flow that the others are held against
    discrete: bool
    wild: bool
    kept: Indices = field(default_factory=lambda: np.empty(0, int))  # of the run's samples
    marks: list[int] | None = None  # the points that get a marker along a path; None for all
    fate: str = ""  # if the run went wrong
    marking: str = ""  # which iterates are marked, unless all are

    def entry(self, *remarks: str) -> str:
        """For the legend."""
        said = "; ".join(filter(None, [self.fate, *remarks]))
        return f"{self.label} ({said})" if self.label and said else self.label

    @property
    def marked_line(self) -> style.Look:
        """The look of a path, with its iterates if it has any."""
        if not self.discrete:
            return self.line
        look = self.line | self.dots | {"markevery": self.marks, "linewidth": 1}
        if len(self.marks or self.up) > _FEW_MARKS:
            look |= {"markersize": 3, "markeredgewidth": 0.2}
        return look | {"label": self.entry(self.marking)}

    @property
    def line(self) -> style.Look:
        look = style.FLOW if self.index is None else style.series(self.index)
        return look | {"label": self.entry()}

    @property
    def dots(self) -> style.Look:
        return style.RINGS if self.index is None else style.dots(self.index)


def curve(named: NamedRun, across: Array, up: Array) -> Curve:
    name, run, look = named
    kept, marks, marking = thinned(across, up), None, ""
    if run.k is not None and len(up):
        chosen = marked(across, up)
        kept, marking = np.union1d(kept, chosen), caption(run.k[: len(up)], chosen)
        marks = np.searchsorted(kept, chosen).tolist()
    across, up = (np.clip(column[kept], -LARGEST, LARGEST) for column in (across, up))
    label, wild = style.plain(name, style.LONGEST_NAME), is_wild(run)
    fate = (
        str(run.status) if run.status in ("diverged", "failed", "cycling") else "blowing up" * wild
    )
    return Curve(across, up, label, look, run.k is not None, wild, kept, marks, fate, marking)


def samples(run: Trajectory, state: str = "x") -> tuple[Array, Array]:
    """Times and a row of a state at each, with more between an integrator's long steps."""
    if dense_output(run) is not None and 1 < len(run.t) < _SMOOTH:
        steps = np.arange(len(run.t))
        parts = math.ceil(_SMOOTH / len(run.t))
        times = np.interp(np.arange(steps[-1] * parts + 1) / parts, steps, run.t)
        return times, run.at(times, state).reshape(len(times), -1)
    rows = run.x if state == "x" else other_columns(run).get(state)
    if rows is None:
        raise InputError(f"the run of {run.settings.get('system')} has no state {state} to draw")
    return run.t, rows.reshape(len(run.t), -1)


def frame(curves: Sequence[Curve], margin: float = 0.12) -> tuple[Limits, Limits]:
    wild = [c.wild for c in curves]
    across, up = [c.across for c in curves], [c.up for c in curves]
    return extent(across, wild, margin), extent(up, wild, margin)


def draw_paths(ax: Axes, curves: Sequence[Curve], *, starts: bool = True) -> None:
    """Lines with iterates marked, on axes whose limits are set.

    A run that blows up or thrashes about goes behind the others.
    """
    shares = [_shares(ax, c) for c in curves]
    lengths = [np.nansum(np.hypot(*np.diff(np.clip(each, 0, 1)))) for each in shares]
    entries = set()
    for c, share, length in zip(curves, shares, lengths, strict=True):
        look, across, up = c.marked_line, c.across, c.up
        outside = abs(share - 0.5).max(axis=0) > 0.5
        escapes = c.discrete and c.wild and outside[-1]
        if escapes:
            # Later jumps from one side to the other would only stripe the picture.
            gone = np.arange(len(up)) > np.flatnonzero(~outside).max(initial=0) + 1
            across, up = np.where(gone, np.nan, [across, up])
            look["label"] = c.entry("" if c.fate else "leaves the picture", c.marking)
        is_tangled = c.discrete and length > max(_TANGLED, 2 * min(lengths))
        if len(curves) > 1 and (escapes or is_tangled):
            look |= _BEHIND
        if (entry := (look["label"], c.index)) in entries:
            look["label"] = ""  # one entry serves a method's runs from several starts
        entries.add(entry)
        ax.plot(across, up, **look)
    if starts and curves:
        firsts = np.array([(c.across[0], c.up[0]) for c in curves])
        ax.plot(*firsts.T, "s", color=style.INK, markerfacecolor="w", ms=5, zorder=5, label="start")


def _shares(ax: Axes, c: Curve) -> Array:
    """The two coordinates as fractions of the frame."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    return np.array([(c.across - left) / (right - left), (c.up - bottom) / (top - bottom)])


def draw_histories(ax: Axes, curves: Sequence[Curve], *, log: bool) -> None:
    """Quantities against time."""
    heights, wild = [c.up for c in curves], [c.wild for c in curves]
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.set_ylim(log_extent(heights, wild) if log else extent(heights, wild))
    for c in curves:
        look = c.line
        if c.discrete and len(c.up) <= _FEW_ITERATES:
            look |= c.dots | {"label": c.entry(c.marking)}
        if c.wild and not all(wild):
            look["zorder"] = _BEHIND["zorder"]
        ax.plot(c.across, c.up, **look)


def spans_decades(curves: Sequence[Curve]) -> bool:
    tame = [c for c in curves if not c.wild]
    values = np.concatenate([c.up for c in tame or curves])
    positive = values[values > 0]
    never_negative = not any(np.any(c.up < 0) for c in curves)
    return bool(
        never_negative and positive.size and positive.max() > DECADES_RATIO * positive.min()
    )
