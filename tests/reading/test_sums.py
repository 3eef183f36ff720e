"""Sums over an index, cases and LaTeX's decoration, against plain NumPy."""

import random
import re

import numpy as np
import pytest

from flowopt import InputError, Objective

X = np.array([0.7, -1.3, 0.4, 1.9])
COUNTS = np.arange(1, 5)
PAIRS = np.outer(X, X)
ABOVE = np.triu(PAIRS, 1).sum()

MEANINGS = {
    X @ X: [
        *["sum_{i=1}^{n} x_i^2", "sum_(i=1)^n x_i^2", "sum_i x_i^2", "sum(x_i^2)", "Σ x_i^2"],
        *["Σᵢ xᵢ²", "∑ᵢ₌₁ⁿ xᵢ²", "Σ_{i=1}^n (x_i)^2", "sum(x_i^2, i, 1, n)", r"\sum x_i x_i"],
        *["Sum(x[i]**2, (i, 1, n))", r"\sum\limits_{i=1}^nx_i^2", r"\sum^n_{k=1} x_kx_k"],
        *[r"\sum_1^n x_i^2", r"\sum_{1 \le i \le n} x_i^2", "sum_{i=0}^{n-1} x_(i+1)^2"],
        "x_1^2 + sum_{i=2}^{n-1} x_i^2 + x_n^2",
        "sum_{i=1}^{n/2} (x_{2i-1}^2 + x_{2*i}^2)",
        r"\[ f_{\text{Sphere}}(\mathbf{x}) = \sum_{i=1}^{n} x_{i}^{2} \,. \]",
        r"\begin{align} f(x_1, \ldots, x_n) &= x_1^2 \\ &\quad + \sum_{i>1} x_i^2, \end{align}",
    ],
    X[1:] @ X[:-1]: ["sum_{i=1}^{n-1} x_ix_{i+1}", "∑ᵢ₌₁ⁿ⁻¹ xᵢ xᵢ₊₁", "sum_{i<n} x[i] x[i+1]"],
    COUNTS @ X + 1: [r"\sum_i ix_i + 1", "1 + sum_i i*x_i"],
    ABOVE: [
        *[r"\sum_{i<j} x_i x_j", r"\sum_{1 \leq i < j \leq n} x_i x_j", "sum_{i>j} x_i x_j"],
        *[r"\sum_i \sum_{j>i} x_i x_j", r"\sum_{i \ne j} x_i x_j / 2", r"\sum_{i<j}^n x_ix_j"],
        r"\frac12 \sum_i x_i \sum_{j \neq i} x_j",
        r"\frac12 \sum_i \sum_{\substack{j=1 \\ j \ne i}}^n x_i x_j",
    ],
    PAIRS.sum(): [r"\sum_{i,j=1}^n x_i x_j", r"\sum_i x_i \sum_i x_i", "sum(x_i, i, 1, n)^2"],
    (np.cumsum(X) ** 2).sum(): [r"\sum_{i=1}^n \left( \sum_{j=1}^i x_j \right)^2"],
    X.prod() * X.sum(): [r"\prod_i x_i \sum_i x_i", r"\prod_{i=1}^n x_i \cdot \sum_{i=1}^n x_i"],
    X.prod() - 1: [r"\prod_{i=1}^n x_i - 1", "∏ᵢ xᵢ - 1"],
    np.abs(X).max(): [r"\max_i |x_i|", r"\max_{1 \le i \le n} \lvert x_i \rvert"],
    X @ 0.5**COUNTS / 4: [r"\frac1n \sum_i x_i 2^{-i}"],
    X.min(): ["min_i x_i"],
    np.cbrt(X).sum(): [r"\sum_i \sqrt[3]{x_i}"],
    np.floor(X) @ np.ceil(X): [r"\sum_i \lfloor x_i \rfloor \left\lceil x_i \right\rceil"],
    np.abs(1 - 2 * np.abs(X)).sum(): [r"\sum_i \left| 1 - 2 \left| x_i \right| \right|"],
    np.where(X < 0, -X, X**2).sum(): [
        r"\sum_i \begin{cases} x_i^2, & \text{if } x_i>0, \\ -x_i & \text{otherwise.}\end{cases}",
        r"\sum_i \begin{cases} 5 & x_i = 0 \\ -x_i & x_i < 0 \\ x_i^2 & x_i > 0 \\ \end{cases}",
    ],
}


@pytest.mark.parametrize(
    ("text", "expected"), [(text, value) for value, texts in MEANINGS.items() for text in texts]
)
def test_meaning(text, expected):
    assert Objective(text, n=4)(X) == pytest.approx(expected, rel=1e-13)


def test_an_index_runs_through_its_data():
    a, b = np.arange(12.0).reshape(3, 4), np.array([1.0, 2, 5])
    f = Objective(r"\sum_i (\sum_j a_{ij}x_j - b_i)^2 + b_3", data={"a": a, "b": b})
    assert f(X) == pytest.approx(((a @ X - b) ** 2).sum() + 5)


