"""Each problem against its textbook formula, written out in NumPy."""

import numpy as np
import pytest
from numpy import cos, pi
from scipy import optimize

import flowopt as fo


def numbers(x):
    return np.arange(1, len(x) + 1)


def zakharov(x):
    s = numbers(x) @ x / 2
    return x @ x + s**2 + s**4


def beale(x):
    return sum((c - x[0] + x[0] * x[1] ** i) ** 2 for i, c in enumerate([1.5, 2.25, 2.625], 1))


def branin(x):
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * pi**2) + 5 * x[0] / pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(x[0]) + 10 - 0.39788735772973816


FORMULAS = {
    "beale": beale,
    "bohachevsky": lambda x: x**2 @ [1, 2] - cos(pi * x * [3, 4]) @ [0.3, 0.4] + 0.7,
    "branin": branin,
    "dixon_price": lambda x: (x[0] - 1) ** 2 + numbers(x)[1:] @ (2 * x[1:] ** 2 - x[:-1]) ** 2,
    "griewank": lambda x: x @ x / 4000 - np.prod(cos(x / np.sqrt(numbers(x)))) + 1,
    "quadratic": lambda x: 10 ** np.linspace(0, 1, len(x)) @ x**2 / 2,
    "rastrigin": lambda x: np.sum(10 + x**2 - 10 * cos(2 * pi * x)),
    "rosenbrock": optimize.rosen,
    "scaled_squares": lambda x: np.sum((5 * x - 1) ** 2) / 2,
    "softplus_bowl": lambda x: np.log(np.exp(x[0]) + 1) - x[0] / 2 + x[0] ** 2 / 2,
    "styblinski_tang": lambda x: np.sum((x**4 - 16 * x**2 + 5 * x) / 2 + 39.16616570377142),
    "zakharov": zakharov,
}
# From section IV of Rotondo and Jha.
DOMAINS = {
    "bohachevsky": (-100, 100), "zakharov": (-5, 10), "dixon_price": (-10, 10),
    "rosenbrock": (-5, 10), "beale": (-4.5, 4.5), "branin": [(-5, 10), (0, 15)],
    "styblinski_tang": (-5, 5), "griewank": (-600, 600), "rastrigin": (-5.12, 5.12),
}  # fmt: skip
FIXED = ["beale", "bohachevsky", "branin", "softplus_bowl"]
SIZED = [name for name in fo.problems.__all__ if name not in FIXED]
CASES = [(name, ()) for name in FIXED] + [(name, (n,)) for name in SIZED for n in (2, 3, 12)]


@pytest.mark.parametrize(("name", "size"), CASES)
def test_the_formula_is_the_textbook_one(name, size):
    f = getattr(fo.problems, name)(*size)
    for x in np.random.default_rng(0).uniform(*f.domain.T, (10, f.n)):
        assert f(x) == pytest.approx(FORMULAS[name](x), rel=1e-12)


@pytest.mark.parametrize(("name", "size"), CASES)
def test_the_minimisers_are_strict_and_inside_the_domain(name, size):
    f, formula = getattr(fo.problems, name)(*size), FORMULAS[name]
    for best in f.minima:
        assert formula(best) == pytest.approx(np.log(2) * (name == "softplus_bowl"), abs=1e-12)
        slope = [formula(best + 1e-30j * unit).imag * 1e30 for unit in np.eye(f.n)]
        np.testing.assert_allclose(slope, 0, atol=1e-12)
        assert np.linalg.eigvalsh(f.hessian(best)).min() > 0
        assert np.all((f.domain[:, 0] < best) & (best < f.domain[:, 1]))


@pytest.mark.parametrize(("name", "size"), [case for case in CASES if case[1] in ((), (2,))])
def test_a_search_finds_no_lower_point_and_no_other_minimiser(name, size):
    f, formula = getattr(fo.problems, name)(*size), FORMULAS[name]
    least = formula(f.minima[0])
    for start in np.random.default_rng(1).uniform(*f.domain.T, (25, f.n)):
        found = optimize.minimize(formula, start, bounds=f.domain)
        assert found.fun > least - 1e-12
        if found.fun < least + 1e-6:
            assert np.linalg.norm(f.minima - found.x, axis=1).min() < 1e-2


@pytest.mark.parametrize("name", DOMAINS)
def test_the_domains_are_the_published_ones(name):
    expected = np.broadcast_to(DOMAINS[name], (2, 2))
    np.testing.assert_array_equal(getattr(fo.problems, name)().domain, expected)


def test_a_quadratic_has_the_condition_number_asked_for():
    assert np.linalg.cond(fo.problems.quadratic(7, 1e4).hessian([0] * 7)) == pytest.approx(1e4)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rosenbrock", {"n": 1}, "at least 2"),
        ("rastrigin", {"n": 2.5}, "whole number"),
        ("quadratic", {"condition": 0.5}, "at least 1"),
        ("scaled_squares", {"alpha": 0}, "positive"),
    ],
)
def test_bad_sizes_are_refused(name, options, message):
    with pytest.raises(fo.InputError, match=message):
        getattr(fo.problems, name)(**options)
