"""Weighted objectives with no closed form."""

import math
import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import flowopt as fo

LAWS = {"box": stats.uniform(-1, 2), "gaussian": stats.norm()}


def mean(g, kernel, points=()):
    reach = 1 if kernel == "box" else 10

    def weighted(u):
        return g(u) * (0.5 if kernel == "box" else np.exp(-u * u / 2) / np.sqrt(2 * np.pi))

    inside = [u for u in points if abs(u) < reach] or None
    return integrate.quad(weighted, -reach, reach, points=inside, epsabs=1e-13, epsrel=1e-13)[0]


@pytest.mark.parametrize("kernel", LAWS)
@pytest.mark.parametrize("width", [1e-13, 1e-6, 0.3, 4])
def test_a_smooth_term_beside_closed_ones(kernel, width):
    w = fo.weighted("y^4 - (3log(1 + x^2) - x)/2", kernel, width)
    at = [0.7, -0.4]
    x, y = (lambda u: 0.7 + width * u), (lambda u: -0.4 + width * u)
    height = mean(lambda u: y(u) ** 4 - 1.5 * np.log1p(x(u) ** 2) + x(u) / 2, kernel)
    slope = mean(lambda u: 0.5 - 3 * x(u) / (1 + x(u) ** 2), kernel)
    curvature = mean(lambda u: -3 * (1 - x(u) ** 2) / (1 + x(u) ** 2) ** 2, kernel)
    found = [w(at), w.gradient(at)[0], w.hessian(at)[0, 0], w.hessian_vector(at, [1, 0])[0]]
    np.testing.assert_allclose(found, [height, slope, curvature, curvature], rtol=1e-10)
    assert w.method == "quadrature"
    assert w.error(at) < 1e-9


@pytest.mark.parametrize("kernel", LAWS)
@pytest.mark.parametrize("width", [1e-6, 0.3])
def test_a_kink_gives_curvature(kernel, width):
    w, at = fo.weighted("abs(sin(x))", kernel, width), 0.4 * width
    kinks = (np.pi * np.arange(-1, 2) - at) / width
    height = mean(lambda u: abs(np.sin(at + width * u)), kernel, kinks)
    slope = mean(lambda u: np.sign(np.sin(at + width * u)) * np.cos(at + width * u), kernel, kinks)
    curvature = 2 * LAWS[kernel].pdf(kinks).sum() / width - height
    assert [w(at), *w.gradient(at)] == pytest.approx([height, slope], rel=1e-7)
    assert w.hessian(at)[0, 0] == pytest.approx(curvature, rel=1e-4 if width < 0.1 else 1e-9)


@pytest.mark.parametrize("kernel", LAWS)
def test_the_stated_error_covers_a_curved_kink(kernel):
    w, law = fo.weighted("abs(x - y^2)", kernel, 0.3), LAWS[kernel]

    def crossing(u):
        return ((0.1 + 0.3 * u) ** 2 - 0.1) / 0.3

    slope = mean(lambda u: 1 - 2 * law.cdf(crossing(u)), kernel)
    twist = mean(lambda u: -4 * (0.1 + 0.3 * u) * law.pdf(crossing(u)) / 0.3, kernel)
    at = [0.1, 0.1]
    assert abs(w.gradient(at)[0] - slope) <= w.error(at) + 1e-14 < 1e-6
    assert abs(w.hessian(at)[0, 1] - twist) <= w.error(at, "hessian") + 1e-14 < 1e-2


def test_the_root_of_a_square_is_a_kink():
    assert fo.weighted("sqrt(x^2)", width=0.5).hessian(0.1) == pytest.approx(2)


def test_a_weighting_function_of_a_plain_number():
    w = fo.weighted("x^2", lambda u: math.exp(-u * u), 1, support=(-6, 6))
    assert w(0) == pytest.approx(0.5, rel=1e-10)


def test_a_jump_gives_slope():
    assert fo.weighted("floor(x)", width=0.25).gradient(0.1) == pytest.approx(2)
    found = fo.weighted("sign(x)", "gaussian", 0.5).gradient(0.1)
    assert found == pytest.approx(2 * stats.norm(0, 0.5).pdf(0.1), rel=1e-9)


