"""A rule on the linear members of a class, with no penalty. No proof can beat its rate there."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.lyapunov.certifying.coefficients import Linear
from flowopt.lyapunov.oracles import Oracle

_WIDEST_CLASS = 1e8  # L/μ of the quadratics tried where L is not given
_GRIDS = (257, 33, 33, 33, 33)  # each closes in on the worst point of the last


def edge_of_gains(mu: float, L: float, shares: Array) -> Any:
    """From μ up the line Re λ = μ, and then down the circle |λ| = L, as a share goes from 0 to 1.

    In the plane, multiplying by a λ within that edge is μ-strongly monotone and L-Lipschitz.
    """
    widest = math.acos(mu / L)
    on_line = mu + 1j * L * math.sin(widest) * (2 * shares) ** 2
    return np.where(shares < 0.5, on_line, L * np.exp(2j * widest * (1 - shares)))


def worst_quadratic(model: Linear, mu: float, L: float) -> tuple[float, str]:
    """The least decay (1 − rate, or a flow's rate), and in words the member that has it."""
    high = L if math.inf > L else _WIDEST_CLASS * mu
    if model.kind.operator:
        decay, gain = _least(model, lambda shares: edge_of_gains(mu, high, shares))
        member = f"the linear F with the eigenvalues {gain.real:.6g} ± {gain.imag:.6g}i"
    else:
        decay, gain = _least(model, lambda shares: mu * (high / mu) ** shares)
        member = f"f = {gain.real:.6g} x²/2"
    return decay, member + (" with g = 0" if model.kind.penalty else "")


def _least(model: Linear, gains_at: Callable[[Array], Any]) -> tuple[float, complex]:
    low, high, worst = 0.0, 1.0, (math.inf, 0j)
    for count in _GRIDS:
        shares = np.linspace(low, high, count)
        gains = gains_at(shares)
        decays = _decays(model, gains)
        i = int(np.argmin(decays))
        worst = min(worst, (float(decays[i]), complex(gains[i])), key=lambda each: each[0])
        low, high = shares[max(i - 1, 0)], shares[min(i + 1, count - 1)]
    return worst


def _motion(model: Linear, gains: Any) -> Any:
    """Where ∇f or F is λx, for each λ, the matrix of the states' change in a step, or rates."""
    n, arguments = len(model.update), model.arguments.astype(float)
    own = model.update[:, :n] - (0 if model.is_flow else np.eye(n, dtype=int))
    arguments[[i for i, oracle in enumerate(model.oracles) if oracle is Oracle.SUBGRADIENT]] = 0
    gains = gains[:, None, None]
    calls = np.linalg.solve(
        np.eye(len(arguments)) - gains * arguments[:, n:], gains * arguments[:, :n]
    )
    return np.asarray(own.astype(float) + model.update[:, n:].astype(float) @ calls)


@np.errstate(all="ignore")
def _decays(model: Linear, gains: Any) -> Array:
    try:
        moves = np.linalg.eigvals(_motion(model, gains))
    except np.linalg.LinAlgError:  # an implicit step with no solution, or an overflow
        if len(gains) == 1:
            return np.array([-np.inf])
        return np.concatenate([_decays(model, one) for one in gains[:, None]])
    return np.asarray(np.min(-2 * moves.real - (0 if model.is_flow else abs(moves) ** 2), axis=1))


def scales_of(model: Linear, mu: float, L: float) -> Array:
    """Typical sizes of the states beside x, which may differ in their units."""
    from scipy.linalg import matrix_balance

    [motion] = abs(_motion(model, np.array([math.sqrt(mu * L) if math.inf > L else mu])))
    np.fill_diagonal(motion, 0)
    scales = matrix_balance(motion, permute=False, separate=True)[1][0]
    return np.asarray(scales / scales[0])
