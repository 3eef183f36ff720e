"""Sums over an index, against NumPy, both written out and as loops."""

import pickle

import numpy as np
import pytest
from scipy import sparse, special

import flowopt as fo
from flowopt.faces import spec_of

ROSENBROCK = "sum_{i=1}^{n-1} (100 (x_{i+1} - x_i^2)^2 + (1 - x_i)^2)"
AX = "(sum_{j=1}^n A_{i,j} x_j)"


def data_of(n):
    rng = np.random.default_rng(n)
    S = sparse.random_array((n, n), density=min(3 / n, 1), random_state=rng, format="csr")
    return {"A": rng.normal(size=(n + 2, n)), "b": rng.normal(size=n + 2), "S": S}


def counted(x):
    return np.arange(1, len(x) + 1)


def largest(values):
    return values[np.argmax(values.real)]


# The size at which it runs as loops, and the same in NumPy, which takes complex x.
CASES = {
    ROSENBROCK: (600, lambda x, d: np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)),
    "sum_{i=1}^{n/2} (i (x_{2i} - x_{2i-1}^2)^2)": (
        1200,
        lambda x, d: counted(x[::2]) @ (x[1::2] - x[::2] ** 2) ** 2,
    ),
    "sum_{i=1}^n (x_1 x_i^2 x_{n+1-i})": (1201, lambda x, d: x[0] * x**2 @ x[::-1]),
    "prod_{i=1}^n cos(x_i/sqrt(i))": (1200, lambda x, d: np.prod(np.cos(x / counted(x) ** 0.5))),
    "sum_{i=1}^n sum_{j=1}^n cos(x_i x_j + j)": (
        40,
        lambda x, d: np.cos(np.outer(x, x) + counted(x)).sum(),
    ),
    "sum_{i=1}^n (sum_{j=1}^i x_j)^2": (100, lambda x, d: np.sum(np.cumsum(x) ** 2)),
    "sum_{i=1}^n (x_i - sum_{j=1}^n x_j^2)^2": (1200, lambda x, d: np.sum((x - x @ x) ** 2)),
    "sum_{i=1}^{n-2} (sum_{j=0}^2 x_{i+j}^2)^2": (
        400,
        lambda x, d: np.sum(np.convolve(x**2, [1, 1, 1], "valid") ** 2),
    ),
    f"sum_{{i=1}}^{{n+2}} ({AX} - b_i)^2": (60, lambda x, d: np.sum((d["A"] @ x - d["b"]) ** 2)),
    f"max_{{i=1}}^{{n+2}} ({AX} - b_i)^2": (60, lambda x, d: largest((d["A"] @ x - d["b"]) ** 2)),
    "sum_{i=1}^n sum_{j=1}^n (S_{j,i} x_i x_j)": (100, lambda x, d: x @ (d["S"] @ x)),
    "sum_{i=1}^n sum_{j=1}^n (S_{i,j} (x_i - x_j)^4)": (
        100,
        lambda x, d: np.sum(d["S"].toarray() * (x[:, None] - x) ** 4),
    ),
}


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize("formula", CASES)
def test_values_and_derivatives_are_numpys(formula, is_large):
    size, plain = CASES[formula]
    n = size if is_large else 4
    data = data_of(n) if n <= 100 else {}
    f = fo.Objective(formula, n=n, data=data)
    assert (spec_of(f).formula is None) == is_large
    x, u = np.random.default_rng(0).normal(size=(2, n))
    assert f(x) == pytest.approx(plain(x, data), rel=1e-11)
    assert f.gradient(x) @ u == pytest.approx(plain(x + 1e-30j * u, data).imag * 1e30, rel=1e-10)
    change = (f.gradient(x + 1e-6 * u) - f.gradient(x - 1e-6 * u)) / 2e-6
    for product in (f.hessian_vector(x, u), f.hessian(x) @ u):
        np.testing.assert_allclose(product, change, atol=1e-6 * abs(change).max())


