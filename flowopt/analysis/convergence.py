"""How fast a run converged, measured on the tail of its error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np

from flowopt.arrays import EPSILON, Array, point
from flowopt.errors import InputError, brief, choose
from flowopt.lyapunov.optimum import optimum_of
from flowopt.lyapunov.resting import destination
from flowopt.results.trajectory import Trajectory, symbol_values, system_of
from flowopt.tables import html_table

if TYPE_CHECKING:
    from flowopt.accepts import Point

ConvergenceKind: TypeAlias = Literal["sublinear", "linear", "superlinear", "undetermined"]
Measure: TypeAlias = Literal["x", "f", "gradient"]

_MEASURES = {"x": "‖x − x*‖", "f": "f − f*", "gradient": "‖∇f‖"}
_WITH_PENALTY = {"f": "f + g less its least value", "gradient": "the fixed-point residual"}
# The slope of log e over [T/2, T], by that over [T/4, T/2], is 1/2 for a power and 1 for a ratio.
_SLOWING = 0.75
_STEEP_POWER, _STEEP_SLOWING = 6, 0.55  # so high a power is rare, and needs more evidence
_STILL_SLOWING = 0.9  # the last quarter's slope by the third's, which is 5/7 for a power
# Between the last two quarters of the fall in log e, the slope of e = ρ^(k²) grows by 1.19.
_QUICKENING = 1.1
_STILL_QUICKENING = 1.03  # the same between the halves of the last quarter
_FEWEST_SAMPLES = 4  # that show a change of slope
_LEAST_FALL, _LONG_FALL = math.log(2), math.log(100)  # in log e, to tell a power; and a ratio
_LEAP, _LEAST_LEAP = 1.5, 3  # a second fall in log e is superlinear beyond 1.5 × the first > 3
_FEW_STEPS = 8  # a run that reaches the noise in fewer has leapt there
_NOISE = 100  # how many times its round-off, or the solver's tolerance, an error must be
_TINY, _TINY_SCALE = 1e-300, 1e-280  # keep the noise, and its logarithm, finite at 0
# Round-off has halted a run whose error fell to 1e-8 of the first, but under 1% in its last tenth.
_DEEP, _HALTED, _NEARLY_OVER = 1e-8, 1.01, 0.9
_ABOVE_HALT = 30  # how many times that last error one must be, to be free of it
_FIT_SAMPLES = 64  # evenly spaced, so that a solver's own steps carry no weight


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """How fast one run converged. It is an observation, and no proof.

    Attributes
    ----------
    kind : str
        "sublinear", "linear", "superlinear" or "undetermined".
    message : str
        The finding in words.
    errors : ndarray
        The error at each sample.
    power : float or None
        If sublinear, the error falls like k^(−power), or t^(−power).
    ratio : float or None
        If linear, the error's factor per step, or per unit of time for a flow.

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.gradient_descent("x^2"), 1, step=0.25)
    >>> fo.convergence(run).ratios[:3].round(6).tolist()
    [0.5, 0.5, 0.5]
    """

    kind: ConvergenceKind
    message: str
    errors: Array
    power: float | None = None
    ratio: float | None = None

    @property
    def ratios(self) -> Array:
        """Each sample's error over that of the sample before."""
        with np.errstate(all="ignore"):
            return self.errors[1:] / self.errors[:-1]

    def __str__(self) -> str:
        return f"{self.kind}: {self.message}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_table("convergence", [(self.kind, self.message)])


class _Finding(NamedTuple):
    kind: ConvergenceKind
    words: str  # what the error does
    power: float | None = None
    ratio: float | None = None


_TOO_LITTLE = _Finding("undetermined", "falls too little to tell; run for longer")


