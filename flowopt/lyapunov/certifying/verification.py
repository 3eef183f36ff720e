"""The exact verification of a certificate. It shares no arithmetic with the search.

A quantity is a pair (M, a): Σ Mᵢⱼ⟨zᵢ, zⱼ⟩ over the window's basis z, plus Σ aᵢ(f(yᵢ) − f*) over its
points y.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowopt.lyapunov.certifying.coefficients import Exact, eye, zeros
from flowopt.lyapunov.certifying.window import Window
from flowopt.lyapunov.exact import is_positive_semidefinite


@dataclass(frozen=True)
class FunctionClass:
    mu: Fraction
    inverse_L: Fraction  # zero where f need not be smooth


@dataclass(frozen=True)
class Witness:
    """That V ≥ `floor` × the error, and that V⁺ − V or dV/dt is at most −`decay` × V.

    The error is ‖x − x*‖² for an algorithm and f(x) − f* for a flow. Multipliers weigh the
    inequalities of `pairs`, and then one for each product with a Hessian.
    """

    quadratic: Exact
    heights: Exact  # the coefficients of f − f*
    decay: Fraction
    floor: Fraction
    floor_multipliers: Exact
    decay_multipliers: Exact


def pairs(points: int) -> list[tuple[int, int]]:
    """The ordered pairs of points, among which the minimiser is number `points`."""
    return list(itertools.permutations(range(points + 1), 2))


def verified(window: Window, functions: FunctionClass, witness: Witness) -> bool:
    n, count, basis = window.states, len(window.valued), eye(window.size)
    P, now, move = witness.quadratic, basis[: len(window.move)], window.move
    if witness.floor <= 0 or witness.decay <= 0 or np.any(P != P.T):
        return False
    V, heights = now.T @ P @ now, np.append(witness.heights, zeros(window.points - count))

    error, error_heights = zeros(*V.shape), zeros(window.points)
    if window.successors is None:
        if np.any(window.arguments[0] != basis[0]):
            return False
        error_heights[0] += 1
        fall = (
            -2 * now.T @ P @ move - (basis[n : n + count].T * witness.heights) @ window.velocities
        )
        fall_heights = zeros(window.points)
    else:
        error[0, 0] += 1
        fall, fall_heights = V - (now + move).T @ P @ (now + move), heights.copy()
        for successor, height in zip(window.successors, witness.heights, strict=True):
            fall_heights[successor] -= height

    falls = fall - witness.decay * V, fall_heights - witness.decay * heights
    above = V - witness.floor * error, heights - witness.floor * error_heights
    return _non_negative(
        window, functions, *falls, witness.decay_multipliers, window.points, len(window.arguments)
    ) and _non_negative(window, functions, *above, witness.floor_multipliers, count, count)


def _non_negative(
    window: Window,
    functions: FunctionClass,
    matrix: Exact,
    heights: Exact,
    multipliers: Exact,
    points: int,
    calls: int,
) -> bool:
    """Whether the quantity is a sum of squares and of multiples of the class's inequalities.

    With Δy = yᵢ − yⱼ and Δg = gᵢ − gⱼ, these are (Taylor, Hendrickx and Glineur)
        (1 − μ/L)(fᵢ − fⱼ − ⟨gⱼ, Δy⟩) ≥ ‖Δg‖²/2L + μ‖Δy‖²/2 − (μ/L)⟨Δg, Δy⟩,
    and fᵢ − f* ≥ μ‖yᵢ − x*‖²/2, and ⟨Hu − μu, u − Hu/L⟩ ≥ 0.
    """
    if any(multiplier < 0 for multiplier in multipliers):
        return False
    mu, inverse_L = functions.mu, functions.inverse_L
    weights, width = zeros(points + 1, points + 1), 1 - mu * inverse_L
    between, sectors = np.split(multipliers, [len(pairs(points))])
    for pair, multiplier in zip(pairs(points), between, strict=True):
        weights[pair] = multiplier
    leaving, entering = weights.sum(axis=1)[:-1], weights.sum(axis=0)[:-1]
    weights = weights[:-1, :-1]  # the minimiser's point, gradient and height are zero
    laplacian = np.diag(leaving + entering) - weights - weights.T
    outputs = eye(window.size)[window.states :]
    y, g = window.arguments[:points], outputs[:points]
    spread = laplacian @ y

    left = heights[:points] - width * (leaving - entering)
    rest = matrix + width * g.T @ ((weights.T - np.diag(entering)) @ y)
    rest = rest + g.T @ (inverse_L / 2 * laplacian @ g - mu * inverse_L * spread)
    rest = rest + mu / 2 * y.T @ (spread + left[:, None] * y)
    for i, multiplier in zip(range(points, calls), sectors, strict=True):
        u, product = window.arguments[i], outputs[i]
        rest = rest - multiplier * np.outer(product - mu * u, u - inverse_L * product)
    signs = all(height >= 0 for height in left) and not heights[points:].any()
    return signs and is_positive_semidefinite(rest + rest.T)
