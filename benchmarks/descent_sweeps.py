"""Weighted descent from many starts, against JAX vmap and hand-vectorised C.

Each peer has the paper's stopping tests and keeps the best point. The steps are so small that
nearly every run takes all of them, which leaves little to gain from refilling lanes.
"""

import ctypes
import functools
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
STEPS, WIDTH = 5000, 0.3
STARTS = np.random.default_rng(0).uniform(-2, 2, (4096, 2))


def rosenbrock(x, y):
    """f, and its box-weighted gradient."""
    r, spread = y - x * x, 200 * WIDTH**2
    slope = -2 * (1 - x + x * (200 * r - spread)), 200 * r - spread / 3
    return (1 - x) ** 2 + 100 * r * r, *slope


def rastrigin(x, y):
    ripple, a, b = 10 * np.sin(2 * np.pi * WIDTH) / WIDTH, 2 * np.pi * x, 2 * np.pi * y
    height = 20 + x * x + y * y - 10 * (jnp.cos(a) + jnp.cos(b))
    return height, 2 * x + ripple * jnp.sin(a), 2 * y + ripple * jnp.sin(b)


def by_jax(evaluate: Callable, h: float) -> list[Callable[[], np.ndarray]]:
    """As a counted loop, plain and unrolled, and as a loop that ends by itself."""

    def step(state):
        x, y, *best, count, move, _ = state
        height, gx, gy = evaluate(x, y)
        best = [
            jnp.where(height < best[0], *pair) for pair in zip((height, x, y), best, strict=True)
        ]
        slope = gx * gx + gy * gy
        going = (count < STEPS) & (slope > 1e-12) & (move > 1e-12) & (height < 1e200)
        x, y, count, move = (
            jnp.where(going, *pair)
            for pair in (
                (x - h * gx, x),
                (y - h * gy, y),
                (count + 1, count),
                (h * h * slope, move),
            )
        )
        return x, y, *best, count, move, going

    def counted(state, unroll):
        return jax.lax.fori_loop(0, STEPS + 1, lambda _, s: step(s), state, unroll=unroll)

    def vectorised(loop):
        run = jax.jit(jax.vmap(lambda x, y: loop((x, y, jnp.inf, x, y, 0.0, jnp.inf, True))[:6]))
        return lambda: np.array(run(*STARTS.T))

    loops = [functools.partial(counted, unroll=unroll) for unroll in (1, 4)]
    loops.append(lambda state: jax.lax.while_loop(lambda s: s[-1], step, state))
    return [vectorised(loop) for loop in loops]


def by_c(name: str, h: float, folder: str) -> list[Callable[[], np.ndarray]]:
    """With one, two and four vectors in flight."""

    def compiled(copies: int) -> Callable[[], np.ndarray]:
        library, source = f"{folder}/{name}{copies}.so", Path(__file__).with_name("descent.c")
        flags = [
            "-O3",
            "-march=native",
            "-shared",
            "-fPIC",
            f"-DCOPIES={copies}",
            f"-D{name.upper()}",
        ]
        subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
        descend, array = ctypes.CDLL(library).descend, np.ctypeslib.ndpointer(float)
        descend.argtypes = [array, ctypes.c_long, *[ctypes.c_double] * 2, ctypes.c_long, array]

        def run() -> np.ndarray:
            found = np.empty((6, len(STARTS)))
            descend(STARTS.T.copy(), len(STARTS), h, WIDTH, STEPS, found)
            return found

        return run

    return [compiled(copies) for copies in (1, 2, 4)]


def rows() -> Iterator[Row]:
    for evaluate, h, wanted in ((rosenbrock, 1e-5, 4), (rastrigin, 1e-6, 10)):
        name = evaluate.__name__
        method = fo.algorithms.weighted_gradient_descent(getattr(fo.problems, name)(), WIDTH)
        ours = functools.partial(
            fo.sweep, method, STARTS, step=h, max_steps=STEPS, gtol=1e-6, xtol=1e-6
        )
        with tempfile.TemporaryDirectory() as folder:
            peers = {"JAX vmap": (by_jax(evaluate, h), wanted)}
            if shutil.which("cc"):
                peers["vectorised C (aim)"] = by_c(name, h, folder), 1 / 1.1
            for peer, (forms, target) in peers.items():
                (mine, found), (theirs, table) = race(ours, forms)
                assert found.nit.mean() > 0.99 * STEPS
                expected = [*found.x_final.T, found.f_best, found.nit]
                np.testing.assert_allclose(table[[0, 1, 2, 5]], expected, rtol=1e-9, atol=1e-9)
                work = f"Weighted descent on {name.title()}, 4,096 starts by 5,000 steps"
                yield Row(work, peer, mine, theirs, target)
