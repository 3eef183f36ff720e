"""Error, damping and momentum along runs."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from flowopt.arrays import Array, lengths, point
from flowopt.errors import InputError, choose, real
from flowopt.lyapunov.optimum import minimiser, optimum_of
from flowopt.lyapunov.resting import destination
from flowopt.plot import style
from flowopt.plot.accuracy import runs_to_draw
from flowopt.plot.curves import Curve, curve, draw_histories, spans_decades
from flowopt.plot.plane import centre
from flowopt.results.trajectory import Trajectory, since_restart
from flowopt.rules import Expr, dot, norm, v, x
from flowopt.rules.rewriting import substitute
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow
from flowopt.systems.system import System

_Named = list[tuple[str, Trajectory, int | None]]
_MEASURES = {"f": "$f - f^*$", "x": r"$\Vert x - x^*\Vert$", "gradient": r"$\Vert\nabla f\Vert$"}


def convergence(
    runs: Any,
    ax: Axes | None = None,
    measure: str = "f",
    against: str | None = None,
    *,
    x_star: Any = None,
    f_star: float | None = None,
    log_time: bool = False,
) -> Axes:
    """The error of a run, a list or dict of runs, or a comparison, on a logarithmic axis.

    The `measure` is "f" for f − f*, "x" for ‖x − x*‖, or "gradient". It is drawn `against` the
    step number "k" or the time "t": by default k, unless a run is a flow's. Unless given, x* is
    the minimiser that each run heads for, and f* the lowest of those of one objective. If none is
    found, f itself is drawn. `log_time` makes a power law straight.
    """
    named, label = runs_to_draw("convergence", runs), choose("measure", measure, _MEASURES)
    against, listed = _clock(named, against), [run for _, run, _ in named]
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


def damping(runs: Any, ax: Axes | None = None, against: str = "t") -> Axes:
    """The γ of ẍ + γẋ + ∇f = 0 along runs, against "t" or the step number "k".

    Iterates show the damping of the flow that they discretise. Without one it is measured, and
    labelled so: the share of the velocity that a step takes away, per unit of time.
    """
    named, values = [], []
    for name, run, index in runs_to_draw("damping", runs):
        gamma, measured = _damping(run)
        named.append((name + " (measured)" * measured, run, index))
        values.append(gamma)
    return _draw(ax, named, values, against, r"damping $\gamma$")


def momentum(runs: Any, ax: Axes | None = None, against: str = "t") -> Axes:
    """The speed ‖ẋ‖ along runs, which is the momentum of a unit mass, against "t" or "k".

    For iterates it is their method's velocity, or else the distance between samples by the time.
    """
    named = runs_to_draw("momentum", runs)
    speeds = [_speed(run) for _, run, _ in named]
    return _draw(ax, named, speeds, against, r"momentum $\Vert\dot x\Vert$")


def _clock(named: _Named, against: str | None) -> str:
    flows = [name for name, run, _ in named if run.k is None]
    if against is None:
        return "t" if flows else "k"
    if choose("axis", against, {"k": True, "t": False}) and flows:
        raise InputError(f"{flows[0]} is the run of a flow, which has no steps; use against='t'")
    return against


def _curves(named: _Named, values: list[Array], against: str) -> list[Curve]:
    curves = []
    for (name, run, index), up in zip(named, values, strict=True):
        across = run.t if against == "t" else run.k
        if not (defined := ~np.isnan(up)).all():
            across, up = across[defined], up[defined]
        curves.append(curve(run, across, up, name, index))
    return curves


def _draw(ax: Axes | None, named: _Named, values: list[Array], against: str, label: str) -> Axes:
    against = _clock(named, against)
    curves, ax = _curves(named, values, against), style.axes(ax)
    draw_histories(ax, curves, log=spans_decades(curves))
    return style.finish(ax, f"${against}$", label, grid=True)


def _system(run: Trajectory) -> System:
    if run.system is None:
        raise InputError("this run lacks its flow or algorithm; load it with system=")
    return run.system


def _minimiser(run: Trajectory, runs: list[Trajectory], x_star: Any) -> Array:
    if x_star is not None:
        return point("x_star", x_star, run.names)
    f = _system(run).f
    if (rest := destination(run)) is not None:
        return rest
    alike = [other for other in runs if _objective(other) == _objective(run)]
    return minimiser(f, centre(f, [run, *alike]))


def _objective(run: Trajectory) -> str:
    return str([run.settings.get(key) for key in ("objective", "objective_parameters")])


def _floors(runs: list[Trajectory], x_star: Any, f_star: float | None) -> list[float] | None:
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
    system = _system(run)
    flow = system.flow if isinstance(system, Algorithm) else system
    gamma, velocity = getattr(flow, "damping", None), system.velocity
    if gamma is not None and velocity is not None:
        values = run.evaluate(substitute(gamma, {v: velocity}))
        if isinstance(flow, Flow) and flow.singular:  # the pole at t = 0 would flatten the rest
            values = np.where(since_restart(run, run.t) > run.t[-1] / 500, values, np.nan)
        return values, False
    if velocity is None:
        raise InputError(f"{system.name} has no velocity, and so no damping to draw")
    with np.errstate(all="ignore"):
        values = run.evaluate(_measured_damping(system, velocity))
    return np.where(np.isfinite(values), values, np.nan), True


def _measured_damping(system: System, velocity: Expr) -> Expr:
    """The acceleration at rest less the actual one, along the velocity and per unit of it."""
    rest = {s: substitute(system.start.get(s, 0 * s), {v: 0 * x}) for s in system.states[1:]}
    if isinstance(system, Algorithm):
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
