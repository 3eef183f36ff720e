"""Why a run went as it did, in plain words that claim no more than the evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, Indices, show
from flowopt.explorer.scene.limits import Limit, limit_at
from flowopt.explorer.scene.parts import Tone
from flowopt.explorer.scene.settling import Setting
from flowopt.plot.limits import is_wild
from flowopt.results.trajectory import Trajectory
from flowopt.stability.kinks import may_have_kinks

_EDGE = 1 - 1e-4  # of a bound, which is known to four digits
_NOTCH = 1.1  # the least ratio of steps that is worth advising
_ROUND_OFF = 1e-12  # relative: a smaller change is none
_LATE = 4  # the last such part of a run shows whether it is settling
_OUT_OF_REACH = 1e-4  # of a step that stays in bounds: so low a bound is one such as Adam's
_UNEVEN = 30  # a ratio of curvatures from which it is worth a remark


class Verdict(NamedTuple):
    tone: Tone
    headline: str
    explanation: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Evidence:
    setting: Setting
    run: Trajectory
    step: float
    minimiser: Array | None  # where the run ended, or downhill of it
    limit: Limit | None  # there


def explained(evidence: Evidence, thorough: bool) -> Verdict:
    """Only if `thorough` is the method also linearised along the path."""
    run, limit = evidence.run, evidence.limit
    if run.status == "converged":
        return _converged(evidence)
    if limit is not None and _is_past(limit, evidence.step) and not _only_falls(run):
        return _unstable(evidence, limit)
    if run.status == "failed":
        advice = "A shorter step or another start may keep clear of that place."
        return Verdict("bad", "The run broke down.", (_sentence(run.message), advice))
    if is_wild(run) and _only_falls(run):
        return _falls_away(run)
    if is_wild(run) or run.status == "cycling" or _is_restless(run):
        return _thrown(evidence, thorough)
    if run.status == "stalled":
        return Verdict("warning", "The run stalled short of rest.", (_sentence(run.message),))
    return _unfinished(evidence)


def _is_past(limit: Limit, step: float) -> bool:
    """Whether this very step is unstable: the bound is rough, and longer steps may be stable."""
    if step < _EDGE * limit.step:
        return False
    growth = limit.growth(step)
    return growth is None or growth >= 1 - _ROUND_OFF


def _sentence(message: str) -> str:
    return f"{message[:1].upper()}{message[1:]}."


def _place(point: Array) -> str:
    return show(np.array([float(f"{entry:.4g}") for entry in point]))


def rises(run: Trajectory) -> Indices:
    """The numbers of the iterates after which f went up."""
    return np.flatnonzero(np.diff(run.f) > _ROUND_OFF * abs(run.f[:-1]))


def _only_falls(run: Trajectory) -> bool:
    """Whether it is running off downhill, which no bound at a minimum explains."""
    return is_wild(run) and not len(rises(run)) and run.f[-1] < run.f[0]


def _is_restless(run: Trajectory) -> bool:
    """Whether f still rises at times, and its peaks are no lower than they were."""
    part = len(run.f) // _LATE
    if not part or not (rises(run) >= len(run.f) - part).any():
        return False
    return bool(run.f[-part:].max() - run.f_best >= (run.f[part:-part].max() - run.f_best) / 2)


def _curvature(limit: Limit, where: str) -> str:
    if limit.curvatures is None:
        return f"The method was linearised {where}."
    greatest = limit.curvatures[-1]
    if len(limit.point.x) == 1:
        return f"{where[0].upper()}{where[1:]}, f has the curvature f″ = {greatest:.4g}."
    return (
        f"{where[0].upper()}{where[1:]}, f has the curvature {greatest:.4g} in its steepest "
        "direction (the largest eigenvalue of the Hessian)."
    )


def _bound(limit: Limit) -> str:
    """The curvature at the minimum, and the stable steps that it gives."""
    is_strict = limit.curvatures is not None and limit.curvatures[0] > 0
    point = "minimum" if is_strict else "point of rest"
    curvature = _curvature(limit, f"at the {point} {_place(limit.point.x)}")
    late = ", once k is large" if limit.point.local.timed else ""
    if limit.step == math.inf:
        return f"{curvature} Near that point this method is stable at every step{late}."
    if limit.step == 0:
        return f"{curvature} Near that point even the shortest steps are unstable{late}."
    return (
        f"{curvature} Near that point this method is stable for steps below {limit.step:.4g}{late}."
    )


def _growth(limit: Limit, step: float) -> str:
    growth = limit.growth(step)
    if growth is None:
        return ""
    digits = 3 if abs(growth - 1) > 0.01 else 6  # enough to tell it from 1
    return f"At step {step:.4g}, each iteration multiplies a small error by {growth:.{digits}g}"


def _what_happened(run: Trajectory) -> str:
    if is_wild(run):
        return "The run broke down." if run.status == "failed" else "The iterates blow up."
    if run.status == "cycling":
        return "The iterates go round in a cycle."
    return f"The iterates have not settled after {run.nit} steps."


def _converged(evidence: Evidence) -> Verdict:
    run, limit = evidence.run, evidence.limit
    steps = "1 step" if run.nit == 1 else f"{run.nit} steps"
    if run.nit == 0:
        return Verdict("warning", "The start is already at rest.", ("Choose another start.",))
    if run.kind in ("saddle", "maximum"):
        text = f"The gradient vanishes at {_place(run.x_final)}, but f is lower nearby."
        return Verdict("warning", f"It stopped at a {run.kind} after {steps}.", (text,))
    if run.kind != "minimum":
        text = f"Whether {_place(run.x_final)} is a minimum could not be decided."
        return Verdict("warning", f"It came to rest after {steps}.", (text,))
    headline = f"It reached a minimum in {steps}."
    if limit is None:
        return Verdict("good", headline, (f"f = {run.f_final:.4g} at {_place(run.x_final)}.",))
    if _is_past(limit, evidence.step):
        luck = "This run arrived all the same, but one from another start need not."
        return Verdict("warning", headline, (_bound(limit), luck))
    hint = (
        ("Raise the step past that mark to see it fail.",)
        if evidence.step < limit.step < math.inf
        else ()
    )
    return Verdict("good", headline, (_bound(limit), *hint))


def _unstable(evidence: Evidence, limit: Limit) -> Verdict:
    happened = _what_happened(evidence.run)
    if limit.step == 0:
        flow = evidence.setting.algorithm.flow
        advice = f"{happened} Try another method or other parameters."
        if flow is not None and flow.momentum is not None:
            advice = f"{happened} Try another scheme, such as symplectic_euler."
        return Verdict("bad", "This method is unstable at this minimum.", (_bound(limit), advice))
    if limit.step < _OUT_OF_REACH * evidence.step and not is_wild(evidence.run):
        advice = (
            "This step is thousands of times longer, so the iterates can come close to that point "
            f"but are pushed off again. {happened} f went from {evidence.run.f[0]:.4g} to "
            f"{evidence.run.f[-1]:.4g}."
        )
        return Verdict("warning", "At this step it cannot settle.", (_bound(limit), advice))
    if growth := _growth(limit, evidence.step):
        growth += ", so the error cannot die away. "
    advice = f"{growth}{happened} The step must be below {limit.step:.4g}."
    return Verdict("bad", "This step is too long.", (_bound(limit), advice))


def _falls_away(run: Trajectory) -> Verdict:
    text = (
        f"f fell at every step, from {run.f[0]:.4g} to {run.f[-1]:.4g}, while the iterates ran "
        "off. It may have no minimum in this direction, and then a shorter step will not help."
    )
    return Verdict("warning", "f keeps falling.", (text,))


def _thrown(evidence: Evidence, thorough: bool) -> Verdict:
    """For a run that went badly, although no bound at a minimum says that it must."""
    run, limit, step = evidence.run, evidence.limit, evidence.step
    happened, tone = _what_happened(run), _tone(run)
    near = () if limit is None else (_bound(limit),)
    first = int(next(iter(rises(run)), 0))
    if thorough and evidence.setting.model.has_step:
        there = limit_at(evidence.setting.algorithm, tuple(run.x[first]), False, thorough)
        if there is not None and there.step > 0 and _is_past(there, step):
            where = "the start" if first == 0 else f"iterate {first}, after which f first rose,"
            text = (
                f"{_curvature(there, f'at {where} {_place(run.x[first])}')} If it had that "
                f"everywhere, only steps below {there.step:.4g} would be stable, and this one is "
                f"{step:.4g}. {happened}"
            )
            return Verdict("bad", "This step is too long for this start.", (text, *near))
    if limit is not None:
        text = "That holds only close to the point. Try a shorter step or a closer start."
        return Verdict(tone, happened, (*near, text))
    if may_have_kinks(evidence.setting.f) and not is_wild(run):
        text = (
            "f has kinks. At a kink the slope does not fade, so a fixed step can hop to and fro "
            "across it, and no curvature gives a stable step. A shorter step makes smaller hops."
        )
        return Verdict(tone, happened, (text,))
    return Verdict(tone, happened, (f"{_no_bound(evidence)} Try a shorter step.",))


def _tone(run: Trajectory) -> Tone:
    return "bad" if is_wild(run) or run.status == "cycling" else "warning"


def _no_bound(evidence: Evidence) -> str:
    if evidence.minimiser is None:
        return "No smooth minimum was found downhill, so no stable step is marked."
    return (
        f"No stable step is marked, since linearising at {_place(evidence.minimiser)} gives none: "
        "f may be flat or have a kink there, or the method may have no simple linearisation."
    )


def _faster(limit: Limit, step: float) -> str | None:
    """Which way the local rate improves. Well below the bound, a longer step can be slower."""
    here = limit.growth(step)
    for way, other in (("longer", step * _NOTCH), ("shorter", step / _NOTCH)):
        there = limit.growth(other)
        if here is not None and there is not None and there < min(here, 1) - _ROUND_OFF:
            return way
    return None


def _unfinished(evidence: Evidence) -> Verdict:
    run, limit = evidence.run, evidence.limit
    headline = f"Not yet at rest after {run.nit} steps."
    went = f"f went from {run.f[0]:.4g} to {run.f[-1]:.4g}."
    if limit is None:
        return Verdict("warning", headline, (went, _no_bound(evidence)))
    if growth := _growth(limit, evidence.step):
        went += f" {growth} near that point."
    curvatures = limit.curvatures
    if better := _faster(limit, evidence.step):
        went += f" A {better} step may be faster."
    if curvatures is not None and 0 < _UNEVEN * curvatures[0] < curvatures[-1]:
        went += (
            f" The curvature in the flattest direction is only {curvatures[0]:.4g}, so a step "
            "that suits the steep walls is short for the valley's floor."
        )
    return Verdict("warning", headline, (_bound(limit), went))
