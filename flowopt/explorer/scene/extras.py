"""What is computed only on request: basins, the proof, and a picture to keep."""

from __future__ import annotations

import contextlib
import io
from functools import lru_cache

import numpy as np
from matplotlib.figure import Figure

from flowopt import lyapunov, plot
from flowopt.errors import InputError
from flowopt.explorer.scene.backdrops import held_point, mark_at, plane_points
from flowopt.explorer.scene.framing import rounded
from flowopt.explorer.scene.objectives import KEPT
from flowopt.explorer.scene.parts import Basins, Mark, Proof
from flowopt.explorer.scene.request import Window
from flowopt.explorer.scene.running import flow_run
from flowopt.explorer.scene.settling import Scene, Setting
from flowopt.explorer.scene.stepping import run_of
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.plot import fates
from flowopt.plot.attractors import attractors_of
from flowopt.plot.limits import LARGEST
from flowopt.plot.plane import usual_flow
from flowopt.stability.kinks import may_have_kinks
from flowopt.sweeps.sweep import sweep
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.flow import Flow

# Starts along each side and the steps of each run: for a small formula, and for what costs more.
_FINE, _COARSE = (100, 2000), (16, 300)
_MOST_CHEAP_VARIABLES = 10
_FAILURES = {
    fates.DIVERGED: "diverged",
    fates.CYCLING: "cycling",
    fates.UNSETTLED: "not yet at rest",
    fates.FAILED: "failed",
}
_SLACK = 1e-3  # of a curvature: more than rounding it to four digits can move it
_INCHES, _DOTS = (7, 6), 150


def basins(scene: Scene) -> Basins:
    """Where the algorithm goes from each start in the window, at this step."""
    return _basins(scene.setting, scene.step.value, scene.window, scene.start[2:])


@lru_cache(KEPT)
def _basins(setting: Setting, step: float, window: Window, others: tuple[float, ...]) -> Basins:
    f = setting.f
    is_cheap = setting.algorithm.f.graph is not None and f.n <= _MOST_CHEAP_VARIABLES
    side, steps = _FINE if is_cheap else _COARSE
    starts = plane_points(f, np.array([0, 0, *others]), window, side)
    if f.n == 1:
        starts = starts[:side]
    algorithm = face_of(setting.algorithm, Algorithm)
    found = sweep(algorithm, starts, step=step, max_steps=steps, workers=1, progress=False)
    fate, attractors = attractors_of(found, (), *fates.fates_of(found, ()))
    used, index = np.unique(fate, return_inverse=True)
    labels: list[str] = []
    ends: list[Mark | None] = []
    for each in used:
        if each < 0:
            labels.append(_FAILURES[each])
            ends.append(None)
            continue
        attractor = attractors[each]
        labels.append(attractor.label.replace("$", ""))
        end = found.x_final[attractor.runs[0]]
        ends.append(mark_at(f, setting.form, end, attractor.kind or "undetermined", labels[-1]))
    return Basins(index.reshape(-1, side).astype(np.int64), tuple(labels), tuple(ends))


def proof(scene: Scene) -> Proof:
    """Whether the method's energy never rises, or else another function that shows it converges."""
    return _proof(scene.setting, scene.step.value)


@lru_cache(KEPT)
def _proof(setting: Setting, step: float) -> Proof:
    algorithm = face_of(setting.algorithm, Algorithm)
    own = lyapunov.prove(algorithm, step=step)
    if own:
        headline = f"Proved: at step {step:g} the energy never rises"
        headline += ", under the assumptions below." if own.assumptions else ", from any start."
        return Proof(True, headline, own.text())
    if not setting.form.maximize and (curvatures := _constant_curvatures(setting.f)):
        with contextlib.suppress(InputError):
            mu, L = curvatures
            found = lyapunov.find(algorithm, None, mu=mu, L=L, step=step, progress=False)
            if found.proof:
                headline = f"Proved at step {step:g}, with a Lyapunov function that was found."
                return Proof(True, headline, f"{found}\n\n{found.proof.text()}")
    if own.verdict == "refuted":
        headline = f"At step {step:g} the energy can rise. That alone does not mean divergence."
    else:
        headline = f"Undecided: no proof was found at step {step:g}, and no counterexample."
    if setting.flow is not None:
        with contextlib.suppress(InputError):
            if of_flow := lyapunov.prove(face_of(setting.flow, Flow)):
                headline += " Along the flow itself, the energy is proved never to rise."
                text = f"The algorithm\n\n{own.text()}\n\nThe flow\n\n{of_flow.text()}"
                return Proof(False, headline, text)
    return Proof(False, headline, own.text())


def _constant_curvatures(f: ObjectiveSpec) -> tuple[float, float] | None:
    """Bounds that hold everywhere, if f is a strongly convex quadratic."""
    if f.formula is None or may_have_kinks(f) or f.n > _MOST_CHEAP_VARIABLES:
        return None
    face = face_of(f, Objective)
    if not face.expr.is_polynomial(*face.variables):
        return None
    if face.expr.as_poly(*face.variables).total_degree() != 2:
        return None
    curvatures = np.linalg.eigvalsh(f.hessian(np.zeros(f.n)))
    if curvatures[0] <= 0:
        return None
    # Outward, so that round-off cannot leave f outside the class.
    return rounded(curvatures[0] * (1 - _SLACK), 4), rounded(curvatures[-1] * (1 + _SLACK), 4)


def picture(scene: Scene) -> bytes:
    """The portrait as a PNG."""
    setting, window, step = scene.setting, scene.window, scene.step.value
    f, run = face_of(setting.f, Objective), run_of(setting.algorithm, scene.start, step)
    figure = Figure(_INCHES, layout="constrained")  # not pyplot's, which a thread may not use
    ax = figure.add_subplot()
    across, up = (window.left, window.right), (window.bottom, window.top)
    label = f"iterates, step {step:g}"
    if setting.f.n == 1:
        plot.contours(f, across, up, ax=ax, **setting.form.keywords)
        drawn = abs(run.f) < LARGEST
        ax.plot(run.x[drawn, 0], run.f[drawn], "o-", markersize=3, linewidth=0.8, label=label)
        ax.legend()
    else:
        path = flow_run(setting, scene.start, step)
        flow = face_of(usual_flow(setting.f, setting.form) if path is None else setting.flow, Flow)
        runs = {label: run} if path is None else {"flow": path, label: run}
        held = held_point(setting.f, setting.form, setting.frame) if setting.f.n > 2 else None
        plot.phase_portrait(flow, across, up, runs=runs, at=held, ax=ax)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS)
    return file.getvalue()
