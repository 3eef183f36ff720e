"""The native DOP853 loop against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import flowopt as fo
from flowopt import flows


@pytest.mark.parametrize("seed", range(3))
def test_steps_and_dense_output_match_solve_ivp(seed):
    def rates(t, y):
        return [*y[2:], *(-(1 + t * y[2:] @ y[2:]) * y[2:] - optimize.rosen_der(y[:2]))]

    y0 = np.random.default_rng(seed).uniform(-1, 1, 4)
    exact = integrate.solve_ivp(rates, (0, 2), y0, "DOP853", None, True, rtol=1e-12, atol=1e-14)
    flow = flows.whiplash(fo.problems.rosenbrock())
    run = fo.simulate(flow, y0[:2], 2, v0=y0[2:], method="compiled")
    assert "took over" not in run.message
    assert run.nit < len(exact.t)
    assert_allclose(np.hstack([run.x, run.v]), exact.sol(run.t).T, rtol=0, atol=1e-7)
    times = np.linspace(0, 2, 301)
    assert_allclose(run(times), exact.sol(times)[:2].T, rtol=0, atol=1e-8)


def test_the_error_follows_the_tolerance():
    for rtol in (1e-4, 1e-8, 1e-12):
        flow = flows.heavy_ball("x^2/2", 0)
        run = fo.simulate(flow, 1, 20, method="compiled", rtol=rtol, atol=rtol)
        assert abs(run.x_final[0] - np.cos(20)) < 30 * rtol


def test_a_run_of_many_steps_loses_none():
    run = fo.simulate(flows.heavy_ball("x^2/2", 0), 1, 2e4, method="compiled")
    assert len(run.t) == run.nit + 1 > 40_000
    assert np.diff(run.t).max() < 1
    assert_allclose(run.x[:, 0], np.cos(run.t), rtol=0, atol=1e-5)


def test_a_stiff_run_is_handed_over():
    run = fo.simulate(flows.gradient("x^2/2 + 1e8 y^2/2"), [1, 1], 5, method="compiled")
    assert run.status == "finished"
    assert "stiff solver took over" in run.message
    assert (np.diff(run.t) > 0).all()
    times = np.geomspace(1e-10, 5, 60)
    assert_allclose(run(times), np.exp(-np.outer(times, [1, 1e8])), rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["speed", "gradient"])
def test_restarts_in_round_off_stay_in_the_loop(kind, monkeypatch):
    monkeypatch.delattr(integrate, "solve_ivp")
    flow = flows.nesterov(fo.problems.rosenbrock(), restart=kind)
    run = fo.simulate(flow, [-1.5, 2], 300, method="compiled")
    assert_allclose(run.x_final, 1, rtol=0, atol=1e-9)
