"""The `bounds` of scipy.optimize.minimize, as a box."""

from __future__ import annotations

import numpy as np
from scipy.optimize import Bounds

from flowopt import algorithms
from flowopt.errors import InputError, brief, listing
from flowopt.penalties.penalty import Penalty
from flowopt.penalties.standard import box
from flowopt.systems.form import needs_penalty


def box_of(bounds: object, n: int) -> Penalty | None:
    """From pairs with None for an open side, or SciPy's Bounds. None if they bind nothing."""
    if bounds is None:
        return None
    mistake = InputError(
        f"bounds must be a pair (low, high) for each of the {n} variables, not {brief(bounds)}"
    )
    try:
        pairs = np.broadcast(bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        sides = [
            (-np.inf if low is None else low, np.inf if high is None else high)
            for low, high in pairs  # type: ignore[attr-defined]
        ]
        if not sides:
            return None
        lows, highs = np.broadcast_to(np.array(sides, dtype=float), (n, 2)).T
    except (TypeError, ValueError):
        raise mistake from None
    if np.isnan([lows, highs]).any():
        raise mistake
    return None if (lows == -np.inf).all() and (highs == np.inf).all() else box(lows, highs)


def cannot_honour(name: str) -> InputError:
    able = [each for each in algorithms.__all__ if needs_penalty(getattr(algorithms, each))]
    return InputError(
        f"{name} has no projection, so it cannot honour bounds; "
        f"choose one of {listing(able)}, or a rule with prox in it"
    )
