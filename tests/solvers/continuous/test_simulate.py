"""Samples, events, stopping and arguments of `simulate`."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import flowopt as fo
from flowopt import flows, rules

DECAY = flows.gradient("x^2/2")
X = sympy.Symbol("x")
every_method = pytest.mark.parametrize(
    "method", [None, "LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23", "compiled"]
)
both_paths = pytest.mark.parametrize("method", [None, "LSODA"])


@every_method
def test_samples_may_pass_the_end_by_round_off(method):
    run = fo.simulate(DECAY, 1, 0.3, t_eval=np.arange(4) * 0.1, method=method)
    assert_allclose(run.t, [0, 0.1, 0.2, 0.3])
    assert_allclose(run.x[:, 0], np.exp(-run.t), rtol=1e-8)
    assert_allclose(run.f, run.x[:, 0] ** 2 / 2)


@every_method
def test_a_terminal_event_is_the_last_sample(method):
    run = fo.simulate(DECAY, 1, 3, t_eval=np.arange(7) / 2, events="x = 0.5", method=method)
    assert run.status == "event"
    assert_allclose(run.t, [0, 0.5, np.log(2)], rtol=1e-8)
    assert_allclose(run.t_events, [[np.log(2)]], rtol=1e-8)


@pytest.mark.parametrize(
    "event",
    ["x - 0.5", "x == 0.5", "x < 0.5", "f <= 1/8", "1 ≥ 2speed", "t = log(2)",
     "where(x < 9, x, 0) < .5",
     X - 0.5, sympy.Eq(X, 0.5), X < 0.5, rules.x[0] - 0.5, rules.value(rules.x) < 0.125],
    ids=str,
)  # fmt: skip
def test_ways_to_write_an_event(event):
    assert fo.simulate(DECAY, 1, 3, events=event).t[-1] == pytest.approx(np.log(2), 1e-8)


def test_an_inequality_ends_the_run_as_soon_as_it_holds():
    assert fo.simulate(DECAY, 0.1, 3, events="x < 0.5").t.tolist() == [0]
    swing = fo.simulate(flows.heavy_ball("x^2/2", 0), 1, 9, events="v_x > 0")
    assert swing.t[-1] == pytest.approx(np.pi)


def test_functions_as_events_keep_scipys_meaning():
    def rising(t, y):
        return y[:1]

    rising.direction, rising.terminal = 1, 2
    run = fo.simulate(flows.heavy_ball("x^2/2", 0), 1, 50, events=[lambda t, y: y[0], rising])
    assert_allclose(run.t_events[0][:3] / np.pi, [0.5, 1.5, 2.5], rtol=1e-8)
    assert_allclose(run.t_events[1] / np.pi, [1.5, 3.5], rtol=1e-8)
    assert run.status == "event"


@every_method
def test_dense_output(method):
    run = fo.simulate(flows.heavy_ball("x^2/2", 0), 1, 3, method=method, rtol=1e-8)
    times = np.random.default_rng(0).uniform(0, 3, 40)
    assert_allclose(run(times)[:, 0], np.cos(times), rtol=0, atol=1e-6)
    assert_allclose(run.at(times, "v")[:, 0], -np.sin(times), rtol=0, atol=1e-6)
    assert np.array_equal(pickle.loads(pickle.dumps(run))(times), run(times))
    with pytest.raises(fo.InputError, match="covers"):
        run(3.1)


@both_paths
@pytest.mark.parametrize(
    ("f", "x0", "remark"),
    [("x^2 + y^2", [1, 1], ""), ("x^2 - y^2", [1, 0], "saddle"), ("-x^2 - y^2", [0, 0], "maximum")],
)
def test_gtol_names_the_kind_of_point(method, f, x0, remark):
    run = fo.simulate(flows.heavy_ball(f), x0, 100, gtol=1e-6, method=method)
    assert run.status == "converged"
    assert max(2 * np.linalg.norm(run.x_final), np.linalg.norm(run.v[-1])) < 1.001e-6
    assert remark in run.message
    assert ("not a minimum" in run.message) == bool(remark)
    assert (run.nit == 0) == (not any(x0))


@both_paths
def test_swinging_through_the_minimum_is_not_convergence(method):
    run = fo.simulate(flows.heavy_ball("x^2/2", 0), 0, 10, v0=1, gtol=0.1, method=method)
    assert run.status == "finished"


@pytest.mark.parametrize(
    "start", [2, (2,), np.array([2]), np.float32([2]), np.array([[2.0]]), pd.Series([2.0])]
)
def test_kinds_of_start(start):
    assert np.array_equal(fo.simulate(DECAY, start, 1).x, fo.simulate(DECAY, [2.0], 1).x)
    assert np.ravel(start).tolist() == [2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flow": "x^2"}, "needs a flow"),
        ({"flow": flows.gradient()}, "generic"),
        ({"x0": np.nan}, "finite"),
        ({"x0": 1j}, "complex"),
        ({"x0": [1, 2]}, "1 variable"),
        ({"x0": 1e120}, "rescale"),
        ({"t_end": 0}, "t_end"),
        ({"t_end": np.inf}, "t_end"),
        ({"v0": 1}, "no velocity"),
        ({"t_eval": [0.5, 0.2]}, "increasing"),
        ({"t_eval": [2]}, "between"),
        ({"method": "rk54"}, "did you mean 'RK45'"),
        ({"backend": "nump"}, "did you mean 'numpy'"),
        ({"rtol": 1e-20}, "rtol"),
        ({"gtol": -1}, "gtol"),
        ({"max_steps": 0}, "max_steps"),
        ({"events": 3}, "event"),
        ({"events": "z = 1"}, "unknown name"),
        ({"events": rules.v[0]}, "does not have"),
        ({"events": lambda t, y: [1, 2]}, "one real number"),
        ({"events": lambda t, y: None}, "one real number"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(fo.InputError, match=words):
        fo.simulate(**{"flow": DECAY, "x0": 1, "t_end": 1} | options)


@both_paths
def test_the_back_ends_agree(method):
    flow = flows.whiplash("cosh(x) + (x - y)^2")
    native, plain = (
        fo.simulate(flow, [1, -1], t_eval=[0.5, 2], method=method, backend=backend).x
        for backend in ("llvm", "numpy")
    )
    assert_allclose(native, plain, rtol=0, atol=1e-9)


@pytest.mark.parametrize("n", [200, 2000])
def test_chained_rosenbrock(n):
    start = np.full(n, -1.0)
    run = fo.simulate(flows.gradient(fo.problems.rosenbrock(n)), start, 1e-3, rtol=1e-7)
    exact = integrate.solve_ivp(
        lambda _, x: -optimize.rosen_der(x), (0, 1e-3), start, "DOP853", rtol=1e-11, atol=1e-13
    )
    assert_allclose(run.x_final, exact.y[:, -1], rtol=0, atol=1e-5)
