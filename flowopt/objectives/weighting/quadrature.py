"""Weighted means by numbers: product Gauss rules, adaptive bisection, or quasi-Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.weighting.kernels import Integrand, Kernel, lobatto

_ORDERS = (5, 8, 13, 20, 33, 52)  # odd and even by turns, so that two never share a blind spot
_MOST_AXES, _MOST_BISECTED_AXES = 3, 2
_PANEL_ORDER, _MOST_LEVELS, _MOST_PANELS, _MOST_POINTS = 9, 48, 256, 4_000_000
_CUTS = np.array([0, 0.4142135623730951, 1])  # off centre, where users' singularities sit
_SCRAMBLES = 8
_CAUTION = 10  # at a jump, a panel's halves can agree with it better than they deserve
_HOPELESS = 1e-2  # a relative error at which the integral is taken not to exist


def needs_samples(kernel: Kernel, dimension: int, smooth: bool) -> bool:
    return dimension > (_MOST_AXES if smooth and kernel.smooth else _MOST_BISECTED_AXES)


@dataclass(frozen=True)
class Averaging:
    """The means over some axes of a kernel. Errors are held relative to the mean magnitude."""

    kernel: Kernel
    axes: Sequence[int]
    smooth: bool  # False if the integrand is known to have kinks
    tolerance: float
    samples: int
    seed: int
    sampled: bool  # whether by quasi-Monte Carlo
    direction: int = 1  # -1 to nest the axes of a bisection the other way round

    def __call__(
        self,
        integrand: Integrand,
        noise: float,
        beside: float,
        instead: Callable[[], Any] | None = None,
    ) -> tuple[Array, Array]:
        """The mean of each column, and an estimate of its error. NaN where there is no mean.

        `noise` is the relative error of the integrand, and `beside` the size of what the mean will
        be added to. `instead` takes the place of bisection, if the product rules do not settle.
        """
        tolerance, negligible = max(self.tolerance, noise), self.tolerance * beside
        if not self.axes:
            [values] = integrand(np.empty((1, 0)))
            return values, np.zeros_like(values)
        if self.sampled:
            return self._by_samples(integrand)
        if self.smooth and self.kernel.smooth:
            for mean, error, size in self._by_rules(integrand):
                if np.all(error <= np.maximum(tolerance * size, negligible)):
                    return mean, error
            if len(self.axes) > _MOST_BISECTED_AXES:
                return mean, error
        return instead() if instead else self._by_bisection(integrand, tolerance, negligible)

    def _by_rules(self, integrand: Integrand) -> Iterator[tuple[Array, Array, Array]]:
        before = np.inf
        for order in _ORDERS:
            offsets, weights = self.kernel.rule(order, self.axes)
            values, weights = integrand(offsets), weights / weights.sum()
            mean = weights @ values
            yield mean, abs(mean - before), (weights @ abs(values)).max()
            before = mean

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        """Mirrored pairs, so that a symmetric kernel averages what is linear exactly."""
        from scipy.stats import qmc

        random = np.random.default_rng(self.seed)
        bits = max(0, math.ceil(math.log2(self.samples / (2 * _SCRAMBLES))))
        nets = [
            qmc.Sobol(len(self.axes), seed=random).random_base2(bits) for _ in range(_SCRAMBLES)
        ]
        return self.kernel.sample(np.vstack([u for net in nets for u in (net, 1 - net)]), self.axes)

    def _by_samples(self, integrand: Integrand) -> tuple[Array, Array]:
        offsets, weights = self._sample
        groups = list(
            zip(np.split(offsets, _SCRAMBLES), np.split(weights, _SCRAMBLES), strict=True)
        )
        sums = np.array([w @ integrand(u) for u, w in groups])
        masses = np.array([[w.sum()] for _, w in groups])
        mean = sums.sum(axis=0) / masses.sum()
        spread = np.std(sums - masses * mean, axis=0, ddof=1) / masses.mean()
        return mean, 3 * spread / math.sqrt(_SCRAMBLES)

    def _by_bisection(
        self, integrand: Integrand, tolerance: float, negligible: float
    ) -> tuple[Array, Array]:
        def weighted(offsets: Array) -> Array:
            offsets = offsets[:, :: self.direction]
            density = self.kernel.density(offsets)[:, None]
            return np.hstack([density, np.where(density > 0, density * integrand(offsets), 0)])

        limits = self.kernel.limits(self.axes)[:: self.direction]
        bisection = _Bisection(weighted, limits, tolerance, negligible)
        [totals], [errors] = bisection.over(np.empty((1, 0)))
        mean = totals[1:] / totals[0]
        error = (errors[1:] + abs(mean) * errors[0]) / totals[0]
        bearable = max(_HOPELESS * bisection.size[1], 100 * bisection.allowed[1], 1e-14)
        converged = errors[1:].max() <= bearable  # not so at a pole
        return (mean if converged else mean * np.nan), error


class _Bisection:
    """Iterated integrals over a box, with the panels of all inner integrals in one batch.

    Column 0 is the density, whose error is judged apart from that of the other columns.
    """

    def __init__(
        self, integrand: Integrand, limits: Array, tolerance: float, negligible: float
    ) -> None:
        self.integrand, self.limits, self.tolerance = integrand, limits, tolerance
        self.points, self.negligible = 0, negligible
        self.size: Any = None  # the mean magnitude of each column, at first sight

    def over(self, outer: Array) -> tuple[Array, Array]:
        """For each row of leading coordinates, the mean over the others and its error."""
        if outer.shape[1] == len(self.limits):
            self.points += len(outer)
            values = self.integrand(outer)
            if self.size is None:
                self.size = abs(values).mean(axis=0)
                self.size[1:] = self.size[1:].max()
                self.allowed = self.tolerance * self.size
                self.allowed[1:] = max(self.allowed[1], self.negligible * self.size[0])
            return values, np.zeros_like(values)
        owner, low, length = np.arange(len(outer)), np.zeros(len(outer)), np.ones(len(outer))
        for _ in range(2):
            owner, low, length = _cut(owner, low, length)
        coarse, _ = self._panels(outer[owner], low, length)
        totals, errors = np.zeros((2, len(outer), coarse.shape[1]))
        # Inner integrals are held tighter, or the outer one would chase their noise.
        allowed = self.allowed / 10 ** (1 + outer.shape[1])
        for level in range(_MOST_LEVELS):
            owner, low, length = _cut(owner, low, length)
            fine, inherited = self._panels(outer[owner], low, length)
            change = np.repeat(abs(fine[::2] + fine[1::2] - coarse), 2, axis=0)
            going = np.any(change > allowed, axis=1) & np.isfinite(change).all(axis=1)
            spent = self.points > _MOST_POINTS or going.sum() > _MOST_PANELS * len(outer)
            going &= not spent and level < _MOST_LEVELS - 1
            np.add.at(totals, owner[~going], fine[~going])
            np.add.at(errors, owner[~going], (_CAUTION * change + inherited)[~going])
            owner, low, length, coarse = owner[going], low[going], length[going], fine[going]
            if not len(owner):
                break
        return totals, errors

    def _panels(self, outer: Array, low: Array, length: Array) -> tuple[Array, Array]:
        nodes, weights = lobatto(_PANEL_ORDER)
        first, last = self.limits[outer.shape[1]]
        places = first + (last - first) * (low[:, None] + length[:, None] * nodes)
        found = self.over(np.column_stack([np.repeat(outer, len(nodes), axis=0), places.ravel()]))
        values, errors = (length[:, None] * (weights @ a.reshape(*places.shape, -1)) for a in found)
        return values, errors


def _cut(owner: Any, low: Array, length: Array) -> tuple[Any, Array, Array]:
    starts = low[:, None] + length[:, None] * _CUTS[:-1]
    return np.repeat(owner, 2), starts.ravel(), np.outer(length, np.diff(_CUTS)).ravel()
