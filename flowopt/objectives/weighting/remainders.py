"""The terms of a weighted objective that have no closed form, each averaged over its own axes."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends import compile_function
from flowopt.backends.oracle import objective_parameter
from flowopt.objectives.objective import Objective
from flowopt.objectives.source import variable
from flowopt.objectives.spec import of_formula
from flowopt.objectives.weighting.kernels import ExactKernel, Integrand, Kernel
from flowopt.objectives.weighting.lookout import Features, Lookout
from flowopt.objectives.weighting.quadrature import Averaging, needs_samples
from flowopt.rules.expression import Expr, add
from flowopt.rules.language import PART_RANKS, objective_term, term_depth, value, vector, x
from flowopt.rules.rewriting import has_kinks, operations, substitute, symbols, transform

_NARROW = 1e-4  # below this relative width, differences across the window lose too many digits
_UNSAMPLED = 6  # a region that holds none of N samples is unlikely to weigh more than this over N


@dataclasses.dataclass(frozen=True)
class Window:
    """Where a term is averaged, with the values of its parameters."""

    centre: Array
    widths: Array
    parameters: Sequence[Any]
    beside: float  # the size of the closed form that the mean is added to

    @property
    def noise(self) -> float:
        """The relative error that rounding centre + width·u leaves in u."""
        return float(min(1e-15 * (1 + abs(self.centre).max()) / self.widths.max(), 1e-2))

    def moved(self, step: Array) -> Window:
        return dataclasses.replace(self, centre=self.centre + step, beside=0)


def by_variables(f: Objective, terms: Sequence[Expr]) -> list[tuple[Objective, list[int]]]:
    """The terms summed by the axes that they have. Sums of one shape share their compiled code."""
    axis = {variable(name): i for i, name in enumerate(f.names)}
    groups = defaultdict(list)
    for term in terms:
        groups[tuple(sorted(axis[s] for s in symbols([term], "variable")))].append(term)
    shapes: dict[Expr, Objective] = {}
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
        self, term: Objective, axes: list[int], kernel: Kernel, options: tuple[float, int, int]
    ) -> None:
        self.term, self.axes, self.kernel, self.options = term, axes, kernel, options
        formulas = [] if term.formula is None else [term.formula]
        self.smooth = not has_kinks(transform(formulas, _as_abs), map(variable, term.names))
        self.may_jump = not self.smooth and bool(operations(formulas) & {"sign", "floor", "where"})
        self.sampled = needs_samples(kernel, len(axes), self.smooth)
        self.averaging = Averaging(kernel, axes, self.smooth, *options, self.sampled)
        self._over_face = dataclasses.replace(self.averaging, axes=axes[1:])
        self._features = Features(term)
        self._functions: dict[tuple[str, int], Callable[..., Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Remainder, (self.term, self.axes, self.kernel, self.options)

    def offers(self, part: str, order: int) -> bool:
        return self.term.offers(part, order) and (self.smooth or term_depth(part, order) < 3)

    @np.errstate(all="ignore")
    def mean(self, part: str, window: Window, directions: Sequence[Array] = ()) -> Array:
        """The mean of a derivative, stacked on its error."""
        shape = (2, *(len(self.axes),) * PART_RANKS[part])
        depth = term_depth(part, len(directions))
        if not np.isfinite(window.centre).all():
            return np.full(shape, np.nan)
        if depth == 2 and not self.smooth and window.widths.any():
            hessian, error = found = self._curvature(window)
            if directions:
                return np.array([hessian @ directions[0], error @ abs(directions[0])])
            return found if part == "hessian" else found.diagonal(axis1=1, axis2=2)
        integrand = self._integrand(part, window, directions)
        if not window.widths.any():
            plain = integrand(np.zeros((1, len(self.axes))))
            return np.reshape([plain, np.zeros_like(plain)], shape)
        by_parts = None
        if depth == 1 and self._may_go_by_parts(window):
            by_parts = functools.partial(self._by_parts, "value", window)
            if self.may_jump:
                return by_parts().reshape(shape)
        # Along one axis bisection is cheap, and it notices a pole that the window's ends do not.
        instead = None if self.smooth and len(self.axes) == 1 else by_parts
        averaged = self.averaging(
            integrand, window.noise, window.beside, self._lookout(window), instead
        )
        return np.reshape(averaged, shape)

    def error(self, part: str, window: Window) -> Array:
        """Also by nesting two axes the other way, and with what samples may have missed."""
        mean, error = self.mean(part, window)
        if len(self.axes) == 2:
            other = copy.copy(self)
            other.averaging = dataclasses.replace(self.averaging, direction=-1)
            error = error + 2 * abs(other.mean(part, window)[0] - mean)
        if self.sampled and self.averaging.misses(self._lookout(window)):
            reach = window.widths * abs(self.kernel.limits(self.axes)).max(axis=1)
            largest = self._features.largest(part, window.centre, reach, window.parameters)
            error = error + _UNSAMPLED / self.averaging.samples * np.nan_to_num(largest, nan=np.inf)
        return np.asarray(error)

    def _lookout(self, window: Window) -> Lookout | None:
        return self._features.lookout(window.centre, window.widths, window.parameters)

    def _integrand(self, part: str, window: Window, directions: Sequence[Array] = ()) -> Integrand:
        key = part, len(directions)
        if key not in self._functions:
            along = tuple(vector(f"u{i}") for i in range(len(directions)))
            inputs = (x, *along, *map(objective_parameter, self.term.parameters))
            outputs = value(x), objective_term(part, x, along)
            self._functions[key] = compile_function(inputs, outputs, self.term).rows

        def integrand(offsets: Array) -> Array:
            count, places = len(offsets), window.centre + window.widths * offsets
            height, found = self._functions[key](count, places, *directions, *window.parameters)
            # The slope of log(x) is finite where x < 0, but it is not a slope of f there.
            return np.where(np.isnan(height)[:, None], np.nan, found.reshape(count, -1))

        return integrand

    def _may_go_by_parts(self, window: Window) -> bool:
        wide = window.widths > _NARROW * (1 + abs(window.centre))
        return isinstance(self.kernel, ExactKernel) and bool(wide.all())

    def _by_parts(self, part: str, window: Window) -> Array:
        """The mean of the part's derivative, from the part itself, which is one degree smoother."""
        assert isinstance(self.kernel, ExactKernel)
        integrand, dimension = self._integrand(part, window), len(self.axes)
        level = np.nan_to_num(integrand(np.zeros((1, dimension))), posinf=0, neginf=0)

        def average(g: Integrand, across: int | None) -> tuple[Array, Array]:
            averaging, lookout = self.averaging, self._lookout(window)
            if across is not None:
                averaging, lookout = self._over_face, lookout and lookout.on_faces(across)
            return averaging(g, window.noise, window.beside * window.widths.min(), lookout)

        slopes = self.kernel.mean_slopes(lambda u: integrand(u) - level, dimension, average)
        return slopes / window.widths[:, None]

    def _curvature(self, window: Window) -> Array:
        """The Hessian of the mean, where the mean of the Hessian would miss each kink."""
        fraction = 0.2 if self.sampled else 3e-4
        if self._may_go_by_parts(window) and not self.may_jump:
            found = self._by_parts("gradient", window)
        else:
            gaps = np.maximum(fraction * window.widths, 1e-8 * (1 + abs(window.centre)))
            ahead, behind = (
                np.stack([self.mean("gradient", window.moved(s)) for s in np.diag(steps)], axis=1)
                for steps in (gaps, -gaps)
            )
            found = np.array([ahead[0] - behind[0], ahead[1] + behind[1]]) / (2 * gaps[:, None])
            found[1] += fraction**2 * abs(found[0])
        return (found + found.transpose(0, 2, 1)) / 2


def _as_abs(expr: Expr) -> Expr:
    """The root of a square hides a kink."""
    is_root = expr.op == "sqrt" or (expr.op == "pow" and not isinstance(expr.args[1].data, int))
    return abs(expr) if is_root and expr.args[0].op == "pow" else expr
