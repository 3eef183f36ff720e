"""Descent and Adam from many starts in JAX, with flowopt's stopping tests and best point."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row, race

jax.config.update("jax_enable_x64", True)
TOLERANCE = 1e-9


def descent(h, count, x, slope):
    return (x - h * slope,)


def adam(h, count, x, slope, mean, square):
    mean, square = 0.9 * mean + 0.1 * slope, 0.999 * square + 0.001 * slope**2
    scale = jnp.sqrt(square / (1 - 0.999 ** (count + 1))) + 1e-8
    return x - h / (1 - 0.9 ** (count + 1)) * mean / scale, mean, square


METHODS = {descent: (fo.algorithms.gradient_descent, 0), adam: (fo.algorithms.adam, 2)}


def by_jax(f: Callable, update: Callable, h: float, starts: np.ndarray, steps: int) -> list:
    """With the starts along either axis. The counter is shared, so a power is taken once a step."""

    def step(count, carried):
        (x, *memory), lowest, best, taken, move = carried
        height, slope = jax.value_and_grad(f)(x)
        lowest, best = jnp.minimum(height, lowest), jnp.where(height < lowest, x, best)
        going = (count < steps) & (height < 1e200)
        going &= (jnp.sum(slope**2) > TOLERANCE**2) & (move > TOLERANCE**2)
        new = update(h, count, x, slope, *memory)
        state = tuple(jnp.where(going, *pair) for pair in zip(new, (x, *memory), strict=True))
        return state, lowest, best, taken + going, jnp.sum((state[0] - x) ** 2)

    def run(x):
        state = (x, *[jnp.zeros_like(x)] * METHODS[update][1])
        state, *others = jax.lax.fori_loop(0, steps + 1, step, (state, jnp.inf, x, 0.0, jnp.inf))
        return state[0], *others

    def along(axis: int) -> Callable[[], list[np.ndarray]]:
        compiled, points = jax.jit(jax.vmap(run, axis)), jnp.asarray(starts.T if axis else starts)
        return lambda: [np.asarray(part) for part in compiled(points)]

    return [along(0), along(1)]


def against_jax(
    work: str,
    objective: fo.Objective,
    f: Callable,
    update: Callable,
    h: float,
    starts: np.ndarray,
    steps: int,
    wanted: float,
) -> Row:
    method = METHODS[update][0](objective)
    ours = functools.partial(
        fo.sweep, method, starts, step=h, max_steps=steps, gtol=TOLERANCE, xtol=TOLERANCE
    )
    forms = by_jax(f, update, h, starts, steps)
    (mine, found), (theirs, (final, lowest, *_)) = race(ours, forms, seconds=0.5)
    assert found.nit.mean() > 0.99 * steps
    np.testing.assert_allclose(found.x_final, final, rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(found.f_best, lowest, rtol=1e-8, atol=1e-8)
    return Row(
        f"{work}, {len(starts):,} starts by {steps:,} steps", "JAX vmap", mine, theirs, wanted
    )
