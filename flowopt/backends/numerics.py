"""Equation solving, quadrature and integration, written once for both back ends.

Each routine takes `xp`, which either computes on arrays or traces the steps for compilation. So
they use no Python `if` or `while` on data. A routine that fails returns NaN.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np


def unpack(flat: Any, like: Sequence[Any]) -> list[Any]:
    """Cut one long vector into the scalars and vectors that np.hstack joined."""
    ends = np.cumsum([np.size(part) for part in like])
    return [
        flat[end - len(part) : end] if np.ndim(part) else flat[end - 1]
        for part, end in zip(like, ends, strict=True)
    ]


def linearised(xp: Any, system: Callable[..., Any], like: Sequence[Any], z: Any, gap: float) -> Any:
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
    guess = np.hstack(guesses)
    reach = 1 + xp.norm(guess)

    def going(count: Any, solved: Any, stride: Any, *_: Any) -> Any:
        return (solved < 1) & (count < 3000) & (stride > 1e-13) & (stride < 1e12 * reach)

    def correct(count: Any, solved: Any, stride: Any, *state: Any) -> tuple[Any, ...]:
        final, last, sense, at, base, way = state
        z, share = at[:-1], at[-1]  # `at`, `base` and `way` have the share as their last entry
        value, slope = linearised(xp, system, guesses, z, 1e-8)
        solve, sign = xp.factor_with_sign(xp.identity(slope) - share * slope)
        newton = np.hstack([solve(guess + share * (value - guess) - z), 0.0])
        tangent = np.hstack([solve(value - guess), 1.0])
        outset = np.hstack([value - guess, 1.0])
        way = xp.where(count < 1, outset / xp.norm(outset), way)
        shift = xp.where(final > 0, 0.0, -(way @ newton) / (way @ tangent))
        move = newton + shift * tangent
        at, size = at + move, xp.norm(move)

        scale = xp.norm(at[:-1])
        at_noise = (size <= 1e-9 * (scale + xp.norm(guess)) + 1e-14) & (size >= last / 2)
        done = (final > 0) & ((size <= 4e-16 * scale) | at_noise)
        close = (final < 1) & ((size <= 1e-3 * stride) | at_noise) & (abs(shift) <= 1e-3 * share)
        turn = (way @ tangent) / xp.norm(tangent)
        # Along one branch the share turns back just where the determinant changes sign. Any other
        # change is a leap to a neighbouring branch or, at a tiny stride, a true crossing.
        orientation = turn * sign() * sense
        same_branch = (orientation > 0) | (stride < 1e-7)
        arrived = close & (abs(turn) > 0.8) & (at[-1] < 1) & same_branch
        closing_in = done | (size < xp.where(final > 0, 0.9, 0.5) * last) & ~close

        base = xp.where(arrived, at, base)
        way = xp.where(arrived, xp.where(turn > 0, 1.0, -1.0) / xp.norm(tangent) * tangent, way)
        next_stride = xp.where(arrived, 2.0, 0.4) * stride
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
    start = (0.0, 0.0, 0.25 * reach, 1.0, np.inf, 1.0, goal, origin, goal)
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
    nodes, fine_weights = clenshaw_curtis(16)
    coarse_weights = [w for weight in clenshaw_curtis(8)[1] for w in (weight, 0.0)][:-1]
    weights = [fine_weights, coarse_weights, [1.0] + [0.0] * 16, [0.0] * 16 + [1.0]]

    def going(count: Any, left: Any, *_: Any) -> Any:
        return (left < 1) & (count < 2000)

    def panel(count: Any, left: Any, width: Any, *so_far: Any) -> tuple[Any, ...]:
        scale, mass, doubt, total = so_far
        fine, coarse, *ends = xp.sums(lambda node: integrand(left + width * node), nodes, weights)
        error = xp.largest(fine - coarse)
        for sample in (fine, *ends):
            scale = xp.maximum(scale, xp.largest(sample))
        # Where 9 points are good to 1e-10, 17 are good to round-off. The other terms keep the
        # integrand's own rounding noise, near a minimiser, from being chased.
        noise = xp.minimum(1e-11, 1e-4 * scale) + 1e-15
        allowed = (1e-10 * scale + noise) * (1 + (count / 400) ** 4)
        accept = (error <= allowed) | (error * width <= 1e-16 * scale)
        left = xp.where(accept, xp.where(width >= 1 - left, 1.0, left + width), left)
        next_width = xp.where(accept, xp.where(error < allowed / 500, 2.0, 1.0), 0.5) * width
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
    # The narrowest panels hold next to nothing at a jump, but a large share at a pole.
    sound = (left >= 1) & (count < np.inf) & (doubt <= 1e-5 * mass + 1e-12)
    return total * xp.where(sound, 1.0, np.nan)


def dop853(field: Callable[[Any, Any], Any], y: Any, rate: Any, h: Any) -> tuple[Any, ...]:
    """One Dormand-Prince step of order 8. `field` takes the time since y and a state.

    Returns the new state, its two error estimates, and the last stage's state and rate.
    """
    from scipy.integrate import DOP853

    def blend(weights: Any) -> Any:
        terms = [float(w) * stage for w, stage in zip(weights, stages, strict=False) if w]
        return sum(terms[1:], terms[0])

    stages = [rate]
    for row, node in zip(DOP853.A[1:], DOP853.C[1:], strict=True):
        inner = y + h * blend(row)
        stages.append(field(float(node) * h, inner))
    return y + h * blend(DOP853.B), h * blend(DOP853.E5), h * blend(DOP853.E3), inner, stages[-1]


def step_control(xp: Any, fifth: Any, third: Any, size: int) -> tuple[Any, Any]:
    """From the squared scaled errors of `dop853`: whether to accept, and the step's factor."""
    error = fifth / xp.sqrt((fifth + 0.01 * third) * size + 1e-300)
    # Growing at half the usual exponent avoids most rejections, and saves a quarter of the work.
    root = xp.sqrt(xp.sqrt(xp.sqrt(error)))
    factor = xp.minimum(6.0, xp.maximum(0.2, 0.86 / xp.where(error < 1, xp.sqrt(root), root)))
    return error <= 1, xp.where(error < np.inf, factor, 0.2)


