"""Whether a run is running away, or only travelling far."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flowopt.arrays import Array, Indices, Mask
from flowopt.diagnosis.ends import Ends
from flowopt.diagnosis.status import HUGE

FAR = 1e6  # growth by this factor is worth a closer look, even downhill
VAST = 1e30  # a run that breaks down beyond this has overflowed, in any units that float64 serves
_MOST_STRETCHES = 20  # in which a run must grow by FAR again, to count as running away
# log(third/second) over log(second/first) is 1 for geometric growth, and 0.585 for any power.
_STEADY = 0.75
_HALVINGS = 200  # enough to come back from VAST
_EDGE_WIDTH = 1e-3  # of the way there: no smooth f climbs from HUGE out of range in less


@np.errstate(all="ignore")
def went_far(size: Array, first_size: Array, slope: Array, first_slope: Array) -> Mask:
    """From the norms of x and of the residual, at the end and at the start."""
    return (size > FAR * first_size) & (first_size > 0) & (slope >= first_slope)


def quickening(growth: Array) -> Mask:
    """Whether a run moves out at a pace that, kept up throughout, multiplies its distance by FAR.

    `growth` is the last rate of change of the distance's logarithm, times the run's length.
    """
    return growth >= np.log(FAR)


@np.errstate(all="ignore")
def grows_on(reach: Array, follow: Callable[[Indices], Array]) -> Mask:
    """Whether runs that have `reach`ed so far from their starts go on growing geometrically.

    `follow` takes some of them on by another stretch, and gives their new reach: infinite if they
    blew up, and NaN if they broke down otherwise. A run on its way to a distant minimiser slows
    down, and one that drifts grows like a power.
    """
    grows, rows = np.zeros(len(reach), bool), np.arange(len(reach))
    latest, pace = reach, np.zeros(len(reach))
    for stretch in range(_MOST_STRETCHES):
        if not len(rows):
            break
        further = follow(rows)
        gain = np.log(further / latest)
        steady = gain >= np.maximum(_STEADY * pace, np.log(FAR) / _MOST_STRETCHES)
        shown = steady & (further >= FAR * reach[rows]) & (stretch > 0)
        grows[rows] = shown | (further == np.inf)
        left = steady & ~grows[rows]
        rows, latest, pace = rows[left], further[left], gain[left]
    return grows


@np.errstate(all="ignore")
def overflows_on_the_way(ends: Ends, inside: Array) -> Mask:
    """For runs at whose ends f is not finite: whether it grows out of range, or has an edge.

    `inside` has a row for each run, at which f is finite. A pole, too, counts as an edge.
    """
    height, runs = ends.field([ends.system.cost]), ends.runs
    near, far = inside.T.copy(), ends.position
    overflows = np.zeros(len(runs), bool)
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        [[found]] = height(middle[None], runs)
        finite = np.isfinite(found)
        near, far = np.where(finite, middle, near), np.where(finite, far, middle)
        vast = finite & (np.abs(found) > HUGE)
        overflows[runs[vast]] = True
        way = np.abs(near - inside[runs].T).max(axis=0)
        left = ~vast & (np.abs(far - near).max(axis=0) > _EDGE_WIDTH * way)
        runs, near, far = runs[left], near[:, left], far[:, left]
        if not len(runs):
            break
    return overflows
