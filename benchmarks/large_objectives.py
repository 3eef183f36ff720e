"""Many variables and many rows: against SymPy and NumPy, and against a tenth of the size."""

import gc
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import sympy
from scipy.special import expit

import flowopt as fo
from benchmarks.harness import Row, peak_memory, timed
from flowopt import backends

STEPS = 100


def rows() -> Iterator[Row]:
    yield against_sympy(200)
    yield from tenfold("Rosenbrock to Newton's solution", "variables", newton_on_rosenbrock, 200)
    yield from tenfold("Least squares, 20 Newton steps", "rows", newton_on_a_fit, 100_000)
    yield from tenfold("Logistic by 50, 20 descent steps", "rows", descent_on_logistic, 50_000)
    yield against_numpy(100_000)


def forget() -> None:
    """Expression nodes are shared for as long as compiled code holds on to them."""
    sympy.core.cache.clear_cache()
    backends.forget_compiled()
    gc.collect()


def afresh(work: Callable[[], Any], repeats: int = 5) -> tuple[float, Any]:
    best, result = np.inf, None
    for _ in range(repeats):
        result = None
        forget()
        seconds, result = timed(work, 1, warm=False)
        best = min(best, seconds)
    return best, result


def fresh_peak(work: Callable[[], Any]) -> int:
    forget()
    return peak_memory(work)


def rosenbrock(n: int) -> tuple[Any, Any]:
    x = sympy.symbols(f"x1:{n + 1}")
    return sympy.Add(*((1 - a) ** 2 + 100 * (b - a**2) ** 2 for a, b in itertools.pairwise(x))), x


def against_sympy(n: int) -> Row:
    (expr, x), at = rosenbrock(n), np.linspace(-1, 2, n)

    def flowopt() -> tuple[np.ndarray, np.ndarray]:
        f = fo.Objective(expr)
        return f.gradient(at), f.hessian(at)

    def script() -> tuple[np.ndarray, np.ndarray]:
        # Only the entries of one triangle that are not zero: sympy.hessian takes far longer.
        slopes, index = [expr.diff(z) for z in x], {z: j for j, z in enumerate(x)}
        places = [(i, index[z]) for i in range(n) for z in slopes[i].free_symbols if index[z] <= i]
        entries = [slopes[i].diff(x[j]) for i, j in places]
        found = sympy.lambdify(x, [*slopes, *entries], "math", docstring_limit=0)(*at)
        hessian, (i, j) = np.zeros((n, n)), np.transpose(places)
        hessian[i, j] = hessian[j, i] = found[n:]
        return np.array(found[:n]), hessian

    (ours, found), (theirs, expected) = afresh(flowopt), afresh(script, 3)
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-11, atol=1e-11)
    work = f"Rosenbrock, n = {n}: expression to first gradient and Hessian"
    return Row(work, "SymPy diff and lambdify", ours, theirs, 5)


def tenfold(work: str, what: str, case: Callable[[int], Any], size: int) -> Iterator[Row]:
    """Each case includes building the objective."""
    small, large = case(size), case(10 * size)
    work, peer = f"{work}, {10 * size:,} {what}", f"itself with {size:,}"
    yield Row(f"{work}: time", peer, afresh(large, 3)[0], afresh(small)[0], 1 / 15)
    yield Row(f"{work}: memory", peer, fresh_peak(large), fresh_peak(small), 1 / 15, "B")


def newton_on_rosenbrock(n: int) -> Callable[[], None]:
    expr, _ = rosenbrock(n)

    def work() -> None:
        run = fo.iterate(fo.algorithms.newton(fo.Objective(expr)), np.full(n, 0.9), max_steps=20)
        np.testing.assert_allclose(run.x_final, 1)

    return work


def newton_on_a_fit(size: int) -> Callable[[], None]:
    x = np.linspace(0, 5, size)
    data = {"x": x, "y": 2 * (1 - np.exp(-x / 2))}

    def work() -> None:
        f = fo.Objective.least_squares("b1*(1 - exp(-b2*x))", data, "y")
        run = fo.iterate(fo.algorithms.newton(f), [1.9, 0.5], 0.7, 20, gtol=0)
        np.testing.assert_allclose(run.x_final, [2, 0.5], rtol=1e-6)

    return work


def cases(size: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    X = random.normal(size=(size, 50))
    return X, (random.random(size) < expit(X @ random.normal(size=50) / 3)).astype(float)


def descend(X: np.ndarray, y: np.ndarray, steps: int) -> np.ndarray:
    descent = fo.algorithms.gradient_descent(fo.Objective.logistic(X, y, l2=1))
    return fo.iterate(descent, np.zeros(X.shape[1]), 1 / len(y), steps).x_final


def descent_on_logistic(size: int) -> Callable[[], Any]:
    return partial(descend, *cases(size), 20)


def against_numpy(size: int) -> Row:
    X, y = cases(size)

    def script() -> np.ndarray:
        """The bare update: it computes no loss, tests nothing and copies no data."""
        w = np.zeros(X.shape[1])
        for _ in range(STEPS):
            w -= (X.T @ (expit(X @ w) - y) + w) / size
        return w

    (ours, found), (theirs, expected) = afresh(partial(descend, X, y, STEPS)), afresh(script)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)
    work = f"Logistic regression, {size:,} by 50, {STEPS} descent steps"
    return Row(work, "a NumPy loop", ours, theirs, 1 / 1.5)
