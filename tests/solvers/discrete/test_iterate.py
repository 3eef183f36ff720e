import pickle

import numpy as np
import pandas as pd
import pytest
import sympy

import flowopt as fo
from flowopt import algorithms
from flowopt.rules import grad, h, x

ROSENBROCK = fo.problems.rosenbrock()
BOWL = fo.problems.softplus_bowl()
both = pytest.mark.parametrize("backend", ["llvm", "numpy"])


def descend(f, x0, step, *args, **options):
    return fo.iterate(algorithms.gradient_descent(f), x0, step, *args, **options)


@both
def test_the_published_whiplash_matches_the_reference(backend):
    run = fo.iterate(algorithms.whiplash(ROSENBROCK), [2, 2], 1e-5, 1000, backend=backend)
    expected = [[1.98398, 2.004], [1.9526573808877097, 2.0118517041592536]]
    np.testing.assert_allclose(run.x[1:3], expected, rtol=1e-14)
    np.testing.assert_allclose(run.x_final, [1.4913400031663113, 2.0684472136997143], rtol=1e-11)
    assert run.t[-1] == pytest.approx(1000 * 1e-5**0.5)


@both
def test_symplectic_euler_of_the_whiplash_flow_matches_the_reference(backend):
    algorithm = fo.discretize(fo.flows.whiplash(ROSENBROCK), "symplectic_euler")
    run = fo.iterate(algorithm, [2, 2], 1e-5**0.5, 1000, backend=backend)
    np.testing.assert_allclose(run.x[3], [1.9074215107206414, 2.0232621079983546], rtol=1e-14)
    np.testing.assert_allclose(run.x_final, [0.9274691201125778, 0.8729074301358238], rtol=1e-11)


def test_the_update_in_sympy_is_what_runs():
    f = fo.Objective("t^2 + a h^2 + v^4", parameters={"a": 3})  # names that a rule uses too
    algorithm = fo.discretize(fo.flows.gradient(f), "explicit_euler")
    hh, t, v = f.variables
    step = algorithm.step_symbol
    assert step not in f.variables
    expected = {hh: hh - 6 * step * hh, t: t - 2 * step * t, v: v - 4 * step * v**3}
    assert {s: sympy.expand(e) for s, e in algorithm.update.items()} == expected
    np.testing.assert_allclose(fo.iterate(algorithm, [1, 1, 1], 0.1, 1).x_final, [0.4, 0.8, 0.6])


@both
@pytest.mark.parametrize(
    ("f", "x0", "step", "options", "status", "words"),
    [
        ("x^2", 1, 0.25, {}, "converged", "came to rest"),
        ("x^2", 0, 0.25, {}, "converged", "after 0 steps"),
        ("x^2 - y^2", [1, 0], 0.25, {}, "converged", "saddle"),
        ("-x^2", 0, 0.25, {}, "converged", "maximum"),
        ("x^2", 1, 0.25, {"gtol": 0, "max_steps": 2000}, "finished", "2000 steps"),
        ("x^2", 1, 0.25, {"gtol": 0, "xtol": 1e-9}, "converged", "xtol"),
        ("x^2", 1, 1e-9, {"ftol": 1e-8}, "stalled", "not stationary"),
        ("x^2", 1, 1e-9, {"xtol": 1e-8}, "stalled", "not stationary"),
        ("x^2", 1, 1, {}, "cycling", "repeat"),
        ("x^2", 1, 1, {"max_steps": 5}, "cycling", "repeat"),
        ("abs(x)", 0.25, 1, {}, "cycling", "repeat"),
        ("x^3/3 - x^2/2", 0.3, 2.5, {}, "cycling", "repeat"),  # the logistic map's 4-cycle
        (BOWL, -0.5, 1.9, {"ftol": 1e-8}, "cycling", "repeat"),
        ("x^2", 1, 1.1, {}, "diverged", "without bound"),
        ("x^2", 1, 1.1, {"max_steps": 100}, "diverged", "without bound"),
        ("x^4", 10, 1, {}, "diverged", "without bound"),
        ("cosh(x)", 5, 1, {}, "diverged", "without bound"),
        ("x^(3/2)", 1, 1, {}, "failed", "domain"),
        ("x - log(x)", 3, 10, {}, "failed", "domain"),
    ],
)
def test_statuses(f, x0, step, options, status, words, backend):
    run = descend(f, x0, step, backend=backend, **options)
    assert run.status == status
    assert words in run.message
    assert run.success == (status in ("converged", "finished"))
    assert np.isfinite(run.x).all()
    assert np.isfinite(run.f).all()
    np.testing.assert_array_equal(run.x[0], np.ravel(x0))


@both
def test_a_singular_hessian_is_named(backend):
    run = fo.iterate(algorithms.newton("(x + y)^2"), [1, 2], backend=backend)
    assert (run.status, run.nit) == ("failed", 0)
    assert "Hessian is singular" in run.message