def convergence(
    run: Trajectory, x_star: Point | None = None, measure: Measure = "x"
) -> Convergence:
    """The class of a run's convergence, with its power or ratio.

    An error that oscillates is judged by its peaks.

    Parameters
    ----------
    run : Trajectory
        From `simulate` or `iterate`.
    x_star : array_like, optional
        The point x*. By default, where the run's rule rests.
    measure : {"x", "f", "gradient"}
        The error is ‖x − x*‖, f − f* or ‖∇f‖. With a penalty g, the last two are the excess of
        f + g and the norm of the fixed-point residual.

    Returns
    -------
    Convergence

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.gradient_descent("x^2"), 1, step=0.25)
    >>> found = fo.convergence(run)
    >>> found.kind, round(found.ratio, 3)
    ('linear', 0.5)
    """
    if not isinstance(run, Trajectory):
        raise InputError(f"convergence needs the result of simulate or iterate, not {brief(run)}")
    if run.t[-1] < run.t[0]:
        raise InputError("convergence needs a run that goes forward in time")
    name = choose("measure", measure, _MEASURES)
    if measure == "f" and run.system is not None and run.system.maximize:
        raise InputError("f − f* is no error in a min-max problem; use measure='x' or 'gradient'")
    if "penalty" in run.settings:
        name = _WITH_PENALTY.get(measure, name)
    if run.status in ("diverged", "cycling", "failed"):
        return Convergence("undetermined", f"the run ended as {run.status}", np.empty(0))
    errors, floor = _errors(run, x_star, measure)
    clock = run.t if run.k is None else np.asarray(run.k, float)
    found = _classified(clock, errors, floor, in_steps=run.k is not None)
    message = f"{name} {found.words} (observed)"
    return Convergence(found.kind, message, errors, found.power, found.ratio)


def _classified(clock: Array, errors: Array, floor: float, in_steps: bool) -> _Finding:
    unit, per = ("k", "a step") if in_steps else ("t", "a unit of time")
    times, levels = _usable(clock, errors, floor)
    if in_steps and _is_leap(times, levels, floor):
        return _Finding("superlinear", f"is down to {errors[-1]:.2g} at step {times[-1]:g}")
    if len(times) < _FEWEST_SAMPLES or levels[0] - levels[-1] < _LEAST_FALL:
        return _TOO_LITTLE
    if (power := _power(times, levels)) is not None:
        return _Finding("sublinear", f"falls like 1/{unit}^{power:.3g}", power=power)
    if levels[0] - levels[-1] < _LONG_FALL:
        return _TOO_LITTLE
    first, middle = _last_half_of_fall(times, levels)
    end = times[-1]
    before, after = _slope(times, levels, first, middle), _slope(times, levels, middle, end)
    steady = np.all(np.diff(errors[(clock >= first) & (clock <= end)]) < 0)
    if steady and after > _QUICKENING * before and _still_quickening(times, levels, middle):
        factors = f"{math.exp(-before):.2g} and then {math.exp(-after):.2g}"
        return _Finding("superlinear", f"falls ever faster, by factors of {factors} {per}")
    ratio = math.exp(-_slope(times, levels, max(first, end / 2), end))
    digits = 3 + int(max(0, -math.log10(max(1 - ratio, EPSILON))))  # three of 1 − ratio
    return _Finding("linear", f"falls by a factor of {ratio:.{digits}g} {per}", ratio=ratio)


def _is_leap(steps: Array, levels: Array, floor: float) -> bool:
    """Whether a run too short for slopes has reached the noise, or falls ever more steeply."""
    if not (1 < len(steps) < _FEWEST_SAMPLES and steps[-1] < _FEWEST_SAMPLES):
        return False
    falls = -np.diff(levels)
    steepens = len(falls) == 2 and falls[1] > _LEAP * falls[0] > _LEAST_LEAP
    return bool(levels[-1] <= math.log(floor) or steepens)


