"""Runs as lines: through a plane, or against time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.plot import style
from flowopt.plot.limits import LARGEST, Limits, extent, is_wild, log_extent
from flowopt.plot.runs import NamedRun
from flowopt.plot.thinning import spaced, thinned
from flowopt.results.trajectory import Trajectory, dense_output, other_columns

_SMOOTH = 1500  # samples enough for a curve to show no corners
_FEW_ITERATES = 60  # against time, more would run their markers together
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

    @property
    def line(self) -> style.Look:
        look = style.FLOW if self.index is None else style.series(self.index)
        return look | {"label": self.label}

    @property
    def dots(self) -> style.Look:
        return style.RINGS if self.index is None else style.dots(self.index)


def curve(named: NamedRun, across: Array, up: Array) -> Curve:
    name, run, look = named
    label = style.plain(name, style.LONGEST_NAME)
    if name and run.status in ("diverged", "failed"):
        label += f" ({run.status})"
    kept = thinned(across, up)
    across, up = (np.clip(column[kept], -LARGEST, LARGEST) for column in (across, up))
    return Curve(across, up, label, look, discrete=run.k is not None, wild=is_wild(run))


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
    """Lines with iterates marked, on axes whose limits are set."""
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    marked = sum(c.discrete for c in curves)
    for i, c in enumerate(curves):
        look = c.line
        if any((c.label, c.index) == (other.label, other.index) for other in curves[:i]):
            look["label"] = ""  # one entry serves a method's runs from several starts
        if c.discrete:
            fractions = (c.across - left) / (right - left), (c.up - bottom) / (top - bottom)
            marks = spaced(*fractions, phase=(c.index or 0) / marked)
            look |= c.dots | {"markevery": marks, "linewidth": 1}
        ax.plot(c.across, c.up, **look)
    if starts and curves:
        firsts = np.array([(c.across[0], c.up[0]) for c in curves])
        ax.plot(*firsts.T, "s", color=style.INK, markerfacecolor="w", ms=5, zorder=5, label="start")


def draw_histories(ax: Axes, curves: Sequence[Curve], *, log: bool) -> None:
    """Quantities against time."""
    heights, wild = [c.up for c in curves], [c.wild for c in curves]
    if log:
        ax.set_yscale("log", nonpositive="mask")
    ax.set_ylim(log_extent(heights, wild) if log else extent(heights, wild))
    for c in curves:
        few = c.discrete and len(c.up) <= _FEW_ITERATES
        ax.plot(c.across, c.up, **c.line, **(c.dots if few else {}))


def spans_decades(curves: Sequence[Curve]) -> bool:
    tame = [c for c in curves if not c.wild]
    values = np.concatenate([c.up for c in tame or curves])
    positive = values[values > 0]
    never_negative = not any(np.any(c.up < 0) for c in curves)
    return bool(
        never_negative and positive.size and positive.max() > DECADES_RATIO * positive.min()
    )
