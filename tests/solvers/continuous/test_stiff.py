"""The stiff loop: its coefficients, its results against SciPy's Radau, and the changes of loop."""

import itertools
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import flowopt as fo
from flowopt import flows
from flowopt.results.trajectory import dense_output
from flowopt.rules import cos, dot, exp, grad, scalar, sin, stack, t, v, vector, x
from flowopt.solvers.continuous.by_scipy import driver
from flowopt.solvers.continuous.lanes import rosenbrock
from flowopt.solvers.continuous.lanes.machine import STIFF_COLUMN


@pytest.fixture(autouse=True)
def _without_scipys_driver(monkeypatch):
    monkeypatch.delattr(driver, "solve_ivp")


def stiff_steps(run):
    return dense_output(run).pieces[0].columns.samples[:, STIFF_COLUMN] > 0


def radau(rates, y0, times, rtol=1e-8, atol=1e-12):
    return integrate.solve_ivp(rates, (0, times[-1]), y0, "Radau", times, rtol=rtol, atol=atol).y.T


def trees(order):
    """Rooted trees, each as the tuple of its branches. Some come more than once."""
    if order == 1:
        return [()]
    return [
        (branch, *rest)
        for size in range(1, order)
        for branch, rest in itertools.product(trees(size), trees(order - size))
    ]


def test_the_coefficients_meet_their_order_conditions():
    """In the form of Hairer and Wanner, "Solving Ordinary Differential Equations II", IV.7."""
    reach, coupling = (
        np.array([[*row, *[0] * (8 - len(row))] for row in rows])
        for rows in (rosenbrock.REACH, rosenbrock.COUPLING)
    )
    gamma = np.linalg.inv(np.eye(8) / rosenbrock.GAMMA - coupling)
    alpha, weights = reach @ gamma, np.array(rosenbrock.WEIGHTS)

    def stage_values(tree):
        matrix = alpha + gamma if len(tree) == 1 else alpha
        return math.prod((matrix @ stage_values(branch) for branch in tree), start=np.ones(8))

    def size(tree):
        return 1 + sum(map(size, tree))

    def density(tree):
        return size(tree) * math.prod(map(density, tree))

    def defect(row, order, share=1):
        return max(
            abs(row @ gamma @ stage_values(tree) - share**order / density(tree))
            for tree in trees(order)
        )

    assert_allclose(alpha.sum(axis=1), rosenbrock.NODES, atol=1e-13)
    assert_allclose(gamma.sum(axis=1), rosenbrock.DRIFT, atol=1e-13)
    embedded = weights - np.eye(8)[-1]
    assert max(defect(weights, order) for order in range(1, 6)) < 1e-13 < defect(weights, 6)
    assert max(defect(embedded, order) for order in range(1, 5)) < 1e-13 < defect(embedded, 5)
    for s in (0.2, 0.5, 0.9):
        between = s * weights + s * (1 - s) * s ** np.arange(3) @ np.array(rosenbrock.BENDS)
        assert max(defect(between, order, s) for order in range(1, 5)) < 1e-12
    assert abs(1 - weights @ gamma @ np.linalg.solve(alpha + gamma, np.ones(8))) < 1e-12  # R(∞)


def test_robertsons_reactions():
    def rates(_, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    flow, times = fo.Flow({x: stack(*rates(t, x))}, "a + b + c"), np.geomspace(1e-4, 1e8, 25)
    run = fo.simulate(flow, [1, 0, 0], 1e8, rtol=1e-8, atol=1e-16)
    assert run.nit < 1500
    assert_allclose(run(times), radau(rates, [1, 0, 0], times, atol=1e-16), rtol=1e-6)
    assert np.array_equal(pickle.loads(pickle.dumps(run))(times), run(times))


def test_van_der_pol_in_a_run_and_in_a_sweep():
    flow, times = fo.Flow({x: v, v: 1000 * (1 - x**2) * v - x}, "x^2"), [500, 1200, 2000]
    exact = radau(lambda _, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]], [2, 0], times, 1e-7)
    run = fo.simulate(flow, 2, 2000)
    assert_allclose(run(times)[:, 0], exact[:, 0], rtol=1e-6)
    assert np.count_nonzero(np.diff(stiff_steps(run))) == 5  # back for each of the two jumps
    found = fo.sweep(flow, [2, -2, 0, 2], t_end=2000)
    assert_allclose(found.x_final[:, 0], exact[-1, 0] * np.array([1, -1, 0, 1]), rtol=1e-6)
    assert found.x_final[0] == found.x_final[3]


