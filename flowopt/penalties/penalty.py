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
from flowopt.penalties.own import Part, own_penalty
from flowopt.penalties.spec import PenaltySpec


class Penalty(Face[PenaltySpec], of=PenaltySpec):
    """A convex term g of f + g, known by its value and its proximal map. Immutable.

    Text and rules are compiled with the method. Python functions run on NumPy. That g is convex,
    and that the two parts belong together, is your promise.

    Parameters
    ----------
    value : str, rule expression, callable or None
        g at the vector x. A function is called as value(x, **parameters). None makes a constraint,
        whose proximal map is the projection on its set.
    prox : str, rule expression or callable
        The z that minimises s g(z) + ‖z − y‖²/2. Text is in y and s, and a rule in x and h. A
        function is called as prox(y, s, **parameters).
    parameters : dict, optional
        A value for each other name. A sweep can vary them.
    name : str
        For messages.

    Examples
    --------
    >>> import flowopt as fo
    >>> ridge = fo.Penalty("w ‖x‖²/2", "y/(1 + s w)", parameters={"w": 3})
    >>> ridge([1, -1]), ridge.prox([8, 4]).tolist()
    (3.0, [2.0, 1.0])
    """

    def __init__(
        self,
        value: Part | None,
        prox: Part,
        *,
        parameters: Mapping[str, float] | None = None,
        name: str = "penalty",
    ) -> None:
        super().__init__(own_penalty(value, prox, parameters, name))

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
