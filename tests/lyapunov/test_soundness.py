"""Claims that are false, beside their true neighbours."""

import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt import algorithms, flows, rules
from flowopt.lyapunov import check, prove
from flowopt.rules import grad, h, maximum, v, x

GRADIENT, BALL = flows.gradient("x^2/2"), flows.heavy_ball("x^2/2")
DESCENT = algorithms.gradient_descent("x^2/2")
PROJECTED = fo.Algorithm({x: maximum(x - h * grad(x), 0)}, "(x+1)^2 + (y-1)^2")


@pytest.mark.parametrize(
    ("system", "V", "ranges", "step", "expected"),
    [
        (GRADIENT, "t + f", {"t": (1, None)}, None, "refuted"),
        (GRADIENT, "time + f", {"time": None}, None, "refuted"),
        (GRADIENT, "t + f", {"x": (1, None)}, None, "proved"),
        (GRADIENT, "t + f", {"x": (0.9, None)}, None, "refuted"),
        (GRADIENT, "f - (t - 2)^2", {"t": (2, None)}, None, "proved"),
        (GRADIENT, "f - (t - 2)^2", {"t": (1.9, None)}, None, "refuted"),
        (BALL, "v_x", {"v_x": (0, 1)}, None, "refuted"),
        (BALL, "v_x", {"v": (0, 1), "x": (0, 1)}, None, "proved"),
        (DESCENT, "k + f", {"k": (1, None)}, 0.5, "refuted"),
        (DESCENT, "t + f", {"t": (1, None)}, None, "refuted"),
        (DESCENT, "f - (k - 2)^2", {"k": (1.2, None)}, 0.5, "proved"),
        (DESCENT, "f - (k - 2)^2", {"k": (1, None)}, 0.5, "refuted"),
        (DESCENT, "f + (k - 2)^2", {"k": (0, 1)}, 0.5, "proved"),
        (DESCENT, "f - (t - 2)^2", {"t": (2, None)}, (0, 1), "proved"),
    ],
)
def test_a_range_restricts_the_claim_and_freezes_nothing(system, V, ranges, step, expected):
    proof = prove(system, V, parameters=ranges, step=step)
    assert proof.verdict == expected, proof.reason
    for name, span in ranges.items():
        if proof:
            assert any(name in line and "≤" in line for line in proof.assumptions)
        elif span:
            assert span[0] <= proof.witness[name] <= (span[1] or np.inf)


def test_convexity_within_a_range_is_not_convexity():
    method = algorithms.gradient_descent("x^4 - 6x^2")
    proof = prove(method, "f", L=200, step=0.005, parameters={"x": (2, 4)})
    assert "is proved" not in proof.reason


@pytest.mark.parametrize(
    ("system", "ranges", "message"),
    [
        (GRADIENT, {"t": 1}, "takes a range"),
        (GRADIENT, {"x": 1}, "takes a range"),
        (GRADIENT, {"t": (-2, 0)}, "no value"),
        (GRADIENT, {"f": (0, 1)}, "already has a meaning"),
        (BALL, {"speed": None}, "already has a meaning"),
        (DESCENT, {"h": (0, 1)}, "step="),
        (DESCENT, {"k": (0.2, 0.8)}, "no value"),
        (flows.gradient(), {"x": (0, 1)}, "concrete objective"),
    ],
)
def test_what_changes_is_no_parameter(system, ranges, message):
    with pytest.raises(fo.InputError, match=message):
        prove(system, "f", parameters=ranges)


def test_a_star_before_an_opening_bar_multiplies():
    proof = prove(BALL, "f + v_x^2/2 + 5x*|v_x|")
    assert proof.verdict == "refuted"
    assert "*" not in proof.V
    assert prove(BALL, "(x-x*)^2 + v_x**2").V == "(x − x*)² + v_x²"


