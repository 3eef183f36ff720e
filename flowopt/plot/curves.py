"""Runs as lines: through a plane, or against time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array
from flowopt.errors import InputError, brief
from flowopt.plot import style
from flowopt.plot.limits import LARGEST, Limits, extent, is_wild, log_extent
from flowopt.plot.thinning import spaced, thinned
from flowopt.results.trajectory import Trajectory, dense_output, other_columns

_SMOOTH = 1500  # samples enough for a curve to show no corners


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
    def line(self) -> dict[str, Any]:
        look = style.FLOW if self.index is None else style.series(self.index)
        return look | {"label": self.label}

    @property
    def dots(self) -> dict[str, Any]:
        return style.RINGS if self.index is None else style.dots(self.index)


def curve(run: Trajectory, across: Array, up: Array, name: str, index: int | None) -> Curve:
    kept = thinned(across, up)
    ending = f" ({run.status})" if run.status in ("diverged", "failed") else ""
    label = style.plain(name, 40) + ending if name else ""
    across, up = (np.clip(column[kept], -LARGEST, LARGEST) for column in (across, up))
    return Curve(across, up, label, index, run.k is not None, is_wild(run))


def named_runs(runs: Any) -> list[tuple[str, Trajectory, int | None]]:
    """One run, several, or a dict of them, each with a name and a place in the palette."""
    listed = list(runs.values()) if isinstance(runs, Mapping) else runs
    listed = listed if isinstance(listed, list | tuple) else [listed]
    for run in listed:
        if not isinstance(run, Trajectory):
            raise InputError(f"a run is the result of simulate or iterate, not {brief(run)}")
    names = [str(run.settings.get("system", "run")) for run in listed]
    stepped = {name for name, run in zip(names, listed, strict=True) if run.k is not None}
    names = [
        n + " ODE" * (n in stepped and r.k is None) for n, r in zip(names, listed, strict=True)
    ]
    if isinstance(runs, Mapping):
        names = [str(name) for name in runs]
    names = [
        f"{n} {names[: i + 1].count(n)}" if names.count(n) > 1 else n for i, n in enumerate(names)
    ]
    flows = [run for run in listed if run.k is None]
    places = iter(range(len(listed)))
    return [
        (name, run, None if flows == [run] else next(places))
        for name, run in zip(names, listed, strict=True)
    ]


def samples(run: Trajectory, state: str = "x") -> tuple[Array, Array]:
    """Times and a row of a state at each, with more between an integrator's long steps."""
    if dense_output(run) is not None and 1 < len(run.t) < _SMOOTH:
        steps = np.arange(len(run.t))
        parts = -(-_SMOOTH // len(run.t))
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
        few = c.discrete and len(c.up) <= 60
        ax.plot(c.across, c.up, **c.line, **(c.dots if few else {}))


def spans_decades(curves: Sequence[Curve]) -> bool:
    values = np.concatenate([c.up for c in [c for c in curves if not c.wild] or curves])
    positive = values[values > 0]
    never_negative = not any(np.any(c.up < 0) for c in curves)
    return bool(never_negative and positive.size and positive.max() > 100 * positive.min())
