"""Whatever path a size leads to, runs agree with loops written here in plain NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt.backends.choice import paths
from flowopt.faces import spec_of
from flowopt.solvers.discrete.runner import algorithm_runner

STEPS = 8


def chain(n, rng):
    """From a written-out formula to loops, and from dense solves to a band."""

    def gradient(x):
        pull = np.sin(np.diff(x)) / 9
        return 2 * x - np.append(pull, 0) + np.append(0, pull)

    def hessian(x):
        differences = np.diff(np.eye(n), axis=0)
        return 2 * np.eye(n) + differences.T * np.cos(np.diff(x)) / 9 @ differences

    text = "sum_{i=1}^n x_i^2 - sum_{i=1}^{n-1} cos(x_{i+1} - x_i)/9"
    return fo.Objective(text, n=n), gradient, hessian


def regression(rows, columns, rng):
    """From rows within the lanes to loops, to BLAS, and to dense solves by NumPy."""
    A, b = rng.normal(size=(rows, columns)) / np.sqrt(rows), rng.normal(size=rows)

    def gradient(x):
        return A.T @ np.tanh(A @ x - b) + x

    def hessian(x):
        return A.T / np.cosh(A @ x - b) ** 2 @ A + np.eye(columns)

    text = "sum(log(cosh(A x - b))) + norm(x)^2/2"
    return fo.Objective(text, data={"A": A, "b": b}), gradient, hessian


CASES = {
    **{f"chain of {n}": lambda rng, n=n: chain(n, rng) for n in (3, 40, 110, 1200)},
    **{
        f"{rows} rows by {columns}": lambda rng, size=(rows, columns): regression(*size, rng)
        for rows, columns in [(4, 2), (300, 3), (5000, 3), (300, 70), (50, 410)]
    },
}


def test_the_cases_take_every_native_path():
    taken = set()
    for name in ("chain of 3", "chain of 1200", "300 rows by 3", "300 rows by 70"):
        f = CASES[name](np.random.default_rng(0))[0]
        machine = algorithm_runner(spec_of(fo.algorithms.gradient_descent(f))).machine
        taken.add((name[0], paths("auto", machine.expressions(), spec_of(f).source, True)[0]))
    assert taken == {(kind, path) for kind in "c3" for path in ("lanes", "wide")}


@pytest.mark.parametrize("name", CASES)
def test_descent_newton_and_a_flow_agree_with_plain_numpy(name):
    rng = np.random.default_rng(len(name))
    f, gradient, hessian = CASES[name](rng)
    starts = rng.normal(size=(5, f.n))

    expected = starts
    for _ in range(STEPS):
        expected = np.array([x - 0.05 * gradient(x) for x in expected])
    descent = fo.algorithms.gradient_descent(f)
    swept = fo.sweep(descent, starts, step=0.05, max_steps=STEPS)
    np.testing.assert_allclose(swept.x_final, expected, atol=1e-12)

    x0 = starts[0]
    newton = fo.iterate(fo.algorithms.newton(f), x0, max_steps=1)
    expected = x0 - np.linalg.solve(hessian(x0), gradient(x0))
    np.testing.assert_allclose(newton.x_final, expected, atol=1e-11)

    flow = fo.simulate(fo.flows.gradient(f), x0, 0.5, rtol=1e-10, atol=1e-12)
    peer = solve_ivp(lambda t, x: -gradient(x), (0, 0.5), x0, "DOP853", rtol=1e-11, atol=1e-13)
    np.testing.assert_allclose(flow.x_final, peer.y[:, -1], atol=1e-8)
