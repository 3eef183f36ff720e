"""What the eigenvalues of a Jacobian say of a point of rest."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array
from flowopt.errors import listing

Spectral: TypeAlias = NDArray[np.inexact]  # real if every eigenvalue is
EquilibriumType: TypeAlias = Literal[
    "stable node",
    "unstable node",
    "stable focus",
    "unstable focus",
    "saddle",
    "centre",
    "linear centre",
    "degenerate",
    "kink",
]

_NOISE = 1e-13  # of an eigenvalue, as a share of the largest
_LEAST_TURN = 1e-7  # √ε: round-off gives a double eigenvalue such an imaginary part
_MOST_SHOWN = 6  # eigenvalues, which fit on a line


class Portrait(NamedTuple):
    eigenvalues: Spectral  # the slowest to decay first
    eigenvectors: Spectral
    type: EquilibriumType
    stable: bool | None


def growth(eigenvalues: Spectral, is_flow: bool) -> Array:
    """Positive for a mode that grows, and negative for one that decays."""
    return np.asarray(eigenvalues.real if is_flow else np.abs(eigenvalues) - 1)


def spelled(eigenvalues: Spectral) -> str:
    return listing(map(_spelled, eigenvalues), _MOST_SHOWN)


def _spelled(number: complex) -> str:
    real = f"{number.real + 0:.6g}"  # never −0
    return f"{real}{number.imag:+.6g}i" if number.imag else real


def without_jacobian(size: int, name: EquilibriumType) -> Portrait:
    return Portrait(np.full(size, np.nan), np.full((size, size), np.nan), name, None)


def real_if_real(values: Spectral) -> Spectral:
    """From NumPy 2.5 on, real eigenvalues come with a complex type too."""
    return values if values.imag.any() else values.real


def portrait(jacobian: Array, is_flow: bool, singular: bool) -> Portrait:
    """`singular` says that the point is a multiple zero, so that some mode is really neutral."""
    if not np.isfinite(jacobian).all():
        return without_jacobian(len(jacobian), "degenerate")
    values, vectors = map(real_if_real, np.linalg.eig(jacobian))
    order = np.argsort(-growth(values, is_flow), kind="stable")
    values, vectors = values[order], vectors[:, order]
    return Portrait(values, vectors, *_classified(values, is_flow, singular))


def _classified(
    eigenvalues: Spectral, is_flow: bool, singular: bool
) -> tuple[EquilibriumType, bool | None]:
    """The type, and whether the point is stable."""
    rates, noise = growth(eigenvalues, is_flow), _NOISE * np.abs(eigenvalues).max()
    if singular:  # the point is known to few digits, and so is the neutral eigenvalue
        neutral = 0 if is_flow else 1
        noise = max(noise, 2 * np.abs(eigenvalues - neutral).min())
    rising, falling = rates > noise, rates < -noise
    turning = np.abs(eigenvalues.imag) > _LEAST_TURN * np.abs(eigenvalues)
    if not singular:
        if rising.any() and falling.any():
            return "saddle", False
        if rising.all():
            return "unstable focus" if turning.any() else "unstable node", False
        if falling.all():
            return "stable focus" if turning.any() else "stable node", True
        if turning.all() and not (rising | falling).any():
            return "linear centre", None
    return "degenerate", False if rising.any() else None