def test_vector_and_scalar_states_that_are_all_coupled():
    gain, z = scalar("gain"), vector("z")
    rule = {
        x: v - z * gain,
        v: -1e5 * (v + grad(x)) + x * gain,
        z: 1e4 * (sin(x) - z) + v * z,
        gain: 1e5 * (cos(t) - gain) + 1e3 * dot(x, z),
    }

    def rates(time, y):
        (a, b, c), g = y[:6].reshape(3, 2), y[6]
        slope = np.array([2 * a[0] + a[1], a[0] + 4 * a[1] ** 3])
        last = 1e5 * (np.cos(time) - g) + 1e3 * a @ c
        return [*(b - c * g), *(a * g - 1e5 * (b + slope)), *(1e4 * (np.sin(a) - c) + b * c), last]

    run = fo.simulate(fo.Flow(rule, "x^2 + x y + y^4"), [1, -1], 3, rtol=1e-8)
    assert run.nit < 1000
    assert_allclose(run([1, 3]), radau(rates, [1, -1, 0, 0, 0, 0, 0], [1, 3])[:, :2], atol=1e-7)


def test_a_run_returns_to_the_explicit_loop_when_the_stiffness_fades():
    flow = fo.Flow({x: cos(t) - 1e7 * exp(-t) * (x - sin(t))}, "x^2")
    run = fo.simulate(flow, 0, 300, rtol=1e-8)
    assert stiff_steps(run).any() and not stiff_steps(run)[run.t > 100].any()
    assert_allclose(run.x[:, 0], np.sin(run.t), atol=1e-6)


def test_a_state_that_is_slaved_to_a_drive_hides_no_event():
    flow = fo.Flow({x: 1e10 * (t * sin(t) - x)}, "x^2")
    run = fo.simulate(flow, 0, 1e4, events="x > 14.17", rtol=1e-4)
    when = optimize.brentq(lambda s: s * np.sin(s) - 14.17, 13, 14.2)
    assert run.t_events[0] == pytest.approx([when], rel=1e-6)


def test_a_stiff_flow_stops_at_a_hill_and_restarts():
    run = fo.simulate(flows.gradient("-x + 2exp(-(x-50)^2) + 1e8(y-1)^2"), [0, 0], 1e5)
    assert run.x_final == pytest.approx([48.72296, 1])
    flow = fo.Flow({x: v, v: 1e7 * (t - v)}, "x^2", restart=v[0] - 2)
    assert fo.simulate(flow, 0, 7).t_restarts == pytest.approx([2, 4, 6])


def test_a_stiff_sweep_rests_and_keeps_its_energy_falling():
    flow, starts = flows.gradient("(1-x)^2 + 1e6(y-x^2)^2"), [[-1, 2], [2, 0], [1, 1]]
    found = fo.sweep(flow, starts)
    assert list(found.kind) == ["minimum"] * 3
    assert_allclose(found.x_final, 1, rtol=1e-9)
    assert fo.lyapunov.check(fo.simulate(flow, starts[0], 50)).holds


def test_the_gradient_flow_of_a_badly_scaled_fit():
    """The model and the first start of NIST's Misra1a, with exact data."""
    u = np.linspace(80, 760, 14)
    target, times = 239 * (1 - np.exp(-5.5e-4 * u)), np.geomspace(1e-12, 1e3, 16)
    f = fo.Objective.least_squares("b1 * (1 - exp(-b2 u))", {"u": u}, target)
    run = fo.simulate(flows.gradient(f), [500, 1e-4], 1e3)
    assert stiff_steps(run).any()
    assert_allclose(run(times), radau(lambda _, b: -f.gradient(b), [500, 1e-4], times), rtol=1e-6)
