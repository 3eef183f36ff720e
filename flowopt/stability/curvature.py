"""Eigenvalues of a Hessian, from the matrix or from its products alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.objectives.spec import ObjectiveSpec

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Product = Callable[[Array], Array]
LARGEST_FULL = 600  # variables for which every eigenvalue is computed
MOST_RESTARTS = 500  # of Lanczos's method, which then has taken seconds
_LARGEST_EXACT = 10_000  # operations; a longer formula is not differentiated again for a remark
_WIDEST_BAND = 20  # diagonals below the main one; a band's cost grows as their square
_STIR = 1e-8  # added to each new direction, so that an invariant subspace does not end the search
_LANCZOS_VECTORS, _LANCZOS_TOLERANCE = 60, 1e-9  # kept between restarts; of an eigenvalue
_SIZING_PRODUCTS = 10  # enough to show the order of the largest eigenvalue
# The share of the largest eigenvalue that cannot be told from 0, as (below 0, above 0). The first
# is wider, since negative noise would pass for a saddle.
_EXACT_ZERO, _DIFFERENCED_ZERO = (1e-11, 2e-15), (1e-7, 1e-11)


class UnsettledError(InputError):
    """Lanczos's method used up its restarts."""


def cheap_products(f: ObjectiveSpec) -> bool:
    """Whether exact Hessian-vector products cost about as much as gradients."""
    return f.source.exact_products if f.graph is None else f.graph.size <= _LARGEST_EXACT


def ritz_values(product: Product, n: int, exact: bool, size: int = 30) -> Array:
    """The eigenvalues or, for more than `size` variables, estimates that include the extremes."""
    random = np.random.default_rng(0)
    basis, images, candidate = np.empty((0, n)), [], random.normal(size=n)
    for _ in range(min(n, size)):
        way = candidate / (np.linalg.norm(candidate) or 1) + _STIR * random.normal(size=n)
        for _ in range(2):  # the second pass removes the round-off of the first
            way -= basis.T @ (basis @ way)
        basis = np.vstack([basis, way / np.linalg.norm(way)])
        candidate = product(basis[-1])
        if not np.isfinite(candidate).all():
            return np.full(1, np.nan)
        images.append(candidate)
    projected = basis @ np.transpose(images)
    curvatures, directions = np.linalg.eigh((projected + projected.T) / 2)
    if not exact:  # differences along steep directions can fake a negative curvature
        for i in np.flatnonzero(curvatures < 0):
            way = directions[:, i] @ basis
            curvatures[i] = way @ product(way)
    return np.sort(curvatures)


def lower_band(matrix: csr_array) -> Array | None:
    """The diagonals of a symmetric matrix as LAPACK takes them, or None if they are too many."""
    width = int(np.abs(np.subtract(*matrix.nonzero())).max(initial=0))
    if width > _WIDEST_BAND:
        return None
    return np.array([np.pad(matrix.diagonal(-i), (0, i)) for i in range(width + 1)])


def sparse_extremes(matrix: csr_array) -> Array:
    """The least and the greatest eigenvalue of a sparse symmetric matrix."""
    from scipy.linalg import eigvals_banded

    n, band = matrix.shape[0], lower_band(matrix)
    if band is None:
        return extremes(matrix.dot, n)
    # The ends of a band's spectrum are too crowded for Lanczos's method.
    ends = [eigvals_banded(band, lower=True, select="i", select_range=(i, i)) for i in (0, n - 1)]
    return np.hstack(ends)


def extremes(product: Product, n: int, restarts: int = MOST_RESTARTS) -> Array:
    """The least and the greatest eigenvalue, by Lanczos's method."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    # The shift keeps a zero eigenvalue from asking for a relative accuracy that it cannot have.
    shift = 2 * np.abs(ritz_values(product, n, True, _SIZING_PRODUCTS)).max()
    if not shift > 0:
        return np.full(2, shift)
    shifted = LinearOperator((n, n), lambda u: product(u.ravel()) + shift * u.ravel(), dtype=float)
    start = np.random.default_rng(0).normal(size=n)
    try:
        found, _ = eigsh(
            shifted,
            2,
            which="BE",
            v0=start,
            ncv=_LANCZOS_VECTORS,
            maxiter=restarts,
            tol=_LANCZOS_TOLERANCE,
        )
    except ArpackError:
        raise UnsettledError(
            "Lanczos's method did not find the Hessian's extreme eigenvalues; give a sparse Hessian"
        ) from None
    return np.asarray(np.sort(found) - shift)


def cleaned(curvatures: Array, exact: bool) -> Array:
    """With what cannot be told from zero as zero."""
    below, above = _EXACT_ZERO if exact else _DIFFERENCED_ZERO
    noise = np.where(curvatures < 0, below, above) * np.abs(curvatures).max()
    return np.where(np.abs(curvatures) <= noise, 0.0, curvatures)
