"""The times `t_eval` at which a caller wants the samples of a continuous path."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, check_fits, finite_array
from flowopt.errors import InputError

_ROUND_OFF = 1e-12  # of the times: by this much, a sum of steps may miss the end that it aimed at


def read_t_eval(
    t_eval: ArrayLike | None, t_end: float | None, numbers_each: int
) -> tuple[Array | None, float | None]:
    """The times, if any were given, and `t_end`, which is the last of them unless it was given.

    A sample holds `numbers_each` numbers, and all of them must fit in memory.
    """
    if t_eval is None:
        return None, t_end
    check_fits("the samples at t_eval", t_eval, numbers_each)
    times = np.atleast_1d(finite_array("t_eval", t_eval))
    if t_end is not None:
        return times, t_end
    if times.ndim != 1 or not times.size:
        raise _out_of_order(sense=1)
    return times, float(times[-1])


def within_span(asked: Array, t0: float, t_end: float, sense: int = 1) -> Array:
    """The times, checked to run from t0 to t_end. One that misses by round-off counts as an end.

    For a run backward `sense` is −1, and the span and the result are in the time −t.
    """
    times = sense * asked + 0.0  # never −0
    if times.ndim != 1 or not times.size or np.any(np.diff(times) <= 0):
        raise _out_of_order(sense)
    slack = _ROUND_OFF * max(abs(t0), abs(t_end))
    if times[0] < t0 - slack or times[-1] > t_end + slack:
        first, last = sense * t0 + 0.0, sense * t_end + 0.0
        raise InputError(f"t_eval must lie between {first:g} and t_end = {last:g}")
    return np.asarray(np.clip(times, t0, t_end))


def _out_of_order(sense: int) -> InputError:
    order = "increasing" if sense > 0 else "decreasing"
    return InputError(f"t_eval must be a list of {order} times")
