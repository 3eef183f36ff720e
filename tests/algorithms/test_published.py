import numpy as np
import pytest

import flowopt as fo
from flowopt import algorithms

BOWL, F = fo.problems.softplus_bowl(), fo.Objective("x^4/4 + x y/2 + y^2 + cos(x - y)")

# Updates until |Δf| ≤ 1e-8 from −0.5, by step, computed apart from flowopt.
COUNTS = {
    "gradient_descent": {0.01: 513, 0.1: 58, 1: 7, 1.5: 58},
    "newton": {0.01: 630, 0.1: 72, 1: 3, 1.5: 13},
    "normalized_gradient": {0.01: 529, 0.1: 60, 1: 7, 1.5: 49},
    "regularized_newton": {0.01: 680, 0.1: 77, 1: 5, 1.5: 7},
    "discrete_gradient_descent": {0.01: 516, 0.1: 62, 1: 7, 1.5: 4, 1.6: 3, 10: 26, 100: 228},
}


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("name", COUNTS)
def test_iteration_counts(name, backend):
    algorithm = getattr(algorithms, name)(BOWL)
    runs = {
        s: fo.iterate(algorithm, -0.5, s, ftol=1e-8, gtol=0, backend=backend) for s in COUNTS[name]
    }
    assert {step: run.nit for step, run in runs.items()} == COUNTS[name]
    assert all(run.status == "converged" for run in runs.values())


@pytest.mark.parametrize("options", [{}, {"ftol": 1e-8}])
@pytest.mark.parametrize(
    ("name", "x0", "step", "size"),
    [("discrete_gradient_descent", -1, 100, 25), ("gradient_descent", -0.5, 1.9, 9.5)],
)
def test_two_cycles_are_not_called_converged(name, x0, step, size, options):
    run = fo.iterate(getattr(algorithms, name)(BOWL), x0, step, **options)
    assert run.status == "cycling"
    assert sorted(run.x[-2:, 0]) == pytest.approx([-size, size], abs=0.01)


def test_momentum_methods_match_their_textbook_loops():
    def loop(update):
        before = now = np.array([1, -0.5])
        for k in range(25):
            before, now = now, update(k, now, now - before)
        return now

    def ahead(beta):
        return lambda k, x, z: (y := x + beta(k) * z) - 0.1 * F.gradient(y)

    cases = [
        (algorithms.heavy_ball(F, 0.6), lambda k, x, z: x + 0.6 * z - 0.1 * F.gradient(x)),
        (algorithms.nesterov(F, 0.6), ahead(lambda k: 0.6)),
        (algorithms.nesterov(F), ahead(lambda k: (k - 1) / (k + 2))),
    ]
    for algorithm, update in cases:
        np.testing.assert_allclose(fo.iterate(algorithm, [1, -0.5], 0.1, 25).x_final, loop(update))


def test_adam_matches_its_textbook_loop():
    x, m, q = np.array([1, -0.5]), 0, 0
    for k in range(1, 26):
        m, q = 0.9 * m + 0.1 * F.gradient(x), 0.999 * q + 0.001 * F.gradient(x) ** 2
        x = x - 0.05 * m / (1 - 0.9**k) / (np.sqrt(q / (1 - 0.999**k)) + 1e-8)
    np.testing.assert_allclose(fo.iterate(algorithms.adam(F), [1, -0.5], 0.05, 25).x_final, x)


@pytest.mark.parametrize("norm", [2, [2, 3], [[2, 1], [1, 3]], "hessian"])
def test_steepest_descent_in_a_norm(norm):
    x = np.array([1, -0.5])
    matrix = F.hessian(x) if norm == "hessian" else norm if np.ndim(norm) == 2 else np.eye(2) * norm
    run = fo.iterate(algorithms.steepest_descent(F, norm), x, 0.5, 1)
    np.testing.assert_allclose(run.x_final, x - 0.5 * np.linalg.solve(matrix, F.gradient(x)))


@pytest.mark.parametrize("norm", [-1, [1, 0], [[1, 2], [2, 1]], [[1, 1], [0, 1]]])
def test_a_norm_must_be_positive_definite(norm):
    with pytest.raises(fo.InputError, match="positive definite"):
        algorithms.steepest_descent(F, norm)


def test_the_published_whiplash_is_sturdier_but_not_global():
    f = fo.problems.rosenbrock()
    published, derived = (
        algorithms.whiplash(f),
        fo.discretize(fo.flows.whiplash(f), "symplectic_euler"),
    )
    assert fo.iterate(published, [12, 3], 1e-5, 100_000).status == "converged"
    assert fo.iterate(derived, [12, 3], 1e-5**0.5, 100_000).status == "diverged"
    assert fo.iterate(published, [20, 0], 1e-5).status == "diverged"


@pytest.mark.parametrize("restart", ["speed", "gradient"])
def test_a_discretised_restart_follows_the_restarted_flow(restart):
    flow = fo.flows.nesterov("x^2/2 + 2y^2", restart=restart)
    found = fo.compare(flow, "symplectic_euler", [1, 1], 1e-4, 8)
    assert len(found.ode.t_restarts) >= 2
    assert found.max_error["symplectic_euler"] < 1e-3