@pytest.mark.parametrize("small", [[], [0], [1e-17], [0, 0], [0, 1e-9], [0, 0, 0], [0] * 4])
def test_a_long_product_has_its_derivatives_at_zeros(small):
    f = fo.Objective("prod_{i=1}^n x_i", n=2000)
    x = np.resize([-1.25, 0.8, 1, 1], f.n)
    x[: len(small)] = small
    slopes = [np.prod(np.delete(x, i)) for i in range(6)]
    bends = [0, *(np.prod(np.delete(x, [0, i])) for i in range(1, 6))]
    np.testing.assert_allclose(f.gradient(x)[:6], slopes, rtol=1e-11)
    np.testing.assert_allclose(f.hessian_vector(x, np.eye(1, f.n)[0])[:6], bends, 1e-11, 1e-14)


@pytest.mark.parametrize("n", [5, 30_001])
def test_log_sum_exp_takes_arguments_of_any_size(n):
    f = fo.Objective("log(sum_{i=1}^n exp(x_i))", n=n)
    for shift in (-1e4, 0, 1e4):
        x = np.random.default_rng(0).normal(size=n) + shift
        assert f(x) == pytest.approx(special.logsumexp(x), rel=1e-14)
        np.testing.assert_allclose(f.gradient(x), special.softmax(x), rtol=1e-10)


def test_a_long_sum_goes_the_whole_way(tmp_path):
    b = np.linspace(1, 2, 3000)
    f = fo.Objective("sum_{i=1}^n (a (x_i - b_i)^2/2)", parameters={"a": 1}, data={"b": b})
    assert f.names[::2999] == ("x_1", "x_3000") and len(str(f)) < 200 and r"\sum" in f.latex()
    descent = fo.algorithms.gradient_descent(pickle.loads(pickle.dumps(f)))
    run = fo.iterate(descent, 0 * b, step=0.5)
    assert (run.status, run.kind) == ("converged", "minimum")
    run.save(tmp_path / "run.npz")
    np.testing.assert_allclose(fo.load(tmp_path / "run.npz").x[-1], b, rtol=1e-6)
    path = fo.simulate(fo.flows.gradient(f), 0 * b, 1)
    np.testing.assert_allclose(path.x[-1], b * (1 - np.exp(-1)), rtol=1e-6)
    assert list(fo.sweep(descent, [0 * b, 2 * b], step=0.5).status) == ["converged"] * 2


def test_the_identity_includes_the_data():
    def identity(b):
        f = fo.Objective("sum_{i=1}^n (x_i - b_i)^2", data={"b": b})
        return spec_of(f).source.identity()

    b = np.arange(3000.0)
    assert identity(b) == identity(b.copy()) != identity(np.r_[b[:-1], 0])


def test_a_long_sum_is_written_out_on_request_up_to_a_limit():
    f = fo.Objective("sum_{i=1}^n (i x_i^2 + x_i)", n=1100)
    assert f.expr.coeff(f.variables[6], 2) == 7
    with pytest.raises(fo.InputError, match="use a smaller n"):
        _ = fo.Objective(ROSENBROCK, n=100_000).expr


def test_subscripts_may_count_from_zero():
    assert fo.Objective("sum_{i=0}^{n-1} x_i^2", n=2).names == ("x_0", "x_1")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("sum_{i=1}^n (x_{i+1} - x_i)^2", {"n": 5}, "uses x_6, but the variables are x_1 to x_5"),
        ("sum_{i=1}^n (x_{i-1} - x_i)^2", {"n": 9000}, "uses x_0, but"),
        ("sum_{i=1}^n (b_i x_i)", {"n": 3, "data": {"b": [1, 2]}}, "entry 3 of b"),
        ("sum_{i=1}^n (x_i/(i - 2))", {"n": 3}, "at i = 2"),
        ("sum_{i=1}^n (x_i/(i - 2))", {"n": 9000}, "at i = 2"),
        ("sum_{i=1}^n (b_i x_i)", {"data": {"b": [1, np.nan]}}, "missing value in row 1"),
        ("sum_{i=1}^n (sum_{j=1}^i x_j)^2", {"n": 100_000}, "limit is 20,000,000"),
        ("sum_{i=1}^n (sum_{j=1}^i x_j^2)^2", {"n": 1000}, "at most 64 values"),
        ("sum_{i=1}^n x_i^2", {"n": 10**9}, "limit"),
    ],
)
def test_what_is_wrong_is_named(formula, options, message):
    with pytest.raises(fo.InputError, match=message):
        fo.Objective(formula, **options)
