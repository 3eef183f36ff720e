"""The stable step at one place, from the method's linearisation there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.explorer.scene.objectives import KEPT
from flowopt.rules.language import grad, x
from flowopt.stability.advice import at_minimiser, at_start, point_of_rest, quick_local
from flowopt.stability.bounds import bound
from flowopt.stability.local import Local
from flowopt.stability.settled import Settled
from flowopt.systems.spec import AlgorithmSpec


@dataclass(frozen=True, eq=False)
class Limit:
    step: float  # 0 if no step is stable, and infinite if all are
    point: Settled

    @property
    def curvatures(self) -> Array | None:
        """Rising; None if the rule follows no gradient."""
        return self.point.known_curvatures

    def growth(self, step: float) -> float | None:
        """The most by which a step multiplies a small error, in the long run."""
        try:
            return float(np.abs(self.point.eigenvalues(step)).max())
        except InputError:
            return None


@lru_cache(KEPT)
def _local(algorithm: AlgorithmSpec) -> Local | None:
    return quick_local(algorithm)


@lru_cache(4 * KEPT)
@np.errstate(all="ignore")
def limit_at(
    algorithm: AlgorithmSpec, place: tuple[float, ...], at_rest: bool, thorough: bool
) -> Limit | None:
    """At a minimiser if `at_rest`, and else as if f kept the curvature that it has there.

    None where the linearisation says nothing: at a kink, a saddle or a flat minimum. Only a
    `thorough` search looks for a narrow range of unstable steps among the stable ones.
    """
    try:
        local = _local(algorithm)
        if local is None:
            return None
        at: Array | None = np.array(place)
        if at_rest and local.rest.residual is not grad(x):
            at = point_of_rest(local, np.array(place))
        point = None if at is None else (at_minimiser if at_rest else at_start)(local, at)
        if point is None:
            return None
        point.refuse_kink()
        return Limit(bound(point, rough=True, effort=None if thorough else 0), point)
    except (InputError, ArithmeticError, np.linalg.LinAlgError):
        return None