@pytest.mark.parametrize("formula", ["log(x)", "sqrt(x)", "1/x"])
def test_a_window_that_leaves_the_domain(formula):
    w = fo.weighted(f"{formula} + x^2", width=0.3)
    assert np.isnan([w(0.29), *w.gradient(0.29)]).all()
    ends = w.original(0.61), w.original(0.01)
    assert w.gradient(0.31) == pytest.approx((ends[0] - ends[1]) / 0.6, rel=1e-9)
    with pytest.raises(fo.InputError, match="outside the domain"):
        fo.simulate(fo.flows.gradient(w), 0.2, t_end=1)


@pytest.mark.parametrize(
    ("n", "method"), [(2, "quadrature"), (3, "quadrature"), (8, "quasi-Monte Carlo")]
)
def test_a_bell_in_several_variables(n, method):
    formula = f"exp(-({' + '.join(f'x{i}^2' for i in range(n))})/2)"
    w, at, spread = fo.weighted(formula, "gaussian", 0.3), np.linspace(-0.5, 0.8, n), 1.09
    expected = -at / spread * np.exp(-at @ at / (2 * spread)) / spread ** (n / 2)
    assert w.method == method
    assert abs(w.gradient(at) - expected).max() <= w.error(at) + 1e-15 < (1e-10 if n < 4 else 2e-3)
    assert (pickle.loads(pickle.dumps(w)).gradient(at) == w.gradient(at)).all()
    assert (fo.weighted(formula, "gaussian", 0.3, seed=1)(at) == w(at)) == (n < 4)
    assert method in str(w)


def test_each_term_is_integrated_over_its_own_variables():
    w = fo.weighted(" + ".join(f"log(cosh(x{i}))" for i in range(20)), width=0.5)
    at = np.linspace(-2, 2, 20)
    assert w.method == "quadrature"
    np.testing.assert_allclose(w.gradient(at), np.log(np.cosh(at + 0.5) / np.cosh(at - 0.5)))
    with pytest.raises(fo.InputError, match="no closed form"):
        _ = w.expr


@pytest.mark.parametrize(
    ("kernel", "support", "moments"),
    [
        ("1 - abs(u)", (-1, 1), [(0, 1 / 6), (0, 1 / 6)]),
        ("7u", (0, 1), [(2 / 3, 1 / 2), (2 / 3, 1 / 2)]),
        ("1 - y^2", [(0, 2), (-1, 1)], [(1, 4 / 3), (0, 1 / 5)]),
        (lambda u: 1 - u[1] ** 2, [(0, 2), (-1, 1)], [(1, 4 / 3), (0, 1 / 5)]),
    ],
)
def test_a_weighting_function_of_ones_own(kernel, support, moments):
    w, at = fo.weighted("x^3 + y^3", kernel, 0.5, support=support), np.array([1, -2])
    first, second = np.transpose(moments)
    np.testing.assert_allclose(w.gradient(at), 3 * (at**2 + at * first + second / 4), rtol=1e-9)


def test_a_weighting_function_in_many_variables():
    w = fo.weighted("(a + b + c + d + g)^2", "1 - abs(u)", 0.5, support=(-1, 1))
    assert abs(w([0] * 5) - 5 / 24) <= w.error([0] * 5, "value") < 1e-2


def test_an_objective_with_no_formula():
    f = fo.Objective.from_callables(lambda x: np.logaddexp(0, x[0]), special.expit, n=1)
    w = fo.weighted(f, width=0.5)
    assert w.gradient(1) == pytest.approx(f(1.5) - f(0.5), rel=1e-12)
    with pytest.raises(fo.InputError, match="pass hess="):
        w.hessian(1)


@pytest.mark.parametrize("formula", ["x^2 + cos(x) y^2 + 2y^2", "sqrt(1 + x^2) + y^2"])
def test_it_serves_flows_schemes_and_algorithms(formula):
    w = fo.weighted(f"{formula} + x/2 + y^3/20", width=0.5)
    flow, start = fo.flows.gradient(w), [0.2, 0.3]
    runs = [
        fo.simulate(fo.flows.heavy_ball(w, 2), start, t_end=60),
        fo.iterate(fo.discretize(flow, "implicit_euler"), start, 2),
        fo.iterate(fo.discretize(flow, "discrete_gradient"), start, 1),
        fo.iterate(fo.algorithms.newton(w), start),
        fo.iterate(fo.algorithms.discrete_gradient_descent(w, order=3), start, 0.5),
    ]

    def slope(x, y):
        """The mean of ∂f/∂x over a box is the difference of f between two of its faces."""
        high = mean(lambda u: w.original([x + 0.5, y + u / 2]), "box")
        return high - mean(lambda u: w.original([x - 0.5, y + u / 2]), "box")

    np.testing.assert_allclose([slope(*run.x_final) for run in runs], 0, atol=1e-6)


