"""Why a run with a penalty, or of a min-max problem, went as it did.

The stable step of a smooth minimum says nothing here, so these words rest on the run alone.
"""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import listing
from flowopt.explorer.scene.explaining import Verdict
from flowopt.explorer.scene.framing import at_rest, rounded
from flowopt.explorer.scene.settling import Setting
from flowopt.plot.limits import is_wild
from flowopt.results.trajectory import Trajectory

_PARTS = 4  # of a run, of which the second and the last are compared
_STEADY = 0.02  # relative: a residual that changes by less neither grows nor fades
_FLAT = 1e-9  # of the greatest curvature: a smaller one is round-off


def explained_in_form(setting: Setting, run: Trajectory, start: tuple[float, ...]) -> Verdict:
    if run.status == "converged":
        verdict = _at_rest(setting, run)
    elif run.status in ("failed", "stalled"):
        headline = "The run broke down." if run.status == "failed" else "The run stalled."
        verdict = Verdict("bad", headline, (f"{run.message[:1].upper()}{run.message[1:]}.",))
    else:
        verdict = _circling(setting, run) if setting.form.maximize else _unsettled(run)
    if np.array_equal(setting.form.nearest(np.array(start)), start):
        return verdict
    moved = "The start is infeasible."
    if not np.array_equal(run.x[0], start):
        moved += f" The run began at {_place(run.x[0])}."
    return verdict._replace(explanation=(*verdict.explanation, moved))


def _place(point: Array) -> str:
    return show(np.array([rounded(entry, 4) for entry in point]))


def _at_rest(setting: Setting, run: Trajectory) -> Verdict:
    form, end = setting.form, at_rest(run.x_final, setting.frame.reach)
    if run.nit == 0:
        return Verdict("warning", "The start is already at rest.", ("Choose another start.",))
    steps = "1 step" if run.nit == 1 else f"{run.nit} steps"
    if form.maximize:
        return _at_rest_in_game(setting, end, steps)
    assert form.penalty is not None
    [height] = form.heights(setting.f, end[None])
    text = f"The iterates rest at {_place(end)}, and f + g = {height:.4g} there."
    if not form.penalty.is_set and (zeros := [*np.array(setting.f.names)[run.x_final == 0]]):
        text += f" That point is exactly 0 in {listing(zeros)}."
    if run.kind == "minimum":
        return Verdict("good", f"It reached a minimum of f + g in {steps}.", (text,))
    if run.kind in ("saddle", "maximum"):
        return Verdict("warning", f"It stopped at a {run.kind} after {steps}.", (text,))
    doubt = "If f is convex, that is a minimum. Otherwise it may not be."
    return Verdict("warning", f"It came to rest after {steps}.", (text, doubt))


def _at_rest_in_game(setting: Setting, end: Array, steps: str) -> Verdict:
    """Curvature of the wrong sign for either side rules a saddle out, and none proves one."""
    f, rises = setting.f, setting.algorithm.maximized
    text = f"The problem is {setting.form.sides(f)}, and the iterates rest at {_place(end)}."
    if setting.form.penalty is None and np.isfinite(hessian := f.hessian(end)).all():
        own = np.where(np.equal.outer(rises, rises), hessian, 0) * np.where(rises, -1, 1)
        if np.linalg.eigvalsh(own)[0] < -_FLAT * abs(hessian).max():
            gain = "One side would gain by moving alone from there, so it is not the saddle sought."
            return Verdict("warning", f"It came to rest after {steps}.", (text, gain))
    doubt = "If f is convex for the one side and concave for the other, that is a solution."
    return Verdict("good", f"It reached a stationary point in {steps}.", (text, doubt))


def _unsettled(run: Trajectory) -> Verdict:
    advice = "For a convex f with curvature at most L, proximal gradient is safe at the step 1/L."
    if is_wild(run):
        return Verdict("bad", "The iterates blow up.", (advice,))
    if run.status == "cycling":
        return Verdict("bad", "The iterates go round in a cycle.", (advice,))
    went = f"f + g went from {run.f[0]:.4g} to {run.f[-1]:.4g}."
    return Verdict("warning", f"Not yet at rest after {run.nit} steps.", (went, advice))


@np.errstate(all="ignore")
def _circling(setting: Setting, run: Trajectory) -> Verdict:
    advice = (
        "The field of a min-max problem can turn round its saddle, and a plain step along it then "
        "leads outward. Extragradient and the optimistic method look ahead, which pulls them in "
        "if f is convex-concave and the step is short enough."
    )
    if is_wild(run) or run.nit < _PARTS:
        headline = "The iterates blow up." if is_wild(run) else "The iterates go round in a cycle."
        return Verdict("bad", headline, (advice,))
    sizes = np.array([np.linalg.norm(setting.form.residual(setting.f, point)) for point in run.x])
    _, early, _, late = (part.max() for part in np.array_split(sizes, _PARTS))
    went = (
        f"The residual reaches {early:.4g} in the run's second quarter, and {late:.4g} in its last."
    )
    if late > (1 + _STEADY) * early:
        return Verdict("bad", "The residual grows.", (went, advice))
    if late >= (1 - _STEADY) * early:
        return Verdict("warning", "The residual hardly changes.", (went, advice))
    return Verdict("warning", f"Not yet at rest after {run.nit} steps.", (went,))
