"""How the run of an algorithm ended: alone, in a sweep and through SciPy, in any units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import flowopt as fo
from flowopt import algorithms
from flowopt.rules import grad, h, maximum, x

BACKENDS = pytest.mark.parametrize("backend", ["llvm", "numpy"])
PROJECTED = fo.Algorithm({x: maximum(x - h * grad(x), 0)}, "(x+1)^2+(y-1)^2")


def ended(algorithm, x0, step=None, **options):
    """The run, which a sweep must judge alike."""
    run = fo.iterate(algorithm, x0, step, **options)
    swept = fo.sweep(algorithm, [x0, x0], step=step, **options)
    assert [*swept.status] == [run.status] * 2, run.message
    assert [*swept.kind] == [run.kind] * 2
    assert [*swept.nit] == [run.nit] * 2
    return run


@BACKENDS
@pytest.mark.parametrize(
    ("f", "x0", "solution", "kind"),
    [
        ("1e-10(x-3)^2", 0, 3, "minimum"),
        ("1e9(x^2-2)^2", 1.5, 2**0.5, "minimum"),
        ("1e10x^2 - y^2", [1, 1], [0, 0], "saddle"),
        ("-1e-12 cosh(x - 2)", 1, 2, "maximum"),
        ("cosh(1e9 x - 1)", 0, 1e-9, "minimum"),
    ],
)
def test_newton_rests_at_the_solution(f, x0, solution, kind, backend):
    run = ended(algorithms.newton(f), x0, backend=backend)
    assert (run.status, run.kind) == ("converged", kind)
    assert run.nit < 10 and ("not a minimum" in run.message) == (kind != "minimum")
    assert_allclose(run.x_final, solution, rtol=1e-12)


@BACKENDS
@pytest.mark.parametrize(
    ("f", "x0", "status"),
    [
        ("log(1+x^2)", 2, "diverged"),
        ("-log(x)", 1, "diverged"),
        ("x^2/sqrt(1+x^4)+y^2", [1, 1], "stalled"),
        ("log(1+exp(-x))", 1, "stalled"),
        ("-exp(-x^2)", 30, "stalled"),
    ],
)
def test_running_away_and_plateaus_are_no_success(f, x0, status, backend):
    run = ended(algorithms.newton(f), x0, backend=backend)
    assert (run.status, run.success, run.kind) == (status, False, "")
    assert ("plateau" in run.message) == (status == "stalled")


def test_separable_data_have_no_minimiser():
    f = fo.Objective.logistic([[1.0], [2.0], [-1.0]], [1, 1, 0])
    assert not fo.iterate(algorithms.newton(f), 0).success


def test_a_pole_is_no_point_of_rest():
    """Newton's steps are tiny beside an essential singularity, and so is the way to a zero."""
    run = fo.iterate(algorithms.newton("exp(1e-13/(x-1)^2 * 1e-13)"), 1 + 1e-14, max_steps=2)
    assert run.status != "converged"


def test_a_level_region_is_no_plateau():
    run = ended(algorithms.gradient_descent("max(0, x)^2 + y^2"), [1, 1], 0.7)
    assert run.status == "converged" and run.f_final < 1e-20


@BACKENDS
@pytest.mark.parametrize("y0", [1, 1e-7])
def test_slow_growth_is_divergence(y0, backend):
    descent = algorithms.gradient_descent("x^2/2+25y^2/2")
    run = ended(descent, [5, y0], 0.1, max_steps=30, backend=backend)
    assert (run.status, run.nit) == ("diverged", 30)
    assert "below 0.08" in run.message
    assert_allclose(run.x_final[1], y0 * 1.5**30)


@pytest.mark.parametrize(
    ("f", "x0", "step", "steps"),
    [("x", 1, 0.1, 1000), ("(1e-8 x - 1)^2", 1, 1e15, 20), ("(x^2 - 1)^2", 1e-9, 0.1, 50)],
)
def test_travel_is_not_divergence(f, x0, step, steps):
    assert ended(algorithms.gradient_descent(f), x0, step, max_steps=steps).status == "finished"


@pytest.mark.parametrize(("step", "status"), [(1e-20, "stalled"), (1e-13, "finished")])
def test_a_small_step_is_not_rest(step, status):
    assert ended(algorithms.gradient_descent("x^2"), 1, step).status == status


def test_a_slow_coordinate_is_waited_for():
    run = ended(algorithms.gradient_descent("x^2 + 1e-12(y-5)^2"), [1, 1], 0.1)
    assert run.status == "finished"


def test_a_step_that_fades_is_not_rest():
    assert ended(algorithms.gradient_descent("x^2"), 1, "0.1/(1+k)^6").status == "finished"


@BACKENDS
@pytest.mark.parametrize("x0", [[-1, 1], [3, 4]])
def test_the_solution_is_where_the_rule_rests(x0, backend):
    run = ended(PROJECTED, x0, 0.1, backend=backend)
    assert (run.status, run.kind) == ("converged", "undetermined")
    assert_allclose(run.x_final, [0, 1], atol=1e-9)


def test_a_false_rest_of_a_scheme_is_no_solution():
    method = algorithms.discrete_gradient_descent("log(exp(x) + 1) - x/2 + x^2/2", order=3)
    run = ended(method, 3, 100)
    assert run.status == "stalled" and abs(run.x_final[0]) > 9


def test_the_rate_is_measured_from_where_the_rule_rests():
    found = fo.convergence(fo.iterate(PROJECTED, [3, 4], 0.1))
    assert found.kind == "linear" and found.ratio == pytest.approx(0.8, abs=1e-3)


