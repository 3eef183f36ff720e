"""Weighting functions: the law of the offset u, where f is averaged over x + width·u."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from flowopt.arrays import Array
from flowopt.objectives.weighting.nodes import hermite, lobatto, product_rule
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_zero
from flowopt.rules.functions import call, cos, equal, exp, pi, sin, sqrt, where

Complex = tuple[Expr, Expr]  # the real and the imaginary part
Integrand = Callable[[Array], Array]  # a row of numbers for each row of offsets
# A mean and its error: over the window, or over its two faces across an axis.
Average = Callable[[Integrand, int | None], tuple[Array, Array]]

_BELOW_ROUND_OFF = 10**17  # a series ends at a term that is smaller than 1 by this factor
_FAR_FROM_CORNER = 30  # scales; beyond, the Gaussian's share exp(−30²) underflows


class Kernel:
    """What quadrature needs. `axes` are the numbers of the coordinates that a term has."""

    description: str
    letter = "w"  # for its width in print
    separable = True  # whether the coordinates are independent, and weighted alike
    smooth = True  # whether its density is known to be
    truncated = False  # whether it has weight beyond its limits

    def limits(self, axes: Sequence[int]) -> Array:
        """A (low, high) row for each axis."""
        return np.tile([-1.0, 1.0], (len(axes), 1))

    def density(self, offsets: Array) -> Array:
        """At each row, up to a constant factor."""
        return np.ones(len(offsets))

    def rule(self, order: int, axes: Sequence[int]) -> tuple[Array, Array]:
        """Offsets and weights of the product rule with `order` nodes on each axis."""
        unit, weights = product_rule(lobatto, order, len(axes))
        offsets = self._stretched(unit, axes)
        return offsets, weights * self.density(offsets)

    def sample(self, unit: Array, axes: Sequence[int]) -> tuple[Array, Array]:
        """Offsets and weights from points that are uniform in the unit cube."""
        offsets = self._stretched(unit, axes)
        return offsets, self.density(offsets)

    def _stretched(self, unit: Array, axes: Sequence[int]) -> Array:
        low, high = self.limits(axes).T
        return np.asarray(low + (high - low) * unit)

    def identity(self) -> str:
        return self.description


class ExactKernel(Kernel):
    """A symmetric kernel with independent coordinates, whose moments are known."""

    def moment(self, power: int) -> Fraction:
        """The mean of an even power of u."""
        raise NotImplementedError

    def wave_moment(self, power: int, z: Complex) -> Complex:
        """The mean of u^power exp(zu)."""
        raise NotImplementedError

    def mean_distance(self, centre: Expr, spreads: Sequence[Expr]) -> tuple[Expr, Expr] | None:
        """When the mean of |centre + Σ spreadᵢuᵢ| is not |centre|, and what it is then."""
        raise NotImplementedError

    def mean_slopes(self, g: Integrand, dimension: int, average: Average) -> Array:
        """The mean of ∂g/∂uᵢ in row i, from g alone by parts; stacked on its error."""
        raise NotImplementedError


class Box(ExactKernel):
    description, letter = "a box", "b"

    def moment(self, power: int) -> Fraction:
        return Fraction(1, power + 1)

    def wave_moment(self, power: int, z: Complex) -> Complex:
        if not power and is_zero(z[0]):
            return call("sinc", z[1]), ZERO
        if not power and is_zero(z[1]):
            return where(equal(z[0], 0), 1, call("sinh", z[0]) / z[0]), ZERO
        # Integration by parts cancels for small z, and the series for large z.
        radius = max(1, power // 2)
        small = z[0] ** 2 + z[1] ** 2 < radius**2
        safe = [part if is_zero(part) else where(small, 1, part) for part in z]
        near, far = self._series(power, z, radius), self._by_parts(power, *safe)
        return where(small, near[0], far[0]), where(small, near[1], far[1])

    @staticmethod
    def _series(power: int, z: Complex, radius: int) -> Complex:
        """Taylor's series of the wave moment, for |z| < radius, by Horner's rule in z²."""
        orders = itertools.count(power % 2, 2)
        last = next(k for k in orders if radius**k * _BELOW_ROUND_OFF < math.factorial(k))
        total, square = (ZERO, ZERO), _times(z, z)
        for k in range(last, -1, -2):
            real, imaginary = _times(square, total)
            total = ONE / (math.factorial(k) * (power + k + 1)) + real, imaginary
        return _times(z, total) if power % 2 else total

    @staticmethod
    def _by_parts(power: int, a: Expr, b: Expr) -> Complex:
        """The wave moment at z = a + ib, from those of each lower power."""
        sinh, cosh = call("sinh", a), call("cosh", a)
        ends = (sinh * cos(b), cosh * sin(b)), (cosh * cos(b), sinh * sin(b))
        inverse = a / (a**2 + b**2), -b / (a**2 + b**2)
        total = ZERO, ZERO
        for m in range(power + 1):
            end = ends[m % 2]
            total = _times(inverse, (end[0] - m * total[0], end[1] - m * total[1]))
        return total

    def mean_distance(self, centre: Expr, spreads: Sequence[Expr]) -> tuple[Expr, Expr] | None:
        if len(spreads) > 1:
            return None
        reach = abs(spreads[0])
        return _within(centre, reach), (centre * (centre / reach) + reach) / 2

    def mean_slopes(self, g: Integrand, dimension: int, average: Average) -> Array:
        def on_faces(axis: int, others: Array) -> Array:
            return np.hstack([g(np.insert(others, axis, side, axis=1)) for side in (1, -1)])

        rows = [average(functools.partial(on_faces, i), i) for i in range(dimension)]
        # The means and the errors, each by face, then by axis, then by column of g.
        (high, low), errors = np.reshape(rows, (dimension, 2, 2, -1)).transpose(1, 2, 0, 3)
        return np.array([high - low, errors.sum(axis=0)]) / 2


class Gaussian(ExactKernel):
    description, letter = "a Gaussian", "sigma"
    truncated = True
    _REACH = 10.0  # quadrature leaves out the mass beyond, which is 1.5e-23

    def limits(self, axes: Sequence[int]) -> Array:
        return self._REACH * super().limits(axes)

    def density(self, offsets: Array) -> Array:
        return np.asarray(np.exp(-np.sum(offsets**2, axis=1) / 2))

    def rule(self, order: int, axes: Sequence[int]) -> tuple[Array, Array]:
        offsets, weights = product_rule(hermite, order, len(axes))
        kept = np.abs(offsets).max(axis=1) <= self._REACH
        return offsets[kept], weights[kept]

    def sample(self, unit: Array, axes: Sequence[int]) -> tuple[Array, Array]:
        from scipy.special import ndtri

        return np.clip(ndtri(unit), -self._REACH, self._REACH), np.ones(len(unit))

    def moment(self, power: int) -> Fraction:
        return Fraction(math.prod(range(1, power, 2)))

    def wave_moment(self, power: int, z: Complex) -> Complex:
        size, angle = exp((z[0] ** 2 - z[1] ** 2) / 2), z[0] * z[1]
        before, now = (ZERO, ZERO), (size * cos(angle), size * sin(angle))
        for m in range(power):
            real, imaginary = _times(z, now)
            before, now = now, (real + m * before[0], imaginary + m * before[1])
        return now

    def mean_distance(self, centre: Expr, spreads: Sequence[Expr]) -> tuple[Expr, Expr] | None:
        scale = sqrt(2 * add(*(spread**2 for spread in spreads)))
        z = centre / scale
        mean = centre * call("erf", z) + scale / sqrt(pi) * exp(-(z**2))
        return _within(centre, _FAR_FROM_CORNER * scale), mean

    def mean_slopes(self, g: Integrand, dimension: int, average: Average) -> Array:
        def times_offsets(u: Array) -> Array:
            return (u[:, :, None] * g(u)[:, None]).reshape(len(u), -1)

        return np.reshape(average(times_offsets, None), (2, dimension, -1))


def _times(z: Complex, w: Complex) -> Complex:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _within(centre: Expr, reach: Expr) -> Expr:
    """With a first clause that folds away the whole choice at width 0."""
    return (reach > 0) & (abs(centre) < reach)
