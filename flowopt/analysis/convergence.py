"""How fast a run converged, measured on the tail of its error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowopt.arrays import EPSILON, Array, point
from flowopt.errors import InputError, brief, choose
from flowopt.lyapunov.optimum import optimum_of
from flowopt.lyapunov.resting import destination
from flowopt.results.trajectory import Trajectory, symbol_values
from flowopt.tables import html_table

_MEASURES = {"x": "‖x − x*‖", "f": "f − f*", "gradient": "‖∇f‖"}
# The slope of log e over [T/2, T], by that over [T/4, T/2], is 1/2 for a power and 1 for a ratio.
_SLOWING = 0.75
# Between the last two quarters of the fall in log e, the slope of e = ρ^(k²) grows by 1.19.
_QUICKENING = 1.1


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """An observation on one run, and no proof."""

    kind: str  # "sublinear", "linear", "superlinear" or "undetermined"
    message: str
    errors: Array  # at each sample
    power: float | None = None  # sublinear: the error falls like k^(−power), or t^(−power)
    ratio: float | None = None  # linear: its factor per step, or per unit of time for a flow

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


def convergence(run: Trajectory, x_star: Any = None, measure: str = "x") -> Convergence:
    """The class of a run's convergence, with its power or ratio.

    The error is ‖x − x*‖, or f − f* or ‖∇f‖ for the `measure` "f" or "gradient". Unless given, x*
    is where the run's rule rests. An error that oscillates is judged by its peaks.
    """
    if not isinstance(run, Trajectory):
        raise InputError(f"convergence needs the result of simulate or iterate, not {brief(run)}")
    if run.t[-1] < run.t[0]:
        raise InputError("convergence needs a run that goes forward in time")
    name = choose("measure", measure, _MEASURES)
    if run.status in ("diverged", "cycling", "failed"):
        return Convergence("undetermined", f"the run ended as {run.status}", np.empty(0))
    errors, floor = _errors(run, x_star, measure)
    clock, unit = (run.t, "t") if run.k is None else (np.asarray(run.k, float), "k")
    times, levels = _usable(clock, errors, floor)
    per = "a step" if unit == "k" else "a unit of time"

    def found(kind: str, message: str, **figure: float) -> Convergence:
        return Convergence(kind, f"{name} {message} (observed)", errors, **figure)

    if 1 < len(times) < 4 and unit == "k" and times[-1] < 4:
        falls = -np.diff(levels)
        if levels[-1] <= math.log(floor) or (len(falls) == 2 and falls[1] > 1.5 * falls[0] > 3):
            return found("superlinear", f"is down to {errors[-1]:.2g} at step {times[-1]:g}")
    if len(times) < 4 or levels[0] - levels[-1] < math.log(2):
        return found("undetermined", "falls too little to tell; run for longer")
    end = times[-1]
    if (power := _power(times, levels)) is not None:
        return found("sublinear", f"falls like 1/{unit}^{power:.3g}", power=power)
    if levels[0] - levels[-1] < math.log(100):
        return found("undetermined", "falls too little to tell; run for longer")
    first, middle = _last_half_of_fall(times, levels)
    before, after = _slope(times, levels, first, middle), _slope(times, levels, middle, end)
    steady = np.all(np.diff(errors[(clock >= first) & (clock <= end)]) < 0)
    if steady and after > _QUICKENING * before and _still_quickening(times, levels, middle):
        factors = f"{math.exp(-before):.2g} and then {math.exp(-after):.2g}"
        return found("superlinear", f"falls ever faster, by factors of {factors} {per}")
    ratio = math.exp(-_slope(times, levels, max(first, end / 2), end))
    digits = 3 + int(max(0, -math.log10(max(1 - ratio, EPSILON))))
    return found("linear", f"falls by a factor of {ratio:.{digits}g} {per}", ratio=ratio)


def _errors(run: Trajectory, x_star: Any, measure: str) -> tuple[Array, float]:
    """The error at each sample, and the size below which it is noise."""
    noise = max(100 * EPSILON, 100 * run.settings.get("rtol", 0))
    if run.system is None:
        if x_star is None or measure != "x":
            raise InputError("this result lacks its objective; give x_star, or load with system=")
        best = point("x_star", x_star, run.names)
    elif measure == "gradient":
        [slopes] = run.system.evaluate([run.system.residual], symbol_values(run), len(run.t))
        errors = np.linalg.norm(slopes, axis=1)
        return errors, max(noise * errors[0], 1e-300)
    else:
        x_star = destination(run) if x_star is None else x_star
        best, least = optimum_of(run, x_star)
        if measure == "f":
            scale = max(abs(least), abs(run.f[0]), 1e-300)
            return np.abs(run.f - least), 100 * EPSILON * scale
    errors = np.linalg.norm(run.x - best, axis=1)
    scale = max(float(np.linalg.norm(best)), errors[0], 1e-280)
    return errors, max(noise * scale, 100 * float(np.max(run.settings.get("atol", 0))))


def _usable(clock: Array, errors: Array, floor: float) -> tuple[Array, Array]:
    """Times and logarithms of the errors that no later one exceeds, down to the noise."""
    envelope = np.maximum.accumulate(errors[::-1])[::-1]
    nearly_over = envelope[np.searchsorted(clock, 0.9 * clock[-1], "right") - 1]
    if envelope[-1] < 1e-8 * envelope[0] and nearly_over < 1.01 * envelope[-1]:
        floor = max(floor, 30 * nearly_over)  # round-off has halted the run
    count = int((envelope > floor).sum())
    kept = np.flatnonzero(errors[:count] == envelope[:count])
    peaks = kept[np.diff(kept, prepend=0) > 1]  # the first after each rise
    peaks = peaks[peaks < len(errors) - 1]  # a rise that the end cut short has not peaked
    if len(peaks) >= 3 and (clock[peaks] > clock[count - 1] / 2).sum() >= 2:
        kept = np.concatenate([kept[:1], peaks[peaks > kept[0]]])
    times, levels = clock[kept], np.log(errors[kept])
    if 0 < count < len(errors) and count < 8 and kept[-1] == count - 1:
        # A leap into the noise fell at least that far, and counts if this is the steepest fall yet.
        last = math.log(floor)
        if len(levels) < 2 or last - levels[-1] < levels[-1] - levels[-2]:
            times, levels = np.append(times, clock[count]), np.append(levels, last)
    return times, levels


def _slope(times: Array, levels: Array, begin: float, end: float) -> float:
    """The mean rate of fall over an interval, by least squares."""
    grid = np.linspace(max(begin, times[0]), max(end, times[1]), 64)
    return -float(np.polyfit(grid - grid[0], np.interp(grid, times, levels), 1)[0])


def _power(times: Array, levels: Array) -> float | None:
    """The power that the error follows, unless it has only changed from one ratio to another."""
    end, later = times[-1], times > 0
    early, late = _slope(times, levels, end / 4, end / 2), _slope(times, levels, end / 2, end)
    power = _slope(np.log(times[later]), levels[later], math.log(end / 2), math.log(end))
    third, fourth = (_slope(times, levels, a * end, (a + 0.25) * end) for a in (0.5, 0.75))
    slowing = late < (_SLOWING if power < 6 else 0.55) * early and fourth < 0.9 * third
    return power if slowing else None


def _last_half_of_fall(times: Array, levels: Array) -> tuple[float, float]:
    """When the last half and the last quarter of the fall begin, a sample or more apart."""
    depths = levels[0] - levels
    half, quarter = np.interp([depths[-1] / 2, 3 * depths[-1] / 4], depths, times)
    return min(half, times[-3]), min(quarter, times[-2])


def _still_quickening(times: Array, levels: Array, begin: float) -> bool:
    """False where a slow phase gave way to a fast one, which has settled on its own ratio."""
    if (times >= begin).sum() < 4:
        return True
    middle, end = (begin + times[-1]) / 2, times[-1]
    return _slope(times, levels, middle, end) > 1.03 * _slope(times, levels, begin, middle)
