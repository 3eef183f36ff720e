"""Which measures a kind of problem has, and the samples that they need."""

from __future__ import annotations

import numpy as np

from flowopt.deferred import optimize
from flowopt.errors import InputError, choose
from flowopt.lyapunov.estimating.monotone import OperatorSamples
from flowopt.lyapunov.estimating.problem import QUANTITIES
from flowopt.lyapunov.estimating.smooth import Samples
from flowopt.lyapunov.estimating.unrolling import Path
from flowopt.lyapunov.oracles import Kind, Oracle, kind_of
from flowopt.systems.spec import AlgorithmSpec

_OUTSIDE = 1e-9  # of its coefficients: a point that misses a hull by more was not merely rounded


def checked_measure(kind: Kind, measure: str | None, has_gap: bool) -> str:
    if measure is None:
        measure = "distance" if kind.operator else "value"
    choose("measure", measure, QUANTITIES)
    if kind.operator and (measure == "value" or has_gap):
        raise InputError(
            "an operator F has no values, so it takes no gap and no measure='value'; "
            "measure 'distance', or 'gradient' for ‖F(x)‖²"
        )
    if kind.penalty and measure == "gradient":
        raise InputError(
            "with a penalty the gradient need not vanish at x*, and has no bound; "
            "choose another measure"
        )
    return measure


def samples_of(
    algorithm: AlgorithmSpec, path: Path, mu: float, L: float, measure: str, start: str
) -> Samples:
    kind = kind_of(algorithm)
    if kind.penalty and start == "value":
        path = path.with_subgradient(0)[0]
    if kind.penalty and measure == "value":
        if not _ends_in_the_domain(path):
            raise InputError(
                f"the last x of {algorithm.name} is no proximal point, nor an average of such "
                "points, so g may be infinite there; give measure='distance'"
            )
        path = path.with_subgradient(path.last)[0]
    return (OperatorSamples if kind.operator else Samples)(path, mu, L)


def _ends_in_the_domain(path: Path) -> bool:
    """Whether the last point is in the convex hull of those at which g is known to be finite."""
    finite = path.points[[oracle is Oracle.SUBGRADIENT for oracle in path.oracles]]
    if not len(finite):
        return False
    units = np.maximum(abs(path.points).max(axis=0), np.finfo(float).tiny)
    # Every point holds x₀ once, so the weights sum to one.
    _, miss = optimize.nnls((finite / units).T, path.points[path.last] / units)
    return bool(miss <= _OUTSIDE)
