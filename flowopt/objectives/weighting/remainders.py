"""The terms of a weighted objective that have no closed form, each averaged over its own axes."""

from __future__ import annotations

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.objectives.source import variable
from flowopt.objectives.spec import ObjectiveSpec, of_formula
from flowopt.objectives.weighting.kernels import ExactKernel, Integrand, Kernel
from flowopt.objectives.weighting.lookout import Features, Lookout
from flowopt.objectives.weighting.quadrature import Accuracy, Averaging, needs_samples
from flowopt.rules.expression import Expr, add
from flowopt.rules.language import PART_RANKS, objective_term, term_depth, value, vector, x
from flowopt.rules.rewriting import has_kinks, operations, substitute, symbols, transform

_NARROW = 1e-4  # below this relative width, differences across the window lose too many digits
_UNSAMPLED = 6  # a region that holds none of N samples is unlikely to weigh more than this over N
_ROUNDING = 1e-15  # of a position, relative: a few units in the last place
_MOST_NOISE = 1e-2  # however narrow the window, a mean is still held to this
# The gap of a difference of mean gradients, as a share of the width. Noise needs a wider one.
_GAP, _SAMPLED_GAP = 3e-4, 0.2
_LEAST_GAP = 1e-8  # relative to the position, whose rounding then costs half of the digits
_JUMPS = ("sign", "floor", "where")


@dataclasses.dataclass(frozen=True)
class Window:
    """Where a term is averaged, with the values of its parameters."""

    centre: Array
    widths: Array
    parameters: Sequence[float]
    beside: float  # the size of the closed form that the mean is added to

    @property
    def noise(self) -> float:
        """The relative error that rounding centre + width·u leaves in u."""
        rounding = _ROUNDING * (1 + abs(self.centre).max())
        return float(min(rounding / self.widths.max(), _MOST_NOISE))

    def moved(self, step: Array) -> Window:
        return dataclasses.replace(self, centre=self.centre + step, beside=0)


def by_variables(f: ObjectiveSpec, terms: Sequence[Expr]) -> list[tuple[ObjectiveSpec, list[int]]]:
    """The terms summed by the axes that they have. Sums of one shape share their compiled code."""
    axis = {variable(name): i for i, name in enumerate(f.names)}
    groups = defaultdict(list)
    for term in terms:
        groups[tuple(sorted(axis[s] for s in symbols([term], "variable")))].append(term)
    shapes: dict[Expr, ObjectiveSpec] = {}
    found = []
    for axes, group in groups.items():
        renamed = {variable(f.names[i]): variable(f.names[j]) for j, i in enumerate(axes)}
        shape = substitute(add(*group), renamed)
        if shape not in shapes:
            shapes[shape] = of_formula(shape, f.names[: len(axes)], f.parameters)
        found.append((shapes[shape], list(axes)))
    return found


