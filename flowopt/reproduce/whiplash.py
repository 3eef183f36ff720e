"""The whiplash flow and Algorithm 1 on Rosenbrock's function, and the race with other methods."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

import flowopt as fo
from flowopt.reproduce.colours import BLUE, INK, RED
from flowopt.reproduce.study import Study

_STEP, _MOST_STEPS, _GTOL = 1e-5, 2_000_000, 1e-6
_V0, _T_END = [-1000, -1000], 60
_FLOW_STARTS = [(12, -3), (-4, 17)]
_ALGORITHM_STARTS = [(0, 0), (12, 3), (-3, 7), (-7, 17), (2, 2)]
_RACE_START = (5, -3)
# Nesterov's method swings through a loose tolerance long before it settles, so both are shown.
_TIGHT, _LOOSE = 1e-20, 1e-12
_V = "t (f - f* + norm(v)^2/2) + dot(x - x*, v) + norm(x - x*)^2/2"
_REGION = "t >= 3/2 + norm(x - x*)^2/4"


def run(study: Study) -> None:
    f = fo.problems.rosenbrock()
    study.chose(
        f"Ẋ(0) = −1000 is taken for both coordinates. The flow runs to t = {_T_END}, by an "
        "adaptive integrator.",
        f"Algorithm 1 has s = {_STEP:g}, the largest that the paper allows. Methods stop when "
        f"gradient and velocity are within {_GTOL:g}, or after {_MOST_STEPS:,} updates.",
        "The momentum of Figure 6 is taken from the start (2, 2).",
    )
    condition = fo.stability.condition_number(f, [1, 1])
    study.claim(
        "condition",
        "The Hessian at (1, 1) has the condition number 2508.",
        "Difference from 2508",
        (abs(condition - 2508), "≤", 0.5),
    )
    _flow(study, f)
    _algorithm(study, f)
    _limit(study)
    _rate(study)
    _race(study, f)


def _distance(run: fo.Trajectory) -> float:
    return float(np.linalg.norm(run.x_final - 1))


def _draw_path(ax: Axes, f: fo.Objective, run: fo.Trajectory) -> None:
    low, high = run.x.min(axis=0), run.x.max(axis=0)
    margin = (high - low) / 10
    xlim, ylim = zip(low - margin, high + margin, strict=True)
    fo.plot.contours(f, xlim, ylim, ax=ax)
    ax.plot(*run.x.T, color=INK, linewidth=0.9)
    ax.plot(*run.x[0], "o", color=BLUE, label="start")
    ax.plot(*run.x_final, "*", color=RED, markersize=11, label="end")
    ax.set_title("from ({:g}, {:g})".format(*run.x[0]), fontsize="medium")
    ax.legend(fontsize="small")


def _flow(study: Study, f: fo.Objective) -> None:
    flow = fo.flows.whiplash(f)
    runs = {
        f"from {x0}": fo.simulate(flow, x0, v0=_V0, t_end=_T_END, method="compiled")
        for x0 in _FLOW_STARTS
    }
    study.claim(
        "flow",
        "The flow (14) reaches the minimiser from (12, −3) and (−4, 17) with Ẋ(0) = −1000.",
        "Larger final distance from (1, 1)",
        (max(map(_distance, runs.values())), "≤", 1e-3),
    )
    study.claim(
        "energy",
        "The energy (18) does not increase.",
        "Runs of these two on which it rises",
        (sum(not fo.lyapunov.check(run).holds for run in runs.values()), "=", 0),
    )
    dampings = [(run.t, 1 + run.t * (run.states["v"] ** 2).sum(axis=1)) for run in runs.values()]
    peaks = [f"{gamma.max():.0f} at t = {t[gamma.argmax()]:.1g}" for t, gamma in dampings]
    study.claim(
        "damping",
        "The damping rises sharply, and then falls abruptly.",
        "Smaller ratio of its peak to its largest value after t = 1",
        (min(gamma.max() / gamma[t >= 1].max() for t, gamma in dampings), "≥", 10),
        f"Peaks: {', '.join(peaks)}.",
    )
    euler = fo.discretize(flow, "explicit_euler")
    fixed = fo.sweep(euler, _FLOW_STARTS, v0=_V0, step=1e-3, max_steps=1000 * _T_END)
    study.claim(
        "euler",
        "Euler's method with step 0.001 simulates those runs.",
        "Runs of the two that diverge",
        ((fixed.status == "diverged").sum(), "=", 0),
        "They end after {} and {} steps.".format(*fixed.nit),
    )
    with study.figure("rosenbrock", "Figure 1: Rosenbrock's function.", projection="3d") as ax:
        fo.plot.surface(f, xlim=(-2, 2), ylim=(-1, 3), log=True, ax=ax)
    with study.figure("damping", "Figure 4: the damping 1 + t‖ẋ‖².") as ax:
        fo.plot.damping(runs, ax=ax)
        ax.set_xscale("symlog", linthresh=1e-4)
        ax.set_xlim(0, _T_END)
    with study.figure("flow", "Figure 5: paths of the flow.", 1, 2) as panels:
        for ax, run in zip(panels, runs.values(), strict=True):
            _draw_path(ax, f, run)


def _algorithm(study: Study, f: fo.Objective) -> None:
    method = fo.algorithms.whiplash(f)
    limits: dict[str, Any] = {"max_steps": _MOST_STEPS, "gtol": _GTOL}
    runs = [fo.iterate(method, x0, step=_STEP, **limits) for x0 in _ALGORITHM_STARTS]
    study.claim(
        "algorithm",
        "Algorithm 1 finds the minimiser from the five starts of Figures 7 and 8.",
        "Largest final distance from (1, 1)",
        (max(map(_distance, runs)), "≤", 1e-3),
        f"It takes at most {max(run.nit for run in runs):,} updates.",
    )
    speeds = np.linalg.norm(np.diff(runs[-1].x, axis=0), axis=1)
    study.claim(
        "momentum",
        "The momentum settles.",
        "Largest ‖z‖ in the last tenth of the run, over its peak",
        (speeds[-len(speeds) // 10 :].max() / speeds.max(), "≤", 1e-3),
    )
    side = np.linspace(-20, 20, 9 if study.quick else 41)
    starts = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    grid = fo.sweep(method, starts, {"step": [_STEP, _STEP / 10]}, **limits)
    failures = (grid.status != "converged").sum(axis=-1)
    study.claim(
        "any-start",
        f"Algorithm 1 finds the minimiser from all starts, if s = {_STEP:g} is small enough.",
        f"Starts that fail, of {len(starts):,} on a grid over [−20, 20]²",
        (failures[0], "=", 0),
        f"At a tenth of that step {failures[1]} fail.",
    )
    with study.figure("momentum", "Figure 6: the momentum of Algorithm 1.") as ax:
        fo.plot.momentum({"from (2, 2)": runs[-1]}, ax=ax, against="k")
    with study.figure("algorithm", "Figure 7: paths of Algorithm 1.", 2, 2) as panels:
        for ax, run in zip(panels, runs[:4], strict=True):
            _draw_path(ax, f, run)
    with study.figure("close-up", "Figure 8: the path from (2, 2).") as ax:
        _draw_path(ax, f, runs[-1])


def _limit(study: Study) -> None:
    f, time_step, t_end = "x^2/2", 1e-4, 3
    method, updates = fo.algorithms.whiplash(f), round(t_end / time_step)
    end = fo.iterate(method, 3, step=time_step**2, max_steps=updates).x_final[0]
    whiplash, ball = (
        abs(fo.simulate(flow, 3, t_end=t_end).x_final[0] - end)
        for flow in (fo.flows.whiplash(f), fo.flows.heavy_ball(f, gamma=1))
    )
    study.claim(
        "discretises",
        "Algorithm 1 is a discretisation of the flow (14).",
        "Their distance at t = 3, on x²/2 from 3 with s = 1e-8",
        (whiplash, "≤", 1e-2),
        f"It is {ball:.1g} from the heavy ball with damping 1.",
    )


def _rate(study: Study) -> None:
    """The energy keeps a run in a sublevel set. If that is bounded, the run enters the region."""
    flow = fo.flows.whiplash()
    energy = fo.lyapunov.prove(flow)
    proof = fo.lyapunov.prove(flow, _V, assume="convex", where=_REGION)
    found = fo.lyapunov.find(flow, assume="convex", where="norm(x - x*) <= 1")
    is_bounded = proof.bound is not None and proof.bound.weight is fo.rules.t
    searched = f"the power {found.power:g}" if found.power else "no power"
    study.claim(
        "rate",
        "The rate, which the paper leaves open: f − f* = O(1/t) along the flow (14), for every "
        "convex f with bounded sublevel sets.",
        "Steps of the proof that are not verified, of three",
        (sum(not step for step in (energy, proof, is_bounded)), "=", 0),
        f"The energy falls, V = {proof.V} falls where {_REGION}, and V ≥ t (f − f*) there. "
        f"A search within ‖x − x*‖ ≤ 1 finds {searched}.",
    )


def _race(study: Study, f: fo.Objective) -> None:
    study.chose(
        "The race of Figure 2 has no stated settings. Adam has its authors' constants, Nesterov's "
        "method the momentum (k − 1)/(k + 2), and the heavy ball 0.9.",
        f"Its winner depends on where it ends, so it is run to f ≤ {_LOOSE:g} f₀ and to "
        f"{_TIGHT:g} f₀: at the common step {_STEP:g}, and with each method at the best step "
        "that a search finds.",
    )
    methods = {
        "whiplash": fo.algorithms.whiplash(f),
        "Adam": fo.algorithms.adam(f),
        "Nesterov": fo.algorithms.nesterov(f),
        "heavy ball": fo.algorithms.heavy_ball(f, momentum=0.9),
    }
    settings = {"race": ("at a common step", _STEP), "tuned-race": ("each at its best step", None)}
    with study.figure("race", "Figure 2, with Algorithm 1 added: from (5, −3).", 1, 2) as panels:
        for ax, (key, (setting, step)) in zip(panels, settings.items(), strict=True):
            entrants = {name: (method, step) for name, method in methods.items()}
            loose, tight = (
                fo.race(f, entrants, _RACE_START, tolerance, max_steps=_MOST_STEPS)
                for tolerance in (_LOOSE, _TIGHT)
            )
            _judge(study, f"loose-{key}", f"{setting}, to {_LOOSE:g} f₀", loose)
            _judge(study, key, f"{setting}, to {_TIGHT:g} f₀", tight)
            tight.plot(ax=ax).set_title(setting, fontsize="medium")


def _judge(study: Study, key: str, setting: str, race: fo.Race) -> None:
    own, *rivals = race.updates.values()
    counts = (
        f"{name} {count:,.0f}" if race.reached[name] else f"{name} did not finish"
        for name, count in race.updates.items()
    )
    swings = f" {race.winner} only swings through." if race.winner in race.passing else ""
    study.claim(
        key,
        f"Algorithm 1 improves on the other momentum methods ({setting}).",
        "Its updates over those of the best rival",
        (own / min(rivals), "<", 1),
        f"Updates: {', '.join(counts)}.{swings}",
    )
