"""Error, damping and momentum along runs."""

from __future__ import annotations

import contextlib
from typing import Literal

import numpy as np
from matplotlib.axes import Axes

from flowopt.accepts import Point
from flowopt.analysis.comparison.result import Comparison
from flowopt.arrays import Array, lengths, point
from flowopt.errors import InputError, choose, real
from flowopt.lyapunov.optimum import minimiser, optimum_of
from flowopt.lyapunov.resting import destination
from flowopt.plot import style
from flowopt.plot.curves import Curve, curve, draw_histories, spans_decades
from flowopt.plot.plane import centre
from flowopt.plot.runs import NamedRun, Runs, runs_to_draw
from flowopt.results.trajectory import Trajectory, since_restart, system_of
from flowopt.rules import Expr, dot, norm, v, x
from flowopt.rules.rewriting import substitute
from flowopt.systems.inertia import InertialSpec
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

Clock = Literal["t", "k"]

_NEAR_POLE = 500  # the damping is left out for one part in so many of a run, after its pole
_MEASURES = {"f": "$f - f^*$", "x": r"$\Vert x - x^*\Vert$", "gradient": r"$\Vert\nabla f\Vert$"}


def convergence(
    runs: Runs | Comparison,
    ax: Axes | None = None,
    measure: Literal["f", "x", "gradient"] = "f",
    against: Clock | None = None,
    *,
    x_star: Point | None = None,
    f_star: float | None = None,
    log_time: bool = False,
) -> Axes:
    """The error of runs, on a logarithmic axis.

    Parameters
    ----------
    runs : Trajectory, list, dict or Comparison
        A dict gives the runs names.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    measure : {"f", "x", "gradient"}
        f − f*, ‖x − x*‖ or ‖∇f‖.
    against : {"t", "k"}, optional
        The time, or the step number. By default k, unless a run is a flow's.
    x_star : array_like, optional
        By default, the minimiser that each run heads for.
    f_star : float, optional
        By default, the lowest f(x*) among the runs of one objective. If none is found, f itself
        is drawn.
    log_time : bool
        Makes the other axis logarithmic too, so that a power law is straight.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.gradient_descent("x^2"), 1, step=0.1)
    >>> fo.plot.convergence(run).get_ylabel()
    '$f - f^*$'
    """
    named, label = runs_to_draw("convergence", runs), choose("measure", measure, _MEASURES)
    against, listed = _clock(named, against), [each.run for each in named]
    log = True
    if measure == "gradient":
        errors = [run.evaluate(norm(_system(run).residual)) for run in listed]
    elif measure == "x":
        errors = [lengths(run.x - _minimiser(run, listed, x_star)) for run in listed]
    elif (floors := _floors(listed, x_star, f_star)) is None:
        errors, label, log = [run.f for run in listed], "$f$", False
    else:
        errors = [run.f - floor for run, floor in zip(listed, floors, strict=True)]
    curves = _curves(named, errors, against)
    ax = style.axes(ax)
    if log_time:
        ax.set_xscale("log", nonpositive="mask")
    draw_histories(ax, curves, log=log and any(np.any(c.up > 0) for c in curves))
    return style.finish(ax, f"${against}$", label, grid=True)


def damping(runs: Runs | Comparison, ax: Axes | None = None, against: Clock = "t") -> Axes:
    """The γ of ẍ + γẋ + ∇f = 0 along runs.

    Iterates show the damping of the flow that they discretise. Without one it is measured, and
    labelled so: the share of the velocity that a step takes away, per unit of time.

    Parameters
    ----------
    runs : Trajectory, list, dict or Comparison
        A dict gives the runs names.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    against : {"t", "k"}
        The time, or the step number.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.heavy_ball("x^2"), 1, t_end=5)
    >>> float(fo.plot.damping(run).lines[0].get_ydata()[-1])
    1.0
    """
    named, values = [], []
    for name, run, look in runs_to_draw("damping", runs):
        gamma, is_measured = _damping(run)
        named.append(NamedRun(f"{name} (measured)" if is_measured else name, run, look))
        values.append(gamma)
    return _draw(ax, named, values, against, r"damping $\gamma$")


