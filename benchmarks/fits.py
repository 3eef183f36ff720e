"""Descent on objectives from data, from many starts, against JAX vmap."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row
from benchmarks.many_starts import against_jax, descent

RANDOM = np.random.default_rng(0)


def decay(count: int, starts: int, steps: int) -> Row:
    t = np.linspace(0, 4, count)
    y = 2 * np.exp(-1.3 * t) + 0.5 + RANDOM.normal(0, 0.02, count)
    objective = fo.Objective.least_squares("a exp(-b t) + c", {"t": t}, y)

    def f(p):
        return jnp.sum((p[0] * jnp.exp(-p[1] * t) + p[2] - y) ** 2)

    work, points = f"Descent on a fit of {count:,} rows", RANDOM.uniform(0.5, 2, (starts, 3))
    return against_jax(work, objective, f, descent, 0.01 / count, points, steps, 1.5)


def logistic(count: int, n: int, starts: int, steps: int) -> Row:
    X, y = RANDOM.normal(size=(count, n)), RANDOM.integers(0, 2, count)
    signed = X * (1 - 2 * y)[:, None]

    def f(w):
        return jnp.sum(jnp.logaddexp(0, signed @ w))

    work = f"Descent on a logistic loss of {count:,} rows by {n}"
    objective, points = fo.Objective.logistic(X, y), RANDOM.normal(size=(starts, n))
    return against_jax(work, objective, f, descent, 0.01 / count, points, steps, 1.5)


def rows() -> Iterator[Row]:
    yield decay(40, 32, 5000)
    yield decay(40, 1024, 500)
    yield decay(1000, 32, 1000)
    yield logistic(100, 20, 256, 500)
