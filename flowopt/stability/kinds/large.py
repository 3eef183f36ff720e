"""The kind of a point of many variables, from the Hessian's extreme eigenvalues.

They must keep their signs between the point and a probe just past the stationary point. Each
function here gives the kind's code and Newton's step.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.stability.curvature import (
    MOST_RESTARTS,
    Product,
    UnsettledError,
    cheap_products,
    extremes,
    lower_band,
    sparse_extremes,
)
from flowopt.stability.kinds.inertia import MARGIN, MAXIMUM, MINIMUM, SADDLE, UNDETERMINED

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NOISE = 1e-7  # of an extreme eigenvalue, as a share of the larger one
_GAP = 1e-5  # of a central difference, as a share of the point's size: about ∛ε
_SOLVER_STEPS = 300  # for Newton's step, which only places the probe and so may be rough
_FEW_RESTARTS = 30  # of Lanczos's method, which take about as long as deriving a sparse Hessian


def kind_of_large(
    f: ObjectiveSpec, at: Array, reach: Array, hessian_derived: bool
) -> tuple[int, Array]:
    """A long formula's Hessian is dear to derive, so unless that is done, gradients come first."""
    exact = cheap_products(f)
    if not exact and f.graph is not None and not hessian_derived:
        with contextlib.suppress(UnsettledError):
            return _by_products(f, at, reach, exact, _FEW_RESTARTS)
    if (exact or f.graph is not None) and f.sparse:
        return _by_matrix(f, at, reach)
    return _by_products(f, at, reach, exact, MOST_RESTARTS)


def _by_products(
    f: ObjectiveSpec, at: Array, reach: Array, exact: bool, restarts: int
) -> tuple[int, Array]:
    """If Lanczos's method is given fewer than the most `restarts`, its failure is raised."""
    multiply = _exact_product if exact else _differenced_product
    newton = _newton_step(partial(multiply, f, at), f.gradient(at))
    if newton is None:
        return UNDETERMINED, np.zeros(f.n)

    def ends(place: Array) -> Array:
        return extremes(partial(multiply, f, place), f.n, restarts)

    try:
        return _code(ends(at), ends(_probe(at, newton, reach))), newton
    except InputError as error:  # the method did not settle, or the probe is not finite
        if isinstance(error, UnsettledError) and restarts < MOST_RESTARTS:
            raise
        return UNDETERMINED, newton


def _exact_product(f: ObjectiveSpec, at: Array, way: Array) -> Array:
    return np.asarray(f.evaluate("gradient", at, way))


def _differenced_product(f: ObjectiveSpec, at: Array, way: Array) -> Array:
    share = _GAP * (np.linalg.norm(at) + 1) / (np.linalg.norm(way) or 1)
    return (f.gradient(at + share * way) - f.gradient(at - share * way)) / (2 * share)


def _by_matrix(f: ObjectiveSpec, at: Array, reach: Array) -> tuple[int, Array]:
    """From a sparse Hessian, in the units that make its diagonal 1."""
    from scipy.sparse import diags_array

    hessian = f.sparse_hessian(at)
    diagonal = np.abs(hessian.diagonal())
    units = np.where(diagonal > 0, diagonal, diagonal.max() or 1) ** -0.5
    scaling = diags_array(units)
    here, gradient = scaling @ hessian @ scaling, units * f.gradient(at)

    def probed(step: Array) -> csr_array:
        return scaling @ f.sparse_hessian(_probe(at, units * step, reach)) @ scaling

    if (step := _step_to_clear_minimum(here, gradient, probed)) is not None:
        return MINIMUM, units * step
    if (step := _newton_step(here.dot, gradient)) is None:
        return UNDETERMINED, np.zeros(f.n)
    with contextlib.suppress(InputError):  # as in `_by_products`
        there = probed(step)
        if np.isfinite(there.data).all():
            return _code(sparse_extremes(here), sparse_extremes(there)), units * step
    return UNDETERMINED, units * step


def _step_to_clear_minimum(
    here: csr_array, gradient: Array, probed: Callable[[Array], csr_array]
) -> Array | None:
    """Newton's step, if Cholesky's method shows at once that `_code` would find a minimum.

    No eigenvalue is larger than a matrix's norm, or moves by more than the norm of a change.
    """
    from scipy.linalg import cholesky_banded, solveh_banded

    if (band := lower_band(here)) is None:
        return None
    try:
        step = solveh_banded(band, -gradient, lower=True)
        band[0] -= MARGIN * _norm(probed(step) - here) + _NOISE * _norm(here)
        cholesky_banded(band, lower=True)
    except (np.linalg.LinAlgError, ValueError):  # it is not definite, or not finite
        return None
    return np.asarray(step)


def _norm(matrix: csr_array) -> float:
    return float(abs(matrix).sum(axis=1).max())


def _newton_step(product: Product, gradient: Array) -> Array | None:
    """None where a derivative is not finite."""
    from scipy.sparse.linalg import LinearOperator, minres

    n = len(gradient)
    if not np.isfinite(gradient + product(np.ones(n))).all():
        return None
    size = np.abs(gradient).max() or 1
    hessian = LinearOperator((n, n), product, dtype=float)
    step, _ = minres(hessian, gradient / size, maxiter=_SOLVER_STEPS)
    return np.asarray(-size * step)


def _probe(at: Array, newton: Array, reach: Array) -> Array:
    return at + newton + np.copysign(reach, newton)


def _code(here: Array, there: Array) -> int:
    """From the least and the greatest eigenvalue, at the point and at the probe."""
    least, greatest = here
    low_doubt, high_doubt = MARGIN * np.abs(there - here) + _NOISE * np.abs(here).max()
    if least > low_doubt:
        return MINIMUM
    if greatest < -high_doubt:
        return MAXIMUM
    if least < -low_doubt and greatest > high_doubt:
        return SADDLE
    return UNDETERMINED
