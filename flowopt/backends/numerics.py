"""Equation solving, quadrature and integration, written once for both back ends.

Each routine takes `xp`, which either computes on arrays or traces the steps for compilation. So
they use no Python `if` or `while` on data. A routine that fails returns NaN.

`xp` is `runtime.Arrays` or `tracing.Tracing`. A scalar is a float under the first and an `Expr`
under the second, which is what `Any` means here, and an array holds such scalars.

`to_python()` prints these functions for users, one by one. So each holds its own constants, and
names nothing but the others, NumPy, `Any`, `Callable` and `Sequence`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def unpack(flat: np.ndarray, like: Sequence[Any]) -> list[Any]:
    """Cut one long vector into the scalars and vectors that np.hstack joined."""
    ends = np.cumsum([np.size(part) for part in like])
    return [
        flat[end - len(part) : end] if np.ndim(part) else flat[end - 1]
        for part, end in zip(like, ends, strict=True)
    ]


def linearised(
    xp: Any, system: Callable[..., Any], like: Sequence[Any], z: np.ndarray, gap: float
) -> tuple[np.ndarray, Any]:
    """The value and Jacobian at z. `system` returns its values, then Jacobian blocks if it can."""
    results = system(*unpack(z, like))
    value = np.hstack(results[: len(like)])
    if len(results) > len(like):
        return value, xp.join_blocks(results[len(like) :], [np.size(part) for part in like])
    width = gap * (1 + xp.largest(z))
    moved = [np.hstack(system(*unpack(z + width * unit, like))) for unit in np.eye(len(z))]
    return value, np.column_stack([(other - value) / width for other in moved])


def solve_linear(xp: Any, system: Callable[..., Any], guesses: Sequence[Any]) -> list[Any]:
    """The z with z = system(z), for an affine system."""
    guess = np.hstack(guesses)
    value, slope = linearised(xp, system, guesses, guess, 1.0)
    return unpack(guess + xp.factor(xp.identity(slope) - slope)(value - guess), guesses)


def solve_implicit(xp: Any, system: Callable[..., Any], guesses: Sequence[Any]) -> list[Any]:
    """The z with z = system(z), to round-off.

    Newton's method goes first. If its corrections stop shrinking, the solutions of
    z = guess + share (system(z) - guess) are followed by arclength from share 0 to 1, which
    passes the folds that a large step on a non-convex objective brings.
    """
    most_corrections = 3000  # ends the search where there is no solution
    shortest, longest = 1e-13, 1e12  # strides: below, the path is stuck; above, it has run off
    gap = 1e-8  # of a difference quotient: the root of round-off
    round_off = 4e-16  # a correction of this relative size changes only the last bit
    noise, least_noise = 1e-9, 1e-14  # a correction so small that it stops halving is rounding
    near_path = 1e-3  # a point on the way needs no more accuracy, since it only guides the next
    crossing = 1e-7  # a stride too short to leap to another branch
    straight = 0.8  # the least cosine of a turn in one stride
    final_gain, path_gain = 0.9, 0.5  # each correction must shrink by this, at share 1 and before
    first_stride, longer, shorter = 0.25, 2.0, 0.4  # strides grow until one fails

    guess = np.hstack(guesses)
    reach = 1 + xp.norm(guess)

    def going(count: Any, solved: Any, stride: Any, *_: object) -> Any:
        trying = (solved < 1) & (count < most_corrections)
        return trying & (stride > shortest) & (stride < longest * reach)

    def correct(count: Any, solved: Any, stride: Any, *state: Any) -> tuple[Any, ...]:
        # Whether the share is held at 1; the last correction's size; the path's orientation; the
        # trial point; the last point found on the path; and the path's direction there.
        final, last, sense, at, base, way = state
        z, share = at[:-1], at[-1]  # `at`, `base` and `way` have the share as their last entry
        value, slope = linearised(xp, system, guesses, z, gap)
        solve, sign = xp.factor_with_sign(xp.identity(slope) - share * slope)
        newton = np.hstack([solve(guess + share * (value - guess) - z), 0.0])
        tangent = np.hstack([solve(value - guess), 1.0])
        outset = np.hstack([value - guess, 1.0])
        way = xp.where(count < 1, outset / xp.norm(outset), way)
        shift = xp.where(final > 0, 0.0, -(way @ newton) / (way @ tangent))
        move = newton + shift * tangent
        at, size = at + move, xp.norm(move)

        scale = xp.norm(at[:-1])
        at_noise = (size <= noise * (scale + xp.norm(guess)) + least_noise) & (size >= last / 2)
        done = (final > 0) & ((size <= round_off * scale) | at_noise)
        settled = (size <= near_path * stride) | at_noise
        close = (final < 1) & settled & (abs(shift) <= near_path * share)
        turn = (way @ tangent) / xp.norm(tangent)
        # Along one branch the share turns back just where the determinant changes sign. Any other
        # change is a leap to a neighbouring branch or, at a tiny stride, a true crossing.
        orientation = turn * sign() * sense
        same_branch = (orientation > 0) | (stride < crossing)
        arrived = close & (abs(turn) > straight) & (at[-1] < 1) & same_branch
        closing_in = done | (size < xp.where(final > 0, final_gain, path_gain) * last) & ~close

        base = xp.where(arrived, at, base)
        way = xp.where(arrived, xp.where(turn > 0, 1.0, -1.0) / xp.norm(tangent) * tangent, way)
        next_stride = xp.where(arrived, longer, shorter) * stride
        lands = base[-1] + next_stride * way[-1] >= 1
        next_stride = xp.where(lands, (1 - base[-1]) / way[-1], next_stride)
        ahead = base + next_stride * way
        ahead = np.hstack([ahead[:-1], xp.where(lands, 1.0, ahead[-1])])
        return (
            count + 1,
            xp.where(done, 1.0, 0.0),
            xp.where(closing_in, stride, next_stride),
            xp.where(closing_in, final, xp.where(lands, 1.0, 0.0)),
            xp.where(closing_in, size, next_stride),
            xp.where(arrived & (orientation < 0), -sense, sense),
            xp.where(closing_in, at, ahead),
            base,
            way,
        )

    origin, goal = np.hstack([guess, 0.0]), np.hstack([guess, 1.0])
    start = (0.0, 0.0, first_stride * reach, 1.0, np.inf, 1.0, goal, origin, goal)
    _, solved, *_, at, _, _ = xp.loop(going, correct, start)
    return unpack(xp.where(solved > 0, at[:-1], np.nan * guess), guesses)


def clenshaw_curtis(panels: int) -> tuple[list[float], list[float]]:
    """Nodes and weights on [0, 1]. They include the ends, so no kink goes unseen."""
    angles = np.pi * np.arange(panels + 1) / panels
    weights = np.ones(panels + 1)
    for j in range(1, panels // 2 + 1):
        weights -= (1 if 2 * j == panels else 2) * np.cos(2 * j * angles) / (4 * j * j - 1)
    weights[[0, -1]] /= 2
    return (np.sin(angles / 2) ** 2).tolist(), (weights / panels).tolist()


def integrate(xp: Any, integrand: Callable[[Any], Any], zero: Any = 0.0) -> Any:
    """The integral over [0, 1], panel by panel."""
    most_panels = 2000  # ends the search where there is no integral
    tolerance = 1e-10  # where 9 points are good to this, 17 are good to round-off
    # Near a minimiser the integrand's own rounding is large beside it, and is not to be chased.
    most_noise, noise_share, least_noise = 1e-11, 1e-4, 1e-15
    lenient_after = 400  # panels; so many mean more noise than that, and the tolerance then grows
    round_off = 1e-16  # a panel whose error is this share of the whole cannot matter
    room_to_double = 500  # twice the width has about 2⁹ times the error
    # The narrowest panels hold next to nothing at a jump, but a large share at a pole.
    doubt_share, least_doubt = 1e-5, 1e-12

    nodes, fine_weights = clenshaw_curtis(16)
    coarse_weights = [w for weight in clenshaw_curtis(8)[1] for w in (weight, 0.0)][:-1]
    weights = [fine_weights, coarse_weights, [1.0] + [0.0] * 16, [0.0] * 16 + [1.0]]

    def going(count: Any, left: Any, *_: object) -> Any:
        return (left < 1) & (count < most_panels)

    def panel(count: Any, left: Any, width: Any, *so_far: Any) -> tuple[Any, ...]:
        # The largest value seen; the integral of its size; the errors let pass; the integral.
        scale, mass, doubt, total = so_far
        fine, coarse, *ends = xp.sums(lambda node: integrand(left + width * node), nodes, weights)
        error = xp.largest(fine - coarse)
        for sample in (fine, *ends):
            scale = xp.maximum(scale, xp.largest(sample))
        noise = xp.minimum(most_noise, noise_share * scale) + least_noise
        allowed = (tolerance * scale + noise) * (1 + (count / lenient_after) ** 4)
        accept = (error <= allowed) | (error * width <= round_off * scale)
        left = xp.where(accept, xp.where(width >= 1 - left, 1.0, left + width), left)
        growth = xp.where(error < allowed / room_to_double, 2.0, 1.0)
        next_width = xp.where(accept, growth, 0.5) * width
        return (
            xp.where(error < np.inf, count + 1, np.inf),
            left,
            xp.minimum(next_width, 1 - left),
            scale,
            xp.where(accept, mass + width * xp.largest(fine), mass),
            xp.where(accept & (error > allowed), doubt + width * error, doubt),
            xp.where(accept, total + width * fine, total),
        )

    start = (0.0, 0.0, 1.0, 0.0, 0.0, 0.0, zero)
    count, left, _, _, mass, doubt, total = xp.loop(going, panel, start)
    sound = (left >= 1) & (count < np.inf) & (doubt <= doubt_share * mass + least_doubt)
    return total * xp.where(sound, 1.0, np.nan)


def dop853(
    field: Callable[[Any, np.ndarray], np.ndarray], y: np.ndarray, rate: np.ndarray, h: Any
) -> tuple[Any, ...]:
    """One Dormand-Prince step of order 8. `field` takes the time since y and a state.

    Returns the new state, its two error estimates, and the last stage's state and rate.
    """
    from scipy.integrate import DOP853

    def blend(weights: np.ndarray) -> np.ndarray:
        terms = [float(w) * stage for w, stage in zip(weights, stages, strict=False) if w]
        return sum(terms[1:], terms[0])

    stages = [rate]
    for row, node in zip(DOP853.A[1:], DOP853.C[1:], strict=True):
        inner = y + h * blend(row)
        stages.append(field(float(node) * h, inner))
    return y + h * blend(DOP853.B), h * blend(DOP853.E5), h * blend(DOP853.E3), inner, stages[-1]


def step_control(xp: Any, fifth: Any, third: Any, size: int) -> tuple[Any, Any]:
    """From the squared scaled errors of `dop853`: whether to accept, and the step's factor."""
    third_weight = 0.01  # as in Hairer's code
    tiny = 1e-300  # keeps an exact step from 0/0
    safety, least, most = 0.86, 0.2, 6.0  # aim below the tolerance, and change the step gradually
    error = fifth / xp.sqrt((fifth + third_weight * third) * size + tiny)
    # Growing at half the usual exponent avoids most rejections, and saves a quarter of the work.
    root = xp.sqrt(xp.sqrt(xp.sqrt(error)))
    factor = xp.minimum(most, xp.maximum(least, safety / xp.where(error < 1, xp.sqrt(root), root)))
    return error <= 1, xp.where(error < np.inf, factor, least)


