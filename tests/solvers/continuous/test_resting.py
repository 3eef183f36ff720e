"""Flows with no end time, and the verdicts on flows that have one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt import flows
from flowopt.rules import exp, grad, maximum, norm, sin, t, x


def ended(flow, x0, t_end=None, **options):
    """The run, which a sweep must judge alike."""
    run = fo.simulate(flow, x0, t_end, **options)
    swept = fo.sweep(flow, [x0], t_end=t_end, **options)
    assert (swept.status[0], swept.kind[0]) == (run.status, run.kind), run.message
    if run.kind:
        assert_allclose(swept.x_final[0], run.x_final, rtol=1e-6, atol=1e-8)
    return run


@pytest.mark.parametrize(
    ("flow", "x0", "solution", "kind"),
    [
        (flows.gradient("(1-x)^2+1e6(y-x^2)^2"), [-1, 2], [1, 1], "minimum"),
        (flows.heavy_ball("(x-1)^2+(y-2)^2", gamma=1e5), [0, 0], [1, 2], "minimum"),
        (flows.whiplash("(1-x)^2+100(y-x^2)^2"), [-1.5, 2], [1, 1], "minimum"),
        (flows.gradient("(x-1)^2-(y-1)^2"), [0, 1], [1, 1], "saddle"),
        (flows.gradient("-exp(-(x-1)^2)"), 8, 1, "minimum"),
        (fo.Flow({x: -grad(x) + exp(-t)}, "(x-1)^2"), 0, 1, "minimum"),
        (fo.Flow({x: maximum(x - grad(x), 1) - x}, "x^2+(y-2)^2"), [3, 3], [1, 2], "undetermined"),
    ],
)
def test_a_flow_is_followed_to_rest(flow, x0, solution, kind):
    run = ended(flow, x0)
    assert (run.status, run.kind, run.settings["t_end"]) == ("converged", kind, None)
    assert_allclose(run.x_final, solution, rtol=1e-8)
    assert np.all(np.diff(run.t) > 0)


@pytest.mark.parametrize("method", [None, "LSODA", "Radau", "DOP853", "compiled"])
def test_the_way_to_rest_is_the_solution(method):
    run = fo.simulate(flows.gradient("x^2/2"), 1, method=method)
    assert run.status == "converged" and 20 < run.t[-1] < 100
    assert_allclose(run([1, 5])[:, 0], np.exp([-1, -5]), rtol=1e-8)


@pytest.mark.parametrize("make", [flows.gradient, flows.heavy_ball])
@pytest.mark.parametrize("start", [0, 3])
def test_rest_has_no_units(make, start):
    f = fo.Objective("a cosh(x/b - 1)", parameters={"a": 1, "b": 1})
    for a, b in [(1e-9, 1), (1e9, 1e9), (1e-9, 1e-9), (1, 1e9)]:
        damping = {"gamma": a**0.5 / b} if make is flows.heavy_ball else {}
        run = ended(make(f.with_parameters(a=a, b=b), **damping), start * b)
        assert (run.status, run.kind) == ("converged", "minimum")
        assert_allclose(run.x_final, b, rtol=1e-8)


@pytest.mark.parametrize(
    ("flow", "x0", "status", "words"),
    [
        (flows.heavy_ball("x^2/2", gamma=0), 1, "cycling", "swings by 2"),
        (fo.Flow({x: -grad(x) + sin(t)}, "x^2"), 1, "cycling", "give t_end"),
        (flows.gradient("x"), 1, "diverged", "runs away"),
        (flows.gradient("-x^4"), 1, "diverged", "without bound"),
        (flows.gradient("-exp(-x^2)"), 30, "stalled", "plateau"),
        (fo.Flow({x: -exp(-t) * grad(x)}, "x^2"), 1, "stalled", "not stationary"),
        (flows.gradient("log(x^2)"), 1, "failed", "t = 0.25"),
    ],
)
def test_a_flow_that_never_rests_says_so(flow, x0, status, words):
    run = ended(flow, x0)
    assert run.status == status and words in run.message


def test_a_slow_approach_uses_up_the_steps():
    run = ended(flows.nesterov("x^2/2"), 1, max_steps=2000)
    assert run.status == "finished" and "not yet at rest" in run.message


def test_gtol_and_events_still_stop_it():
    assert fo.simulate(flows.gradient("x^2/2"), 1, gtol=1e-3).t[-1] == pytest.approx(np.log(1e3))
    run = fo.simulate(flows.gradient("x^2/2"), 1, events="x = 0.5")
    assert run.status == "event" and run.t[-1] == pytest.approx(np.log(2))


@pytest.mark.parametrize("t_end", [None, 10])
@pytest.mark.parametrize(
    ("flow", "x0", "arrival"),
    [
        (fo.Flow({x: -grad(x) / norm(grad(x))}, "x^2+y^2"), [3, 4], 5),
        (flows.gradient("x^(3/2)"), 1, 4 / 3),
    ],
)
def test_arrival_in_finite_time(flow, x0, arrival, t_end):
    run = ended(flow, x0, t_end)
    assert run.status == "converged" and run.t[-1] == pytest.approx(arrival, rel=1e-4)
    assert np.abs(run.x_final).max() < 1e-8


def test_a_distant_minimiser_is_no_divergence():
    run = ended(flows.heavy_ball("1e16((x/1e8)^2-1)^2"), 1, 30)
    assert run.status == "finished" and run.x_final == pytest.approx(1e8, rel=1e-3)


@pytest.mark.parametrize("x0", [1e-12, 1, 1e9])
def test_growth_at_the_end_time_has_no_units(x0):
    options = {"atol": 1e-12 * x0}
    assert ended(flows.gradient("-x^2/2"), x0, 20, **options).status == "diverged"
    assert ended(flows.gradient("-x^2/2"), x0, 2, **options).status == "finished"
    assert ended(flows.gradient("x"), x0, 1e9, **options).status == "finished"


def test_a_sharp_bend_in_a_stiff_fit_is_no_kink():
    """Two decays and a constant, from the poor start of NIST's MGH17, with exact data."""
    times, true = np.arange(0.0, 330, 10), [0.375, 1.94, -1.46, 0.0129, 0.0221]
    target = true[0] + true[1] * np.exp(-times * true[3]) + true[2] * np.exp(-times * true[4])
    f = fo.Objective.least_squares("b1 + b2 exp(-u b4) + b3 exp(-u b5)", {"u": times}, target)
    for t_end in (None, 1e14):
        run = fo.simulate(flows.gradient(f), [50, 150, -100, 1, 2], t_end)
        assert run.success
        assert_allclose(run.x_final, true, rtol=1e-7)
