"""No integrator steps over an event, a switch or a narrow feature of a formula."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

import flowopt as fo
from flowopt import flows as F
from flowopt import rules as R
from flowopt.rules import t, v, x
from flowopt.rules.functions import sigmoid, sign

METHODS = [None, "LSODA", "Radau", "BDF", "DOP853", "RK45", "RK23", "compiled"]
QUICK = [None, "LSODA", "DOP853", "compiled"]


def driven(force, leak=1):
    return fo.Flow({x: force - leak * x}, "x^2")


def accuracy(method):
    return {"method": method, "rtol": 1e-7 if method in ("RK23", "BDF", "Radau") else 1e-10}


@pytest.mark.parametrize("method", METHODS)
def test_a_brief_event_is_found(method):
    def when(flow, x0, event, **start):
        run = fo.simulate(flow, x0, 20, events=event, **start, **accuracy(method))
        assert run.status == "event"
        return run.t[-1]

    assert when(F.heavy_ball("x^2/2", gamma=0.1), 1, "f<1e-6") == pytest.approx(1.62131, abs=1e-5)
    grazing = when(F.heavy_ball("x^2/2", gamma=0), 0, "x>0.9999", v0=1)
    assert grazing == pytest.approx(np.arcsin(0.9999), abs=1e-4)
    assert when(F.gradient("-x"), 0, "abs(x-5)<1") == pytest.approx(4)


@pytest.mark.parametrize("method", [None, "LSODA", "DOP853"])
@pytest.mark.parametrize(
    ("event", "time"),
    [
        ("(x-2)(x-3)(x-7) = 0", 2),
        ("sin(40x) > 0.999", np.arcsin(0.999) / 40),
        ("abs(t-6) < 1e-9", 6 - 1e-9),
        ("x^2 - 10x + 25 < 1e-10", 5 - 1e-5),
        ("x/100 + exp(-1e8(x-3)^2) > 0.53", 3 - np.sqrt(np.log(2) / 1e8)),
        ("where(x > 3 and x < 3.001, 1, -1) > 0", 3),
    ],
)
def test_the_first_crossing_is_the_event(event, time, method):
    run = fo.simulate(F.gradient("-x"), 0, 1000, events=event, method=method)
    assert run.t_events[0] == pytest.approx([time], rel=1e-8)


def test_a_near_miss_is_no_event():
    run = fo.simulate(F.heavy_ball("x^2/2", gamma=0), 0, 20, v0=1, events="x>1.000001")
    assert run.status == "finished"


@pytest.mark.parametrize("method", METHODS)
def test_a_gradient_flow_stops_at_a_hill(method):
    flow = F.gradient("-x+2exp(-(x-50)^2)")
    assert fo.simulate(flow, 0, 100, **accuracy(method)).x_final == pytest.approx(48.72296)


@pytest.mark.parametrize("method", METHODS)
def test_a_pulse_in_time_is_felt(method):
    run = fo.simulate(driven(R.exp(-((t - 80) ** 2))), 1, 200, **accuracy(method))
    assert run(80.5) == pytest.approx(0.690194, abs=2e-6)
    run = fo.simulate(driven(R.where((t > 3) & (t < 4), 1, 0)), 0, 100, **accuracy(method))
    assert run(5) == pytest.approx(np.exp(-1) - np.exp(-2), abs=2e-6)


PULSES = {
    "tent": (R.maximum(0, 1 - abs(t - 300)), 1),
    "ramps": (R.maximum(0, t - 30) - 2 * R.maximum(0, t - 31) + R.maximum(0, t - 32), 1),
    "signs": (sign(t - 70) - sign(t - 70.001), 0.002),
    "cap": (R.maximum(0, 1 - (t - 300) ** 2), 4 / 3),
    "two fronts": (R.tanh(50 * (t - 300)) - R.tanh(50 * (t - 301)), 2),
    "logistic": (sigmoid(9 * (t - 400)) * sigmoid(9 * (400 - t)), 1 / 9),
    "decay": (R.where(t > 300, R.exp(-100 * (t - 300)), 0), 0.01),
    "onset": (R.where(t > 300, (t - 300) * R.exp(-10 * (t - 300)), 0), 0.01),
    "at once": (1e16 * t * R.exp(-1e8 * t), 1),
    "rescaled": (np.exp(-200) * R.exp(200 - (t - 300) ** 2), np.sqrt(np.pi)),
    "rational": (1 / (1 + (t - 300) ** 12), np.pi / 6 / np.sin(np.pi / 12)),
    "power": (2 ** (-((t - 300) ** 2)), np.sqrt(np.pi / np.log(2))),
    "comb": (R.sin(np.pi * t / 250) ** 10000, 1000 / np.pi * special.beta(0.5, 5000.5)),
    "duty cycle": (R.where(R.sin(np.pi * t / 100) > np.cos(np.pi / 1000), 1, 0), 1),
    "tiny": (1e6 * R.exp(-1e12 * (t - 0.3) ** 2), np.sqrt(np.pi)),
}


@pytest.mark.parametrize("method", QUICK)
@pytest.mark.parametrize("name", PULSES)
def test_a_pulse_of_any_shape_gives_its_area(name, method):
    force, area = PULSES[name]
    run = fo.simulate(driven(force, leak=0), 0, 1000, method=method)
    assert run.x_final == pytest.approx(area, rel=1e-6)
    assert "stiff" not in run.message


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_every_lane_meets_its_own_hill(backend):
    f = fo.Objective("-x - y + 4exp(-(x+y-c)^2)", parameters={"c": 0})
    places = np.array([20, 50, 333.3] if backend == "llvm" else [20])
    found = fo.sweep(
        F.heavy_ball(f, gamma=9),
        [(0, 0), (1, -5)],
        {"c": places},
        t_end=6 * places[-1] + 40,
        backend=backend,
        rtol=1e-4,
    )
    foot = optimize.brentq(lambda u: 8 * u * np.exp(-(u**2)) - 1, 1, 3)
    assert found.x_final.sum(axis=-1) == pytest.approx(np.c_[places, places] - foot, abs=0.1)


@pytest.mark.parametrize("method", QUICK)
@pytest.mark.parametrize(
    ("condition", "time"),
    [(0.01 - abs(x[0] - 500), 499.99), (R.sin(x[0] - 1) - 0.99, 1 + np.arcsin(0.99))],
)
def test_a_brief_restart_condition_is_met(condition, time, method):
    flow = fo.Flow({x: 1 + 0 * v, v: 1 + 0 * v}, "x^2", restart=condition)
    run = fo.simulate(flow, 0, time + 10, method=method)
    assert run.t_restarts[0] == pytest.approx(time)


@pytest.mark.parametrize("method", QUICK)
def test_a_pulse_is_felt_backward_and_beside_a_callable(method):
    f = fo.Objective.from_callables(lambda z: z @ z, lambda z: 2 * z, n=1)
    flow = fo.Flow({x: R.exp(-((t + 80) ** 2)) + 0 * x}, f)
    assert fo.simulate(flow, 0, -200, method=method).x_final == pytest.approx(-np.sqrt(np.pi))


def test_a_late_pulse_is_felt_by_a_stiff_flow_at_rest():
    pulse = R.exp(-(((t - 1e9) / 1e4) ** 2))
    flow = fo.Flow({x: pulse - R.grad(x)}, "1e6(x-1)^2/2 + (y-2)^2/2")
    run = fo.simulate(flow, (0, 0), 1e12)
    assert run.success
    assert run(1e9) == pytest.approx([1 + 1e-6, 3], rel=1e-7)
    assert run.nit < 5000


def test_switches_that_have_died_away_cost_no_steps():
    flow = driven(R.exp(-t) * abs(R.sin(t)))
    run = fo.simulate(flow, 0, 1e9)
    area = integrate.quad(lambda s: abs(np.sin(s)), 0, 5, points=[np.pi])[0]
    assert run(5) == pytest.approx(np.exp(-5) * area)
    assert run.success
    assert run.nit < 3000


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("method", [None, "LSODA"])
def test_a_flow_followed_to_rest_stops_at_a_hill_in_any_units(scale, method):
    f = fo.Objective("s^2 (-x/s + 2exp(-(x/s - 50)^2))", parameters={"s": scale})
    run = fo.simulate(F.gradient(f), 0, method=method)
    assert run.status == "converged"
    assert run.x_final / scale == pytest.approx(48.72296)


def test_a_sweep_of_many_variables_stops_at_every_hill():
    f = "+".join(f"2exp(-(x{i} - 50)^2) - x{i}" for i in range(70))
    found = fo.sweep(F.gradient(f), [np.linspace(0, 1, 70)], t_end=100, rtol=1e-6)
    assert found.x_final[0] == pytest.approx(np.full(70, 48.72296), abs=1e-3)