@pytest.mark.parametrize(
    ("text", "n", "message"),
    [
        ("sum_{i=1}^{n} x_i", None, "n=10"),
        ("sum_i x_i", None, "n=10"),
        ("sum_{i=1}^{m} x_i", 4, "m has no fixed value"),
        ("sum_i x_i^2 - cos(x_i)", 4, 'cos(▸x_i)": the index i is not bound'),
        ("sum_i x_i + i", 4, "sum_i (a + b)"),
        ("sum_i x_j", 4, "does not use the index i"),
        ("f(x) = sum_i (x_i - a)^2", 4, "a is not defined"),
        ("sum_i x_i x_j", 4, "binds the subscript of x_j"),
        ("sum_i x_i x", 4, "this is a vector"),
        ("sum_i x_i x1", 4, "needs a subscript"),
        ("sum_{i=1}^n-1 x_i", 4, "^{n-1}, or ^{n}"),
        ("sum_{i=1} x_i", 4, "upper end is missing"),
        ("sum_{i=1}^i x_i", 4, "index itself"),
        ("sum_{i=1}^{n/3} x_i", 4, "whole numbers"),
        ("1/sum_i x_i * x_1", 4, "(sum_i a_i) b"),
        ("prod_i x_i / 2", 4, "(prod_i a_i) b"),
        ("f(x) = sum_i c_i x_i", 4, "entries of c are not defined"),
        (r"\min_x x^2", None, "give only the function"),
        (r"x_1 + \cdots + x_n", 4, "write a sum"),
        (r"\sin^2(x)^2", None, "argument or the whole"),
        (r"\begin{cases} x \\ 1 & x > 0 \end{cases}", None, "needs a condition"),
        (r"x^2 \\ y^2", None, "▸"),
        pytest.param("sum_i " * 5000 + "x_i", 4, "100 levels", id="deep"),
    ],
)
def test_refusal(text, n, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Objective(text, n=n)


def test_names_that_only_look_like_operators():
    assert Objective("sum_sq + max_x^2 + Σ").names == ("max_x", "sum_sq", "Σ")


def random_term(rng, indices, depth):
    """Text, and the function of the indices' values that it stands for."""
    i = rng.choice(indices) if indices else None
    if i and (depth == 0 or rng.random() < 0.2):
        text = rng.choice(["x_#", "x_{#}", "x[#]"]).replace("#", i)
        if rng.random() < 0.3:
            return f"{i} {text}", lambda at: at[i] * X[at[i] - 1]
        return text, lambda at: X[at[i] - 1]
    if i and rng.random() < 0.5:
        (a, f), (b, g) = (random_term(rng, indices, depth - 1) for _ in range(2))
        return rf"\left({a} - \cos({b})\right)", lambda at: f(at) - np.cos(g(at))
    j, low = "ijkl"[len(indices)], rng.choice([1, 2])
    high = rng.choice(["n", "3", *indices])
    body, f = random_term(rng, [*indices, j], depth - 1)
    word, join = rng.choice([("sum", np.sum), ("prod", np.prod)])
    spellings = [
        rf"\{word}\limits_{{{j}={low}}}^{high} ({body})",
        f"{word}_{{{low} <= {j} <= {high}}} ({body})",
        f"{word}({body}, {j}, {low}, {high})",
    ]

    def value(at):
        last = {"n": 4, "3": 3, **at}[high]
        return join([f({**at, j: m}) for m in range(low, last + 1)])

    return rng.choice(spellings), value


def test_random_sums_mean_what_loops_mean():
    rng = random.Random(0)
    for _ in range(80):
        text, value = random_term(rng, [], 3)
        f = Objective(f"{text} + sum_i x_i", n=4)
        assert f(X) == pytest.approx(value({}) + X.sum(), rel=1e-10), text


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
def test_any_typeset_text_is_an_objective_or_refused():
    common = [r"\sum_{i=1}^n ", "sum_j ", r"\prod_i ", "x_i", "x_j", "x_{i+1}", *"+- 2in"]
    rare = [
        r"\sum",
        r"\max_",
        r"Σᵢ",
        r"∑",
        r"sum(",
        r",i,1,n)",
        r"_{",
        r"_",
        r"^",
        r"{",
        r"}",
        r"(",
        r")",
        r"[",
        r"]",
        r"=",
        r"<",
        r"\ne",
        r",",
        r".",
        r"&",
        r"\\",
        r"\begin{cases}",
        r"x[",
        r"x_",
        r"\end{cases}",
        r"\text{if}",
        r"\text{otherwise}",
        r"\left|",
        r"\rvert",
        r"\lfloor",
        r"\rfloor",
        r"\sqrt[",
        r"\substack{",
        r"x_n",
        r"\mathbf{x}",
        r"\dots",
        r"f(x)=",
        r"_{i<j}",
        r"₌",
        r"ⁿ",
        r"/",
        r"x_{ij}",
        r"x_0",
    ]
    rng, accepted = random.Random(0), 0
    for _ in range(4000):
        words = [rng.choice(rng.choice([common, common, rare])) for _ in range(rng.randint(1, 7))]
        try:
            f = Objective("".join(words), n=rng.choice([3, 3, None]))
        except InputError as refusal:
            assert len(str(refusal).splitlines()) == 1
        else:
            accepted += 1
            assert f.n > 0
    assert accepted > 100


def test_a_multiple_of_the_index_is_one_subscript():
    f = Objective("sum_{i=1}^{n/2} (x_{2i-1}x_{2i} + ix_{2 i}^2)", n=4)
    assert f([2, 3, 5, 7]) == 2 * 3 + 3**2 + 5 * 7 + 2 * 7**2
    with pytest.raises(InputError, match=r"two meanings; write _\{2i\}"):
        Objective("sum_{i=1}^{n/2} x_2i", n=4)


def test_a_pair_of_indices_is_no_product():
    with pytest.raises(InputError, match="entries of x"):
        Objective("sum_i sum_j x_{ij}", n=2)


def test_a_vector_that_the_data_lack_is_pointed_out():
    with pytest.warns(UserWarning, match="b is read as one unknown number"):
        Objective("norm(A x - b)^2", data={"A": np.eye(2)})
