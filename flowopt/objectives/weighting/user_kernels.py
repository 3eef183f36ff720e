"""The kernel that a caller named, or wrote as a formula or a function."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from flowopt import accepts
from flowopt.arrays import Array, show
from flowopt.errors import InputError, brief, listing, unknown
from flowopt.objectives.objective import Objective, as_objective
from flowopt.objectives.spec import ObjectiveSpec, box, of_formula
from flowopt.objectives.weighting.kernels import Box, Gaussian, Kernel
from flowopt.rules.nesting import is_sympy

KERNELS: dict[str, Kernel] = {"box": Box(), "gaussian": Gaussian()}

_PROBES = 2000  # random offsets that check a weighting function, and tell it from another
_ROUNDING = 1e-12  # of the largest weight: a formula may dip so far below 0 at its edge
_CELLS = 2**14  # of the table from which samples are drawn; finer than the usual 4,096 samples


def as_kernel(
    given: accepts.KernelLike, support: accepts.Box | None, names: Sequence[str]
) -> Kernel:
    """`names` are the variables of the function that is to be weighted."""
    if isinstance(given, str) and given.lower() in KERNELS:
        if support is not None:
            raise InputError(f"the {given} kernel has a width and no support; leave support out")
        return KERNELS[given.lower()]
    if isinstance(given, str) and given.isidentifier() and given not in ("u", *names):
        raise unknown("kernel", given, KERNELS)
    if isinstance(given, str | Objective) or is_sympy(given):
        return OwnKernel(_in_u_or(names, as_objective(given)), support, names)
    if not callable(given):
        raise InputError(f"kernel is a name, a formula or a function, not {brief(given)}")
    return OwnKernel(given, support, names)


def _in_u_or(names: Sequence[str], weight: ObjectiveSpec) -> ObjectiveSpec:
    """As a function of u, or else of all these variables, though it may use only some."""
    if weight.names in (("u",), tuple(names)):
        return weight
    if not set(weight.names) <= set(names) or weight.formula is None:
        raise InputError(
            f"a weighting formula is in u or in {listing(names)}, not {listing(weight.names)}"
        )
    return of_formula(weight.formula, names, weight.parameters)


class OwnKernel(Kernel):
    """A formula in u, which weights each coordinate alike, or a function of the whole offset."""

    description, smooth = "a weighting function", False

    def __init__(
        self,
        weight: ObjectiveSpec | Callable[..., ArrayLike],
        support: accepts.Box | None,
        names: Sequence[str],
    ) -> None:
        if support is None:
            raise InputError("a weighting function needs its support, such as support=(-1, 1)")
        self._weight = weight
        self.separable = isinstance(weight, ObjectiveSpec) and weight.names == ("u",)
        self._support = box("support", support, ["u"] if self.separable else names)
        axes = range(len(self._support))
        unit = np.random.default_rng(0).random((_PROBES, len(axes)))
        self._probe = self.density(self._stretched(unit, axes))
        if not self._probe.any():
            raise InputError("the weighting function is zero nearly everywhere on its support")

    def limits(self, axes: Sequence[int]) -> Array:
        return self._support[[0] * len(axes) if self.separable else list(axes)]

    @np.errstate(all="ignore")
    def density(self, offsets: Array) -> Array:
        places = offsets.reshape(-1, 1) if self.separable else offsets
        if isinstance(self._weight, ObjectiveSpec):
            found = self._weight.heights(places)
        else:
            found = np.array([self._call(place.copy()) for place in places], dtype=float)
            if found.size != len(places):
                raise InputError("a weighting function must return one number for an offset")
        found = found.ravel()
        bad = ~np.isfinite(found) | (found < -_ROUNDING * np.abs(found).max())
        if bad.any():
            raise InputError(
                "a weighting function must be finite and not negative on its support, "
                f"but is {found[bad][0]:g} at {show(places[bad][0])}"
            )
        return np.asarray(found.reshape(len(offsets), -1).prod(axis=1))

    def _call(self, offset: Array) -> ArrayLike:
        try:
            return self._weight(offset)
        except (TypeError, DeprecationWarning):  # in one variable it may want a plain number
            if len(offset) > 1:
                raise
            return self._weight(float(offset[0]))

    def sample(self, unit: Array, axes: Sequence[int]) -> tuple[Array, Array]:
        """Independent coordinates are drawn from the law itself, so all weigh the same."""
        if not self.separable:
            return super().sample(unit, axes)
        low, high = self._support[0]
        edges = np.linspace(low, high, _CELLS + 1)
        mass = np.cumsum([0, *self.density((edges[1:, None] + edges[:-1, None]) / 2)])
        return np.interp(unit, mass / mass[-1], edges), np.ones(len(unit))

    def identity(self) -> str:
        return hashlib.sha256(self._support.tobytes() + self._probe.tobytes()).hexdigest()
