"""The public face of a penalty."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Self

from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.errors import positive
from flowopt.faces import Face
from flowopt.penalties import evaluating
from flowopt.penalties.spec import PenaltySpec


class Penalty(Face[PenaltySpec], of=PenaltySpec):
    """A convex term g of f + g, known by its value and its proximal map. Immutable.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.penalties.l1(2)([1, -3])
    8.0
    """

    @property
    def name(self) -> str:
        """As it appears in messages."""
        return self._spec.name

    @property
    def parameters(self) -> Mapping[str, float]:
        """The numbers that a sweep can vary, by name."""
        return MappingProxyType(self._spec.parameters)

    def with_parameters(self, **values: float) -> Self:
        """The same penalty with other values for its parameters.

        Parameters
        ----------
        **values : float
            By name.
        """
        return self._on(self._spec.with_parameters(**values))

    def __call__(self, x: ArrayLike) -> float | Array:
        """g at a point, or at each row. It is infinite where x breaks a constraint."""
        values = evaluating.value(self._spec, x)
        values[~evaluating.is_feasible(self._spec, x)] = math.inf
        return values if values.ndim else float(values)

    def prox(self, y: ArrayLike, step: float = 1) -> Array:
        """The z that minimises step g(z) + ‖z − y‖²/2. For a constraint, the nearest point.

        Parameters
        ----------
        y : array_like
            A point, or one in each row.
        step : float
            Positive.
        """
        return evaluating.proximal_point(self._spec, y, positive("step", step))

    def __str__(self) -> str:
        return str(self._spec)

    def __repr__(self) -> str:
        return f"<Penalty {self._spec}>"
