"""The affine model of a function or a field, with a weighted slope in place of the tangent's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import Box, KernelLike, Name, Names, ObjectiveLike, Point, Values
from flowopt.arrays import Array, point
from flowopt.errors import InputError, brief, listing
from flowopt.objectives.formulas import scalar_formula, variables_in
from flowopt.objectives.objective import Objective
from flowopt.objectives.source import variable
from flowopt.objectives.weighting.weighted import weighted
from flowopt.reading.names import parameter_values, variable_names
from flowopt.reading.vocabularies import for_objective
from flowopt.rules import printing
from flowopt.rules.expression import add, as_expr

if TYPE_CHECKING:
    import sympy


class _Options(TypedDict, total=False):
    """Those that are passed on to `weighted`."""

    support: Box | None
    tolerance: float
    samples: int
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Linearization:
    """The affine function x ↦ value + slope (x − at), which can be called.

    Attributes
    ----------
    at : ndarray
        The point around which it was taken.
    value : float or ndarray
        The function there, or each function of a field.
    slope : ndarray
        The weighted gradient, or for a field a matrix with one in each row.
    error : float
        An estimate of the largest error in an entry of the slope.

    Examples
    --------
    >>> import flowopt as fo
    >>> line = fo.weighted_linearization("x^2", at=1)
    >>> float(line(3)), float(line.intercept)
    (5.0, -1.0)
    """

    at: Array
    value: float | Array
    slope: Array
    error: float
    _function: Objective  # one of them, for the variables

    def __call__(self, x: Point) -> float | Array:
        return self.value + self.slope @ (point("x", x, self._function.names) - self.at)

    @property
    def intercept(self) -> float | Array:
        """The value at the origin."""
        return self.value - self.slope @ self.at

    @property
    def expr(self) -> sympy.Expr | sympy.Matrix:
        """In SymPy: an expression, or a column of them for a field."""
        import sympy

        rows = sympy.Matrix(np.atleast_2d(self.slope)) * sympy.Matrix(self._function.variables)
        rows += sympy.Matrix(np.atleast_1d(self.intercept))
        return rows if self.slope.ndim == 2 else rows[0]

    def __str__(self) -> str:
        leaves = [*map(variable, self._function.names), as_expr(1)]
        lines = []
        for row in np.column_stack([np.atleast_2d(self.slope), np.atleast_1d(self.intercept)]):
            rounded = [float(f"{coefficient:.6g}") for coefficient in row]
            terms = [number * leaf for number, leaf in zip(rounded, leaves, strict=True)]
            lines.append(printing.text(add(*terms)))
        return "\n".join(lines)

    def __repr__(self) -> str:
        return f"<Linearization {'; '.join(str(self).splitlines())}>"


def weighted_linearization(
    f: ObjectiveLike | Sequence[ObjectiveLike | float] | Mapping[Name, ObjectiveLike | float],
    at: Point,
    kernel: KernelLike = "box",
    width: ArrayLike = 1.0,
    *,
    variables: Names | None = None,
    parameters: Values | None = None,
    **options: Unpack[_Options],
) -> Linearization:
    """f(x̄) + (∫ρ ∇f)(x − x̄), with ρ centred on x̄.

    It passes through f(x̄) with the weighted slope, and is the tangent at width 0.

    Parameters
    ----------
    f : Objective, str, sympy.Expr, list or dict
        One function, a list of them, or a vector field as {variable: its rate}.
    at : array_like
        The point x̄.
    kernel, width
        As for `weighted`.
    variables, parameters : optional
        As for `Objective`. They serve the functions that are given as formulas.
    **options
        `support`, `tolerance`, `samples` and `seed`, as for `weighted`.

    Returns
    -------
    Linearization
        The affine function, with its `value`, `slope`, `intercept` and `expr`.

    References
    ----------
    Rotondo and Jha, "A weighted linearization approach to gradient descent optimization",
    equation (5).

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.weighted_linearization("x^3", at=0, width=2).slope.round(6).tolist()
    [4.0]
    """
    if isinstance(f, Mapping):
        if variables is None:
            variables = list(f)
        f = list(f.values())
    several = isinstance(f, list | tuple) or getattr(f, "is_Matrix", False)
    given = list(f) if several else [f]  # type: ignore[arg-type]
    functions = _in_common_variables(given, variables, parameters)
    centre = point("at", at, functions[0].names)
    means = [weighted(function, kernel, width, **options) for function in functions]
    values = np.array([function(centre) for function in functions])
    slopes = np.array([mean.gradient(centre) for mean in means])
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        raise InputError(
            "f has no weighted slope there, as the kernel reaches a pole or leaves the domain; "
            "use a narrower box"
        )
    error = max(mean.error(centre) for mean in means)
    if several:
        return Linearization(centre, values, slopes, error, functions[0])
    return Linearization(centre, float(values[0]), slopes[0], error, functions[0])


def _in_common_variables(
    given: Sequence[ObjectiveLike | float], variables: Names | None, parameters: Values | None
) -> list[Objective]:
    if not given:
        raise InputError("there is no function to linearise")
    functions = [repr(f) if isinstance(f, int | float) else f for f in given]
    ready = [f for f in functions if isinstance(f, Objective)]
    if variables is None and ready:
        variables = ready[0].names
    elif variables is None and len(functions) > 1:
        vocabulary = for_objective((), parameter_values(parameters))
        variables = variables_in([scalar_formula(f, vocabulary)[0] for f in functions])
    for f in ready:
        assert variables is not None
        if f.names != variable_names(variables, f.names):
            raise InputError(f"{brief(f)} must have the variables {listing(variables)}, in order")
    return [
        f if isinstance(f, Objective) else Objective(f, variables, parameters) for f in functions
    ]
