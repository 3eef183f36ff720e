"""Many variables: grouped evaluation, and sparse and low-rank matrices."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, sparse

import flowopt as fo
from flowopt.backends.grouped import term_function
from flowopt.backends.low_rank import LowRank
from flowopt.backends.numpy import define
from flowopt.backends.runtime import Arrays
from flowopt.backends.source import term_source
from flowopt.faces import spec_of

N = 1500
SCIPY = optimize.rosen, optimize.rosen_der, optimize.rosen_hess
SHAPES = [
    "a(A - B^2)^2", "sin(A) B^3", "max(A, B)^4", "log(1 + exp(A - pi))", "abs(A)^1.5/(1 + B^2)",
    "where(A > 0 and not B > 0, sqrt(A), A B)", "atan2(A, B) + erf(A)^5", "(A + B + x1)^-2",
]  # fmt: skip


@pytest.fixture(scope="module")
def large():
    f = fo.problems.rosenbrock(N)
    f(np.zeros(N)), f.gradient(np.zeros(N)), f.sparse_hessian(np.zeros(N))
    f.hessian_vector(np.zeros(N), np.zeros(N))
    return f


def test_derivatives_match_scipy(large):
    x, u = np.random.default_rng(0).normal(size=(2, N))
    assert large(x) == pytest.approx(optimize.rosen(x), rel=1e-13)
    np.testing.assert_allclose(large.gradient(x), optimize.rosen_der(x), atol=1e-10)
    np.testing.assert_allclose(large.hessian(x), optimize.rosen_hess(x), atol=1e-10)
    expected = optimize.rosen_hess_prod(x, u)
    np.testing.assert_allclose(large.hessian_vector(x, u), expected, atol=1e-10)
    assert large.sparse_hessian(x).nnz == 3 * N - 2


@pytest.mark.parametrize("part", ["value", "gradient", "hessian", "diagonal"])
def test_grouped_evaluation_of_an_irregular_formula_equals_the_plain_source(part):
    random = np.random.default_rng(1)
    terms = [
        shape.replace("A", f"x{i}").replace("B", f"x{j}")
        for shape in SHAPES
        for i, j in random.integers(1, 30, size=(16, 2))
    ]
    f = fo.Objective(" + ".join(terms), parameters={"a": 3})
    for order in range(2):
        arguments = *random.normal(size=(order + 1, f.n)), np.float64(3)
        grouped = term_function(spec_of(f).graph, ["a"], part, order, False)
        plain = define(term_source(spec_of(f).graph, ["a"], part, order, False))
        assert grouped.__module__ == "flowopt.backends.grouped"
        with np.errstate(all="ignore"):
            np.testing.assert_allclose(grouped(*arguments), plain(*arguments), 1e-10, 1e-10)


def _stepped(flow, scheme):
    return lambda f, x0: fo.iterate(fo.discretize(flow(f), scheme), x0, 1e-3, 1)


RUNS = {
    "newton": lambda f, x0: fo.iterate(fo.algorithms.newton(f), x0, max_steps=20),
    "regularized": lambda f, x0: fo.iterate(fo.algorithms.regularized_newton(f), x0, max_steps=2),
    "truncated": lambda f, x0: fo.iterate(fo.algorithms.discrete_gradient_descent(f), x0, 1e-3, 2),
    "implicit": _stepped(fo.flows.whiplash, "implicit_euler"),
    "discrete gradient": _stepped(fo.flows.gradient, "discrete_gradient"),
    "flow": lambda f, x0: fo.simulate(fo.flows.whiplash(f), x0, 1e-3, rtol=1e-4, atol=1e-6),
}


@pytest.mark.parametrize("name", RUNS)
def test_no_dense_matrix_is_formed(large, name):
    RUNS[name](fo.Objective.from_callables(*SCIPY), [0.9, 0.9])  # imports would count too
    tracemalloc.start()
    try:
        assert RUNS[name](large, np.full(N, 0.9)).success
        assert tracemalloc.get_traced_memory()[1] < 8 * N**2 / 2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("problem", [fo.problems.zakharov, fo.problems.griewank])
def test_a_dense_hessian_is_recognised_without_listing_its_entries(problem):
    dense = problem(300)
    assert fo.simulate(fo.flows.gradient(dense), np.full(300, 1e-9), 1e-8).success
    assert not spec_of(dense).sparse
    assert "pattern" not in vars(spec_of(dense).graph)
    total = " + ".join(f"x{i}" for i in range(300))
    assert spec_of(fo.Objective(f"y^2 ({total})/3")).sparse


@pytest.mark.parametrize("kind", ["mean_value", "gonzalez"])
def test_a_large_step_conserves_energy_and_is_exported(kind):
    f, x0 = fo.problems.rosenbrock(110), np.linspace(0.8, 1, 110)
    algorithm = fo.discretize(fo.flows.heavy_ball(f, 0), "discrete_gradient", kind=kind)
    run, scope = fo.iterate(algorithm, x0, 0.02, 1), {}
    assert run.f[1] + run.v[1] @ run.v[1] / 2 == pytest.approx(run.f[0], rel=1e-12)
    exec(algorithm.to_python(), scope)  # noqa: S102
    np.testing.assert_allclose(scope["iterate"](x0, 0.02, 1), run.x, rtol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_low_rank_matrices_behave_as_dense_ones(seed):
    a, b, c, d = np.random.default_rng(seed).normal(size=(4, 6))
    d[0] *= seed > 0  # a singular base

    def combined(outer, diag):
        first = diag(d) - 2 * outer(a, b) / 3
        return (first @ diag(c) + diag(c) @ outer(c, a)).T @ first

    thin, dense = combined(LowRank.outer, sparse.diags_array), combined(np.outer, np.diag)
    np.testing.assert_allclose([thin.diagonal(), thin[2]], [dense.diagonal(), dense[2]])
    thin, dense = (Arrays.join_blocks([2.0, a, b, block], [1, 6]) for block in (thin, dense))
    np.testing.assert_allclose(thin.toarray(), dense, atol=1e-13)
    solve, sign = Arrays.factor_with_sign(thin)
    np.testing.assert_allclose(dense @ solve(np.ones(7)), 1, rtol=1e-7)
    assert sign() == np.sign(np.linalg.det(dense))


def test_a_saddle_is_told_from_a_minimum_in_a_long_formula(large):
    assert "minimum" not in fo.iterate(fo.algorithms.adam(large), np.ones(N), 0.1).message
    saddle = fo.Objective(" + ".join(f"(x{i} - 1)^2/2" for i in range(3000)) + " - y^2")
    run = fo.iterate(fo.algorithms.gradient_descent(saddle), np.zeros(3001), 1)
    assert "a saddle, not a minimum (curvature -2)" in run.message
