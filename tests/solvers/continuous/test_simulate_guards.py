"""Runs that go wrong end promptly, with finite samples and the right status."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt import flows

every_method = pytest.mark.parametrize(
    "method", [None, "LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23", "compiled"]
)
both_paths = pytest.mark.parametrize("method", [None, "LSODA"])


def ending(status, flow, x0, t_end, method, rtol=1e-6, **options):
    run = fo.simulate(flow, x0, t_end, method=method, rtol=rtol, **options)
    assert run.status == status, run.message
    assert np.isfinite(run.x).all()
    assert np.isfinite(run.f).all()
    assert (np.diff(run.t) > 0).all()
    return run


@every_method
@pytest.mark.parametrize(
    ("flow", "v0"),
    [
        (flows.gradient("-x^3/3"), None),
        (flows.gradient("-exp(x - 1)"), None),
        (flows.heavy_ball("-x^4/2", 0), 1),
    ],
)
def test_blow_up_at_time_one(method, flow, v0):
    run = ending("diverged", flow, 1, 3, method, rtol=1e-5, v0=v0)
    assert run.t[-1] == pytest.approx(1, abs=1e-3)


@every_method
@pytest.mark.parametrize("t_end", [20, 1000])
def test_exponential_divergence(method, t_end):
    ending("diverged", flows.gradient("-x^2"), 1, t_end, method, rtol=1e-3)


@both_paths
def test_a_far_minimum_or_a_steep_start_is_not_divergence(method):
    far = ending("finished", flows.gradient("(x - 1e9)^2"), 0, 100, method)
    assert far.x_final == pytest.approx(1e9)
    steep = ending("finished", flows.gradient("x^4"), 100000, 1, method, rtol=1e-10)
    assert steep.x_final == pytest.approx(8**-0.5)
    soft = ending("finished", flows.gradient("log(1 + exp(x))"), 1000, 3, method)
    assert soft.x_final == pytest.approx(997)


@every_method
def test_a_kink_is_followed(method):
    run = ending("finished", flows.gradient("max(x, y) + x^2 + y^2"), [1, 2], 3, method, rtol=1e-8)
    # The sum s = x + y obeys s' = −1 − 2s throughout, and x = y from t = ln(3)/2 on.
    assert run.x_final == pytest.approx([(3.5 * np.exp(-6) - 0.5) / 2] * 2, abs=1e-6)
    assert f"kink at t = {np.log(3) / 2:.4f}" in run.message
    assert run.nit < 1000


@both_paths
def test_a_start_on_a_kink(method):
    run = ending("converged", flows.gradient("abs(x) + x/2"), 0, 3, method, rtol=1e-10)
    assert "kink" in run.message
    assert not run.x.any()


@every_method
def test_a_kink_can_be_crossed(method):
    run = ending("finished", flows.heavy_ball("abs(x)", 0), 0.5, 2, method, rtol=1e-8)
    assert run.x_final == pytest.approx(-0.5, abs=1e-5)


@every_method
@pytest.mark.parametrize(
    ("f", "when"), [("x^(3/2) + x", 4 / 3 - 8 / 9 * np.log(2.5)), ("log(x)", 0.5)]
)
def test_the_domain_is_named(method, f, when):
    with pytest.raises(fo.InputError, match="domain"):
        fo.simulate(flows.gradient(f), -1, 3, method=method)
    run = ending("failed", flows.gradient(f), 1, 3, method)
    assert "domain" in run.message
    assert run.t[-1] == pytest.approx(when, abs=1e-3)


@every_method
@pytest.mark.parametrize(
    ("f", "x0", "when"), [("(x + y)^2", [1, 2], 0), ("x^3/3 + x", 1, np.log(2))]
)
def test_a_singular_hessian_is_named(method, f, x0, when):
    run = ending("failed", flows.newton(f), x0, 3, method)
    assert "Hessian is singular" in run.message
    assert run.t[-1] == pytest.approx(when, abs=1e-3)


@pytest.mark.parametrize("by_scipy", [False, True])
@pytest.mark.parametrize("flow", [flows.gradient, flows.heavy_ball])
def test_a_long_horizon_on_a_stiff_problem(by_scipy, flow):
    f = fo.problems.rosenbrock()
    if by_scipy:  # which may change its solver only if none was named
        f = fo.Objective.from_callables(f, f.gradient, f.hessian)
    run = ending("finished", flow(f), [-1.5, 2], 1e6, None)
    assert_allclose(run.x_final, 1, rtol=0, atol=1e-8)


def test_an_explicit_method_on_a_stiff_problem_gives_up_early():
    run = ending("failed", flows.gradient("(x - 1)^2 + 1000(y - 1)^2"), [1, 0], 1e6, "RK45")
    assert "stiff" in run.message
    assert run.nit < 10_000


@every_method
def test_max_steps(method):
    run = ending("failed", flows.heavy_ball("x^2/2", 0), 1, 900, method, max_steps=50)
    assert run.nit == 50
    assert "max_steps = 50" in run.message
    middle = run.t[-2:].mean()
    assert run(middle) == pytest.approx(np.cos(middle), abs=1e-4)