def momentum(runs: Runs | Comparison, ax: Axes | None = None, against: Clock = "t") -> Axes:
    """The speed ‖ẋ‖ along runs, which is the momentum of a unit mass.

    For iterates it is their method's velocity, or else the distance between samples by the time.

    Parameters
    ----------
    runs : Trajectory, list, dict or Comparison
        A dict gives the runs names.
    ax : Axes, optional
        Where to draw. By default, on a new figure.
    against : {"t", "k"}
        The time, or the step number.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.simulate(fo.flows.heavy_ball("x^2"), 1, t_end=5)
    >>> float(fo.plot.momentum(run).lines[0].get_ydata()[0])
    0.0
    """
    named = runs_to_draw("momentum", runs)
    speeds = [_speed(each.run) for each in named]
    return _draw(ax, named, speeds, against, r"momentum $\Vert\dot x\Vert$")


def _clock(named: list[NamedRun], against: Clock | None) -> Clock:
    flows = [name for name, run, _ in named if run.k is None]
    if against is None:
        return "t" if flows else "k"
    if choose("axis", against, {"k": True, "t": False}) and flows:
        raise InputError(f"{flows[0]} is the run of a flow, which has no steps; use against='t'")
    return against


def _curves(named: list[NamedRun], values: list[Array], against: Clock) -> list[Curve]:
    curves = []
    for each, up in zip(named, values, strict=True):
        across = np.asarray(each.run.t if against == "t" else each.run.k)
        if not (defined := ~np.isnan(up)).all():
            across, up = across[defined], up[defined]
        curves.append(curve(each, across, up))
    return curves


def _draw(
    ax: Axes | None, named: list[NamedRun], values: list[Array], against: Clock, label: str
) -> Axes:
    against = _clock(named, against)
    curves, ax = _curves(named, values, against), style.axes(ax)
    draw_histories(ax, curves, log=spans_decades(curves))
    return style.finish(ax, f"${against}$", label, grid=True)


def _system(run: Trajectory) -> SystemSpec:
    if run.system is None:
        raise InputError("this run lacks its flow or algorithm; load it with system=")
    return system_of(run)


def _minimiser(run: Trajectory, runs: list[Trajectory], x_star: Point | None) -> Array:
    if x_star is not None:
        return point("x_star", x_star, run.names)
    f = _system(run).f
    if (rest := destination(run)) is not None:
        return rest
    alike = [other for other in runs if _objective(other) == _objective(run)]
    return minimiser(f, centre(f, [run, *alike]))


def _objective(run: Trajectory) -> str:
    return str([run.settings.get(key) for key in ("objective", "objective_parameters")])


def _floors(
    runs: list[Trajectory], x_star: Point | None, f_star: float | None
) -> list[float] | None:
    """f* for each run, or None if some objective shows no minimum."""
    if f_star is not None:
        return [real("f_star", f_star)] * len(runs)
    lowest: dict[str, float] = {}
    for run in runs:
        best = None if x_star is None else point("x_star", x_star, run.names)
        with contextlib.suppress(InputError):
            _, found = optimum_of(run, best)
            lowest[_objective(run)] = min(found, lowest.get(_objective(run), np.inf))
    keys = [_objective(run) for run in runs]
    return [lowest[key] for key in keys] if lowest.keys() >= set(keys) else None


def _damping(run: Trajectory) -> tuple[Array, bool]:
    """At each sample, and whether it had to be measured."""
    system = _system(run)
    flow = system.flow if isinstance(system, AlgorithmSpec) else system
    velocity = system.velocity
    if isinstance(flow, InertialSpec) and velocity is not None:
        values = run.evaluate(substitute(flow.damping, {v: velocity}))
        if flow.singular:  # the pole at t = 0 would flatten the rest
            values = np.where(since_restart(run, run.t) > run.t[-1] / _NEAR_POLE, values, np.nan)
        return values, False
    if velocity is None:
        raise InputError(f"{system.name} has no velocity, and so no damping to draw")
    with np.errstate(all="ignore"):
        values = run.evaluate(_measured_damping(system, velocity))
    return np.where(np.isfinite(values), values, np.nan), True


def _measured_damping(system: SystemSpec, velocity: Expr) -> Expr:
    """The acceleration at rest less the actual one, along the velocity and per unit of it."""
    rest = {s: substitute(system.start.get(s, 0 * s), {v: 0 * x}) for s in system.states[1:]}
    if isinstance(system, AlgorithmSpec):
        rate = (substitute(velocity, dict(system.rule)) - velocity) / system.time_step
    else:
        rate = system.rule[v]
    return dot(substitute(rate, rest) - rate, velocity) / dot(velocity, velocity)


def _speed(run: Trajectory) -> Array:
    if run.v is not None:
        return lengths(run.v)
    if run.k is None:
        return run.evaluate(norm(_system(run).rule[x]))
    with np.errstate(all="ignore"):
        return np.append(np.nan, lengths(np.diff(run.x, axis=0)) / np.diff(run.t))
