import math

import numpy as np
import pytest

import flowopt as fo


def test_errors_match_the_closed_form():
    found = fo.compare(fo.flows.gradient("x^2/2"), ["explicit_euler", "implicit_euler"], 1, 0.01, 2)
    k = np.arange(201)
    for name, factor in {"explicit_euler": 0.99, "implicit_euler": 1 / 1.01}.items():
        expected = abs(factor**k - np.exp(-0.01 * k))
        np.testing.assert_allclose(found.error[name], expected, atol=1e-12)
        assert found.max_error[name] == pytest.approx(expected.max())
        assert found.order[name] == pytest.approx(1, abs=0.02)
        assert found.energy[name].holds
    assert "x⁺ = x − h ρ ∇f(x)" in str(found)


def test_an_order_hidden_by_round_off_is_measured_at_larger_steps():
    found = fo.compare(fo.flows.gradient("x^4/4"), ["rk4", "exact"], 1, 1e-4, 1)
    assert found.order["rk4"] == pytest.approx(4, abs=0.2)
    assert math.isnan(found.order["exact"])
    assert "round-off" in str(found)


def test_the_published_whiplash_follows_the_heavy_ball_and_not_its_own_flow():
    published = fo.algorithms.whiplash("x^2/2")
    own = fo.compare(fo.flows.whiplash("x^2/2"), [published, "symplectic_euler"], 3, 1e-4, 3)
    assert own.ode.x_final[0] == pytest.approx(0.608449, abs=1e-6)
    assert own.runs["symplectic_euler"].x_final[0] == pytest.approx(0.608417, abs=1e-6)
    assert own.runs["whiplash"].x_final[0] == pytest.approx(-0.373079, abs=1e-6)
    assert own.order["whiplash"] == pytest.approx(0, abs=0.01)
    heavy = fo.compare(fo.flows.heavy_ball("x^2/2", 1), published, 3, 1e-4, 3)
    assert heavy.order["whiplash"] == pytest.approx(1, abs=0.05)


def test_a_diverging_method_leaves_the_others_alone():
    methods = {"naive": "explicit_euler", "third": ("truncated_discrete_gradient", {"order": 3})}
    found = fo.compare(fo.flows.gradient("50x^2"), methods, 1, 0.1, 30)
    assert found.runs["naive"].status == "diverged"
    assert found.max_error["naive"] == math.inf
    assert math.isnan(found.order["naive"])
    assert not found.energy["naive"].holds
    assert found.runs["third"].success
    assert not found.success


def test_a_flow_that_blows_up_is_compared_while_it_lasts():
    found = fo.compare(fo.flows.gradient("-x^3/3"), "explicit_euler", 1, 0.01, 2)
    assert found.ode.status == "diverged"
    assert len(found.error["explicit_euler"]) in (100, 101)


@pytest.mark.parametrize(
    ("methods", "step", "message"),
    [
        ([], 0.1, "at least one"),
        ("rk5", 0.1, "rk4"),
        ("rk4", 5, "t_end/step"),
        ("rk4", -1, "positive"),
    ],
)
def test_bad_input(methods, step, message):
    with pytest.raises(fo.InputError, match=message):
        fo.compare(fo.flows.gradient("x^2"), methods, 1, step, 1)


def test_a_rule_that_states_no_clock_takes_that_of_its_limit():
    x, last, s = fo.rules.x, fo.rules.vector("last"), fo.rules.step_size("s")
    update = x + (1 - 2 * fo.rules.sqrt(s)) * (x - last) - s * fo.rules.grad(x)
    ball = fo.Algorithm({x: update, last: x}, start={last: x})
    found = fo.compare(fo.flows.heavy_ball("x^4/4", 2), ball, 1, 0.02, 1, v0=1, backend="numpy")
    assert found.order["algorithm"] == pytest.approx(1, abs=0.1)
