"""Observed decrease, on single runs and on sweeps."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.lyapunov import check

ROSENBROCK, BOWL = fo.problems.rosenbrock(), fo.Objective("(x-1)^2/2 + (x-1)^4/4 + 7")
NESTEROV_ENERGY = "t^2 (f - f*) + norm(2(x - x*) + t v)^2/2"


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, 1e-11])
@pytest.mark.parametrize("method", [None, "RK45", "BDF", "compiled"])
def test_no_false_alarm_on_a_converged_tail(method, rtol):
    run = fo.simulate(flows.whiplash(BOWL), 3, 200, method=method, rtol=rtol, atol=rtol / 100)
    assert check(run).holds


def test_nor_on_iterates_at_round_off():
    f = "(x - 0.1)^2 + 3(y - x)^2 + cos(x) + 100"
    assert check(fo.iterate(algorithms.gradient_descent(f), [3, 1], 0.05, 5000, gtol=0)).holds


def test_the_energy_lost_is_the_integral_of_the_dissipation():
    found = check(fo.simulate(flows.whiplash(ROSENBROCK), [12, -3], 10, v0=[-1000, -1000]))
    assert found.holds
    assert found.values[0] == 10**6 + 121 + 100 * 147**2
    assert found.dissipated == pytest.approx(found.lost, rel=1e-8)


def test_a_small_rise_after_a_huge_start_is_seen():
    flow = flows.inertial("x^2/2", "2 - 2.5 exp(-(t - 30)^2)")
    found = check(fo.simulate(flow, 1e8, 40))
    assert found.values[0] > 1e15
    assert found.worst_violation.rise < 1e-6
    assert found.first_violation.t == pytest.approx(30 - np.sqrt(np.log(1.25)), abs=0.2)


def test_wrong_candidates_are_caught():
    underdamped = fo.simulate(flows.heavy_ball("x^2/2", 0.2), 1, 10)
    omega = np.sqrt(0.99)
    crossing = (np.pi - np.arctan(omega / 0.1)) / omega
    assert check(underdamped).holds
    assert check(underdamped, "f").first_violation.t == pytest.approx(crossing, abs=0.15)
    assert not check(fo.simulate(flows.heavy_ball("x^2/2", -1e-4), 1, 10))
    euler = fo.iterate(fo.discretize(flows.heavy_ball("x^2/2", 0), "explicit_euler"), 1, 0.01, 100)
    found = check(euler)
    assert (found.first_violation.index, found.worst_violation.index) == (1, 100)
    assert found.worst_violation.rise == pytest.approx(0.5e-4 * 1.0001**99)


def test_a_candidate_in_every_form():
    run = fo.simulate(flows.nesterov(BOWL), 3, 30)
    t, x, v = sympy.symbols("t x v_x")
    forms = [
        NESTEROV_ENERGY,
        "t^2*f-t^2*f*+norm(2x-2x*+t*v)^2/2",
        "t^2 (f-f*-1) + t^2 + (2(x-x*)+t*v_x)^2/2",
        "t^2 (f - f_star) + (2(x - x_star) + t v_x)^2/2",
        t**2 * ((x - 1) ** 2 / 2 + (x - 1) ** 4 / 4) + (2 * (x - 1) + t * v) ** 2 / 2,
        lambda t, x, v, f, f_star: t**2 * (f - f_star) + np.sum((2 * (x - 1) + t * v) ** 2) / 2,
    ]
    expected = run.t**2 * (run.f - 7) + (2 * (run.x[:, 0] - 1) + run.t * run.v[:, 0]) ** 2 / 2
    for form in forms:
        found = check(run, form)
        assert found.holds
        assert_allclose(found.values, expected, atol=1e-9)
    assert not check(fo.simulate(flows.nesterov(BOWL, alpha=1.5), 3, 30), NESTEROV_ENERGY)


DESCENT = fo.discretize(flows.gradient("x^2/2 + 2y^2"), "truncated_discrete_gradient")
CLAIMS = [  # a system, its options, a true claim, and a false one
    (flows.gradient("x^2/2 + 2y^2"), {"t_end": 30}, {"rate": 2}, {"rate": 2.5}),
    (flows.gradient("x^2/2 + 2y^2"), {"t_end": 9}, {"bound": "V0/(1+t)"}, {"bound": "V0/(1+t)^30"}),
    (flows.nesterov("x^2/2 + 2y^2"), {"t_end": 100}, {"power": 2}, {"power": 4}),
    (DESCENT, {"step": 0.2}, {"factor": 1 - 8 * 0.2 / 2.2**2}, {"factor": 0.66}),
]


@pytest.mark.parametrize(("system", "options", "true", "false"), CLAIMS)
def test_claimed_bounds_on_runs_and_sweeps(system, options, true, false):
    starts = [[1, 1], [2, -0.3], [1e3, 0]]
    run = (fo.iterate if "step" in options else fo.simulate)(system, starts[0], **options)
    assert check(run, **true).holds
    assert not check(run, **false).holds
    ensemble = fo.sweep(system, starts, **options)
    assert check(ensemble, **true).holds.all()
    assert not check(ensemble, **false).holds.any()


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_a_sweep_finds_the_steps_at_which_f_rises(backend):
    descent, steps = algorithms.gradient_descent("x^2/2"), np.array([0.5, 1.99, 2.01, 3])
    found = check(fo.sweep(descent, [1, -2], {"step": steps}, max_steps=200, backend=backend))
    assert found.holds.tolist() == [[True] * 2] * 2 + [[False] * 2] * 2
    assert_allclose(found.first_violation[2:, 0], steps[2:])
    assert found.worst_violation[2, 0] == pytest.approx((1.01**400 - 1.01**398) / 2)
    assert "rises in 4 of 8 runs" in str(found)


@pytest.mark.parametrize("method", ["compiled", "LSODA"])
@pytest.mark.parametrize("V", ["f - f*", lambda f, f_star: f - f_star])
def test_a_sweep_of_flows_with_a_moving_minimiser(V, method):
    flow = flows.heavy_ball(fo.Objective("(x - a)^2/2 + a", parameters={"a": 0}))
    ensemble = fo.sweep(flow, [5], {"gamma": [0.5, 3], "a": [1, 2]}, t_end=6, method=method)
    found = check(ensemble, V)
    assert found.holds[..., 0].tolist() == [[False] * 2, [True] * 2]
    assert_allclose(found.initial[..., 0], [[8, 4.5]] * 2)
    assert check(ensemble)


def test_a_sweep_with_restarts_and_a_conserved_energy():
    assert check(fo.sweep(flows.nesterov(BOWL, restart="speed"), [3, -2], t_end=20), "f")
    oscillator = flows.hamiltonian("-x^2/2")
    assert check(fo.sweep(oscillator, [1, 2], p0=[0], t_end=20))
    assert not check(fo.sweep(fo.discretize(oscillator, "implicit_euler"), [1], p0=[0], step=0.1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"V": "f + w"}, "w"),
        ({"V": "norm(v) v"}, "scalar"),
        ({"V": "log(-f)"}, "at the start"),
        ({"V": lambda y: y}, "must be named"),
        ({"rate": 1, "power": 1}, "one claim"),
        ({"factor": 0.5}, "a flow has a rate"),
        ({"bound": "V0/k"}, "k"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fo.InputError, match=message):
        check(fo.simulate(flows.heavy_ball(ROSENBROCK), [0, 0], 1), **options)


@pytest.mark.parametrize(("f", "least"), [("x^4 + y^2 + 7", 7), ("(x-1)^6 + (y+x)^2 + 3", 3)])
@pytest.mark.parametrize("x0", [[0.31, 0.37], [2, -1], [1e-3, 1e-9]])
def test_a_flat_minimiser_is_found(f, least, x0):
    run = fo.iterate(algorithms.gradient_descent(f), x0, 1e-3, 1)
    assert check(run, "f*").values[0] == least  # x* itself is lost in the rounding of the Hessian


@pytest.mark.parametrize("f", ["exp(-x) + y^2", "x^3 + y^2", "x y"])
def test_no_minimiser_is_invented(f):
    with pytest.raises(fo.InputError, match="no minimiser"):
        check(fo.iterate(algorithms.gradient_descent(f), [-1, 0.5], 1e-3, 1), "f - f*")