def evolve(xp: Any, field: Callable[..., Any], duration: Any, starts: Sequence[Any]) -> list[Any]:
    """The flow map of ż = field(z)."""
    tolerance = 1e-13  # of a step: about the least that rounding lets the estimate show
    round_off = 1e-16
    # After a fair trial, give up at a pace that would take many times the steps allowed.
    trial_steps, hopeless = 2000, 100

    def rate(_: object, z: np.ndarray) -> np.ndarray:
        return np.hstack(field(*unpack(z, starts)))

    def going(count: Any, left: Any, h: Any, _: object) -> Any:
        covered = duration - left
        in_reach = (count < trial_steps) | (hopeless * xp.patience * covered > count * duration)
        return (left > 0) & (count < xp.patience) & in_reach & (h > round_off * covered)

    def attempt(count: Any, left: Any, h: Any, z: np.ndarray) -> tuple[Any, ...]:
        h = xp.minimum(h, left)
        new, fifth, third, _, _ = dop853(rate, z, rate(0.0, z), h)
        scale = tolerance * xp.maximum(xp.largest(z), xp.largest(new)) + round_off
        fifth, third = fifth / scale, third / scale
        accept, factor = step_control(xp, fifth @ fifth, third @ third, len(z))
        count = xp.where(h > 0, count + 1, np.inf)
        return count, xp.where(accept, left - h, left), factor * h, xp.where(accept, new, z)

    _, left, _, z = xp.loop(going, attempt, (0.0, duration, duration, np.hstack(starts)))
    return unpack(z * xp.where(left > 0, np.nan, 1.0), starts)


