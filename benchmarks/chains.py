"""One long run on a chain of many variables, against JAX's compiled loop and against C.

Each peer has the same stopping tests, keeps the best point, and stores no path.
"""

import ctypes
import functools
import itertools
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import flowopt as fo
from benchmarks.harness import Row, race

jax.config.update("jax_enable_x64", True)
STEP, GTOL = 1e-5, 1e-12
STEPS = {100: 200_000, 1000: 40_000, 10_000: 5000}
Run = Callable[[], np.ndarray]


def height(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def by_hand(x):
    gap = x[1:] - x[:-1] ** 2
    own = -400 * x[:-1] * gap - 2 * (1 - x[:-1])
    return height(x), jnp.pad(own, (0, 1)) + jnp.pad(200 * gap, (1, 0))


def by_jax(start: np.ndarray, momentum: float, steps: int) -> list[Run]:
    """With the gradient derived by JAX, and written by hand."""

    def compiled(evaluate: Callable) -> Run:
        def step(state):
            _, x, v, best, least, count, _ = state
            f, g = evaluate(x)
            move = momentum * v - STEP * g if momentum else -STEP * g
            unrest = jnp.maximum(g @ g, move @ move) if momentum else g @ g
            new = x + move
            going = (count < steps) & (new @ new < 1e200) & jnp.isfinite(f) & (unrest > GTOL**2)
            best, least = jnp.where(f < least, x, best), jnp.minimum(f, least)
            return x, new, move if momentum else v, best, least, count + 1, going

        @jax.jit
        def run(x):
            state = x, x, jnp.zeros_like(x) if momentum else 0.0, x, jnp.inf, 0, True
            last, _, _, best, *_ = jax.lax.while_loop(lambda s: s[-1], step, state)
            return last, best

        return lambda: np.array(run(start)[0])

    return [compiled(jax.value_and_grad(height)), compiled(by_hand)]


def by_c(start: np.ndarray, momentum: float, steps: int, folder: str) -> list[Run]:
    library, source = f"{folder}/chain{momentum}.so", Path(__file__).with_name("chain.c")
    flags = ["-O3", "-march=native", "-shared", "-fPIC", *["-DMOMENTUM"] * bool(momentum)]
    flags += ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]  # for its sums
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    descend, real, whole = ctypes.CDLL(library).descend, ctypes.c_double, ctypes.c_long
    descend.argtypes = [np.ctypeslib.ndpointer(float), whole, real, real, whole, real]

    def run() -> np.ndarray:
        x = start.copy()
        descend(x, len(x), STEP, momentum, steps, GTOL)
        return x

    return [run]


def rows() -> Iterator[Row]:
    for (n, steps), momentum in itertools.product(STEPS.items(), (0.0, 0.5)):
        f, start = fo.problems.rosenbrock(n), np.random.default_rng(0).uniform(-1, 0, n)
        descent, ball = fo.algorithms.gradient_descent, fo.algorithms.heavy_ball
        method = ball(f, momentum) if momentum else descent(f)
        ours = functools.partial(
            fo.iterate, method, start, STEP, steps, gtol=GTOL, save_every=steps
        )
        work = (
            f"{'Heavy ball' if momentum else 'Descent'} on Rosenbrock, n = {n:,}, {steps:,} steps"
        )
        with tempfile.TemporaryDirectory() as folder:
            peers = {"JAX while_loop": (by_jax(start, momentum, steps), 1.5)}
            if shutil.which("cc"):
                peers["C (aim)"] = by_c(start, momentum, steps, folder), 1 / 1.2
            for peer, (forms, target) in peers.items():
                (mine, run), (theirs, end) = race(ours, forms, seconds=0.5)
                assert run.nit == steps
                np.testing.assert_allclose(run.x[-1], end, rtol=1e-8, atol=1e-10)
                yield Row(work, peer, mine, theirs, target)
