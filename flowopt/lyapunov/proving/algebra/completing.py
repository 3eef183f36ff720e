"""Sums of squares that are found by completing the square, exactly and with no solver."""

from __future__ import annotations

from flowopt.lyapunov.proving.algebra.polynomial import Polynomial
from flowopt.lyapunov.proving.algebra.work import length_cost

# With more terms, or longer numbers, this would spend work that the solver's search may need.
_MOST_TERMS = 60
_LONGEST_NUMBERS = 2  # in the units of `length_cost`


def less_squares(target: Polynomial) -> Polynomial:
    """What is left when squares have been taken away, which is nowhere above the target."""
    while _is_small(target) and (least := least_over_an_unknown(target)) is not None:
        target = least
    return target


def _is_small(target: Polynomial) -> bool:
    terms = target.terms
    return len(terms) <= _MOST_TERMS and length_cost(terms.values()) <= _LONGEST_NUMBERS


def least_over_an_unknown(target: Polynomial) -> Polynomial | None:
    """a z² + b z + c is a (z + b/2a)² + c − b²/4a, for a number a > 0."""
    for unknown in sorted(target.unknowns):
        parts = target.by_power(unknown)
        if max(parts) != 2 or min(parts) < 0:
            continue
        a, b, c = parts[2].number, parts.get(1, Polynomial()), parts.get(0, Polynomial())
        if a is not None and a > 0:
            return c - b * b * (1 / (4 * a))
    return None