def evolve(xp: Any, field: Callable[..., Any], duration: Any, starts: Sequence[Any]) -> list[Any]:
    """The flow map of ż = field(z), at a tolerance of 1e-13 a step."""

    def rate(_: Any, z: Any) -> Any:
        return np.hstack(field(*unpack(z, starts)))

    def going(count: Any, left: Any, h: Any, _: Any) -> Any:
        covered = duration - left
        in_reach = (count < 2000) | (100 * xp.patience * covered > count * duration)
        return (left > 0) & (count < xp.patience) & in_reach & (h > 1e-16 * covered)

    def attempt(count: Any, left: Any, h: Any, z: Any) -> tuple[Any, ...]:
        h = xp.minimum(h, left)
        new, fifth, third, _, _ = dop853(rate, z, rate(0.0, z), h)
        scale = 1e-13 * xp.maximum(xp.largest(z), xp.largest(new)) + 1e-16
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
    z = np.hstack(starts)
    rate, slope = linearised(xp, field, starts, z, 1.0)
    slope = xp.dense(slope)
    size = len(z) * xp.largest(slope)
    halvings, short = xp.loop(
        lambda count, time: (time * size > 0.5) & (count < 2000),
        lambda count, time: (count + 1, time / 2),
        (0.0, duration),
    )
    unit = xp.identity(slope)
    _, series = xp.loop(
        lambda power, _: power > 1,
        lambda power, series: (power - 1, unit + short / power * (slope @ series)),
        (15.0, unit),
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
