"""Closed forms of weighted objectives, and the weighted linearisation."""

import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy
from scipy import integrate

import flowopt as fo

KERNELS = ["box", "gaussian"]
# At (0.7, -0.4) under a box of half-width 0.3.
REFERENCE = {
    "bohachevsky": [1.4954915028125224, -2.3453559924999428],
    "zakharov": [1.3384999999999998, -0.9230000000000002],
    "dixon_price": [0.6799999999999978, 1.2799999999999914],
    "rosenbrock": [273.8000000000001, -184.0],
    "beale": [-8.180120599999999, 0.14798840000000002],
    "branin": [-21.218465245476352, -10.706182686223208],
    "styblinski_tang": [-7.887999999999996, 8.7],
    "griewank": [0.6051725787218892, -0.14777049550880048],
    "rastrigin": [-28.750283239582277, -19.43389981249814],
}
PRODUCTS = [
    "x^2 sin(x) y", "exp(x) cos(y)", "sin(x)^2 + cos(y)^3", "sin(x + 2y) x y",
    "x y^2 exp(x - y) sin(3x)",
    "cosh(x) sinh(x + y) x", "(sin(x) + y)^3", "(x^2 + y^2 - 1)^3", "x*2^x + y/exp(y)",
    "(exp(x) - 1)^2 y", "sin(x) sin(pi x) cos(y/3 + 1)", "sqrt(exp(x)) x + exp(y)^-2", "-x (x y)/3",
]  # fmt: skip


def peer(f, kernel, widths, at):
    """The mean of f, its gradient and its Hessian, by SymPy's derivatives and a long Gauss rule."""
    rule = {"box": np.polynomial.legendre.leggauss, "gaussian": np.polynomial.hermite_e.hermegauss}
    nodes, weights = rule[kernel](90)
    grid = np.meshgrid(
        *(c + w * nodes for c, w in zip(at, np.broadcast_to(widths, 2), strict=True))
    )
    weights = np.outer(weights, weights) / weights.sum() ** 2
    e, z = f.expr.subs(dict(f.parameters)), f.variables
    parts = [e, *(e.diff(a) for a in z), *(e.diff(a).diff(b) for a in z for b in z)]
    return [np.sum(weights * values) for values in sympy.lambdify(z, parts)(*grid)]


def assert_matches_peer(f, kernel, widths, at):
    w = fo.weighted(f, kernel, widths)
    assert (w.method, w.error(at)) == ("closed form", 0)
    expected = peer(f, kernel, widths, at)
    found = [w(at), *w.gradient(at), *w.hessian(at).ravel()]
    np.testing.assert_allclose(found, expected, atol=1e-11 * np.abs(expected).max(), rtol=0)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_nine_functions(name):
    f = getattr(fo.problems, name)()
    found = fo.weighted(f, "box", 0.3).gradient([0.7, -0.4])
    np.testing.assert_allclose(found, REFERENCE[name], rtol=1e-12)
    assert_matches_peer(f, "gaussian", 0.3, [0.7, -0.4])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("formula", PRODUCTS)
def test_products(formula, kernel):
    assert_matches_peer(fo.Objective(formula), kernel, [0.2, 1.1], [0.7, -0.4])


def random_formula(rng, depth):
    if not depth:
        affine = f"{rng.choice(['1', '-2', '0.5', 'a'])}*{rng.choice('xy')} + {rng.choice('xy1')}"
        return f"{rng.choice(['', '', 'sin', 'cos', 'exp', 'sinh', 'cosh'])}(({affine})/2)"
    a, b = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    return rng.choice([f"({a} + {b})", f"({a} - a*{b})", f"{a}*{b}", f"{a}*{b}", f"({a})^2"])


