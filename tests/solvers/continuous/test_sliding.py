"""Filippov's motion at kinks, against closed forms and proximal steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.flows import gradient, heavy_ball
from flowopt.solvers.continuous.sliding.reach import may_slide

VALLEY = "abs(x) + (y-1)^2"


def in_valley(times):
    return np.column_stack([np.maximum(1 - times, 0), 1 - np.exp(-2 * times)])


def test_samples_and_dense_output_lie_on_the_kink():
    times = np.linspace(0, 3, 8)
    run = fo.simulate(gradient(VALLEY), [1, 0], t_eval=times)
    assert run.status == "finished"
    assert_allclose(run.x, in_valley(times), atol=1e-9)
    assert not run(np.linspace(1.01, 3, 20))[:, 0].any()


@pytest.mark.parametrize(("height", "length"), [(1, 1), (1e-12, 1), (1e12, 1), (1, 1e-9), (1, 1e9)])
def test_rest_at_any_scale(height, length):
    f = f"{height} * (abs(x/{length}) + (y/{length} - 1)^2)"
    run = fo.simulate(gradient(f), [length, 0])
    assert (run.status, run.kind) == ("converged", "minimum")
    assert_allclose(run.x_final / length, [0, 1], atol=1e-9)


@pytest.mark.parametrize(
    ("f", "x0", "end", "when"),
    [
        ("abs(x)", [1], [0], 1),
        ("max(0, 1 - x)", [0], [1], 1),
        ("where(x > 0, x, -2x)", [-1], [0], 0.5),
        ("max(x, y, -x - y)", [1, 2], [0, 0], 3),
        ("max(abs(x), abs(y), abs(z))", [1, 2, 3], [0, 0, 0], 6),
        ("abs(x) + abs(y) + abs(x + y)", [1, 2], [0, 0], 1),
    ],
)
def test_arrival_in_finite_time(f, x0, end, when):
    run = fo.simulate(gradient(f), x0)
    assert run.status == "converged" and "unique" not in run.message
    assert run.t[-1] == pytest.approx(when, rel=1e-9)
    assert_allclose(run.x_final, end, atol=1e-12)


def test_a_run_at_rest_stays_until_its_end_time():
    run = fo.simulate(gradient("abs(x)"), 1, 3)
    assert (run.status, run.t[-1], run.x_final[0]) == ("converged", 3, 0)


def test_a_curved_kink():
    run = fo.simulate(gradient("2abs(x^2 + y^2 - 1) + x"), [0, 1], 2)
    assert_allclose(run.x_final, [-np.tanh(2), 1 / np.cosh(2)], atol=1e-8)
    assert_allclose(np.hypot(*run(np.linspace(0, 2, 30)).T), 1, atol=1e-15)


def test_a_kink_is_left_when_it_stops_attracting():
    run = fo.simulate(gradient("abs(x) + x*y - y"), [0, 0], 2)
    assert_allclose(run(0.9), [0, 0.9], atol=1e-10)
    assert_allclose(run.x_final, [1 - np.cosh(1), 1 + np.sinh(1)], atol=1e-8)


def test_a_kink_that_does_not_attract_is_crossed():
    run = fo.simulate(gradient("abs(x) + 2x"), 3, 2)
    assert run.x_final == pytest.approx(-1) and "kink" not in run.message


def test_a_hill_on_the_kink_is_not_stepped_over():
    run = fo.simulate(gradient("abs(x) - y + 2exp(-(y-50)^2)"), [1, 0], 100, method="DOP853")
    assert_allclose(run.x_final, [0, 48.72296], atol=1e-5)


def test_nesterovs_nonsmooth_rosenbrock():
    run = fo.simulate(gradient("abs(x-1)/4 + abs(y - 2abs(x) + 1)"), [-1, 2])
    assert run.status == "converged"
    assert_allclose(run.x_final, 1, atol=1e-12)


def test_a_lasso_follows_small_proximal_steps():
    random, n, step = np.random.default_rng(0), 10, 2e-5
    A, b, z = random.normal(size=(12, n)).round(2), random.normal(size=12), random.normal(size=n)
    names = [f"x{i}" for i in range(1, n + 1)]
    rows = (" + ".join(f"({a})*{name}" for a, name in zip(row, names, strict=True)) for row in A)
    terms = [f"({row} - ({c}))^2/2" for row, c in zip(rows, b, strict=True)]
    f = f"f({', '.join(names)}) = " + " + ".join(terms + [f"2abs({name})" for name in names])
    run = fo.simulate(gradient(f), z, 1)
    for _ in range(round(1 / step)):
        z = z - step * A.T @ (A @ z - b)
        z = np.sign(z) * np.maximum(np.abs(z) - 2 * step, 0)
    assert_allclose(run.x_final, z, atol=5 * step)
    assert ((run.x_final == 0) == (z == 0)).all() and (z == 0).sum() > 2


def test_events_and_gtol_see_the_motion_along_the_kink():
    flow = gradient("abs(x) + x/2 + (y-1)^2")
    assert fo.simulate(flow, [1, 0], events="x = 0").t[-1] == pytest.approx(2 / 3)
    assert fo.simulate(flow, [1, 0], events="y > 0.99").t[-1] == pytest.approx(np.log(10))
    run = fo.simulate(flow, [1, 0], 20, gtol=0.02, events=lambda t, y: y[1] - 0.9)
    assert run.status == "converged" and run.t[-1] == pytest.approx(np.log(10))
    assert run.t_events[0] == pytest.approx([np.log(10) / 2])


def test_a_repelling_kink_is_said_to_leave_a_choice():
    run = fo.simulate(gradient("x^2 - abs(x)"), 0)
    assert "not unique" in run.message
    assert abs(run.x_final) == pytest.approx(0.5)


def test_dry_friction_stops_a_swing():
    run = fo.simulate(fo.Flow("x'' = -x - 0.3sign(x')", "x^2"), 2)
    assert run.status == "converged"
    assert (run.t[-1], run.x_final[0]) == pytest.approx((3 * np.pi, -0.2))


def test_a_spiral_of_switchings_closes_in_finite_time():
    flow = fo.Flow("x' = -sign(x) + 2sign(y); y' = -2sign(x) - sign(y)", "x^2")
    run = fo.simulate(flow, 1, initial={"y": 1})  # |x| + |y| falls at the rate 2
    assert run.status == "converged" and run.t[-1] == pytest.approx(1)


def test_sides_that_can_be_mixed_in_several_ways():
    flow = fo.Flow("x' = -sign(x); y' = -sign(y); z' = sign(x)*sign(y)", "x^2")
    assert "not unique" in fo.simulate(flow, 1, 3, initial={"y": 2}, method="RK45").message


def test_a_check_sees_a_rise_along_the_kink():
    run = fo.simulate(gradient("abs(x) - y"), [1, 0], 3, method="RK45", max_step=0.5)
    assert fo.lyapunov.check(run, "f").holds
    assert not fo.lyapunov.check(run, "2abs(x) + y").holds


def test_a_descent_without_end_has_not_converged():
    assert fo.simulate(gradient("abs(x) - y"), [1, 1]).status == "diverged"


def test_a_sweep():
    starts = np.array([[1.0, 0], [-2, 3]])
    found = fo.sweep(gradient(VALLEY), starts)
    assert (found.status == "converged").all()
    assert_allclose(found.x_final, [[0, 1]] * 2, atol=1e-9)


def test_flows_that_cannot_slide_keep_the_compiled_loop():
    flows = [
        heavy_ball("abs(x)"),
        gradient("max(0, x^2 - 1)^2"),
        gradient("x^2"),
        gradient("abs(x)"),
    ]
    assert [may_slide(spec_of(flow)) for flow in flows] == [False, False, False, True]
