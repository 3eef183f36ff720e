"""Weighted objectives: the public function, its result, and the description behind that.

After Rotondo and Jha, "A weighted linearization approach to gradient descent optimization".
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from flowopt.accepts import Box, KernelLike, ObjectiveLike, Point
from flowopt.arrays import finite_array, point
from flowopt.errors import InputError, choose, listing, non_negative, positive, whole
from flowopt.faces import face_of
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.source import Source
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.objectives.weighting.kernels import Kernel
from flowopt.objectives.weighting.mean import Mean, Method
from flowopt.objectives.weighting.quadrature import Accuracy
from flowopt.objectives.weighting.user_kernels import as_kernel

_FEWEST_SAMPLES = 16  # one mirrored pair in each scrambling
_MOST_SAMPLES = 2**24  # each value of f then takes seconds, and a gigabyte in a few variables
_USUAL = Accuracy(tolerance=1e-10, samples=4096, seed=0)


def weighted(
    f: ObjectiveLike,
    kernel: KernelLike = "box",
    width: ArrayLike = 1.0,
    *,
    support: Box | None = None,
    tolerance: float = _USUAL.tolerance,
    samples: int = _USUAL.samples,
    seed: int = _USUAL.seed,
) -> Weighted:
    """The objective x ↦ ∫ρ(u) f(x + width·u) du, whose gradient is the weighted gradient of f.

    Parameters
    ----------
    f : Objective, str or sympy.Expr
        The function to average.
    kernel : str, sympy.Expr, Objective or callable
        "box", "gaussian", or your own ρ, which need not be normalised: a formula in u for every
        coordinate alike, or a formula in f's variables or a callable for the whole offset.
    width : float or list of float
        The half-width of a box, the standard deviation of a Gaussian, or the scale of `support`.
        It becomes a parameter of that name; a list gives the parameters width_x, width_y and so
        on. If f has such a name already, they begin with kernel_. At width 0 the result is f.
    support : array_like, optional
        For your own ρ: a (low, high) pair, or one for each variable.
    tolerance : float
        The relative error at which the quadrature of a term with no closed form aims.
    samples, seed : int
        The number of points and their seed, for terms in so many variables that they are
        averaged by quasi-Monte Carlo.

    Returns
    -------
    Weighted
        An Objective that also has `original`, `method` and `error`.

    References
    ----------
    Rotondo and Jha, "A weighted linearization approach to gradient descent optimization".

    Examples
    --------
    >>> import flowopt as fo
    >>> smooth = fo.weighted("x^2", "gaussian", width=0.5)
    >>> smooth(0), smooth.method
    (0.25, 'closed form')
    """
    given = as_objective(f)
    weighting = as_kernel(kernel, support, given.names)
    accuracy = Accuracy(
        positive("tolerance", tolerance),
        whole("samples", samples, _FEWEST_SAMPLES, _MOST_SAMPLES),
        whole("seed", seed),
    )
    return face_of(weighted_spec(given, weighting, width, "width", accuracy), Weighted)


def weighted_spec(
    f: ObjectiveSpec, kernel: Kernel, width: ArrayLike, stem: str, accuracy: Accuracy = _USUAL
) -> WeightedSpec:
    """The widths become parameters whose names begin with `stem`."""
    widths = named_widths(stem, width, f.names, [*f.names, *f.parameters])
    source = Mean(f, kernel, [*widths], accuracy)
    name = f.name and f"weighted {f.name}"
    return WeightedSpec(source, {**f.parameters, **widths}, name, f.domain)


@dataclass(frozen=True, eq=False, repr=False)
class WeightedSpec(ObjectiveSpec):
    """It stays in one module with its face, so that `face_of` always knows the pair."""

    source: Mean

    @property
    def original(self) -> ObjectiveSpec:
        """The function that is weighted, with the values that its parameters have here."""
        f = self.source.original
        own = {name: self.parameters[name] for name in f.parameters}
        return f if own == f.parameters else f.with_parameters(**own)

    def computed_by(self, source: Source) -> Self:
        mean = self.source
        original = mean.original.computed_by(source)
        widths = list(dict.fromkeys(mean.widths))
        return dataclasses.replace(self, source=Mean(original, mean.weight, widths, mean.accuracy))


class Weighted(Objective, of=WeightedSpec):
    """The weighted mean of `original`. `method` and `error` say how it is found, and how well.

    Examples
    --------
    >>> import flowopt as fo
    >>> smooth = fo.weighted("abs(x)", width=2)
    >>> smooth(0), smooth.original(0), smooth.error(0)
    (1.0, 0.0, 0.0)
    """

    _spec: WeightedSpec

    @property
    def original(self) -> Objective:
        """The function that is weighted."""
        return face_of(self._spec.original, Objective)

    @property
    def method(self) -> Method:
        """The least exact in use of "closed form", "quadrature" and "quasi-Monte Carlo"."""
        return self._spec.source.method

    def error(self, x: Point, part: Literal["value", "gradient", "hessian"] = "gradient") -> float:
        """An estimate of the largest error in the value or a derivative.

        Parameters
        ----------
        x : array_like
            The point.
        part : {"value", "gradient", "hessian"}
            What the error is of.

        Returns
        -------
        float
            It leaves out rounding, so it is 0 for a closed form.
        """
        choose("part", part, dict.fromkeys(["value", "gradient", "hessian"]))
        values = [*map(np.float64, self.parameters.values())]
        return self._spec.source.error(part, point("x", x, self.names), values)


def named_widths(
    stem: str, width: ArrayLike, variables: Sequence[str], taken: Sequence[str] = ()
) -> dict[str, float]:
    """One width, or one for each variable, under names that are not taken."""
    given = finite_array("width", width)
    if given.ndim and given.shape != (len(variables),):
        raise InputError(f"width must be one number, or one for each of {listing(variables)}")
    names = [f"{stem}_{name}" for name in variables] if given.ndim else [stem]
    while not set(taken).isdisjoint(names):
        names = [f"kernel_{name}" for name in names]
    return {name: non_negative("width", w) for name, w in zip(names, given.flat, strict=True)}
