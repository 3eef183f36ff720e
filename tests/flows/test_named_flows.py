"""The named flows against closed forms and equations written out by hand."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import flowopt as fo
from flowopt import flows

METHODS = ["LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23", "compiled"]
TIMES = np.array([1e-10, 1e-3, 0.5, 1, 2.5, 6])
both_paths = pytest.mark.parametrize("method", [None, "compiled"])


@both_paths
@pytest.mark.parametrize(
    ("x0", "v0", "expected"),
    [
        ([-1.5, 2], [0, 0], [[-1.173119473, 1.434831971], [1.000364647, 1.000706377]]),
        ([12, -3], [-1000, -1000], [[0.177024627, 0.107933611], [1.004816808, 1.010034201]]),
    ],
)
def test_whiplash_on_rosenbrock(method, x0, v0, expected):
    flow = flows.whiplash("(1-x)^2 + 100(y-x^2)^2")
    run = fo.simulate(flow, x0, 10, v0=v0, t_eval=[1, 10], method=method)
    assert run.status == "finished"
    assert_allclose(run.x, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_nesterov_is_a_bessel_function(method):
    run = fo.simulate(flows.nesterov("x^2/2"), 1, t_eval=TIMES, method=method, rtol=1e-8)
    assert_allclose(run.x[:, 0], 2 * special.j1(TIMES) / TIMES, rtol=0, atol=1e-6)
    assert_allclose(run.v[:, 0], -2 * special.jv(2, TIMES) / TIMES, rtol=0, atol=1e-6)


@both_paths
@pytest.mark.parametrize("alpha", [0.5, 1, 2, 10])
def test_nesterov_with_other_alpha(method, alpha):
    order = (alpha - 1) / 2
    exact = special.gamma(order + 1) * (2 / TIMES) ** order * special.jv(order, TIMES)
    run = fo.simulate(flows.nesterov("x^2/2", alpha), 1, t_eval=TIMES, method=method)
    assert_allclose(run.x[:, 0], exact, rtol=0, atol=1e-8)


@both_paths
def test_nesterov_takes_a_velocity_only_after_zero(method):
    flow = flows.nesterov("x^2/2")
    with pytest.raises(fo.InputError, match=r"starts from rest.*t0"):
        fo.simulate(flow, 1, 5, v0=1, method=method)
    run = fo.simulate(flow, special.j1(2), 5, v0=-special.jv(2, 2), t0=2, method=method)
    assert run.t[0] == 2
    assert_allclose(run.x[:, 0], 2 * special.j1(run.t) / run.t, rtol=0, atol=1e-8)


@both_paths
@pytest.mark.parametrize(
    ("gamma", "exact"),
    [
        (0, np.cos(TIMES)),
        (2, (1 + TIMES) * np.exp(-TIMES)),
        (2.5, (4 * np.exp(-TIMES / 2) - np.exp(-2 * TIMES)) / 3),
    ],
)
def test_heavy_ball(method, gamma, exact):
    run = fo.simulate(flows.heavy_ball("x^2/2", gamma), 1, t_eval=TIMES, method=method)
    assert_allclose(run.x[:, 0], exact, rtol=0, atol=1e-8)


@both_paths
def test_gradient_flow_runs_at_the_rate_rho(method):
    run = fo.simulate(flows.gradient("x^4/4", rho=3), 2, 5, method=method)
    assert_allclose(run.x[:, 0], 2 / np.sqrt(1 + 24 * run.t), rtol=1e-8)
    assert run.v is None


@both_paths
def test_newton_flow_shrinks_the_gradient_exponentially(method):
    run = fo.simulate(flows.newton("cosh(x) + (x - y)^2/2"), [2, -1], 5, method=method)
    x, y = run.x.T
    expected = np.outer([np.sinh(2) + 3, -3], np.exp(-run.t))
    assert_allclose([np.sinh(x) + x - y, y - x], expected, rtol=0, atol=1e-8)


@both_paths
@pytest.mark.parametrize("p", [2, 2.5, 4])
def test_closed_loop(method, p):
    def rates(_, y):
        return [*y[2:], *(-0.7 * np.hypot(*y[2:]) ** (p - 2) * y[2:] - [1, 4] * y[:2])]

    exact = integrate.solve_ivp(rates, (0, 4), [1, 2, 0, 0], "DOP853", rtol=1e-12, atol=1e-13)
    run = fo.simulate(flows.closed_loop("x^2/2 + 2y^2", 0.7, p), [1, 2], 4, method=method)
    assert_allclose(run.x_final, exact.y[:2, -1], rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gradient", {"rho": 0}),
        ("heavy_ball", {"gamma": float("nan")}),
        ("nesterov", {"alpha": -1}),
        ("nesterov", {"restart": "sped"}),
        ("closed_loop", {"p": 1}),
        ("closed_loop", {"r": -1}),
    ],
)
def test_bad_coefficients_are_named(name, options):
    with pytest.raises(fo.InputError, match=next(iter(options))):
        getattr(flows, name)("x^2", **options)


@pytest.mark.parametrize("name", ["gradient", "newton", "nesterov", "inertial", "whiplash"])
def test_a_pickled_flow_runs_the_same(name):
    flow = getattr(flows, name)("x^2 + x^4")
    copied = pickle.loads(pickle.dumps(flow))
    assert np.array_equal(fo.simulate(copied, 1, 1).x, fo.simulate(flow, 1, 1).x)
