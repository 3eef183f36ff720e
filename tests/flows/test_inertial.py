"""Damping formulas and restarts against equations written out by hand."""

import numpy as np
import pytest
import sympy
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import integrate, special

import flowopt as fo
from flowopt import flows

BOWL, CURVATURES, START = "x^2/2 + 2y^2", np.array([1.0, 4.0]), [1.0, 0.5]
TIGHT = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14}
both_paths = pytest.mark.parametrize("method", [None, "compiled"])


def by_hand(damping):
    def rates(t, y):
        x, v = y[:2], y[2:]
        return np.hstack([v, -damping(t, x, v) * v - CURVATURES * x])

    return rates


def end_of(damping):
    return integrate.solve_ivp(by_hand(damping), (1e-9, 3), [*START, 0, 0], **TIGHT).y[:2, -1]


@pytest.mark.parametrize(
    ("formula", "damping"),
    [
        ("speed", lambda t, x, v: norm(v)),
        ("speed^3", lambda t, x, v: norm(v) ** 3),
        ("3/t", lambda t, x, v: 3 / t),
        ("1 + 3/t", lambda t, x, v: 1 + 3 / t),
        ("1/sqrt(t)", lambda t, x, v: t**-0.5),
        ("log(t)", lambda t, x, v: np.log(t)),
        ("f", lambda t, x, v: CURVATURES @ x**2 / 2),
        ("(1 + y^2)/t", lambda t, x, v: (1 + x[1] ** 2) / t),
        ("a v_x^2", lambda t, x, v: 2.5 * v[0] ** 2),
        (sympy.sympify("a + t*speed**2"), lambda t, x, v: 2.5 + t * v @ v),
    ],
)
def test_damping_formulas(formula, damping):
    run = fo.simulate(flows.inertial(BOWL, formula, parameters={"a": 2.5}), START, 3)
    assert_allclose(run.x_final, end_of(damping), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("damping", "named"),
    [
        (1, flows.heavy_ball),
        ("3/t", flows.nesterov),
        ("speed", flows.closed_loop),
        ("1 + t speed^2", flows.whiplash),
    ],
)
def test_the_named_flows_are_special_cases(damping, named):
    general, special_case = (
        fo.simulate(flow, START, t_eval=[1, 3])
        for flow in (flows.inertial(BOWL, damping), named(BOWL))
    )
    assert_allclose(general.x, special_case.x, rtol=0, atol=1e-9)


@both_paths
@pytest.mark.parametrize(
    ("gamma", "beta", "damping"),
    [
        ("3/t", 0.5, lambda t, x, v: 3 / t + 0.5 * CURVATURES),
        (1, "1/t", lambda t, x, v: 1 + CURVATURES / t),
    ],
)
def test_hessian_damping(method, gamma, beta, damping):
    run = fo.simulate(flows.inertial(BOWL, gamma, beta), START, 3, method=method)
    assert_allclose(run.x_final, end_of(damping), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("damping", "words"),
    [("1/t^2", "no faster"), ("-1/t", "negative"), ("sped", "speed"), (None, "real number")],
)
def test_bad_damping(damping, words):
    with pytest.raises(fo.InputError, match=words):
        flows.inertial(BOWL, damping)


@both_paths
def test_variables_may_have_the_names_of_the_flows_own_words(method):
    f = "(t^2 + h^2 + v^2 + k^2 + speed^2 + f^2)/2"
    run = fo.simulate(flows.inertial(f, "3/t"), np.arange(6), 2, method=method)
    assert_allclose(run.x_final, np.arange(6) * special.j1(2), rtol=0, atol=1e-8)


def restarted_by_hand(kind, t_end):
    rates = by_hand(lambda t, x, v: 3 / t)

    def crossing(t, y):
        y = np.asarray(y)
        return -y[2:] @ rates(t, y)[2:] if kind == "speed" else (CURVATURES * y[:2]) @ y[2:]

    crossing.terminal, crossing.direction = True, 1
    x, origins = np.array(START), [0.0]
    while True:
        first = [*x, *(-1e-7 * CURVATURES * x / 4)]
        leg = integrate.solve_ivp(
            rates, (1e-7, t_end - origins[-1]), first, events=crossing, **TIGHT
        )
        x = leg.y[:2, -1]
        if leg.status == 0:
            return x, origins[1:]
        origins.append(origins[-1] + leg.t[-1])


@pytest.mark.parametrize("method", [None, "DOP853", "compiled"])
@pytest.mark.parametrize("kind", ["speed", "gradient"])
def test_restarts(method, kind):
    run = fo.simulate(flows.nesterov(BOWL, restart=kind), START, 9, method=method)
    end, times = restarted_by_hand(kind, 9)
    assert len(times) >= 2
    assert_allclose(run.t_restarts, times, rtol=0, atol=1e-6)
    assert_allclose(run.x_final, end, rtol=0, atol=1e-7)
    assert_allclose(run(5.0), restarted_by_hand(kind, 5)[0], rtol=0, atol=1e-7)
    assert not run.at(run.t_restarts, "v").any()


@pytest.mark.parametrize("method", [None, "BDF", "compiled"])
@pytest.mark.parametrize("kind", ["speed", "gradient"])
def test_noise_after_convergence_sets_off_no_restarts(method, kind):
    flow = flows.inertial("(x-1)^2/2 + 2(y-2)^2", 0.5, restart=kind)
    run = fo.simulate(flow, [3, 1], 1000, method=method, rtol=1e-7)
    assert run.status == "finished"
    assert_allclose(run.x_final, [1, 2], rtol=0, atol=1e-9)
    assert len(run.t_restarts) < 100
