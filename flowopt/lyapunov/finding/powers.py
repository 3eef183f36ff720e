"""Which powers to try: a bisection that meets the simple fractions first."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction

from flowopt.lyapunov.finding.numerics import simplest

RESOLUTION = Fraction(1, 100)
MOST_POWER = Fraction(16)  # a method that converges linearly has every power
_LEAST_POWER = Fraction(1, 50)  # a lower one says next to nothing
_HALVINGS = 30  # of a linear decay, below which it would not show in a run
_SIMPLE = 3  # a denominator up to which a power is likely to be the exact end


def best_power(succeeds: Callable[[Fraction], bool], above: Fraction) -> Fraction:
    """The largest power that succeeds, to the resolution; or `above`, if none beyond it does."""
    low, high = above, MOST_POWER + 1

    def narrows(power: Fraction) -> bool:
        nonlocal low, high
        low, high = (power, high) if succeeds(power) else (low, power)
        return low == power

    if above >= MOST_POWER or (above and not narrows(above + RESOLUTION)):
        return above
    while low < MOST_POWER and narrows(Fraction(int(low) + 1)):
        pass
    if not low and not narrows(_LEAST_POWER):
        return above
    while high - low > RESOLUTION and low < MOST_POWER:
        quarter = (high - low) / 4
        is_simple = low.denominator <= _SIMPLE
        narrows(low + RESOLUTION if is_simple else simplest(low + quarter, high - quarter))
    if low < (plainest := simplest(low, high)) < high:
        narrows(plainest)
    return low


def best_decay(succeeds: Callable[[Fraction], bool], most: Fraction) -> Fraction | None:
    """The largest decay below `most` that succeeds, to a share of it that is the resolution."""
    shares = (Fraction(1, 2**n) for n in range(1, _HALVINGS))
    low = next((most * share for share in shares if succeeds(most * share)), None)
    if low is None:
        return None
    high = 2 * low
    while high - low > RESOLUTION * low:
        quarter = (high - low) / 4
        middle = simplest(low + quarter, high - quarter)
        low, high = (middle, high) if succeeds(middle) else (low, middle)
    return low