@pytest.mark.parametrize(
    ("V", "expected"),
    [
        ("2*|v_x|", 10),
        ("x*|v_x| + t*|x|", 15),
        ("x * |-v_x|", 15),
        ("x*|-v_x|", 15),
        ("|x| + x*|v_x|", 18),
        ("t*‖v‖ + 1", 1),
        ("|x - x*|", 2),
        ("|x-x*|*|v_x|", 10),
        ("||x - x*||^2", 4),
        ("‖x − x*‖ + f*‖v‖", 2 + 11 * 5),
        ("|x*| + f*", 8),
        ("x^* v_x", -5),
        ("x* * v_x", -5),
    ],
)
def test_stars_and_bars(V, expected):
    run = fo.simulate(flows.heavy_ball("(x-1)^2 + 7"), 3, 0.1, v0=-5)
    assert check(run, V).values[0] == pytest.approx(expected)


@pytest.mark.parametrize("kink", ["max(x,-x)", "abs(x)", "where(x>0, x, -x)", "sqrt(x^2)"])
def test_a_rise_while_sliding_is_not_proved_away(kink):
    flow = flows.gradient(f"{kink} - y")
    assert prove(flow, f"2{kink} + y").verdict != "proved"
    assert prove(flow).verdict == "proved"


def test_sliding_that_the_flow_itself_brings():
    switch = "where(x >= 0, 1, -1)"
    climbing = flows.vector_field({"x": f"-{switch}", "y": "1"})
    assert not prove(climbing, "2max(x,-x) + y")
    assert "slides" in prove(climbing, "2where(x >= 0, x, -x) + y").reason
    assert prove(climbing, "x^2 - y")
    assert prove(flows.gradient("max(x,-x) - y"), "2max(x,-x) - y")
    # On the edge of the range, the rates from outside it take part.
    edge = flows.vector_field({"x": f"-{switch}", "y": "where(x >= 0, -1, 3)"})
    assert not prove(edge, "y", parameters={"x": (0, None)})
    # Every side's sign of the gradient lowers f, but their mixture along the kink raises it.
    signs = fo.Flow({x: -rules.sign(grad(x))}, "max(x + 8y, 4x - y, -x)")
    assert not prove(signs)
    friction = fo.Flow({x: v, v: -rules.sign(v) - grad(x)}, "abs(x)")
    assert prove(friction)


def test_time_passes_through_a_pole():
    assert not prove(GRADIENT, "f + 1/(t - 1)")
    assert prove(GRADIENT, "f + 1/(t - 1)", parameters={"t": (2, None)})


@pytest.mark.parametrize("step", ["x/sqrt(x^2)", "atan(1/x) + atan(x)", "atan(tan(x)) - x"])
def test_a_quotient_can_hide_a_jump(step):
    assert "jump" in prove(BALL, f"f + v_x^2/2 + {step}").reason


def with_memory(update, f="(x-1)^2/2"):
    prev = rules.vector("prev")
    return fo.Algorithm({x: x - h * grad(x), prev: update(prev)}, f)


@pytest.mark.parametrize(
    ("system", "V", "expected"),
    [
        (with_memory(lambda _: x), "f + 0.3 norm(x-prev)^2", "proved"),
        (with_memory(lambda _: x), "norm(x-x*)^2 + norm(prev)^2", "refuted"),
        (with_memory(lambda _: x, None), "norm(x-x*)^2 + norm(prev-x)^2", "proved"),
        (with_memory(lambda prev: prev / 2 + x), "f + (prev_x - 2)^2", "proved"),
        (with_memory(lambda prev: prev / 2 + x), "f + prev_x^2", "refuted"),
        (with_memory(lambda prev: prev + 1), "f + prev_x^2", "undecided"),
        (PROJECTED, "x^2 + (y-1)^2", "proved"),
        (PROJECTED, "f", "refuted"),
    ],
)
def test_definiteness_is_about_the_true_rest(system, V, expected):
    definite = prove(system, V, step=0.1).positive_definite
    assert definite == expected, definite.reason


def test_a_verdict_does_not_read_the_clock(monkeypatch):
    ticks = iter(range(0, 10**12, 1000))
    with monkeypatch.context() as patch:
        for clock in ("monotonic", "perf_counter", "process_time", "time"):
            patch.setattr(time, clock, lambda: next(ticks))
        proof = prove(flows.inertial("x^2", "x^4 - 3x^2 + 2.25"))
        assert (proof.verdict, proof.positive_definite) == ("proved", "proved")


