"""Which iterates of a run get a marker, and the words that say so."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array, Indices

_ALL_MARKED = 600  # so many small markers still leave the other runs visible
_SPACED_MARKS = 150  # at most, along a longer run
_UNSEEN = 0.005  # of a path's extent: later iterates that move less lie under one marker


@np.errstate(all="ignore")
def marked(across: Array, up: Array) -> Indices:
    """All of a short run, the first of one that has settled by then, or else evenly spaced ones."""
    count = len(across)
    if count <= _ALL_MARKED + 1:
        return np.arange(count)
    if all(np.ptp(column[_ALL_MARKED:]) <= _UNSEEN * np.ptp(column) for column in (across, up)):
        return np.arange(_ALL_MARKED + 1)
    least = (count - 1) / _SPACED_MARKS
    decade = 10 ** int(np.log10(least))
    return np.arange(0, count, next(m * decade for m in (1, 2, 5, 10) if m * decade >= least))


def caption(steps: Indices, marks: Indices) -> str:
    """For a legend, given the step number of each sample. Empty if every iterate is marked."""
    total, gaps = steps[-1] - steps[0] + 1, np.diff(steps[marks])
    if len(marks) == total:
        return ""
    if np.all(gaps == 1):
        return f"marks up to step {steps[marks[-1]]}"
    if np.all(gaps == gaps[0]):
        return f"a mark every {gaps[0]} steps"
    if len(gaps) > 1 and np.all(gaps[:-1] == gaps[0]):
        return f"a mark every {gaps[0]} steps, and the last"
    return f"{len(marks)} of {total} iterates marked"
