"""Algorithms as methods of scipy.optimize.minimize."""

import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import BFGS, Bounds, LinearConstraint, OptimizeResult, minimize

import flowopt as fo
from flowopt.rules import grad, h, x

A, CENTRE, START = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([1.0, -2.0]), [2.0, -1.5]
DESCENT = fo.scipy_method("gradient_descent", step=0.3)


def fun(u, centre=CENTRE):
    return (u - centre) @ A @ (u - centre) / 2


def jac(u, centre=CENTRE):
    return A @ (u - centre)


def descended(steps):
    return CENTRE + np.linalg.matrix_power(np.eye(2) - 0.3 * A, steps) @ (START - CENTRE)


@pytest.mark.parametrize("given", [{"jac": jac, "hess": lambda u: A}, {}], ids=["exact", "none"])
@pytest.mark.parametrize("name", [n for n in fo.algorithms.__all__ if n != "mirror_descent"])
def test_every_algorithm_finds_the_minimum(name, given):
    step = {"whiplash": 0.05, "adam": 0.05, "superlinear": 1, "finite_horizon": 1}.get(name, 0.3)
    found = minimize(fun, START, method=fo.scipy_method(name, step=step), tol=1e-6, **given)
    assert isinstance(found, OptimizeResult)
    assert (found.success, found.status) == (True, 0), found.message
    np.testing.assert_allclose(found.x, CENTRE, atol=1e-5)
    np.testing.assert_allclose(found.jac, jac(found.x), atol=1e-9)
    assert found.fun == fun(found.x)


@pytest.mark.parametrize(
    "source",
    [
        fo.algorithms.gradient_descent,
        fo.algorithms.gradient_descent(),
        fo.algorithms.gradient_descent("z^4"),
        fo.Algorithm({x: x - h * grad(x)}),
        fo.discretize(fo.flows.gradient(), "explicit_euler"),
        lambda f: fo.discretize(fo.flows.gradient(f)),
        lambda f: fo.algorithms.gradient_descent(),
    ],
)
def test_each_way_to_name_an_algorithm(source):
    options = {"step": 0.3, "maxiter": 5}
    found = minimize(fun, START, jac=jac, method=fo.scipy_method(source), options=options)
    np.testing.assert_allclose(found.x, descended(5), rtol=1e-14)
    assert (found.nit, found.success, found.status) == (5, False, 1)
    assert "maximum number of iterations" in found.message


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("weighted_gradient_descent", {"width": 0.5}),
        (fo.algorithms.weighted_gradient_descent(width=0.5), {}),
        (fo.algorithms.weighted_gradient_descent(width=[0.5]), {}),
        (fo.algorithms.weighted_gradient_descent(width=lambda k: 0.5 / (1 + k)), {}),
        (fo.algorithms.weighted_gradient_descent("x^2"), {"width": 0.5}),
        (fo.algorithms.gradient_descent(fo.weighted("x^2", width=0.5)), {}),
        (lambda f: fo.algorithms.gradient_descent(fo.weighted(f, width=0.5)), {}),
    ],
)
@pytest.mark.parametrize("slope", [None, lambda u: 4 * u**3])
def test_the_weighting_applies(source, options, slope):
    method = fo.scipy_method(source, step=0.1, maxiter=1, **options)
    found = minimize(lambda u: u[0] ** 4, 1, jac=slope, method=method)
    assert found.x[0] == pytest.approx(1 - 0.1 * (1.5**4 - 0.5**4), rel=1e-9)
    assert found.fun == found.x[0] ** 4


@pytest.mark.parametrize("name", ["nesterov", "discrete_gradient_descent"])
@pytest.mark.parametrize("form", ["none", "together", "jac", "hess", "hessp"])
def test_args_are_passed_and_calls_are_counted(name, form):
    calls = Counter()

    def counted(function, *counters):
        return lambda *given: calls.update(counters) or function(*given)

    given = {"fun": counted(fun, "nfev"), "jac": None if form == "none" else counted(jac, "njev")}
    given |= {
        "together": {
            "fun": counted(lambda u, c: (fun(u, c), jac(u, c)), "nfev", "njev"),
            "jac": True,
        },
        "hess": {"hess": counted(lambda u, c: A, "nhev")},
        "hessp": {"hessp": counted(lambda u, w, c: A @ w, "nhev")},
    }.get(form, {})
    found = minimize(x0=START, args=-CENTRE, method=fo.scipy_method(name, step=0.3), **given)
    np.testing.assert_allclose(found.x, -CENTRE, atol=1e-4)
    assert Counter({key: found[key] for key in ("nfev", "njev", "nhev")}) == calls
    assert name == "nesterov" or (found.nhev > 0) == form.startswith("hess")


@pytest.mark.parametrize("order", [2, 3, 4])
def test_differences_stand_for_any_derivative(order):
    f = fo.Objective("cosh(x) + exp(x y/4) + y^4")
    exact = fo.iterate(fo.algorithms.discrete_gradient_descent(f, order), START, 0.1, 3)
    method = fo.scipy_method("discrete_gradient_descent", order=order, step=0.1, maxiter=3)
    found = minimize(lambda u: f(u), START, method=method, hess="2-point")
    np.testing.assert_allclose(found.x, exact.x_final, rtol=1e-5)


