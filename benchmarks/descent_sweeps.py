"""A sweep of descent against JAX vmap."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row, timed

jax.config.update("jax_enable_x64", True)
STEPS, STEP = 5000, 1e-4
STARTS = np.random.default_rng(0).uniform(-2, 2, (4096, 2))


def rows() -> Iterator[Row]:
    both = jax.value_and_grad(lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2, (0, 1))

    def step(_, state):
        x, y, *best = state
        height, (gx, gy) = both(x, y)
        best = [
            jnp.where(height < best[0], a, b) for a, b in zip((height, x, y), best, strict=True)
        ]
        going = gx * gx + gy * gy > 1e-16
        return jnp.where(going, x - STEP * gx, x), jnp.where(going, y - STEP * gy, y), *best

    peer = jax.jit(jax.vmap(lambda x, y: jax.lax.fori_loop(0, STEPS, step, (x, y, jnp.inf, x, y))))
    theirs, ends = timed(lambda: jax.block_until_ready(peer(*jnp.asarray(STARTS.T))))
    descent = fo.algorithms.gradient_descent(fo.problems.rosenbrock())
    ours, found = timed(lambda: fo.sweep(descent, STARTS, step=STEP, max_steps=STEPS))
    np.testing.assert_allclose(found.x_final, np.transpose(ends[:2]), atol=1e-9)
    yield Row("Descent on Rosenbrock, 4,096 starts", "JAX vmap", ours, theirs, 1)
