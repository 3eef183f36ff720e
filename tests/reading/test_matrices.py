"""Objectives in vectors and matrices, against NumPy."""

import random
import re

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp, softmax

from flowopt import InputError, Objective

RANDOM = np.random.default_rng(0)
A, Q = RANDOM.normal(size=(4, 3)), RANDOM.normal(size=(3, 3))  # Q is not symmetric
b, c, POINT = RANDOM.normal(size=4), RANDOM.normal(size=3), RANDOM.normal(size=3)
y = np.array([1.0, -1, -1, 1])
DATA = {"A": A, "Q": Q, "b": b, "c": c, "y": y}

SPELLINGS = [
    (
        lambda x: norm(A @ x - b) ** 2,
        r"""norm(A x - b)^2; \|Ax - b\|_2^2; \|Ax-b\|^2_2; ‖Ax − b‖₂²; ||A*x - b||^2
        \left\lVert A x - b \right\rVert_{2}^{2}; np.linalg.norm(A @ x - b)**2
        (Ax - b)^T (Ax - b); (A*x - b)'*(A*x - b); sum((A x - b).^2); ((A @ x - b)**2).sum()
        x^T A^T A x - 2 b^T A x + b^Tb; xᵀAᵀAx - 2bᵀAx + ‖b‖²; x^T (A^T A) x - 2<b, Ax> + b·b
        4 mean((A.dot(x) - b)^2); f(w) = norm(Aw - b)^2; \|A\theta - b\|^2; sum_squares(b - A z)""",
    ),
    (
        lambda x: x @ Q @ x / 2 - c @ x,
        r"""\frac{1}{2} x^T Q x - c^T x; \frac12 x^\top Q x - c^{\top}x; x' Q x/2 - c'x
        0.5*x.T @ Q @ x - c @ x; x @ Q @ x / 2 - np.dot(c, x); ½⟨x, Qx⟩ − ⟨c, x⟩
        \langle Q x/2 - c, x \rangle; x^{\mathsf{T}}(Q + Q^T)x/4 - c \cdot x; ‖x‖_Q^2/2 - sum(c*x)
        tr(Q x x^T)/2 - 1^T (c ⊙ x); quad_form(u, Q)/2 - \mathbf{1}^T diag(c) u""",
    ),
    (
        lambda x: norm(A @ x - b, 1),
        r"norm(A x - b, 1); \|Ax-b\|_1; ||Ax-b||_1; ‖Ax-b‖₁; sum(|A x - b|); \|Ax-b\|_{\ell_1}",
    ),
    (
        lambda x: norm(A @ x - b, np.inf),
        r"norm(A@x - b, ord=np.inf); \|Ax-b\|_\infty; ‖Ax-b‖_∞; ‖Ax-b‖∞; max(abs(A x - b))",
    ),
    (lambda x: norm(x - c, 3) ** 3, "norm(x - c, 3)^3; ‖w - c‖_3^3"),
    (lambda x: norm(x - c) ** 3, "norm(x - c)^3; norm(c - x) (x - c)·(x - c)"),
    (
        lambda x: logsumexp(A @ x + b),
        r"log(sum(exp(A x + b))); logsumexp(Ax+b); \log(1^T e^{Ax+b})",
    ),
    (
        lambda x: np.logaddexp(0, -y * (A @ x)).sum(),
        r"""sum(log(1 + exp(-y .* (A w)))); np.sum(np.log1p(np.exp(-y * (A @ w))))
        sum(softplus(-y .* A w)); -sum(log(sigmoid(y \odot (Aw)))); sum(softplus(-diag(y) A w))""",
    ),
    (
        lambda x: x @ (A.T @ A + 2 * np.eye(3)) @ x,
        "x^T (A^T A + 2 I) x; x'*(A'*A + 2*eye(3))*x; norm(A x)^2 + 2 norm(x x^T, 'fro')",
    ),
    (lambda x: np.maximum(x - c, 0).sum(), "sum(max(x - c, 0)); sum(where(x > c, x - c, 0))"),
    (
        lambda x: norm(A @ x - b) ** 2,
        r"""\sum_{i=1}^{4} (a_i^T x - b_i)^2; \sum_i (A_i x - b_i)^2; sum((A[i] @ x - b[i])^2)
        \sum_i (\langle a_i, w \rangle - b_i)^2; \sum_i (\sum_j A_{ij} x_j - b_i)^2
        \sum_{i=1}^4 (Ax - b)_i^2; \sum_i (\sum_{j=1}^n a_{ij} x_j - b_i)^2
        sum_i (x·a_i - b_i)^2""",
    ),
    (lambda x: norm(x - A) ** 2, r"\sum_{i=1}^4 \|x - a_i\|^2"),
    (lambda x: x @ x + c @ x, r"\sum_{i=1}^3 x_i^2 + c^T x; sum(x_i^2) + sum(c x)"),
    (lambda x: np.maximum(1 - y * (A @ x), 0).sum(), r"\sum_i (1 - y_i a_i^T x)_+"),
    (lambda x: max(A @ x + b), r"\max_i (a_i^\top x + b_i); max(A x + b)"),
    (lambda x: c @ softmax(x), "c^T softmax(x); sum(c exp(x)/sum(exp(x)))"),
    (lambda x: min(x * c) + np.prod(x), "min(x .* c) + prod(x)"),
    (lambda x: norm(np.diff(x)) ** 2 + c @ x / 4, "norm(diff(x))^2 + c^T x/len(b)"),
]
CASES = [(text.strip(), f) for f, texts in SPELLINGS for text in re.split("[;\n]", texts)]


