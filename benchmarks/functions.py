"""Sweeps of formulas with elementary functions, and of Adam, against JAX vmap."""

from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row
from benchmarks.many_starts import adam, against_jax, descent

STARTS, STEPS = np.random.default_rng(0).uniform(-2, 2, (512, 2)), 5000
CASES = [
    (
        "Descent with tanh",
        "tanh(x + y)^2 + tanh(x - 2y)^2 + x^2/10",
        lambda x, y: jnp.tanh(x + y) ** 2 + jnp.tanh(x - 2 * y) ** 2 + x**2 / 10,
        descent,
        2,
    ),
    (
        "Descent with atan",
        "x atan(x) + atan(x - 2y)^2",
        lambda x, y: x * jnp.arctan(x) + jnp.arctan(x - 2 * y) ** 2,
        descent,
        2,
    ),
    (
        "Descent with real powers",
        "(1 + x^2 + y^2)^1.3 + (2 + (x - y)^2)^0.7",
        lambda x, y: (1 + x**2 + y**2) ** 1.3 + (2 + (x - y) ** 2) ** 0.7,
        descent,
        2,
    ),
    (
        "Descent with four sines and cosines",
        "sin(x) cos(2y) + cos(x + y) + sin(3x - y) + x^2/10",
        lambda x, y: jnp.sin(x) * jnp.cos(2 * y) + jnp.cos(x + y) + jnp.sin(3 * x - y) + x**2 / 10,
        descent,
        10,
    ),
    (
        "Adam on Rosenbrock",
        "(1 - x)^2 + 100 (y - x^2)^2",
        lambda x, y: (1 - x) ** 2 + 100 * (y - x**2) ** 2,
        adam,
        2,
    ),
]


def rows() -> Iterator[Row]:
    for work, formula, f, update, wanted in CASES:
        objective = fo.Objective(formula)
        yield against_jax(
            work, objective, lambda p, f=f: f(p[0], p[1]), update, 1e-4, STARTS, STEPS, wanted
        )