def mean_of_bell(steepness, centre, kernel):
    """Of exp(-steepness x²) at width 1, with its slope."""
    if kernel == "gaussian":
        spread = 1 + 2 * steepness
        height = np.exp(-steepness * centre**2 / spread) / np.sqrt(spread)
        return np.array([height, -2 * steepness * centre / spread * height])
    ends = np.sqrt(steepness) * (centre + np.array([-1, 1]))
    rises = np.diff([np.sqrt(np.pi / steepness) / 2 * special.erf(ends), np.exp(-(ends**2))])
    return rises.ravel() / 2


def test_a_narrow_dip_and_a_steep_step():
    assert fo.weighted("x^2 - exp(-400x^2)", "gaussian", 1)(-0.3) == pytest.approx(1.0562196)
    assert fo.weighted("tanh(50x)", "gaussian", 1).gradient(0.5375) == pytest.approx(0.690485)


@pytest.mark.parametrize("kernel", LAWS)
def test_bells_of_any_width_anywhere(kernel):
    bell = fo.weighted(fo.Objective("exp(-a x^2)", parameters={"a": 1}), kernel, 1)
    rng = np.random.default_rng(0)
    for a, at in zip(10 ** rng.uniform(1, 10, 12), rng.normal(size=12) ** 3, strict=True):
        w, (height, slope) = bell.with_parameters(a=a), mean_of_bell(a, at, kernel)
        assert abs(w(at) - height) <= w.error(at, "value") + 1e-15 < 1e-9
        assert abs(w.gradient(at)[0] - slope) <= w.error(at) + 1e-15 < 1e-7


@pytest.mark.parametrize(("n", "error"), [(2, 1e-10), (3, 1e-10), (4, 1e-2)])
def test_a_narrow_bell_in_several_variables(n, error):
    w = fo.weighted(f"exp(-400({'+'.join(f'x{i}^2' for i in range(n))}))", "gaussian", 1)
    at, height = [0.3] * n, mean_of_bell(400, 0.3, "gaussian")[0] ** n
    assert abs(w(at) - height) <= w.error(at, "value") < error


@pytest.mark.parametrize(
    ("formula", "height"),
    [
        ("where(x > 0.3 and x < 0.3001, 1, 0)", 5e-5),
        ("sign(x - 0.3) - sign(x - 0.3001)", 1e-4),
        ("max(0, 1 - 1e4abs(x - 0.3))", 5e-5),
        ("tanh(1e6(x - 0.3)) - tanh(1e6(x - 0.3001))", 1e-4),
        ("1/(1 + 1e12x^2)", math.atan(1e6) / 1e6),
    ],
)
def test_other_narrow_features(formula, height):
    w = fo.weighted(formula, "box", 1)
    assert abs(w(0) - height) <= w.error(0, "value") + 1e-15 < 1e-9


@pytest.mark.parametrize(
    ("region", "area"),
    [("x^2 + y^2 < 1e-6", math.pi * 1e-6), ("y > abs(x) and x + 3y < 4e-3", 2e-6)],
)
def test_a_tiny_region_of_the_plane(region, area):
    w, at = fo.weighted(f"where({region}, 4, 0)", "box", 1), [0.3, 0.2]
    assert abs(w(at) - area) <= w.error(at, "value") < 1e-9


def test_a_narrow_bell_askew():
    w = fo.weighted("exp(-1e4(x^2 + x y + y^2))", "box", 1)
    assert abs(w([0.3, 0.2]) - math.pi / 2e4 / math.sqrt(3)) <= w.error([0.3, 0.2], "value") < 1e-10


def test_the_error_shows_what_lies_beyond_a_gaussians_reach():
    w = fo.weighted("exp(0.45x^2)", "gaussian", 1)
    assert 1e-3 < abs(w(0) - math.sqrt(10)) < w.error(0, "value") < 0.1
