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
    while unstable - stable > (1e-5 if rough else 1e-14) * stable:
        middle = math.sqrt(stable * unstable)
        stable, unstable = (stable, middle) if grows(middle, noise) else (middle, unstable)
    # A radius that creeps out of the noise, as 1 + h² does, was above 1 all along.
    past = (1.05 * unstable, min(1.05 * unstable, beyond))
    return float(f"{unstable:.13g}") if any(grows(step, 10 * noise) for step in past) else 0.0


def _first_window(spectrum: Spectrum, grid: list[float]) -> tuple[float, float] | None:
    """A stable step and an unstable one, if there is such a one between the samples.

    A gap is halved while a modulus moves far in it, or bends enough to reach the unit circle.
    """
    moduli = functools.cache(spectrum.moduli)
    gaps, effort = [*itertools.pairwise(grid)][::-1], spectrum.effort
    found = None
    while gaps and effort:
        low, high = gaps.pop()
        if np.abs(moduli(high) - moduli(low)).max() < _LEAST_BEND and high > 1.5 * low:
            continue
        middle, effort = math.sqrt(low * high), effort - 1
        if moduli(middle)[-1] > 1 and spectrum.grows(middle, _CLEAR * spectrum.noise):
            if spectrum.grows(low, spectrum.noise):
                break
            found = (low, middle)  # an earlier one may hide in this half
            gaps = [found] * (high - low > _LEAST_BEND * low)
            continue
        samples = np.array([moduli(low), moduli(middle), moduli(high)])
        bends = np.abs(samples[0] + samples[2] - 2 * samples[1])
        room = np.maximum(1 - samples.max(axis=0), _LEAST_BEND)
        followed = (bends < room) & (np.ptp(samples, axis=0) < _LARGEST_MOVE)
        if not followed.all() and high - low > _LEAST_BEND * low:
            gaps += [(middle, high), (low, middle)]
    return found
