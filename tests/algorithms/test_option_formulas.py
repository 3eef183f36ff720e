"""Options of algorithms as formulas in the step, in k and in parameters."""

import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt import algorithms, rules

F, X0 = "x^4/4 + x y/2 + y^2", np.array([1.0, -0.5])
BOWL = "x^2/2 + 5 y^2"
TUNED = "1 - 2 sqrt(s)"


def gradient(p):
    return np.array([p[0] ** 3 + p[1] / 2, p[0] / 2 + 2 * p[1]])


def end(method, step=0.01, count=20):
    return fo.iterate(method, X0, step, count, gtol=0, xtol=0, backend="numpy").x_final


def ball(beta, ahead=0, s=0.01):
    p, z = X0, 0
    for k in range(20):
        z = beta(k) * z - s * gradient(p + ahead * beta(k) * z)
        p = p + z
    return p


@pytest.mark.parametrize(
    "momentum",
    [
        TUNED,
        "1 - 2√h",
        r"1 - 2\sqrt{step}",
        1 - 2 * sympy.sqrt(sympy.Symbol("s")),
        1 - 2 * rules.sqrt(rules.h),
        "4/5",
    ],
)
def test_each_spelling_of_the_step(momentum):
    assert end(algorithms.heavy_ball(F, momentum)) == pytest.approx(ball(lambda k: 0.8))


def test_a_formula_in_k_and_parameters():
    method = algorithms.nesterov(F, "k/(k + r)", parameters={"r": 3})
    assert end(method) == pytest.approx(ball(lambda k: k / (k + 3), ahead=1))
    assert end(method.with_parameters(r=5)) == pytest.approx(ball(lambda k: k / (k + 5), ahead=1))


@pytest.mark.parametrize(
    ("build", "option", "formula", "number"),
    [
        (algorithms.adam, "beta1", "1 - 10 s", 0.9),
        (algorithms.adam, "beta2", "1 - h", 0.99),
        (algorithms.adam, "epsilon", "sqrt(step)", 0.1),
        (algorithms.normalized_gradient, "mu", "100 s", 1),
        (algorithms.steepest_descent, "norm", "1 + 100 h", 2),
        (algorithms.superlinear, "R", "1/sqrt(h)", 10),
        (algorithms.finite_horizon, "R", "1/sqrt(h)", 10),
        (algorithms.weighted_gradient_descent, "width", "sqrt(h)", 0.1),
    ],
)
def test_every_option_takes_one(build, option, formula, number):
    assert end(build(F, **{option: formula})) == pytest.approx(end(build(F, **{option: number})))


def test_adam_stays_unbiased_when_its_weights_change():
    method = algorithms.adam("3x - y", "(k + 1)/(k + 3)", "1 - 1/(k + 2)", 1e-12)
    assert end(method) == pytest.approx(X0 + 20 * 0.01 * np.array([-1, 1]))


@pytest.mark.parametrize(
    ("momentum", "time"),
    [(TUNED, 0.1), ("k/(k + 3)", 0.1), ("exp(-sqrt(s))", 0.1), ("1 - s", 0.1), ("1/2 - s", 0.01)],
)
def test_a_momentum_that_tends_to_one_has_the_root_as_its_clock(momentum, time):
    run = fo.iterate(algorithms.heavy_ball(F, momentum), X0, 0.01, 1, backend="numpy")
    assert run.t[-1] == pytest.approx(time)


def test_it_follows_the_heavy_ball_flow_with_its_damping_and_no_other():
    method = algorithms.heavy_ball(momentum=TUNED)
    assert fo.modified_flow(method, 0).text() == "ẋ = v\nv̇ = −2 v − ∇f(x)"
    for gamma, order in [(2, 1), (1, 0)]:
        flow = fo.flows.heavy_ball(F, gamma)
        found = fo.compare(flow, method, X0, 0.02, 1, v0=[1, 0], backend="numpy")
        assert found.order["heavy_ball"] == pytest.approx(order, abs=0.1)


def test_a_sweep_over_the_step_changes_the_momentum():
    steps = [0.01, 0.04]
    method = algorithms.heavy_ball(F, TUNED)
    swept = fo.sweep(method, X0, {"step": steps}, max_steps=20, gtol=0, xtol=0)
    expected = [ball(lambda k, s=s: 1 - 2 * s**0.5, s=s) for s in steps]
    assert swept.x_final.reshape(2, 2) == pytest.approx(np.array(expected))


def test_the_stable_step_allows_for_the_momentum():
    # 10 s = 2 (1 + β) is a quadratic in √s.
    bound = fo.stability.max_step(algorithms.heavy_ball(BOWL, TUNED), [0, 0])
    assert bound == pytest.approx(((np.sqrt(176) - 4) / 20) ** 2)


@pytest.mark.parametrize(
    ("momentum", "message"),
    [("3/2", "below 1"), ("1 - a", "below 1"), ("1 - q s", "unknown name 'q'"), ("x", "unknown")],
)
def test_refusals(momentum, message):
    with pytest.raises(fo.InputError, match=message):
        algorithms.heavy_ball(F, momentum, parameters={"a": 2})


def test_a_parameter_with_a_name_of_the_step_is_warned_of():
    with pytest.warns(UserWarning, match="rename the parameter s"):
        algorithms.heavy_ball(fo.Objective("s x^2", parameters={"s": 1}), TUNED)


def test_a_certificate_is_that_of_the_momentum_at_its_step():
    formula, number = (
        fo.lyapunov.certify(algorithms.nesterov(momentum=momentum), 0.1, 1, step=0.1)
        for momentum in (TUNED, 1 - 2 * 0.1**0.5)
    )
    assert formula.rate == pytest.approx(number.rate, rel=1e-3)