def test_a_gtol_that_is_given_is_absolute():
    run = ended(algorithms.newton("1e-10(x-3)^2"), 0, gtol=1e-8)
    assert (run.status, run.nit) == ("converged", 0)
    assert ended(algorithms.gradient_descent("x^2"), 1, 0.25, gtol=0, max_steps=99).nit == 99


@pytest.mark.parametrize("every", [1, 7])
@BACKENDS
def test_pauses_lose_and_repeat_no_sample(every, backend):
    run = fo.iterate(
        algorithms.gradient_descent("x^2/2"), 1, 0.1, save_every=every, backend=backend
    )
    assert [*run.k[:-1]] == [*range(0, run.nit, every)]
    assert_allclose(run.x[:, 0], 0.9**run.k, rtol=1e-12)


def test_kinds_follow_swept_parameters_and_are_saved(tmp_path):
    f = fo.Objective("x^2 + a y^2", parameters={"a": 1})
    found = fo.sweep(algorithms.newton(f), [[1, 1]], {"a": [1, -1], "step": [1, 3]})
    assert found.kind[..., 0].tolist() == [["minimum", ""], ["saddle", ""]]
    found.save(tmp_path / "sweep.npz")
    assert fo.load(tmp_path / "sweep.npz").kind.tolist() == found.kind.tolist()
    fo.iterate(algorithms.newton(f.with_parameters(a=-1)), [1, 1]).save(tmp_path / "run.npz")
    assert fo.load(tmp_path / "run.npz").kind == "saddle"


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("height", "length"), [(1e-10, 1), (1, 1e-9), (1e9, 1e9)])
def test_scipy_method_has_no_units(height, length, exact):
    found = minimize(
        lambda z: height * np.cosh(z[0] / length - 3),
        [0.0],
        jac=(lambda z: height / length * np.sinh(z / length - 3)) if exact else None,
        method=fo.scipy_method("newton"),
    )
    assert found.success and found.nit < 12
    assert_allclose(found.x, 3 * length, rtol=1e-8)


SHAPES = [
    "(X - 1)^2 + 10(Y + 2)^2",
    "(1 - X)^2 + 5(Y - X^2)^2",
    "X^4 - X^2 + Y^2",
    "X^2 - Y^2",
    "sqrt(1 + X^2) + sqrt(1 + Y^2)",
    "abs(X) + Y^2",
    "X - log(X) + Y^2",
    "cosh(X) + exp(Y) - Y",
]


@pytest.mark.parametrize("shape", SHAPES)
def test_scaling_changes_no_status(shape):
    """Powers of 2, from 2^-30 to 2^30, keep the rounding, and so even chaotic runs, the same."""
    random = np.random.default_rng(SHAPES.index(shape))
    formula = f"a*({shape})".replace("X", "(x/b)").replace("Y", "(y/b)")
    f = fo.Objective(formula, parameters={"a": 1, "b": 1})
    starts = random.uniform([0.1, -2], 2, (12, 2))
    seen = set()
    for make in (algorithms.gradient_descent, algorithms.heavy_ball, algorithms.newton):
        method = make(f)

        def statuses(a, b, method=method):
            steps = np.array([0.01, 0.08, 0.3, 1]) * (1 if method.name == "newton" else b * b / a)
            scaled = method.with_parameters(a=a, b=b)
            found = fo.sweep(scaled, b * starts, {"step": steps}, max_steps=2000)
            return found.status.tolist(), found.kind.tolist()

        expected = statuses(1, 1)
        seen |= set(np.ravel(expected[0]))
        for powers in [(-30, 0), (30, 0), (0, -30), (0, 30), random.integers(-30, 30, 2)]:
            assert statuses(*2.0 ** np.array(powers)) == expected, (method.name, powers)
    assert len(seen) > 1


def test_a_fit_with_a_tiny_gradient_is_followed_to_its_solution():
    """Three decays with exact data, from the second start of NIST's Lanczos1."""
    times, true = np.arange(24) / 20, [0.0951, 1, 0.8607, 3, 1.5576, 5]
    target = np.exp(-np.outer(times, true[1::2])) @ true[::2]
    model = "b1 exp(-b2 u) + b3 exp(-b4 u) + b5 exp(-b6 u)"
    f = fo.Objective.least_squares(model, {"u": times}, target)
    run = fo.iterate(algorithms.regularized_newton(f), [0.5, 0.7, 3.6, 4.2, 4, 6.3])
    assert run.status == "converged"
    assert_allclose(run.x_final, true, rtol=1e-6)


@pytest.mark.parametrize("step", [0.176, 0.178, 0.18])
def test_a_wild_detour_with_momentum_does_not_widen_what_counts_as_rest(step):
    """The least sum of squares is 0, at (6e5, 3e-3). On the way, q swings far beyond that."""
    p = np.linspace(1e5, 2.5e6, 14)
    f = fo.Objective("y = q p/(K + p)", data={"p": p, "y": 3e-3 * p / (6e5 + p)})
    run = ended(algorithms.heavy_ball(f), [1e5, 1e-3], step)
    assert np.abs(run.x[:, 1]).max() > 1e3
    assert run.status != "converged" or np.allclose(run.x_final, [6e5, 3e-3], rtol=1e-4, atol=0)


@pytest.mark.parametrize("x0", [0, 1e-9])
def test_a_ball_that_is_pushed_off_its_minimum_comes_back_to_rest(x0):
    ball = fo.discretize(fo.flows.heavy_ball("x^2 + x^4"), "symplectic_euler")
    run = fo.iterate(ball, x0, 0.1, v0=1)
    assert (run.status, run.kind) == ("converged", "minimum")
    assert run.message.startswith(f"came to rest after {run.nit} steps, with gradient norm")
