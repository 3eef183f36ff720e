"""A bounded run of an algorithm, and a first step with which it goes well."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from flowopt.explorer.scene.framing import Frame, minimiser_below, rounded
from flowopt.explorer.scene.limits import limit_at
from flowopt.explorer.scene.objectives import KEPT
from flowopt.plot.limits import is_wild
from flowopt.results.trajectory import Trajectory
from flowopt.solvers.discrete.recording import recorded_run
from flowopt.solvers.discrete.runner import algorithm_runner
from flowopt.systems.form import form_of
from flowopt.systems.spec import AlgorithmSpec

STEPS = 500  # of a run: as many as a picture can mark
_SHARES_OF_LIMIT = (0.7, 0.2)  # the first zigzags, so that the iterates stand out from the flow
_SHARE_OF_SAFE = 0.4  # of 1/L: within the optimistic method's bound of a half
_NUDGE = 1e-4  # of the reach: the width of a difference of gradients
_PROGRESS = 0.05  # the share of f − f* that a good step leaves at most
_FIRST_MOVES = 0.3  # of the reach: how far two steps go, at the longest step that is tried
_FITS, _MOST_RESCALING = 12, 1e3  # rounds to find that step, and the factor of one round
_RUNGS, _RUNG = 7, 3.0  # shorter steps that are then tried, and their ratio


@lru_cache(KEPT)
def run_of(
    algorithm: AlgorithmSpec, start: tuple[float, ...], step: float, steps: int = STEPS
) -> Trajectory:
    """What `iterate` gives, without the advice on the step."""
    first = algorithm.checked_start(start, None, None, None)
    return recorded_run(algorithm_runner(algorithm, max_steps=steps), first, step, 1, advised=False)


@lru_cache(KEPT)
def good_step(algorithm: AlgorithmSpec, start: tuple[float, ...], frame: Frame) -> float:
    """The method's default, or a share of the stable step, or else the best of a few trials."""
    if "step" in algorithm.defaults:
        return float(algorithm.defaults["step"])
    if not form_of(algorithm).is_plain:
        return _step_in_form(algorithm, start, frame)
    f = algorithm.f
    low = minimiser_below(f, start, frame.reach)
    limit = None if low is None else limit_at(algorithm, tuple(low), True, False)
    if low is not None and limit is not None and 0 < limit.step < math.inf:
        for share in _SHARES_OF_LIMIT:
            run = run_of(algorithm, start, step := rounded(share * limit.step))
            if _is_calm(run) and run.f[-1] - f(low) <= _PROGRESS * (run.f[0] - f(low)):
                return step
    longest = _step_that_moves(algorithm, start, _FIRST_MOVES * frame.reach)
    steps = [rounded(longest / _RUNG**rung) for rung in range(_RUNGS)]
    runs = {step: run_of(algorithm, start, step) for step in steps}
    calm = {step: run for step, run in runs.items() if _is_calm(run)}
    if not calm:
        return steps[_RUNGS // 2]
    # The longest that ends nearly as low as any: at a kink, all of them hop about for ever.
    lowest, first = min(run.f[-1] for run in calm.values()), f(start)
    good = [s for s, run in calm.items() if run.f[-1] - lowest <= _PROGRESS * abs(first - lowest)]
    return max([s for s in good if calm[s].status == "converged"] or good)


def _step_in_form(algorithm: AlgorithmSpec, start: tuple[float, ...], frame: Frame) -> float:
    """A share of 1/L, with the steepest change of the gradient near the start and the solution."""
    if algorithm.penalty is not None and algorithm.flow is not None:  # its rate need not be L
        step = rounded(_step_that_moves(algorithm, start, _FIRST_MOVES * frame.reach))
        if run_of(algorithm, start, step).status == "converged":
            return step
    f, nudges = algorithm.f, _NUDGE * frame.reach * np.eye(algorithm.f.n)
    with np.errstate(all="ignore"):
        changes = [
            np.array([f.gradient(at + nudge) - f.gradient(at) for nudge in nudges])
            for at in (np.array(start), frame.middle)
        ]
    sizes = [np.linalg.norm(each, 2) for each in changes if np.isfinite(each).all()]
    if not any(sizes):
        return rounded(_step_that_moves(algorithm, start, _FIRST_MOVES * frame.reach))
    return rounded(_SHARE_OF_SAFE * _NUDGE * frame.reach / float(max(sizes)))


def _is_calm(run: Trajectory) -> bool:
    """Whether it stays in bounds, and is never thrown higher than it began."""
    return not is_wild(run) and run.f.max() <= run.f[0]


def _step_that_moves(algorithm: AlgorithmSpec, start: tuple[float, ...], distance: float) -> float:
    step = 1.0
    for _ in range(_FITS):
        run = run_of(algorithm, start, step, 2)
        if run.status == "converged" and run.nit == 0:  # no step moves it
            break
        moved = float(np.abs(run.x - run.x[0]).max()) if run.status.success else math.inf
        ratio = distance / moved if moved else math.inf
        if 1 / 2 < ratio < 2:
            break
        # The root, since two steps may move by the square of their size.
        step *= float(np.clip(math.sqrt(ratio), 1 / _MOST_RESCALING, _MOST_RESCALING))
    return step
