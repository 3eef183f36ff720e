"""FISTA on a lasso over many weights, against the same loop in JAX vmap."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row, race

jax.config.update("jax_enable_x64", True)

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(100, 20))
B = A @ (RANDOM.normal(size=20) * (RANDOM.random(20) < 0.4)) + RANDOM.normal(0, 0.5, 100)
WEIGHTS = np.abs(A.T @ B).max() * np.geomspace(1e-3, 1, 256)
STEP, STEPS = 1 / np.linalg.norm(A, 2) ** 2, 1000


def in_jax(gradient):
    def run(weight):
        def advance(k, state):
            x, z = state
            y = x + (k - 1) / (k + 2) * z
            ahead = y - STEP * gradient(y)
            new = ahead - jnp.clip(ahead, -STEP * weight, STEP * weight)
            return new, new - x

        return jax.lax.fori_loop(0, STEPS, advance, (jnp.zeros(20), jnp.zeros(20)))[0]

    compiled = jax.jit(jax.vmap(run))
    return lambda: np.asarray(compiled(WEIGHTS))


def rows() -> Iterator[Row]:
    f = fo.Objective("norm(A x - b)^2/2", data={"A": A, "b": B})
    method = fo.algorithms.fista(f, fo.penalties.l1())
    options = {"step": STEP, "max_steps": STEPS, "gtol": 0, "workers": 1}

    def ours():
        return fo.sweep(method, np.zeros(20), {"weight": WEIGHTS}, **options).x_final[:, 0]

    gram, target = A.T @ A, A.T @ B
    as_stated = [jax.grad(lambda x: jnp.sum((A @ x - B) ** 2) / 2), lambda x: A.T @ (A @ x - B)]
    peers = [
        ("JAX vmap", as_stated, 1.5),
        ("JAX vmap, given AᵀA", [lambda x: gram @ x - target], None),
    ]
    for peer, gradients, wanted in peers:
        (mine, found), (theirs, reference) = race(ours, [*map(in_jax, gradients)])
        np.testing.assert_allclose(found, reference, atol=1e-12)
        work = f"FISTA on a lasso of 100 rows by 20, 256 weights by {STEPS:,} steps"
        yield Row(work, peer, mine, theirs, wanted)