@pytest.mark.parametrize("seed", range(16))
def test_random_formulas(seed):
    rng = random.Random(seed)
    f = fo.Objective(random_formula(rng, 2) + " + x y", parameters={"a": rng.uniform(-2, 2)})
    assert_matches_peer(f, KERNELS[seed % 2], rng.uniform(0.1, 0.9), [0.3, -1.2])


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("source", [*REFERENCE, *PRODUCTS, "log(1 + x^2) + y", "abs(x) + y^2"])
def test_width_zero_is_f_to_the_bit(source, kernel):
    f = getattr(fo.problems, source)() if source in REFERENCE else fo.Objective(source)
    w = fo.weighted(f, kernel, 0.5).with_parameters(width=0)
    for at in np.random.default_rng(0).normal(size=(5, 2)):
        assert w(at) == f(at)
        np.testing.assert_array_equal(w.gradient(at), f.gradient(at))


@pytest.mark.parametrize("power", [0, 1, 2, 5, 9])
def test_no_width_loses_digits(power):
    w = fo.weighted(f"x^{power} sin(x) + x^{power} exp(x)")
    for width in [1e-300, 1e-9, 1e-4, 0.03, 0.999, 1.001, 2.5, 4.01, 12]:

        def f(u, width=width):
            x = mpmath.mpf(0.7) + width * u
            return x**power * (mpmath.sin(x) + mpmath.exp(x))

        with mpmath.workdps(25):
            expected = float(mpmath.quad(f, [-1, 0, 1], method="gauss-legendre")) / 2
        assert w.with_parameters(width=width)(0.7) == pytest.approx(expected, rel=2e-14, abs=0)


def test_nothing_is_multiplied_out():
    gap, b = 2.0**-20, 2.0**-22
    found = fo.weighted("(x - 1000)^4", width=b).gradient(1000 + gap)
    assert found == pytest.approx(4 * gap**3 + 4 * gap * b**2, rel=1e-15, abs=0)


