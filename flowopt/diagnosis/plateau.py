"""Telling a plateau, where the slope is lost in round-off, from a region that is truly level."""

from __future__ import annotations

import numpy as np

from flowopt.arrays import EPSILON, Array, Indices, Mask
from flowopt.backends.oracle import objective_parameter
from flowopt.diagnosis.ends import OFF_THE_DOMAIN, Ends
from flowopt.diagnosis.nearness import Nearness, askew
from flowopt.rules.language import x
from flowopt.rules.rewriting import has_kinks

_REACH = 0.01  # of a run's scale: how far f must stay the same to count as flat
_BESIDE = _REACH / 10  # of x: off an exact zero of the gradient, yet well within that reach
_FLAT = 100 * EPSILON  # relative to f: no more than the round-off of its evaluation
_UNDERFLOW = 1e-270  # a slope, or a change of f, below this is about to lose its digits
_TOWARDS_ORIGIN = np.array([0.75, 0.5, 0.25, 0.01])[:, None, None]  # where a slope is sought


@np.errstate(all="ignore")
def on_plateau(ends: Ends, residual: Nearness, scale: Array) -> Mask:
    """Whether f is flat along a coordinate only because round-off has swallowed its slope.

    A hinge, or a variable that f ignores, is level in exact arithmetic too, and is no plateau.
    """
    found = np.zeros(len(ends.runs), bool)
    slack = ~residual.firm | ((residual.size > 0) & (residual.response < _UNDERFLOW))
    runs = np.flatnonzero(slack.any(axis=0))
    if not len(runs):
        return found
    at, slack = ends.position[:, runs], slack[:, runs]
    move = _REACH * askew(len(at)) * scale[:, runs] * slack
    here, *beside = ends.field([ends.system.cost])(np.array([at, at + move, at - move]), runs)[:, 0]
    flat = (np.abs(beside - here) <= _FLAT * np.abs(here) + _UNDERFLOW).any(axis=0)
    runs, slack = runs[flat], slack[:, flat]
    if len(runs):
        found[runs] = _slope_is_lost(ends, runs, slack, residual)
    return found


def _slope_is_lost(ends: Ends, runs: Indices, slack: Mask, residual: Nearness) -> Mask:
    lost = np.zeros(len(runs), bool)
    kinked = ends.system.f.source.kinked
    if kinked or has_kinks([ends.residual], ends.system.states):
        pass  # it may be level by design
    elif kinked is None:
        # A user's function may have kinks, so a slope elsewhere shows nothing. Noise does.
        lost |= (slack & (residual.response[:, runs] + residual.size[:, runs] > 0)).any(axis=0)
    else:
        # A smooth formula that slopes anywhere is level nowhere.
        at, start = ends.position[:, runs], ends.start[runs].T
        elsewhere = np.concatenate([start[None], _TOWARDS_ORIGIN * at])
        slopes = ends.field([ends.residual])(elsewhere, runs)
        sloping = residual.stirs[:, runs] | (np.abs(slopes) > 0).any(axis=0)
        lost |= (slack & sloping).any(axis=0)
    for i in np.flatnonzero(~lost):
        lost[i] = _underflows(ends, runs[i])
    return lost


def _underflows(ends: Ends, run: int) -> bool:
    """Whether the gradient just beside a run's end meets a number beyond float64's range."""
    f, seen = ends.system.f, []
    if not f.offers("gradient", 0):
        return False
    numbers = [ends.values[objective_parameter(name)][run] for name in f.parameters]
    beside = ends.values[x][run] * (1 + _BESIDE)
    with np.errstate(
        all="ignore", under="call", over="call", call=lambda *flags: seen.append(flags)
    ):
        try:
            f.numeric("gradient", 0)(beside, *numbers)
        except OFF_THE_DOMAIN:
            return False
    return bool(seen)
