"""The native DOP853 loop against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import flowopt as fo
from flowopt import flows
from flowopt.solvers.continuous.by_scipy import driver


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


def test_a_stiff_run_changes_its_method():
    run = fo.simulate(flows.gradient("x^2/2 + 1e8 y^2/2"), [1, 1], 5, method="compiled")
    assert run.status == "finished"
    assert "stiff solver took over" in run.message
    assert (np.diff(run.t) > 0).all()
    times = np.geomspace(1e-10, 5, 60)
    assert_allclose(run(times), np.exp(-np.outer(times, [1, 1e8])), rtol=0, atol=1e-8)


@pytest.mark.parametrize("kind", ["speed", "gradient"])
def test_restarts_in_round_off_stay_in_the_loop(kind, monkeypatch):
    monkeypatch.delattr(driver, "solve_ivp")
    flow = flows.nesterov(fo.problems.rosenbrock(), restart=kind)
    run = fo.simulate(flow, [-1.5, 2], 300, method="compiled")
    assert_allclose(run.x_final, 1, rtol=0, atol=1e-9)


def test_a_default_run_has_samples_enough_to_draw():
    run = fo.simulate(flows.gradient("x^2/2"), 1, 2, rtol=1e-4)
    times = np.linspace(0, 2, 1000)
    assert_allclose(np.interp(times, run.t, run.x[:, 0]), np.exp(-times), atol=1e-4)
    assert fo.simulate(flows.gradient("x^2/2"), 1, 2, max_steps=40).status == "finished"


def test_events_across_restarts_and_rounds_match_scipys(monkeypatch):
    def valley(_, y):
        return y[1] - y[0] ** 2

    flow, events = (
        flows.nesterov(fo.problems.rosenbrock(), restart="gradient"),
        [valley, "f < 1e-7"],
    )
    exact = fo.simulate(flow, [-1.5, 2], 300, events=events, method="DOP853", rtol=1e-12)
    monkeypatch.delattr(driver, "solve_ivp")
    run = fo.simulate(flow, [-1.5, 2], 300, events=events, rtol=1e-12)
    assert run.status == "event" and run.nit > 500 and len(run.t_restarts)
    assert run.f_final == pytest.approx(1e-7)
    for ours, theirs in zip(run.t_events, exact.t_events, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6)


def test_a_zero_at_a_sample_is_one_event_and_one_after_the_end_is_none():
    events = [lambda time, y: time - 0.25, lambda time, y: time - 0.5001, "t = 0.5"]
    run = fo.simulate(flows.gradient("-x"), 0, 1, events=events, method="compiled", first_step=0.25)
    assert [times.tolist() for times in run.t_events] == [[0.25], [], [pytest.approx(0.5)]]


def test_noise_at_rest_is_no_event():
    assert fo.simulate(flows.gradient("x^2 + 1e6y^2"), [1, 1], events="x < 0").status == "converged"


def test_the_roundings_of_a_late_clock_do_not_add_up():
    run = fo.simulate(flows.gradient("x^2/2"), 1, 1e11 + 1, t0=1e11)
    assert run.x_final == pytest.approx(np.exp(-1), rel=1e-10)
