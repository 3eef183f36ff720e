"""Weighting functions: the law of the offset u, where f is averaged over x + width·u."""

from __future__ import annotations

import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.arrays import Array, show
from flowopt.errors import InputError, brief, listing, unknown
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.spec import box, of_formula
from flowopt.rules.expression import ONE, ZERO, Expr, add, is_zero
from flowopt.rules.functions import call, cos, equal, exp, pi, sin, sqrt, where
from flowopt.rules.nesting import is_sympy

Complex = tuple[Expr, Expr]
Integrand = Callable[[Array], Array]  # a row of numbers for each row of offsets
# A mean and its error: over the window, or over its two faces across an axis.
Average = Callable[[Integrand, int | None], tuple[Array, Array]]


class Kernel:
    """What quadrature needs. `axes` are the numbers of the coordinates that a term has."""

    description: str
    letter = "w"  # for its width in print
    separable = smooth = True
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
        last = next(k for k in range(power % 2, 200, 2) if radius**k * 10**17 < math.factorial(k))
        total, square = (ZERO, ZERO), _times(z, z)
        for k in range(last, -1, -2):
            real, imaginary = _times(square, total)
            total = ONE / (math.factorial(k) * (power + k + 1)) + real, imaginary
        return _times(z, total) if power % 2 else total

    @staticmethod
    def _by_parts(power: int, a: Expr, b: Expr) -> Complex:
        sinh, cosh = call("sinh", a), call("cosh", a)
        ends = (sinh * cos(b), cosh * sin(b)), (cosh * cos(b), sinh * sin(b))
        inverse, total = (a / (a**2 + b**2), -b / (a**2 + b**2)), (ZERO, ZERO)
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
        offsets, weights = product_rule(_hermite, order, len(axes))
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
        return _within(centre, 30 * scale), mean

    def mean_slopes(self, g: Integrand, dimension: int, average: Average) -> Array:
        found = average(lambda u: (u[:, :, None] * g(u)[:, None]).reshape(len(u), -1), None)
        return np.reshape(found, (2, dimension, -1))


class OwnKernel(Kernel):
    """A formula in u, which weights each coordinate alike, or a function of the whole offset."""

    description, smooth = "a weighting function", False

    def __init__(self, given: Any, support: Any, names: Sequence[str]) -> None:
        self._function: Any = given
        self.separable = False
        if isinstance(given, str | Objective) or is_sympy(given):
            self._function = as_objective(given)
            used = self._function.names
            self.separable = used == ("u",)
            if not self.separable and used != tuple(names):
                if not set(used) <= set(names) or self._function.formula is None:
                    raise InputError(
                        f"a weighting formula is in u or in {listing(names)}, not {listing(used)}"
                    )
                formula, parameters = self._function.formula, self._function.parameters
                self._function = of_formula(formula, names, parameters)
        elif not callable(given):
            raise InputError(f"kernel is a name, a formula or a function, not {brief(given)}")
        if support is None:
            raise InputError("a weighting function needs its support, such as support=(-1, 1)")
        self._support = box("support", support, ["u"] if self.separable else names)
        axes = range(len(self._support))
        unit = np.random.default_rng(0).random((2000, len(axes)))
        self._probe = self.density(self._stretched(unit, axes))
        if not self._probe.any():
            raise InputError("the weighting function is zero nearly everywhere on its support")

    def limits(self, axes: Sequence[int]) -> Array:
        return self._support[[0] * len(axes) if self.separable else list(axes)]

    @np.errstate(all="ignore")
    def density(self, offsets: Array) -> Array:
        places = offsets.reshape(-1, 1) if self.separable else offsets
        if isinstance(self._function, Objective):
            found = self._function.heights(places)
        else:
            found = np.array([self._call(place.copy()) for place in places], dtype=float)
            if found.size != len(places):
                raise InputError("a weighting function must return one number for an offset")
        found = found.ravel()
        if (bad := ~np.isfinite(found) | (found < -1e-12 * np.abs(found).max())).any():
            raise InputError(
                "a weighting function must be finite and not negative on its support, "
                f"but is {found[bad][0]:g} at {show(places[bad][0])}"
            )
        return np.asarray(found.reshape(len(offsets), -1).prod(axis=1))

    def _call(self, offset: Array) -> Any:
        try:
            return self._function(offset)
        except TypeError:  # in one variable, the function may want a plain number
            if len(offset) > 1:
                raise
            return self._function(float(offset[0]))

    def sample(self, unit: Array, axes: Sequence[int]) -> tuple[Array, Array]:
        if not self.separable:
            return super().sample(unit, axes)
        edges = np.linspace(*self._support[0], 2**14 + 1)  # type: ignore[call-overload]
        mass = np.cumsum([0, *self.density((edges[1:, None] + edges[:-1, None]) / 2)])
        return np.interp(unit, mass / mass[-1], edges), np.ones(len(unit))

    def identity(self) -> str:
        return hashlib.sha256(self._support.tobytes() + self._probe.tobytes()).hexdigest()


KERNELS: dict[str, Kernel] = {"box": Box(), "gaussian": Gaussian()}


def as_kernel(given: Any, support: Any, names: Sequence[str]) -> Kernel:
    if isinstance(given, str) and given.lower() in KERNELS:
        if support is not None:
            raise InputError(f"the {given} kernel has a width and no support; leave support out")
        return KERNELS[given.lower()]
    if isinstance(given, str) and given.isidentifier() and given not in ("u", *names):
        raise unknown("kernel", given, KERNELS)
    return OwnKernel(given, support, names)


@functools.cache
def lobatto(order: int) -> tuple[Array, Array]:
    """The rule on [0, 1] with a node at each end, so that no kink hides beside one."""
    from scipy.special import eval_legendre, roots_jacobi

    edge = 1 - 1e-15  # the edge itself may belong to the other side of a jump
    nodes = np.concatenate([[-edge], roots_jacobi(order - 2, 1, 1)[0], [edge]])
    weights = eval_legendre(order - 1, nodes) ** -2.0
    return (nodes + 1) / 2, weights / weights.sum()


def _hermite(order: int) -> Any:
    return np.polynomial.hermite_e.hermegauss(order)


@functools.cache
def product_rule(rule: Callable[[int], Any], order: int, dimension: int) -> tuple[Array, Array]:
    nodes, weights = rule(order)
    places = np.indices((order,) * dimension).reshape(dimension, -1).T
    return nodes[places], weights[places].prod(axis=1)


def _times(z: Complex, w: Complex) -> Complex:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _within(centre: Expr, reach: Expr) -> Expr:
    """With a first clause that folds away the whole choice at width 0."""
    return (reach > 0) & (abs(centre) < reach)
