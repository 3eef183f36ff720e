"""Limits on the step, tolerances by state, backward time, and counted events."""

import numpy as np
import pytest

import flowopt as fo
from flowopt import flows as F
from flowopt.rules import t, x

METHODS = ["LSODA", "Radau", "BDF", "DOP853", "RK45", "compiled"]
SPRING = F.heavy_ball("x^2/2", gamma=0)
DRIVEN = fo.Flow({x: t - x}, "x^2/2")  # x = t − 1 + c exp(−t)


@pytest.mark.parametrize("method", METHODS)
def test_the_steps_obey_their_limits(method):
    run = fo.simulate(SPRING, 1, 2, method=method, rtol=1e-4, max_step=0.05, first_step=1e-7)
    assert run.t[1] == pytest.approx(1e-7)
    assert 0.04 < np.diff(run.t).max() <= 0.05 * (1 + 1e-12)


@pytest.mark.parametrize("method", ["compiled", "RK45"])
def test_a_sweep_obeys_max_step(method):
    found = fo.sweep(SPRING, [1, 2], t_end=2, rtol=1e-4, max_step=0.01, method=method)
    assert (found.nit >= 200).all()
    assert found.x_final.ravel() == pytest.approx(np.cos(2) * np.array([1, 2]))


@pytest.mark.parametrize("method", ["LSODA", "DOP853", "compiled"])
def test_each_entry_has_its_own_atol(method):
    flow = F.heavy_ball("x^2/2 + 50y^2", gamma=0)

    def error(atol):
        run = fo.simulate(flow, (1, 1e-12), 3, rtol=1e-6, atol=atol, method=method)
        return abs(run.x_final[1] / 1e-12 - np.cos(30))

    assert error(1e-6) > 1e-3
    assert error([1e-6, 1e-20, 1e-6, 1e-20]) < 1e-4
    assert error({"x": [1e-6, 1e-20], "v": 1e-20}) < 1e-4


def test_an_atol_by_state_is_swept_checked_and_saved(tmp_path):
    flow, atol = F.heavy_ball("x^2/2"), {"v": 1e-9}
    found = fo.sweep(flow, [1, 2], t_end=3, atol=atol)
    run = fo.simulate(flow, 1, 3, atol=atol)
    assert found.x_final[0] == pytest.approx(run.x_final)
    assert fo.lyapunov.check(run).holds
    run.save(tmp_path / "run.npz")
    assert fo.load(tmp_path / "run.npz").settings["atol"] == [1e-12, 1e-9]


@pytest.mark.parametrize("method", METHODS)
def test_time_runs_backward(method):
    run = fo.simulate(DRIVEN, 1, -2, t0=1, method=method)
    assert (run.t[0], run.t[-1], run.settings["t_end"]) == (1, -2, -2)
    assert run.x[:, 0] == pytest.approx(run.t - 1 + np.exp(1 - run.t), rel=1e-7)
    assert run(-0.5) == pytest.approx(-1.5 + np.exp(1.5), rel=1e-7)
    assert run.system is DRIVEN
    assert "t = -2" in run.message


def test_samples_events_and_sweeps_run_backward():
    run = fo.simulate(SPRING, 1, t_eval=[0, -1, -2])
    assert run.v[:, 0] == pytest.approx(np.sin([0, 1, 2]))
    run = fo.simulate(SPRING, 1, -9, events=["t < -2", lambda time, y: time + 1, "x = -2"])
    assert np.concatenate(run.t_events) == pytest.approx([-2, -1])
    found = fo.sweep(DRIVEN, [1, 2], t0=1, t_end=-2)
    assert found.x_final.ravel() == pytest.approx(-3 + np.exp(3) * np.array([1, 2]))
    assert list(found.extra["t_final"]) == [-2, -2]
    assert found.system is DRIVEN


def test_a_run_backward_has_no_rate_of_convergence():
    with pytest.raises(fo.InputError, match="forward in time"):
        fo.convergence(fo.simulate(F.gradient("x^2"), 1, -2))


def test_a_singular_flow_retraces_its_path():
    flow = F.nesterov("x^2/2")
    there = fo.simulate(flow, 1, 5)
    back = fo.simulate(flow, there.x_final, 1, t0=5, v0=there.v[-1])
    assert back.x_final == pytest.approx(there(1), rel=1e-6)


def test_a_blow_up_in_the_past_is_told_in_the_callers_time():
    run = fo.simulate(F.gradient("x^4/4"), 1, -1)
    assert run.status == "diverged"
    assert "t = -0.5" in run.message


@pytest.mark.parametrize(
    ("flow", "options", "words"),
    [
        (SPRING, {"max_step": 0}, "max_step must be positive"),
        (SPRING, {"first_step": 2}, "length of the run"),
        (SPRING, {"atol": [1, 2, 3]}, "each entry of x, v"),
        (SPRING, {"atol": [1, -1]}, "negative"),
        (SPRING, {"atol": {"w": 1}}, "unknown state"),
        (SPRING, {"t0": 2, "t_eval": [1, 2]}, "decreasing"),
        (F.nesterov("x^2"), {"t0": -1}, "singular at t = 0"),
        (F.nesterov("x^2", restart="speed"), {"t0": 2}, "cannot be undone"),
    ],
)
def test_what_cannot_be_done_is_refused(flow, options, words):
    with pytest.raises(fo.InputError, match=words):
        fo.simulate(flow, 1, 1, **options)


def test_a_terminal_count_runs_across_restarts():
    def tick(time, y):
        return np.cos(np.pi * time / 2)

    tick.terminal = 3
    run = fo.simulate(F.nesterov("x^2/2", restart="speed"), 1, 20, events=tick)
    assert len(run.t_restarts) >= 2
    assert run.t_events[0] == pytest.approx([1, 3, 5])
    assert run.status == "event"
