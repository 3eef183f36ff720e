"""The source of a weighted objective: its closed form and its remainders, added up."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np

from flowopt.arrays import Array, dense
from flowopt.backends.oracle import objective_parameter
from flowopt.errors import listing, non_negative
from flowopt.objectives.source import Numeric, Source, variable
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.stable import stabilised
from flowopt.objectives.weighting.closed_forms import split_mean
from flowopt.objectives.weighting.kernels import Kernel
from flowopt.objectives.weighting.quadrature import Accuracy
from flowopt.objectives.weighting.remainders import Remainder, Window, by_variables
from flowopt.rules.expression import ZERO

Method: TypeAlias = Literal["closed form", "quadrature", "quasi-Monte Carlo"]


class Mean(Source):
    """A closed form where there is one, and remainders that are integrated by numbers.

    Its parameters are those of f, and then the widths: one for all variables, or one for each.
    """

    description = "a weighted objective with no closed form"

    def __init__(
        self, f: ObjectiveSpec, kernel: Kernel, widths: list[str], accuracy: Accuracy
    ) -> None:
        self.original, self.weight, self.accuracy = f, kernel, accuracy
        f = f.written_out()
        self.widths = widths * (f.n // len(widths))  # the parameter of each variable
        self.checks = {**f.source.checks, **dict.fromkeys(widths, non_negative)}
        self.convex = f.source.convex
        closed, rest = ZERO, [(f, list(range(f.n)))]
        if f.formula is not None and kernel.separable:
            pairs = zip(map(variable, f.names), map(objective_parameter, self.widths), strict=True)
            closed, terms = split_mean(stabilised(f.formula), dict(pairs), kernel)
            rest = by_variables(f, terms)
        parameters = [*f.parameters, *widths]
        self._remainders = [Remainder(term, axes, kernel, accuracy) for term, axes in rest]
        self._closed = Source(f.names, parameters, closed)
        super().__init__(f.names, parameters, None if rest else closed, f.source.symbols)

    @property
    def method(self) -> Method:
        """The least exact one in use."""
        if any(remainder.sampled for remainder in self._remainders):
            return "quasi-Monte Carlo"
        return "quadrature" if self._remainders else "closed form"

    def error(self, part: str, at: Array, values: Sequence[float]) -> float:
        """The largest estimated error in an entry, with these values of the parameters."""
        self.numeric(part, 0)  # refuses a derivative that f does not have
        if self.formula is not None:
            return 0.0
        with np.errstate(all="ignore"):
            closed = dense(self._closed.numeric(part, 0)(at, *values))

        def error_of(remainder: Remainder, window: Window) -> Array:
            return remainder.error(part, window)

        return float(self._summed(closed, at, values, error_of).max())

    def offers(self, part: str, order: int) -> bool:
        return all(remainder.offers(part, order) for remainder in self._remainders)

    def mend(self, depth: int) -> str:
        return self.original.source.mend(depth)

    def _build(self, part: str, order: int) -> Numeric:
        if self.formula is not None:
            return super()._build(part, order)
        closed, plain = self._closed.numeric(part, order), self.original.numeric(part, order)
        first_width = order + len(self.original.parameters)

        def mean(at: Array, *rest: Any) -> Array:
            directions, values = rest[:order], rest[order:]
            if not any(rest[first_width:]):
                return dense(plain(at, *rest[:first_width]))[()]  # a value stays a scalar

            def mean_of(remainder: Remainder, window: Window) -> Array:
                return remainder.mean(part, window, [u[remainder.axes] for u in directions])[0]

            exact = dense(closed(at, *rest))
            return exact + self._summed(exact, at, values, mean_of)

        return mean

    def _summed(
        self,
        closed: Array,
        at: Array,
        values: Sequence[float],
        share_of: Callable[[Remainder, Window], Array],
    ) -> Array:
        """What each remainder gives on its own axes, in the shape of the closed form's share."""
        count = len(self.original.parameters)
        widths = np.abs(np.broadcast_to(values[count:], self.n))
        total = np.zeros((self.n,) * closed.ndim)
        for remainder in self._remainders:
            axes = remainder.axes
            place = np.ix_(*[axes] * closed.ndim)
            beside = np.abs(closed[place]).max()
            window = Window(at[axes], widths[axes], values[:count], beside)
            total[place] += share_of(remainder, window)
        return total

    def identity(self) -> str:
        original, kernel = self.original.source.identity(), self.weight.identity()
        parts = original, kernel, self.widths, tuple(self.accuracy)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def text(self, name: str | None) -> str:
        if self.formula is not None:
            return super().text(name)
        head = f"f({listing(self.names)}): the mean under {self.weight.description}"
        return f"{head}, by {self.method}, of {self.original}"