@pytest.mark.parametrize(("text", "expected"), CASES, ids=[text for text, _ in CASES])
def test_spellings(text, expected):
    assert Objective(text, data=DATA)(POINT) == pytest.approx(expected(POINT), rel=1e-12)


def closed_forms(A, Q, b, c, y, x):
    """The text, value, gradient and Hessian of each."""
    r, p, s = A @ x - b, softmax(A @ x + b), expit(-y * (A @ x))
    yield "norm(A x - b)^2/2", r @ r / 2, A.T @ r, A.T @ A
    yield "x^T Q x/2 - c^T x", x @ Q @ x / 2 - c @ x, (Q + Q.T) @ x / 2 - c, (Q + Q.T) / 2
    yield "x^T A^T A x/2", (A @ x) @ (A @ x) / 2, A.T @ A @ x, A.T @ A
    curvature = (A.T * p) @ A - np.outer(A.T @ p, A.T @ p)
    yield "log(sum(exp(A x + b)))", logsumexp(A @ x + b), A.T @ p, curvature
    loss, curvature = np.logaddexp(0, -y * (A @ x)).sum(), (A.T * s * (1 - s)) @ A
    text = "sum(log(1 + exp(-y .* (A w)))) + norm(w)^2/2"
    yield text, loss + x @ x / 2, x - A.T @ (y * s), curvature + np.eye(len(x))


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("m", "n"), [(4, 3), (300, 120)])
def test_derivatives(form, m, n):
    rng = np.random.default_rng(m)
    A, Q = (rng.normal(size=(rows, n)) * (rng.random((rows, n)) < 0.5) for rows in (m, n))
    b, y, (c, x) = rng.normal(size=m), rng.choice([-1.0, 1], m), rng.normal(size=(2, n)) / n**0.5
    data = {"A": form(A), "Q": form(Q), "b": b, "c": c, "y": y}
    for text, value, gradient, hessian in closed_forms(A, Q, b, c, y, x):
        f = Objective(text, data=data)
        assert f(x) == pytest.approx(value, rel=1e-11), text
        assert_allclose(f.gradient(x), gradient, atol=1e-10, err_msg=text)
        assert_allclose(f.hessian(x), hessian, atol=1e-10, err_msg=text)


def test_a_squared_norm_is_smooth_at_zero():
    f = Objective("norm(x)^2", n=3)
    assert_allclose(f.gradient(np.zeros(3)), 0)
    assert_allclose(f.hessian(np.zeros(3)), 2 * np.eye(3))


