"""The least step at which a spectral radius passes 1, though it may come back below."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array

_RATIO, _ROUGH_RATIO = 1.6, 8  # of one step on the grid to the last
_LARGEST_MOVE = 0.1  # of a modulus between two samples, for its curve to count as followed
_LEAST_BEND = 1e-7  # √ε: round-off moves a double eigenvalue by so much
_CLEAR = 1e5  # how many times its noise a radius must pass 1 by
_TOLERANCE, _ROUGH_TOLERANCE = 1e-14, 1e-5  # of the crossing, relative
_JUST_PAST, _EMERGED = 1.05, 10  # at that multiple of a true crossing, so many times the noise
_WIDE_GAP = 1.5  # a ratio of steps across which only a constant modulus stays the same


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues as functions of the step."""

    grows: Callable[[float, float], bool]  # whether at a step the radius passes 1 + a margin
    moduli: Callable[[float], Array]  # in order, and in double precision
    noise: float  # of the radius, as `grows` sees it
    effort: int  # the most samples between those of the grid


def first_crossing(spectrum: Spectrum, low: float, high: float, rough: bool) -> float:
    """Infinite if there is none up to `high`, and 0 if small steps are unstable."""
    grows, noise = spectrum.grows, spectrum.noise
    count = 2 + int(math.log(high / low, _ROUGH_RATIO if rough else _RATIO))
    grid = np.geomspace(low, high, count).tolist()
    index = next((i for i, step in enumerate(grid) if grows(step, _CLEAR * noise)), count)
    while 0 < index < count and grows(grid[index - 1], noise):
        index -= 1
    if index == 0:
        return 0.0
    ends = _first_window(spectrum, grid[: index + 1])
    if ends is None and index == count:
        return math.inf
    stable, unstable = ends or grid[index - 1 : index + 1]
    beyond = unstable
    while unstable - stable > (_ROUGH_TOLERANCE if rough else _TOLERANCE) * stable:
        middle = math.sqrt(stable * unstable)
        if grows(middle, noise):
            unstable = middle
        else:
            stable = middle
    # A radius that creeps out of the noise, as 1 + h² does, was above 1 all along.
    past = (_JUST_PAST * unstable, min(_JUST_PAST * unstable, beyond))
    if not any(grows(step, _EMERGED * noise) for step in past):
        return 0.0
    return float(f"{unstable:.13g}")  # without the digits that the bisection left open


def _first_window(spectrum: Spectrum, grid: list[float]) -> tuple[float, float] | None:
    """A stable step and an unstable one, if there is such a one between the samples.

    A gap is halved while a modulus moves far in it, or bends enough to reach the unit circle.
    """
    moduli = functools.cache(spectrum.moduli)
    gaps, effort = [*itertools.pairwise(grid)][::-1], spectrum.effort
    found = None
    while gaps and effort:
        low, high = gaps.pop()
        if np.abs(moduli(high) - moduli(low)).max() < _LEAST_BEND and high > _WIDE_GAP * low:
            continue
        middle, effort = math.sqrt(low * high), effort - 1
        divisible = high - low > _LEAST_BEND * low
        if moduli(middle)[-1] > 1 and spectrum.grows(middle, _CLEAR * spectrum.noise):
            if spectrum.grows(low, spectrum.noise):
                break
            found = (low, middle)  # an earlier one may hide in this half
            gaps = [found] if divisible else []
            continue
        samples = np.array([moduli(low), moduli(middle), moduli(high)])
        bends = np.abs(samples[0] + samples[2] - 2 * samples[1])
        room = np.maximum(1 - samples.max(axis=0), _LEAST_BEND)
        followed = (bends < room) & (np.ptp(samples, axis=0) < _LARGEST_MOVE)
        if not followed.all() and divisible:
            gaps += [(middle, high), (low, middle)]
    return found
