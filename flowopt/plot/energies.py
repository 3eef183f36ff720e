"""An energy, or any Lyapunov candidate, along runs."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.axes import Axes

from flowopt.accepts import Candidate
from flowopt.analysis.comparison.result import Comparison
from flowopt.lyapunov import Check, check
from flowopt.plot import style
from flowopt.plot.curves import Curve, curve, draw_histories, spans_decades
from flowopt.plot.limits import LARGEST
from flowopt.plot.runs import Runs, runs_to_draw

_LONGEST_FORMULA = 36  # characters that fit beside the axis


def energy(
    runs: Runs | Comparison,
    V: Candidate | Callable[..., float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """An energy over time. Crosses in a run's colour mark its first and worst violation.

    The axis is logarithmic if V spans decades and is never negative.

    Parameters
    ----------
    runs : Trajectory, list, dict or Comparison
        A dict gives the runs names.
    V : str, Expr or callable, optional
        Anything that `lyapunov.check` takes. By default, each system's energy.
    ax : Axes, optional
        Where to draw. By default, on a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.heavy_ball("x^2"), 1, t_end=5)
    >>> fo.plot.energy(run).get_xlabel()
    '$t$'
    """
    named = runs_to_draw("energy", runs)
    if isinstance(runs, Comparison) and V is None:
        checks = [runs.ode_energy, *runs.energy.values()]
    else:
        checks = [check(each.run, V) for each in named]
    curves = [curve(each, seen.t, seen.values) for each, seen in zip(named, checks, strict=True)]
    ax = style.axes(ax)
    draw_histories(ax, curves, log=spans_decades(curves))
    for drawn, seen in zip(curves, checks, strict=True):
        _mark_violations(ax, drawn, seen)
    formulas = {seen.V for seen in checks}
    label = "energy" if V is None else "$V$"
    if len(formulas) == 1 and len(checks[0].V) <= _LONGEST_FORMULA:
        label += f" = {style.plain(checks[0].V)}"
    return style.finish(ax, "$t$", label, grid=True)


def _mark_violations(ax: Axes, drawn: Curve, seen: Check) -> None:
    """The frame grows to hold the first. The legend names the worst only if it is within."""
    low, high = ax.get_ylim()
    if seen.first_violation and high < (first := seen.values[seen.first_violation.index]) < LARGEST:
        low, high = ax.set_ylim(low, first + abs(first) / 2)
    marks = {
        which: (violation.t, seen.values[violation.index])
        for which, violation in (("first", seen.first_violation), ("worst", seen.worst_violation))
        if violation is not None and low <= seen.values[violation.index] <= high
    }
    if marks:
        look: style.Look = {"color": drawn.line["color"], "mec": style.INK, "mew": 0.6, "ms": 9}
        label = f"{drawn.label}: {' and '.join(marks)} violation"
        ax.plot(*zip(*marks.values(), strict=True), "X", zorder=6, label=label, **look)
