"""The exact verification of a certificate. It shares no arithmetic with the search.

A quantity is a pair (M, a): Σ Mᵢⱼ⟨zᵢ, zⱼ⟩ over the window's basis z, plus Σ aᵢ(f(yᵢ) − f*) over its
points y. With a penalty, f and g are tilted as `oracles` describes, and each has its own points.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowopt.lyapunov.certifying.coefficients import Exact, eye, zeros
from flowopt.lyapunov.certifying.window import Window
from flowopt.lyapunov.exact import is_positive_semidefinite
from flowopt.lyapunov.oracles import Oracle


@dataclass(frozen=True)
class FunctionClass:
    mu: Fraction
    inverse_L: Fraction  # zero where f need not be smooth

    def of(self, oracle: Oracle) -> FunctionClass:
        """A penalty is convex, and nothing more."""
        return FunctionClass(Fraction(0), Fraction(0)) if oracle is Oracle.SUBGRADIENT else self


@dataclass(frozen=True)
class Witness:
    """That V ≥ `floor` × the error, and that V⁺ − V or dV/dt is at most −`decay` × V.

    The error is ‖x − x*‖², or f(x) − f* if the window `bounds_value`. Multipliers weigh the
    inequalities of `pairs`, and then one for each product with a Hessian.
    """

    quadratic: Exact
    heights: Exact  # the coefficients of f − f*
    decay: Fraction
    floor: Fraction
    floor_multipliers: Exact
    decay_multipliers: Exact


def pairs(oracles: Sequence[Oracle]) -> list[tuple[int, int]]:
    """The ordered pairs of points of one oracle. x* is a point of each, and has the last number."""
    star = len(oracles)
    every = itertools.permutations(range(star + 1), 2)
    return [(i, j) for i, j in every if star in (i, j) or oracles[i] is oracles[j]]


def verified(window: Window, functions: FunctionClass, witness: Witness) -> bool:
    n, count, basis = window.states, len(window.valued), eye(window.size)
    P, now, move = witness.quadratic, basis[: len(window.move)], window.move
    if witness.floor <= 0 or witness.decay <= 0 or np.any(P != P.T):
        return False
    V, heights = now.T @ P @ now, np.append(witness.heights, zeros(window.points - count))

    error, error_heights = zeros(*V.shape), zeros(window.points)
    if not window.bounds_value:
        error[0, 0] += 1
    elif np.any(window.arguments[0] != basis[0]):
        return False
    else:
        error_heights[0] += 1
    if window.successors is None:
        fall = (
            -2 * now.T @ P @ move - (basis[n : n + count].T * witness.heights) @ window.velocities
        )
        fall_heights = zeros(window.points)
    else:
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

    For a product with a Hessian that is ⟨Hu − μu, u − Hu/L⟩ ≥ 0.
    """
    if any(multiplier < 0 for multiplier in multipliers) or heights[points:].any():
        return False
    oracles, outputs = window.oracles[:points], eye(window.size)[window.states :]
    between, sectors = np.split(multipliers, [len(pairs(oracles))])
    weights = zeros(points + 1, points + 1)
    for pair, multiplier in zip(pairs(oracles), between, strict=True):
        weights[pair] = multiplier
    rest = matrix
    for oracle in dict.fromkeys(oracles):
        own = [i for i in range(points) if oracles[i] is oracle]
        samples = window.arguments[own], outputs[own], heights[own]
        spent = _of_operator if oracle is Oracle.OPERATOR else _of_function
        found = spent(functions.of(oracle), weights[np.ix_([*own, -1], [*own, -1])], *samples)
        if found is None:
            return False
        rest = rest - found
    for i, multiplier in zip(range(points, calls), sectors, strict=True):
        u, product = window.arguments[i], outputs[i]
        sector = np.outer(product - functions.mu * u, u - functions.inverse_L * product)
        rest = rest - multiplier * sector
    return is_positive_semidefinite(rest + rest.T)


def _laplacian(weights: Exact) -> Exact:
    """The matrix of Σ wᵢⱼ (aᵢ − aⱼ)(bᵢ − bⱼ), where the last a and b, at x*, are zero."""
    both = weights + weights.T
    return (np.diag(both.sum(axis=1)) - both)[:-1, :-1]


def _of_function(
    known: FunctionClass, weights: Exact, y: Exact, g: Exact, heights: Exact
) -> Exact | None:
    """The matrix of a sum of inequalities that has these heights, or None if they fall short.

    With Δy = yᵢ − yⱼ and Δg = gᵢ − gⱼ, the inequalities are (Taylor, Hendrickx and Glineur)
        (1 − μ/L)(fᵢ − fⱼ − ⟨gⱼ, Δy⟩) ≥ ‖Δg‖²/2L + μ‖Δy‖²/2 − (μ/L)⟨Δg, Δy⟩,
    and fᵢ − f* ≥ μ‖yᵢ − x*‖²/2.
    """
    mu, inverse_L, laplacian = known.mu, known.inverse_L, _laplacian(weights)
    leaving, entering = weights.sum(axis=1)[:-1], weights.sum(axis=0)[:-1]
    width, spread = 1 - mu * inverse_L, laplacian @ y
    left = heights - width * (leaving - entering)
    if any(height < 0 for height in left):
        return None
    tangents = width * g.T @ ((weights[:-1, :-1].T - np.diag(entering)) @ y)
    bends = g.T @ (inverse_L / 2 * laplacian @ g - mu * inverse_L * spread)
    return -(tangents + bends + mu / 2 * y.T @ (spread + left[:, None] * y))


def _of_operator(
    known: FunctionClass, weights: Exact, y: Exact, F: Exact, heights: Exact
) -> Exact | None:
    """The same for ⟨ΔF, Δy⟩ ≥ μ‖Δy‖² where i < j, and ‖Δy‖² ≥ ‖ΔF‖²/L² where i > j."""
    if heights.any():  # an operator has no values
        return None
    monotone, lipschitz = _laplacian(np.triu(weights)), _laplacian(np.tril(weights))
    stretch = y.T @ lipschitz @ y - known.inverse_L**2 * F.T @ lipschitz @ F
    return (F - known.mu * y).T @ monotone @ y + stretch
