"""Letters that end ranges, and text about arrays that could pass for something else."""

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from numpy.testing import assert_allclose

from flowopt import InputError, InputWarning, Objective

RANDOM = np.random.default_rng(3)
A, Q = RANDOM.normal(size=(5, 3)), RANDOM.normal(size=(3, 3))
b, c, x = RANDOM.normal(size=5), RANDOM.normal(size=3), RANDOM.normal(size=3)
DATA = {"A": A, "Q": Q, "b": b, "c": c}
MISFIT, SLOPE = np.mean((A @ x - b) ** 2), 2 * A.T @ (A @ x - b) / 5


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize(
    "text",
    [
        r"\frac1n \sum_{i=1}^n (a_i^T x - b_i)^2 + \|x\|^2",
        r"\frac{1}{m} \sum_{i=1}^{m} (\langle a_i, x \rangle - b_i)^2 + \sum_{j=1}^n x_j^2",
        r"\frac1n \sum_{i=1}^n (a_i^T x - b_i)^2 + \sum_{j=1}^d x_j^2",
        r"\sum_{1 \le i \le m} (a_i^T x - b_i)^2/m + \sum_{j=1,2,\ldots,n} x_j^2",
        r"\sum_{i=1,\dots,n} (a_i^T x - b_i)^2/n + x^T x",
        "sum((a_i^T x - b_i)^2, i, 1, n)/n + x^T x",
        r"f(x) = \sum_{i=1}^M (\sum_{j=1}^p a_{ij} x_j - b_i)^2/M + \sum_{j=1}^p x_j^2",
    ],
)
def test_a_letter_counts_what_its_index_runs_through(text, kind):
    f = Objective(text, data={"A": kind(A), "b": b})
    assert_allclose(f(x), MISFIT + x @ x)
    assert_allclose(f.gradient(x), SLOPE + 2 * x)


@pytest.mark.parametrize("letter", "dDN")
def test_other_letters_for_the_size(letter):
    f = Objective("10 # + x_# + sum_{i=1}^{#-1} x_i x_{i+1}".replace("#", letter), n=3)
    assert f([1, 2, 3]) == 30 + 3 + 8


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sum_{i=1}^n (a_i^T x)^2 + sum_{j=1}^n x_j^2", "n is 5 in another sum"),
        ("sum_{i=1}^m c_i x_i + sum_{i=1}^m b_i x_1", "m is 3 in another sum"),
        ("sum_{i=1}^{n-1} (a_i^T x)^2", "n may count the unknowns or the rows"),
        ("sum_{i=1}^{m-1} (a_i^T x)^2", "m has no fixed value"),
        ("sum_{i=1}^N sum_{j=1}^d x_i x_j", "N has no fixed value"),
        ("sum_{i=1}^d x_i + sum_{i=1}^n x_i", "d has no fixed value"),
        ("sum_i x_i + sum_{j=1}^i c_j x_j", "i has no fixed value"),
        ("x^T P x - c^T x", "give P in data="),
        ("sum_{1 <= i < n} (a_i^T x)^2", "n may count the unknowns or the rows"),
        ("sum_{i=1,3,...,n} c_i x_i", "expected a range"),
        ("√x^T x", "the root may end in two places"),
        ("x^T Q x/x^T x", "the divisor may end in two places"),
        ("x'*Q*x / x'*x", "the divisor may end in two places"),
        ("x @ Q @ x / x @ x", "the divisor may end in two places"),
    ],
)
def test_two_meanings_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        Objective(text, data=DATA)


def test_a_sympy_sum_to_n_does_not_stop_at_the_number_of_columns():
    (i, n), a, u = sp.symbols("i n", integer=True), sp.IndexedBase("A"), sp.IndexedBase("x")
    with pytest.raises(InputError, match="the 3 unknowns or the 5 rows of A"):
        Objective(sp.Sum(a[i, 0] * u[0], (i, 0, n - 1)), data={"A": A})
    first_row = Objective(sp.Sum(a[0, i] * u[i], (i, 0, n - 1)), data={"A": A})
    assert_allclose(first_row(x), A[0] @ x)


def test_dots_between_the_ends():
    assert Objective("sum_{i,j=1,...,n} i x_j", n=3)([1, 2, 4]) == 6 * 7
    assert Objective("sum_{i=1,...,2; j=2,...,n} i x_j", n=3)([1, 2, 4]) == 3 * 6
    assert Objective("max_{i=1,...,n} x_i", n=3)([1, 4, 2]) == 4
    assert Objective("x_1 prod_{k=1}^{n} k + sum_i x_i", n=3)([1, 0, 0]) == 7


def test_both_spellings_of_a_quotient_and_an_outer_product():
    assert_allclose(Objective("x^T Q x/(x^T x)", data=DATA)(x), x @ Q @ x / (x @ x))
    assert_allclose(Objective("(1/c)^T x", data=DATA)(x), np.sum(x / c))
    assert_allclose(Objective("‖xx^T - Q‖_F^2", data=DATA)(x), np.sum((np.outer(x, x) - Q) ** 2))


@pytest.mark.parametrize(
    ("text", "n", "message"),
    [
        ("norm(A x - b)^2/(2m)", None, "m is read as an unknown"),
        ("norm(B x - b)^2", None, "B is read as one unknown number"),
        ("sum_{i=1}^n (a_i^T x - b_i)^2", 3, "n is 3, but the data have 5 entries"),
    ],
)
def test_likely_slips_get_a_warning(text, n, message):
    with pytest.warns(InputWarning, match=message):
        Objective(text, n=n, data=DATA)