def test_many_variables():
    n, b = 60, 0.3
    x = np.random.default_rng(0).normal(size=n)
    roots = np.sqrt(np.arange(1, n + 1))
    s, variance = roots**2 @ x / 2, np.sum(roots**4) * b**2 / 12
    expected = {
        "rastrigin": 2 * x + 10 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * b) / b,
        "griewank": x / 2000
        + np.prod(np.cos(x / roots) * np.sin(b / roots) * roots / b) * np.tan(x / roots) / roots,
        "zakharov": 2 * x + (2 * s + 4 * s**3 + 12 * s * variance) * roots**2 / 2,
    }
    for name, gradient in expected.items():
        w = fo.weighted(getattr(fo.problems, name)(n), width=b)
        assert w.method == "closed form"
        np.testing.assert_allclose(w.gradient(x), gradient, rtol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("at", [-2.0, 0.2, 0.5, 0.7])
def test_corners(at, kernel):
    f = fo.Objective("abs(2x - 1) + 3max(x, 0) - min(1 - x, x)")
    w = fo.weighted(f, kernel, 0.4)
    reach, density = (1, lambda u: 0.5) if kernel == "box" else (10, lambda u: mpmath.npdf(u))
    corners = [u for u in (-at / 0.4, (0.5 - at) / 0.4) if abs(u) < reach]
    for ours, plain in [(w, f), (w.gradient, lambda x: f.gradient(x)[0])]:
        mean, _ = integrate.quad(
            lambda u, g=plain: float(density(u)) * g(at + 0.4 * u), -reach, reach, points=corners
        )
        assert ours(at) == pytest.approx(mean, abs=1e-9)
    assert w.method == "closed form"


def test_the_formula_can_be_read_printed_and_pickled():
    x, b = sympy.symbols("x width")
    assert sympy.expand(fo.weighted("x^3").expr) == x**3 + b**2 * x
    assert fo.weighted("cos(x)").expr == sympy.sinc(b) * sympy.cos(x)
    w = fo.weighted("x^2 sin(x) + abs(y)", width=0.3)
    for same in (pickle.loads(pickle.dumps(w)), fo.Objective(str(w), parameters=w.parameters)):
        assert same([1, 0.1]) == pytest.approx(w([1, 0.1]), rel=1e-15)
    assert float(w.expr.subs({"x": 1, "y": 0.1, "width": 0.3})) == pytest.approx(w([1, 0.1]))


def test_a_name_that_is_taken():
    w = fo.weighted(fo.Objective("width x^2", parameters={"width": 5}), "gaussian", 2)
    assert dict(w.parameters) == {"width": 5, "kernel_width": 2}
    assert w.with_parameters(width=3)(1) == 15
    assert w.with_parameters(width=3).original(1) == 3
    assert fo.weighted("width^2", "gaussian", 2)(1) == 5


def test_two_gaussians_make_one():
    twice = fo.weighted(fo.weighted("x^3 cos(x)", "gaussian", 0.3), "gaussian", 0.4)
    assert twice(0.8) == pytest.approx(fo.weighted("x^3 cos(x)", "gaussian", 0.5)(0.8), rel=1e-13)


def test_sinc_and_its_slope():
    f = fo.Objective("sinc(x)")
    for x in [0, 1e-9, 0.3, 0.999, 1.001, -7]:
        with mpmath.workdps(50):
            expected = [float(mpmath.diff(mpmath.sinc, x, order)) for order in range(3)]
        np.testing.assert_allclose([f(x), *f.gradient(x), *f.hessian(x)[0]], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"width": -1}, "must not be negative"),
        ({"width": np.nan}, "finite"),
        ({"width": [1, 2, 3]}, "one for each of x, y"),
        ({"kernel": "gausian"}, "did you mean 'gaussian'"),
        ({"kernel": "1 - u^2"}, "needs its support"),
        ({"kernel": "1 - z^2", "support": (-1, 1)}, "is in u or in x, y"),
        ({"kernel": "1 - u^2", "support": (-2, 2)}, "not negative"),
        ({"kernel": lambda u: 0, "support": (-1, 1)}, "zero nearly everywhere"),
        ({"kernel": lambda u: u, "support": (0, 1)}, "one number"),
        ({"kernel": 0.3}, "kernel is a name"),
        ({"support": (-1, 1)}, "no support"),
        ({"tolerance": 0}, "positive"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fo.InputError, match=message):
        fo.weighted("x^2 + y^2", **options)


def test_a_negative_width_is_refused_later_too():
    w = fo.weighted("x^2")
    with pytest.raises(fo.InputError, match="negative"):
        w.with_parameters(width=-1)
    with pytest.raises(fo.InputError, match="negative"):
        fo.sweep(fo.flows.gradient(w), [1], {"width": [-1, 1]}, t_end=1)


@pytest.mark.parametrize(
    ("sigma", "slope", "intercept"), [(0, 13, -16), (1, 16, -22), (2, 25, -40)]
)
def test_the_linearisations_of_the_paper(sigma, slope, intercept):
    line = fo.weighted_linearization("x + x^3", 2, "gaussian", sigma)
    assert (line.slope[0], line.intercept, line(2)) == (slope, intercept, 10)
    assert str(line) == f"{slope} x − {-intercept}"
    assert float(line.expr.subs("x", 1)) == slope + intercept


def test_the_linearisation_of_a_field():
    field = {"q": "p", "p": "-a sin(q)"}
    plane = fo.weighted_linearization(field, [1, 2], width=0.5, parameters={"a": 3})
    np.testing.assert_allclose(plane.slope, [[0, 1], [-3 * np.cos(1) * np.sin(0.5) / 0.5, 0]])
    np.testing.assert_allclose(plane([1, 2]), [2, -3 * np.sin(1)])
    listed = fo.weighted_linearization(["y^3", "x", 1], [0, 0], "gaussian", 2)
    assert listed.slope.tolist() == [[0, 12], [1, 0], [0, 0]]
    assert listed.expr.shape == (3, 1)
    with pytest.raises(fo.InputError, match="leaves the domain"):
        fo.weighted_linearization("log(x)", 0.5, width=1)
