"""Weighted means by numbers: product Gauss rules, adaptive bisection, or quasi-Monte Carlo."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.weighting.adaptive import Bisection, Boxes
from flowopt.objectives.weighting.kernels import Integrand, Kernel
from flowopt.objectives.weighting.lookout import Lookout

_ORDERS = (5, 8, 13, 20, 33, 52)  # odd and even by turns, so that two never share a blind spot
_MOST_AXES = 3  # for a product rule, whose nodes grow as a power of this
_MOST_BISECTED_AXES = 2  # each nested bisection multiplies the work by some hundreds
_SCRAMBLES = 8  # independent sets of samples, whose spread shows the error
_STANDARD_ERRORS = 3  # that are reported as the error of a sampled mean
_EDGE_ORDER = 33  # nodes along a face of the window, where only the integrand's size is wanted
_HOPELESS = 1e-2  # a relative error at which the integral is taken not to exist
_NEAR_MISS = 100  # times the allowed error, which still shows that it exists
_ROUND_OFF = 1e-14  # as does an error so small, whatever the size of the integrand


class Accuracy(NamedTuple):
    """What a caller may choose about means that are found by numbers."""

    tolerance: float  # relative, for quadrature
    samples: int  # for quasi-Monte Carlo
    seed: int


class _ByRule(NamedTuple):
    mean: Array
    error: Array
    offsets: Array  # the nodes of the last rule
    settled: bool


def needs_samples(kernel: Kernel, dimension: int, smooth: bool) -> bool:
    return dimension > (_MOST_AXES if smooth and kernel.smooth else _MOST_BISECTED_AXES)


@dataclass(frozen=True)
class Averaging:
    """The means over some axes of a kernel. Errors are held relative to the mean magnitude."""

    kernel: Kernel
    axes: Sequence[int]
    smooth: bool  # False if the integrand is known to have kinks
    accuracy: Accuracy
    sampled: bool  # whether by quasi-Monte Carlo
    direction: int = 1  # -1 to nest the axes of a bisection the other way round

    def __call__(
        self,
        integrand: Integrand,
        noise: float,
        beside: float,
        lookout: Lookout | None,
        instead: Callable[[], Array] | None = None,
    ) -> tuple[Array, Array]:
        """The mean of each column, and an estimate of its error. NaN where there is no mean.

        `noise` is the relative error of the integrand, and `beside` the size of what the mean will
        be added to. `instead` takes the place of bisection, if the product rules do not settle.
        """
        tolerance = max(self.accuracy.tolerance, noise)
        negligible = self.accuracy.tolerance * beside
        if not self.axes:
            [values] = integrand(np.empty((1, 0)))
            return values, np.zeros_like(values)
        if self.sampled:
            return self._by_samples(integrand)
        if self.smooth and self.kernel.smooth:
            found = self._by_rules(integrand, tolerance, negligible)
            if found.settled or len(self.axes) > _MOST_BISECTED_AXES:
                if not self.misses(lookout, found.offsets):
                    return found.mean, found.error
                return self._adaptively(integrand, tolerance, negligible, lookout)
        if instead is not None:
            mean, error = instead()
            return mean, error
        return self._adaptively(integrand, tolerance, negligible, lookout)

    def misses(self, lookout: Lookout | None, offsets: Array | None = None) -> bool:
        """Whether something lies unseen between the offsets, which are the samples by default."""
        if lookout is None:
            return False
        if offsets is not None:
            return lookout.misses(self.kernel.limits(self.axes), offsets)
        offsets = self._sample[0]
        return lookout.misses(np.column_stack([offsets.min(axis=0), offsets.max(axis=0)]), offsets)

    def _by_rules(self, integrand: Integrand, tolerance: float, negligible: float) -> _ByRule:
        """By rules of rising order, until two in a row agree."""
        before = np.inf
        for order in _ORDERS:
            offsets, weights = self.kernel.rule(order, self.axes)
            values, weights = integrand(offsets), weights / weights.sum()
            mean = weights @ values
            error, size = abs(mean - before), (weights @ abs(values)).max()
            if np.all(error <= np.maximum(tolerance * size, negligible)):
                return _ByRule(mean, error, offsets, settled=True)
            before = mean
        return _ByRule(mean, error, offsets, settled=False)

    @cached_property
    def _sample(self) -> tuple[Array, Array]:
        """Mirrored pairs, so that a symmetric kernel averages what is linear exactly."""
        from scipy.stats import qmc

        random = np.random.default_rng(self.accuracy.seed)
        bits = max(0, math.ceil(math.log2(self.accuracy.samples / (2 * _SCRAMBLES))))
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
        return mean, _STANDARD_ERRORS * spread / math.sqrt(_SCRAMBLES)

    def _adaptively(
        self, integrand: Integrand, tolerance: float, negligible: float, lookout: Lookout | None
    ) -> tuple[Array, Array]:
        def weighted(offsets: Array) -> Array:
            density = self.kernel.density(offsets)[:, None]
            return np.hstack([density, np.where(density > 0, density * integrand(offsets), 0)])

        limits = self.kernel.limits(self.axes)
        method = Boxes if len(self.axes) > _MOST_BISECTED_AXES else Bisection
        rule = method(weighted, limits, tolerance, negligible, lookout, self.direction)
        totals, errors = rule.integrate()
        mean = totals[1:] / totals[0]
        error = (errors[1:] + abs(mean) * errors[0]) / totals[0]
        bearable = max(_HOPELESS * rule.size[1], _NEAR_MISS * rule.allowed[1], _ROUND_OFF)
        converged = errors[1:].max() <= bearable  # not so at a pole
        if self.kernel.truncated:  # as though the integrand kept its size for another window
            error = error + abs(weighted(self._edges(limits))[:, 1:]).max(axis=0) / totals[0]
        if not converged:
            mean = mean * np.nan
        if rule.gave_up:
            error = error + np.inf
        return mean, error

    def _edges(self, limits: Array) -> Array:
        """Offsets on each face of the window."""
        others = self.axes[1:]
        inner = self.kernel.rule(_EDGE_ORDER, others)[0] if others else np.empty((1, 0))
        return np.vstack(
            [np.insert(inner, i, end, axis=1) for (i, _), end in np.ndenumerate(limits)]
        )