def _errors(run: Trajectory, x_star: Point | None, measure: Measure) -> tuple[Array, float]:
    """The error at each sample, and the size below which it is noise."""
    noise = _NOISE * max(EPSILON, run.settings.get("rtol", 0))
    if run.system is None:
        if x_star is None or measure != "x":
            raise InputError("this result lacks its objective; give x_star, or load with system=")
        best = point("x_star", x_star, run.names)
    elif measure == "gradient":
        system = system_of(run)
        [slopes] = system.evaluate([system.residual], symbol_values(run), len(run.t))
        errors = np.linalg.norm(slopes, axis=1)
        return errors, max(noise * errors[0], _TINY)
    else:
        x_star = destination(run) if x_star is None else x_star
        best, least = optimum_of(run, x_star)
        if measure == "f":
            scale = max(abs(least), abs(run.f[0]), _TINY)
            return np.abs(run.f - least), _NOISE * EPSILON * scale
    errors = np.linalg.norm(run.x - best, axis=1)
    scale = max(float(np.linalg.norm(best)), errors[0], _TINY_SCALE)
    return errors, max(noise * scale, _NOISE * float(np.max(run.settings.get("atol", 0))))


def _usable(clock: Array, errors: Array, floor: float) -> tuple[Array, Array]:
    """Times and logarithms of the errors that no later one exceeds, down to the noise."""
    envelope = np.maximum.accumulate(errors[::-1])[::-1]
    nearly_over = envelope[np.searchsorted(clock, _NEARLY_OVER * clock[-1], "right") - 1]
    if envelope[-1] < _DEEP * envelope[0] and nearly_over < _HALTED * envelope[-1]:
        floor = max(floor, _ABOVE_HALT * nearly_over)
    count = int((envelope > floor).sum())
    kept = np.flatnonzero(errors[:count] == envelope[:count])
    peaks = kept[np.diff(kept, prepend=0) > 1]  # the first after each rise
    peaks = peaks[peaks < len(errors) - 1]  # a rise that the end cut short has not peaked
    oscillates_to_the_end = len(peaks) >= 3 and (clock[peaks] > clock[count - 1] / 2).sum() >= 2
    if oscillates_to_the_end:
        kept = np.concatenate([kept[:1], peaks[peaks > kept[0]]])
    times, levels = clock[kept], np.log(errors[kept])
    if 0 < count < len(errors) and count < _FEW_STEPS and kept[-1] == count - 1:
        # A leap into the noise fell at least that far, and counts if this is the steepest fall yet.
        last = math.log(floor)
        if len(levels) < 2 or last - levels[-1] < levels[-1] - levels[-2]:
            times, levels = np.append(times, clock[count]), np.append(levels, last)
    return times, levels


def _slope(times: Array, levels: Array, begin: float, end: float) -> float:
    """The mean rate of fall over an interval, by least squares."""
    grid = np.linspace(max(begin, times[0]), max(end, times[1]), _FIT_SAMPLES)
    return -float(np.polyfit(grid - grid[0], np.interp(grid, times, levels), 1)[0])


def _power(times: Array, levels: Array) -> float | None:
    """The power that the error follows, unless it has only changed from one ratio to another."""
    end, later = times[-1], times > 0
    early, late = _slope(times, levels, end / 4, end / 2), _slope(times, levels, end / 2, end)
    power = _slope(np.log(times[later]), levels[later], math.log(end / 2), math.log(end))
    third = _slope(times, levels, end / 2, 0.75 * end)
    fourth = _slope(times, levels, 0.75 * end, end)
    slowing = _SLOWING if power < _STEEP_POWER else _STEEP_SLOWING
    return power if late < slowing * early and fourth < _STILL_SLOWING * third else None


def _last_half_of_fall(times: Array, levels: Array) -> tuple[float, float]:
    """When the last half and the last quarter of the fall begin, a sample or more apart."""
    depths = levels[0] - levels
    half, quarter = np.interp([depths[-1] / 2, 3 * depths[-1] / 4], depths, times)
    return min(half, times[-3]), min(quarter, times[-2])


def _still_quickening(times: Array, levels: Array, begin: float) -> bool:
    """False where a slow phase gave way to a fast one, which has settled on its own ratio."""
    if (times >= begin).sum() < _FEWEST_SAMPLES:
        return True
    middle, end = (begin + times[-1]) / 2, times[-1]
    return _slope(times, levels, middle, end) > _STILL_QUICKENING * _slope(
        times, levels, begin, middle
    )
