"""Flows that users write with the rule language."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.rules import grad, k, parameter, scalar, t, v, x


@pytest.mark.parametrize("method", [None, "compiled"])
def test_a_flow_with_a_scalar_state_and_a_parameter(method):
    gain = scalar("gain")
    rule = {x: -gain * grad(x), gain: parameter("a")}
    flow = fo.Flow(rule, "x^2/2", parameters={"a": 1}, start={gain: 1}).with_parameters(a=2)
    run = fo.simulate(flow, 1, 2, method=method)
    assert_allclose(run.x[:, 0], np.exp(-run.t - run.t**2), rtol=0, atol=1e-9)
    assert_allclose(run.states["gain"], 1 + 2 * run.t)
    later = fo.simulate(flow, 1, 9, initial={"gain": 3}, events="gain = 4", method=method)
    assert later.t[-1] == pytest.approx(0.5)


@pytest.mark.parametrize("method", [None, "compiled"])
def test_a_rule_that_is_singular_at_zero_says_so(method):
    run = fo.simulate(fo.Flow({x: v, v: -3 / t * v - grad(x)}, "x^2/2"), 1, 2, method=method)
    assert run.status == "failed"
    assert "t0" in run.message


def test_restarts_that_never_let_time_pass_end_the_run():
    run = fo.simulate(fo.Flow({x: -grad(x)}, "x^2/2", restart=t), 1, 2)
    assert run.status == "failed"
    assert "restart" in run.message


@pytest.mark.parametrize(
    ("rule", "words"), [({v: -v}, "position"), ({x: v}, "uses v"), ({x: -k * x}, "step number")]
)
def test_bad_rules(rule, words):
    with pytest.raises(fo.InputError, match=words):
        fo.Flow(rule, "x^2")
