"""Eigenvalues of a Hessian, from the matrix or from its products alone."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.objectives.objective import Objective

Product = Callable[[Array], Array]
LARGEST_FULL = 600  # variables for which every eigenvalue is computed
_LARGEST_EXACT = 10_000  # operations; a longer formula is not differentiated again for a remark
_WIDEST_BAND = 20


def cheap_products(f: Objective) -> bool:
    """Whether exact Hessian-vector products cost about as much as gradients."""
    return f.source.exact_products if f.graph is None else f.graph.size <= _LARGEST_EXACT


def ritz_values(product: Product, n: int, exact: bool, size: int = 30) -> Array:
    """The eigenvalues or, for more than `size` variables, estimates that include the extremes."""
    random = np.random.default_rng(0)
    basis, images, candidate = np.empty((0, n)), [], random.normal(size=n)
    for _ in range(min(n, size)):
        u = candidate / (np.linalg.norm(candidate) or 1) + 1e-8 * random.normal(size=n)
        for _ in range(2):
            u -= basis.T @ (basis @ u)
        basis = np.vstack([basis, u / np.linalg.norm(u)])
        images.append(candidate := product(basis[-1]))
        if not np.isfinite(candidate).all():
            return np.full(1, np.nan)
    projected = basis @ np.transpose(images)
    curvatures, directions = np.linalg.eigh((projected + projected.T) / 2)
    if not exact:  # differences along steep directions can fake a negative curvature
        for i in np.flatnonzero(curvatures < 0):
            u = directions[:, i] @ basis
            curvatures[i] = u @ product(u)
    return np.sort(curvatures)


def extremes(product: Product, n: int, matrix: Any = None) -> Array:
    """The least and the greatest eigenvalue. `matrix` is the sparse Hessian, if there is one."""
    from scipy.linalg import eigvals_banded
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    if matrix is not None:
        width = int(np.abs(np.subtract(*matrix.nonzero())).max(initial=0))
        if width <= _WIDEST_BAND:  # the ends of a band's spectrum are too crowded for Lanczos
            band = [np.pad(matrix.diagonal(-i), (0, i)) for i in range(width + 1)]
            ends = ((i, i) for i in (0, n - 1))
            return np.hstack([eigvals_banded(band, True, select="i", select_range=e) for e in ends])
        product = matrix.dot
    # The shift keeps a zero eigenvalue from asking for a relative accuracy that it cannot have.
    shift = 2 * np.abs(ritz_values(product, n, True, 10)).max()
    if not shift > 0:
        return np.full(2, shift)
    shifted = LinearOperator((n, n), lambda u: product(u.ravel()) + shift * u.ravel(), dtype=float)
    start = np.random.default_rng(0).normal(size=n)
    try:
        found = eigsh(shifted, 2, which="BE", v0=start, ncv=60, maxiter=500, tol=1e-9)[0]
    except ArpackError:
        raise InputError(
            "Lanczos's method did not find the Hessian's extreme eigenvalues; give a sparse Hessian"
        ) from None
    return np.asarray(np.sort(found) - shift)


def cleaned(curvatures: Array, exact: bool) -> Array:
    """With what cannot be told from zero as zero. Negative noise would pass for a saddle."""
    scale = np.abs(curvatures).max()
    noise = np.where(curvatures < 0, 1e-11 if exact else 1e-7, 2e-15 if exact else 1e-11) * scale
    return np.where(np.abs(curvatures) <= noise, 0.0, curvatures)