class Remainder:
    """Its methods take and return entries for the term's own axes only."""

    def __init__(
        self, term: ObjectiveSpec, axes: list[int], kernel: Kernel, accuracy: Accuracy
    ) -> None:
        self.term, self.axes, self.kernel, self.accuracy = term, axes, kernel, accuracy
        formulas = [] if term.formula is None else [term.formula]
        self.smooth = not has_kinks(transform(formulas, _as_abs), map(variable, term.names))
        self.may_jump = not self.smooth and not operations(formulas).isdisjoint(_JUMPS)
        self.sampled = needs_samples(kernel, len(axes), self.smooth)
        self._averaging = Averaging(kernel, axes, self.smooth, accuracy, self.sampled)
        self._over_face = dataclasses.replace(self._averaging, axes=axes[1:])
        self._features = Features(term)
        self._functions: dict[tuple[str, int], Callable[..., list[Array]]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return Remainder, (self.term, self.axes, self.kernel, self.accuracy)

    def offers(self, part: str, order: int) -> bool:
        return self.term.offers(part, order) and (self.smooth or term_depth(part, order) < 3)

    def mean(self, part: str, window: Window, directions: Sequence[Array] = ()) -> Array:
        """The mean of a derivative, stacked on its error."""
        return self._mean(self._averaging, part, window, directions)

    @np.errstate(all="ignore")
    def _mean(
        self, averaging: Averaging, part: str, window: Window, directions: Sequence[Array] = ()
    ) -> Array:
        shape = (2, *(len(self.axes),) * PART_RANKS[part])
        depth = term_depth(part, len(directions))
        if not np.isfinite(window.centre).all():
            return np.full(shape, np.nan)
        if depth == 2 and not self.smooth and window.widths.any():
            hessian, error = found = self._curvature(averaging, window)
            if directions:
                return np.array([hessian @ directions[0], error @ abs(directions[0])])
            return found if part == "hessian" else found.diagonal(axis1=1, axis2=2)
        integrand = self._integrand(part, window, directions)
        if not window.widths.any():
            plain = integrand(np.zeros((1, len(self.axes))))
            return np.reshape([plain, np.zeros_like(plain)], shape)
        by_parts = None
        if depth == 1 and self._may_go_by_parts(window):
            by_parts = functools.partial(self._by_parts, averaging, "value", window)
            if self.may_jump:
                return by_parts().reshape(shape)
        # Along one axis bisection is cheap, and it notices a pole that the window's ends do not.
        instead = None if self.smooth and len(self.axes) == 1 else by_parts
        averaged = averaging(integrand, window.noise, window.beside, self._lookout(window), instead)
        return np.reshape(averaged, shape)

    def error(self, part: str, window: Window) -> Array:
        """Also by nesting two axes the other way, and with what samples may have missed."""
        mean, error = self.mean(part, window)
        if len(self.axes) == 2:
            other_way = dataclasses.replace(self._averaging, direction=-1)
            error = error + 2 * abs(self._mean(other_way, part, window)[0] - mean)
        if self.sampled and self._averaging.misses(self._lookout(window)):
            reach = window.widths * abs(self.kernel.limits(self.axes)).max(axis=1)
            largest = self._features.largest(part, window.centre, reach, window.parameters)
            error = error + _UNSAMPLED / self.accuracy.samples * np.nan_to_num(largest, nan=np.inf)
        return np.asarray(error)

    def _lookout(self, window: Window) -> Lookout | None:
        return self._features.lookout(window.centre, window.widths, window.parameters)

    def _integrand(self, part: str, window: Window, directions: Sequence[Array] = ()) -> Integrand:
        key = part, len(directions)
        if key not in self._functions:
            along = tuple(vector(f"u{i}") for i in range(len(directions)))
            inputs = (x, *along, *map(objective_parameter, self.term.parameters))
            outputs = value(x), objective_term(part, x, along)
            self._functions[key] = compile_function(inputs, outputs, self.term.source).rows

        def integrand(offsets: Array) -> Array:
            count, places = len(offsets), window.centre + window.widths * offsets
            height, found = self._functions[key](count, places, *directions, *window.parameters)
            # The slope of log(x) is finite where x < 0, but it is not a slope of f there.
            return np.where(np.isnan(height)[:, None], np.nan, found.reshape(count, -1))

        return integrand

    def _may_go_by_parts(self, window: Window) -> bool:
        wide = window.widths > _NARROW * (1 + abs(window.centre))
        return isinstance(self.kernel, ExactKernel) and bool(wide.all())

    def _by_parts(self, averaging: Averaging, part: str, window: Window) -> Array:
        """The mean of the part's derivative, from the part itself, which is one degree smoother."""
        assert isinstance(self.kernel, ExactKernel)
        integrand, dimension = self._integrand(part, window), len(self.axes)
        level = np.nan_to_num(integrand(np.zeros((1, dimension))), posinf=0, neginf=0)

        def average(g: Integrand, across: int | None) -> tuple[Array, Array]:
            lookout, beside = self._lookout(window), window.beside * window.widths.min()
            if across is None:
                return averaging(g, window.noise, beside, lookout)
            return self._over_face(g, window.noise, beside, lookout and lookout.on_faces(across))

        slopes = self.kernel.mean_slopes(lambda u: integrand(u) - level, dimension, average)
        return slopes / window.widths[:, None]

    def _curvature(self, averaging: Averaging, window: Window) -> Array:
        """The Hessian of the mean, where the mean of the Hessian would miss each kink."""
        if self._may_go_by_parts(window) and not self.may_jump:
            found = self._by_parts(averaging, "gradient", window)
        else:
            found = self._by_differences(averaging, window)
        return (found + found.transpose(0, 2, 1)) / 2

    def _by_differences(self, averaging: Averaging, window: Window) -> Array:
        """Central differences of the mean gradient, stacked on their error."""
        share = _SAMPLED_GAP if self.sampled else _GAP
        gaps = np.maximum(share * window.widths, _LEAST_GAP * (1 + abs(window.centre)))

        def gradients(steps: Array) -> Array:
            moved = [window.moved(step) for step in np.diag(steps)]
            return np.stack([self._mean(averaging, "gradient", each) for each in moved], axis=1)

        ahead, behind = gradients(gaps), gradients(-gaps)
        found = np.array([ahead[0] - behind[0], ahead[1] + behind[1]]) / (2 * gaps[:, None])
        found[1] += share**2 * abs(found[0])  # for truncation
        return found


def _as_abs(expr: Expr) -> Expr:
    """The root of a square hides a kink."""
    is_root = expr.op == "sqrt" or (expr.op == "pow" and not isinstance(expr.args[1].data, int))
    return abs(expr) if is_root and expr.args[0].op == "pow" else expr
