"""An energy, or any Lyapunov candidate, along runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flowopt.analysis.comparison.result import Comparison
from flowopt.lyapunov import Check, check
from flowopt.plot import style
from flowopt.plot.accuracy import runs_to_draw
from flowopt.plot.curves import curve, draw_histories, spans_decades
from flowopt.plot.limits import LARGEST


def energy(runs: Any, V: Any = None, ax: Axes | None = None) -> Axes:
    """V over time, for a run, a list or dict of runs, or a comparison.

    V is anything that `lyapunov.check` takes, and defaults to each system's energy. Crosses mark
    each run's first and worst violation. The axis is logarithmic if V spans decades and is never
    negative.
    """
    named = runs_to_draw("energy", runs)
    if isinstance(runs, Comparison) and V is None:
        checks = [runs.ode_energy, *runs.energy.values()]
    else:
        checks = [check(run, V) for _, run, _ in named]
    curves = [
        curve(run, seen.t, seen.values, name, index)
        for (name, run, index), seen in zip(named, checks, strict=True)
    ]
    ax = style.axes(ax)
    draw_histories(ax, curves, log=spans_decades(curves))
    _mark_violations(ax, checks)
    formulas = {seen.V for seen in checks}
    label = "energy" if V is None else "$V$"
    if len(formulas) == 1 and len(checks[0].V) <= 36:
        label += f" = {style.plain(checks[0].V)}"
    return style.finish(ax, "$t$", label, grid=True)


def _mark_violations(ax: Axes, checks: Sequence[Check]) -> None:
    marks = [
        (violation.t, np.clip(seen.values[violation.index], -LARGEST, LARGEST))
        for seen in checks
        for violation in (seen.first_violation, seen.worst_violation)
        if violation is not None
    ]
    if marks:
        look: dict[str, Any] = {"color": style.INK, "markeredgecolor": "w", "markersize": 9}
        ax.plot(*np.transpose(marks), "X", zorder=6, label="first and worst violation", **look)