def test_passing_through_a_minimum_at_speed_is_not_convergence():
    algorithm = fo.discretize(fo.flows.heavy_ball("x^2/2", 0.1), "symplectic_euler")
    assert fo.iterate(algorithm, 0, 0.01, 10, v0=1).status == "finished"


def test_explicit_euler_overflows_from_the_stiff_start():
    algorithm = fo.discretize(fo.flows.whiplash(ROSENBROCK), "explicit_euler")
    run = fo.iterate(algorithm, [12, -3], 1e-3, v0=[-1000, -1000])
    assert run.status == "diverged"
    assert run.nit <= 10
    assert np.isfinite(run.v).all()


@both
def test_save_every_keeps_the_start_the_end_and_the_best(backend):
    run = descend("x^2/2", 1, 0.5, 10, save_every=4, backend=backend)
    np.testing.assert_array_equal(run.k, [0, 4, 8, 10])
    np.testing.assert_array_equal(run.x[:, 0], 0.5**run.k)
    np.testing.assert_array_equal(run.t, run.k / 2)
    overshooting = fo.iterate(algorithms.heavy_ball("x^2/2", 0.9), 1, 0.1, 9, backend=backend)
    sparse = fo.iterate(overshooting.system, 1, 0.1, 9, save_every=100, backend=backend)
    assert sparse.f_best == overshooting.f.min() < sparse.f.min()


@pytest.mark.parametrize("schedule", ["1/(2 + k)", lambda k: 1 / (2 + k)])
def test_a_step_schedule(schedule):
    run = descend("x^2/2", 1, schedule, 9)
    np.testing.assert_allclose(run.x[:, 0], 1 / np.arange(1, 11))
    np.testing.assert_allclose(run.t[1:], np.cumsum(1 / np.arange(2, 11)))


@pytest.mark.parametrize(
    "x0",
    [
        (1, 2),
        np.array([1, 2]),
        np.float32([1, 2]),
        np.array([[1.0], [2.0]]),
        pd.Series([1, 2], [5, 3]),
    ],
)
def test_any_kind_of_start(x0):
    before = np.array(x0)
    np.testing.assert_allclose(descend("x^2 + y^2", x0, 0.1, 1).x_final, [0.8, 1.6])
    np.testing.assert_array_equal(x0, before)


@pytest.mark.parametrize(
    ("x0", "step", "options", "message"),
    [
        ([1], 0.1, {}, "2 variables: x, y"),
        ([1, np.nan], 0.1, {}, "finite"),
        ([1, 1j], 0.1, {}, "complex"),
        ([1, -1], 0.1, {}, "outside the domain"),
        ([1, 1], 0, {}, "step must be positive"),
        ([1, 1], None, {}, "needs a step"),
        ([1, 1], 0.1, {"max_steps": 10**13}, "save_every"),
        ([1, 1], 0.1, {"gtol": -1}, "gtol"),
        ([1, 1], 0.1, {"v0": [0, 1]}, "no velocity"),
    ],
)
def test_bad_input(x0, step, options, message):
    with pytest.raises(fo.InputError, match=message):
        descend("x^2 - log(y)", x0, step, **options)


def test_flows_and_generic_algorithms_are_refused():
    with pytest.raises(fo.InputError, match="needs an algorithm"):
        fo.iterate(fo.flows.gradient("x^2"), 1, 0.1)
    with pytest.raises(fo.InputError, match="generic"):
        fo.iterate(algorithms.adam(), 1, 0.1)


def test_a_users_rule_runs_and_pickles():
    extragradient = fo.Algorithm({x: x - h * grad(x - h * grad(x))}, "x^2/2")
    run = pickle.loads(pickle.dumps(fo.iterate(extragradient, 1, 0.5, 3)))
    np.testing.assert_allclose(fo.iterate(run.system, 1, 0.5, 3).x[:, 0], 0.75 ** np.arange(4))


def test_a_gradient_whose_square_overflows_is_divergence():
    starts = np.random.default_rng(0).uniform(-4.5, 4.5, (3000, 2))
    descent = fo.algorithms.gradient_descent(fo.problems.beale())
    found = fo.sweep(descent, starts, {"step": [1e-4, 1e-3, 1e-2]}, max_steps=50)
    assert "diverged" in found.counts
    assert "failed" not in found.counts


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (fo.Objective("x^2"), r"make one .* fo\.algorithms\.gradient_descent\(f\)$"),
        ("x^2", r"make one .* fo\.algorithms\.gradient_descent\(f\)$"),
        (algorithms.newton, r"call it .* fo\.algorithms\.newton\(f\)$"),
        (fo.flows.gradient("x^2"), "simulate or discretize a flow$"),
    ],
)
def test_what_is_no_algorithm_is_told_how_to_become_one(given, advice):
    with pytest.raises(fo.InputError, match=advice):
        fo.iterate(given, 1, 0.1)