@pytest.mark.parametrize("centre", [0, 1000])
@pytest.mark.parametrize("claim", [{"rate": 0.01}, {"power": 1}, {"bound": "V0/(1 + t/100)"}])
def test_slack_does_not_outgrow_V(centre, claim):
    flow = flows.heavy_ball(f"(x - {centre})^2/2", gamma=0)
    options = {"t_end": 1000 if centre == 0 else 60, "rtol": 1e-4}
    assert not check(fo.simulate(flow, centre + 1, **options), **claim).holds
    assert not check(fo.sweep(flow, [centre + 1], **options), **claim).holds.any()


@pytest.mark.parametrize(
    ("f", "x0", "damping", "rtol"),
    [
        ("x^2/2", 1, "-0.05", 1e-3),
        ("x^2/2 + 1e6", 1, "-0.05", 1e-3),
        ("(x - 1000)^2/2", 1001, "-0.05", 1e-3),
        ("x^2/2", 1, "-1e-6", 1e-7),
    ],
)
def test_small_rises_add_up(f, x0, damping, rtol):
    flow = flows.inertial(f, damping=damping)
    run = fo.simulate(flow, x0, 100, rtol=rtol)
    for V in (None, lambda f, v: f + v @ v / 2):
        found = check(run, V)
        assert not found.holds
        assert found.verdict.startswith("rises")
    assert not check(fo.simulate(flow, x0, 100, rtol=rtol, t_eval=[0, 50, 100]))
    assert not check(fo.sweep(flow, [x0], t_end=100, rtol=rtol))


def test_small_falls_add_up_but_the_integrators_drift_does_not():
    falling = check(fo.simulate(flows.heavy_ball("x^2/2", 0.02), 1, 100, rtol=1e-3))
    assert falling.holds
    assert not falling.conserved
    assert check(fo.simulate(flows.heavy_ball("x^2/2", 0), 1, 300, rtol=1e-7)).conserved


@pytest.mark.parametrize("steps", [3, 500])
def test_the_stars_are_where_the_rule_rests(steps):
    run = fo.iterate(PROJECTED, [2, 3], 0.1, steps)
    assert check(run, "f*").values[0] == pytest.approx(1)
    assert check(run, "norm(x - x*)^2").values[0] == pytest.approx(8)
    assert check(run, lambda x_star: x_star[1]).values[0] == pytest.approx(1)
    assert check(run, "norm(x - x*)", factor=0.8).holds
    ensemble = fo.sweep(PROJECTED, [[2, 3], [1, 1]], step=0.1, max_steps=steps)
    assert_allclose(check(ensemble, "norm(x - x*)^2").initial, [8, 1], rtol=1e-6)


def test_convergence_is_measured_towards_that_rest():
    assert fo.convergence(fo.iterate(PROJECTED, [2, 3], 0.1, 60)).ratio == pytest.approx(0.8)


def test_a_run_backward_is_refused():
    with pytest.raises(fo.InputError, match="forward in time"):
        check(fo.simulate(GRADIENT, 1, 0, t0=1))
    with pytest.raises(fo.InputError, match="forward in time"):
        check(fo.sweep(GRADIENT, [1], t_end=0, t0=1))


def test_other_rules_that_rest_off_the_minimiser():
    pulled = fo.Flow({x: -grad(x) - x}, "(x - 2)^2/2")
    assert check(fo.simulate(pulled, 5, 1), "x*").values[0] == pytest.approx(1)
    mirror = fo.Algorithm({x: x * rules.exp(-h * grad(x))}, "(x+1)^2 + (y-1)^2")
    assert check(fo.iterate(mirror, [2, 3], 0.1, 5), "f*").values[0] == pytest.approx(1)
    driven = fo.Flow({x: -grad(x) + rules.sin(rules.t)}, "(x - 2)^2/2")
    assert check(fo.simulate(driven, 5, 1), "x*").values[0] == pytest.approx(2)