def evolve_linear(
    xp: Any, field: Callable[..., Any], duration: Any, starts: Sequence[Any]
) -> list[Any]:
    """The flow map of an affine field: z + (∫ exp(sJ) ds) field(z), by scaling and squaring."""
    small, terms = 0.5, 15.0  # at a norm this small, so many terms of the series reach round-off
    most_halvings = 2000  # ends the loop if the norm is infinite
    z = np.hstack(starts)
    rate, slope = linearised(xp, field, starts, z, 1.0)
    slope = xp.dense(slope)
    size = len(z) * xp.largest(slope)
    halvings, short = xp.loop(
        lambda count, time: (time * size > small) & (count < most_halvings),
        lambda count, time: (count + 1, time / 2),
        (0.0, duration),
    )
    unit = xp.identity(slope)
    _, series = xp.loop(
        lambda power, _: power > 1,
        lambda power, series: (power - 1, unit + short / power * (slope @ series)),
        (terms, unit),
    )
    _, integral, _ = xp.loop(
        lambda count, *_: count > 0,
        lambda count, integral, growth: (
            count - 1,
            2 * integral + growth @ integral,
            2 * growth + growth @ growth,
        ),
        (halvings, short * series, short * (slope @ series)),
    )
    return unpack(z + integral @ rate, starts)
