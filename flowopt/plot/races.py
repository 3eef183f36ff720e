"""The pictures of a race: progress against a cost, and performance profiles."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from flowopt.arrays import Array
from flowopt.errors import choose
from flowopt.plot import style
from flowopt.plot.thinning import thinned
from flowopt.racing.outcome import COSTS, Outcome
from flowopt.racing.result import RaceSpec

_BELOW_GOAL, _ABOVE_START = 30, 1e3  # curves are cut off there, so a blow-up flattens nothing
_MARGIN = 1.6  # a factor, at the ends of a logarithmic axis


def progress(race: RaceSpec, against: str, ax: Axes | None) -> Axes:
    """A mark ends each run that reached the goal, and a cross each that did not."""
    words, goal = choose("cost", against, COSTS), race.goal
    ax = style.axes(ax)
    floor, highest, drawn = goal.tolerance / _BELOW_GOAL, 1.0, []
    for index, (name, outcome) in enumerate(race.outcomes.items()):
        look, label = style.series(index), _label(name, outcome, against)
        if outcome.run is None or not (spent := outcome.spent(against))[-1]:
            ax.plot([], [], linestyle="none", label=label)
            continue
        paid = spent > 0  # the start costs nothing, which a logarithmic axis cannot show
        left = np.clip(goal.share(outcome.run.f), floor, _ABOVE_START)[paid]
        inside = np.flatnonzero(left < _ABOVE_START)  # a curve ends where it leaves for good
        kept = thinned(left[: inside[-1] + 2 if len(inside) else 1])
        look |= style.dots(index) | {"markersize": 7} if outcome.reached else {"marker": "x"}
        ax.plot(spent[paid][kept], left[kept], markevery=[-1], label=label, **look)
        highest = max(highest, left.max())
        drawn += [*spent[paid][kept[[0, -1]]]]
    ax.axhline(goal.tolerance, color=style.MUTED, linewidth=0.9, label="tolerance")
    ax.set(xscale="log", yscale="log", ylim=(floor / 2, 2 * highest))
    ax.set_xlim(min(drawn, default=1) / _MARGIN, max(drawn, default=10) * _MARGIN)
    style.finish(
        ax, "time in seconds" if against == "time" else words, goal.course.words.share, grid=True
    )
    return style.legend_below(ax)


def _label(name: str, outcome: Outcome, against: str) -> str:
    remarks = [f"step {outcome.step:g}"] if isinstance(outcome.step, float) else []
    if outcome.run is None:
        remarks.append("could not run")
    elif not outcome.reached:
        remarks.append("diverged" if outcome.run.status == "diverged" else "fell short")
    if outcome.run is not None and not outcome.spent(against)[-1]:
        remarks.append(f"no {COSTS[against]}")
    elif against == "time" and outcome.loop:
        remarks.append("compiled" if outcome.loop == "compiled" else "in Python")
    return style.label(name) + (f" ({', '.join(remarks)})" if remarks else "")


def profile(ratios: Mapping[str, Array], against: str, ax: Axes | None) -> Axes:
    ax, every = style.axes(ax), np.concatenate([*ratios.values()])
    widest = _MARGIN * every[np.isfinite(every)].max(initial=2)
    for index, (name, own) in enumerate(ratios.items()):
        if np.isnan(own).any() and not np.isfinite(own).any():
            ax.plot([], [], linestyle="none", label=f"{style.label(name)} (no {COSTS[against]})")
            continue
        factors = np.unique([1, *own[np.isfinite(own)], widest])
        shares = (own <= factors[:, None]).mean(axis=1)
        ax.step(factors, shares, where="post", label=style.label(name), **style.series(index))
    ax.set(xscale="log", xlim=(1, widest), ylim=(-0.03, 1.03))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    across = f"{COSTS[against]}, as a multiple of the least in the race"
    style.finish(ax, across, "races finished within it", grid=True)
    return style.legend_below(ax)