def test_numbers_beside_a_vector():
    f = Objective("norm(A w + d - b)^2 + λ‖w‖_1", data=DATA, parameters={"λ": 2})
    values = dict(zip(["w_1", "w_2", "w_3", "d"], [*POINT, 0.5], strict=True))
    expected = norm(A @ POINT + 0.5 - b) ** 2 + 2 * norm(POINT, 1)
    assert f([values[name] for name in f.names]) == pytest.approx(expected)


def test_unknowns_that_are_all_numbers():
    f = Objective("norm(p exp(-q b) - y)^2", data=DATA)
    assert f([2, 3]) == pytest.approx(norm(2 * np.exp(-3 * b) - y) ** 2)
    f = Objective("sum((mu - b)^2)", variables=["mu"], data=DATA)
    assert f([2]) == pytest.approx(norm(2 - b) ** 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("norm(A x - c)", "a vector of 4 entries does not fit c (a vector of 3 entries)"),
        ("x^T Q x + norm(A^T x)", '▸x)": A^T (a 3×4 matrix) does not fit x (a vector of 3'),
        ("norm(A b + x)", "the transpose of the matrix would fit"),
        ("x Q x + c^T x", "write u^T A"),
        ("A x - b", "an objective is a number, but this is a vector of 4 entries"),
        ("c * x", "an inner product such as c^T x"),
        ("norm(x^T - c)", "transpose one of them"),
        ("x^T Q^2 x", "write A A for the matrix product or A.^2"),
        ("x^T (Q + 1) x", "write c I"),
        ("norm(A) + c^T x", "only the Frobenius norm"),
        ("norm(x - c, 0)", "the order of a norm"),
        ("c^T x + x[0]", "count from 1"),
        ("c^T x + sum(y_i b[x])", "is one number, and not a vector of 3 entries"),
        ("sum(c^T x)", "here it has a number"),
        ("np.sum(A x, axis=0)", "no option such as axis="),
        ("sum((mu - b)^2)", "variables=['mu'] for a number, or its length as n="),
        ("norm(A x - b)^2/n", "n="),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Objective(text, data=DATA)


def test_a_length_that_nothing_shows():
    with pytest.raises(InputError, match="z is used as a vector, but nothing shows its length"):
        Objective("norm(z)^2 + c^T x", data={"b": b, "c": c})


def test_the_rows_of_a_matrix_called_x():
    text = r"\frac{1}{T} \sum_{i=1}^T \log(1 + \exp(-y_i \mathbf{w}^\top \mathbf{x}_i))"
    f = Objective(text, data={"X": A, "y": y, "T": 4})
    assert_allclose(f.gradient(POINT), -A.T @ (y * expit(-y * (A @ POINT))) / 4)


def test_a_matrix_of_one_column():
    f = Objective("norm(A x - b)^2", data={"A": A[:, :1], "b": b})
    assert f([2]) == pytest.approx(norm(2 * A[:, 0] - b) ** 2)


def test_a_declared_t_is_not_taken_for_a_transpose():
    with pytest.raises(InputError, match="ambiguous"):
        Objective("x^T x", n=3, parameters={"T": 2})
    assert Objective(r"(x^\top x)^T", n=2, parameters={"T": 2})([1, 2]) == 25


def random_vector(rng, size, depth):
    """The text of a vector of this size, and its value at POINT."""
    if depth == 0:
        return rng.choice([("x", POINT), ("c", c)] if size == 3 else [("b", b), ("y", y)])
    (u, first), (v, second) = (random_vector(rng, size, depth - 1) for _ in range(2))
    (w, other), (s, number) = random_vector(rng, 7 - size, depth - 1), random_number(rng, depth - 1)
    matrix, entries = ("A", A) if size == 4 else (rng.choice(["A^T", "A.T", "A'", "Aᵀ"]), A.T)
    choices = [
        (f"({u} - {v})", first - second),
        (f"({u} {rng.choice(['.*', '*', '⊙'])} {v})", first * second),
        (f"({matrix}{rng.choice([' ', '*', ' @ '])}{w})", entries @ other),
        (f"({s} {u})", number * first),
        (f"({u} {v}^T {u})", first * (second @ first)),
        (f"tanh({u})", np.tanh(first)),
    ]
    return rng.choice(choices)


def random_number(rng, depth):
    size = rng.choice([3, 4])
    (u, first), (v, second) = (random_vector(rng, size, depth) for _ in range(2))
    choices = [
        (rng.choice([f"({u}^T {v})", f"⟨{u}, {v}⟩", f"({u} · {v})"]), first @ second),
        (f"(‖{u}‖_2^2)", first @ first),
        (f"mean({u})", first.mean()),
    ]
    return rng.choice(choices)


def test_random_formulas():
    rng = random.Random(0)
    for _ in range(40):
        text, value = random_number(rng, 2)
        f = Objective(f"{text} + c^T x", data=DATA)
        assert f(POINT) == pytest.approx(value + c @ POINT, rel=1e-9), text


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
def test_damaged_formulas_are_read_or_refused():
    rng = random.Random(1)
    pieces = [*"AQbcxI1'()|‖⟨⟩<,@*^_·ᵀ ", "^T", ".*", "sum(", "norm(", "diag(", "_2", ".sum()"]
    refused = 0
    for _ in range(400):
        text = rng.choice(CASES)[0]
        place = rng.randrange(len(text))
        text = text[:place] + rng.choice(pieces) + text[place + rng.randrange(3) :]
        try:
            Objective(text, data=DATA)
        except InputError:
            refused += 1
    assert 200 < refused < 400


def test_sympy_matrices():
    m, n = sp.symbols("m n", integer=True)
    shapes = {"A": (m, n), "Q": (n, n), "b": (m, 1), "c": (n, 1), "x": (n, 1)}
    A_, Q_, b_, c_, x = (sp.MatrixSymbol(name, *shape) for name, shape in shapes.items())
    r, residual = A_ * x - b_, A @ POINT - b
    for formula, value in [
        (r.T * r / 2, residual @ residual / 2),
        ((r.T * r)[0, 0] / m, residual @ residual / 4),
        (x.T * (Q_**2 + sp.Identity(n)) * x - c_.T * x, POINT @ (Q @ Q @ POINT + POINT - c)),
        (sp.log(sp.Trace(sp.OneMatrix(1, m) * r.applyfunc(sp.exp))), logsumexp(residual)),
        (c_.T * sp.HadamardProduct(x, x), c @ POINT**2),
    ]:
        assert Objective(formula, data=DATA)(POINT) == pytest.approx(value), formula
    with pytest.raises(InputError, match=r"shape \(3, 3\) in the formula, but \(4, 3\)"):
        Objective(x.T * sp.MatrixSymbol("A", n, n) * x, data=DATA, n=3)


@pytest.mark.parametrize("first", [0, 1])
def test_sympy_data_count_from_where_they_fit(first):
    (i, j), (A_, b_, x) = sp.symbols("i j", integer=True), map(sp.IndexedBase, "Abx")
    row = sp.Sum(A_[i, j] * x[j], (j, first, 2 + first))
    f = Objective(sp.Sum((row - b_[i]) ** 2, (i, first, 3 + first)), data=DATA)
    assert_allclose(f.gradient(POINT), 2 * A.T @ (A @ POINT - b))


def test_a_long_sympy_sum_is_not_written_out(monkeypatch):
    monkeypatch.delattr(sp.Sum, "doit")
    monkeypatch.setattr(sp.Basic, "doit", None)
    (i, n), x = sp.symbols("i n", integer=True), sp.IndexedBase("x")
    formula = sp.Sum((x[i + 1] - x[i]) ** 2 / i, (i, 1, n - 1))
    point = RANDOM.normal(size=20_000)
    expected = (np.diff(point) ** 2 / np.arange(1, 20_000)).sum()
    assert Objective(formula, n=20_000)(point) == pytest.approx(expected)
    assert Objective(sp.Product(x[i] + i, (i, 1, n)), n=3)([1, 1, 1]) == 24
    with pytest.raises(InputError, match="n=10"):
        Objective(formula)