@pytest.mark.parametrize("scheme", ["midpoint", "discrete_gradient"])
def test_an_implicit_step_on_a_differenced_gradient(scheme):
    method = fo.scipy_method(fo.discretize(fo.flows.gradient(), scheme), step=2, maxiter=1)
    expected = START - 2 * np.linalg.solve(np.eye(2) + A, jac(START))
    np.testing.assert_allclose(minimize(fun, START, method=method).x, expected, rtol=1e-11)


def test_an_objective_brings_its_own_derivatives():
    found = minimize(fo.problems.rosenbrock(), [-1.2, 1], method=fo.scipy_method("newton"))
    np.testing.assert_allclose(found.x, 1, rtol=1e-9)
    assert found.nfev == found.nit + 1


def test_callbacks_come_as_the_run_goes():
    seen, results, asked = [], [], []

    def stop_at_three(intermediate_result):
        results.append((intermediate_result, len(asked)))
        if len(results) == 3:
            raise StopIteration

    found = minimize(fun, START, jac=jac, method=DESCENT, callback=seen.append)
    np.testing.assert_allclose(seen, [descended(i + 1) for i in range(found.nit)], rtol=1e-13)
    spoilt = minimize(fun, START, jac=jac, method=DESCENT, callback=lambda xk: xk.fill(0))
    np.testing.assert_array_equal(spoilt.x, found.x)

    found = minimize(
        lambda u: asked.append(u) or fun(u), START, jac=jac, method=DESCENT, callback=stop_at_three
    )
    assert (found.nit, found.success, found.status) == (3, False, 99)
    np.testing.assert_allclose(found.x, descended(3))
    assert [(r.fun, count) for r, count in results] == [(fun(asked[i]), i + 1) for i in (1, 2, 3)]


def test_options_and_their_precedence(capsys):
    strict = pickle.loads(pickle.dumps(fo.scipy_method("heavy_ball", step=0.3, gtol=1e-12)))
    options = {"momentum": 0, "disp": True}
    found = minimize(fun, START, jac=jac, method=strict, tol=1e-2, options=options)
    np.testing.assert_allclose(found.x, descended(found.nit))
    assert 1e-3 < np.linalg.norm(found.jac) <= 1e-2
    assert f"nit = {found.nit}" in capsys.readouterr().out
    for test in ("ftol", "xtol"):
        assert test in minimize(fun, START, jac=jac, method=DESCENT, options={test: 1e-7}).message
    assert not capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "status"), [({"step": 1e-9, "xtol": 1e-3}, 2), ({"step": 5}, 4), ({"step": 1}, 5)]
)
def test_runs_that_end_badly(options, status):
    found = minimize(lambda u: u @ u, START, jac=lambda u: 2 * u, method=DESCENT, options=options)
    assert (found.success, found.status) == (False, status)
    assert np.isfinite(found.x).all()


def test_leaving_the_domain_gives_the_last_point_inside():
    found = minimize(lambda u: np.sqrt(u[0]), 1, jac=lambda u: 0.5 / np.sqrt(u), method=DESCENT)
    last = 1
    while (following := last - 0.15 / np.sqrt(last)) > 0:
        last = following
    assert (found.status, found.x[0]) == (3, pytest.approx(last))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"bounds": [(0, 1)] * 2}, "cannot honour bounds"),
        ({"bounds": Bounds(0, 1)}, "cannot honour bounds"),
        ({"constraints": {"type": "eq", "fun": sum}}, "cannot honour constraints"),
        ({"constraints": LinearConstraint(A, 0, 1)}, "cannot honour constraints"),
        ({"options": {"max_iter": 3}}, "did you mean 'maxiter'"),
        ({"options": {"maxiter": -1}}, "maxiter must be"),
        ({"tol": -1}, "^tol must not"),
        ({"hess": BFGS()}, "hess must be a function"),
        ({"callback": 3}, "callback must be"),
        ({"method": fo.scipy_method("adam")}, "needs a step"),
        ({"method": fo.scipy_method(fo.algorithms.steepest_descent(norm=[1, 2, 3]))}, "size 3"),
        ({"method": fo.scipy_method(fo.discretize(fo.flows.gradient("x^2"), "exact"))}, "tied"),
        ({"method": fo.scipy_method(fo.flows.gradient)}, "needs an algorithm"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(fo.InputError, match=words):
        minimize(fun, START, **{"method": DESCENT} | given)


def test_mistakes_are_refused_when_the_method_is_made():
    for source, options, words in [
        ("nesterow", {}, "mean 'nesterov'"),
        ("nesterov", {"momentun": 1}, "mean 'momentum'"),
        (fo.flows.gradient(), {}, "discretize"),
    ]:
        with pytest.raises(fo.InputError, match=words):
            fo.scipy_method(source, **options)


@pytest.mark.parametrize(
    "bounds", [[(None, None)] * 2, [(-np.inf, None), (None, np.inf)], Bounds(-np.inf, np.inf)]
)
def test_bounds_that_bind_nothing_are_accepted(bounds):
    f = fo.Objective("(x-1)^2 + (y+2)^2")
    method = fo.scipy_method(fo.algorithms.gradient_descent(f), step=0.5)
    found = minimize(f, [0, 0], jac=f.gradient, method=method, bounds=bounds)
    assert found.success and found.x.tolist() == [1, -2]
