"""Objectives from Python functions."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess, rosen_hess_prod

import flowopt as fo
from flowopt import InputError, Objective
from flowopt.faces import spec_of

START = [0.8, 0.6]


def both(x):
    return rosen(x), rosen_der(x)


def sparse_hess(x):
    return sparse.csr_matrix(rosen_hess(x))


def counted(function):
    def call(*arguments):
        call.count += 1
        return function(*arguments)

    call.count = 0
    return call


FORMS = {
    "hess": (rosen, {"jac": rosen_der, "hess": rosen_hess}),
    "hessp": (rosen, {"jac": rosen_der, "hessp": rosen_hess_prod}),
    "pair": (both, {"jac": True, "hess": sparse_hess}),
}


@pytest.mark.parametrize("n", [2, 120])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_runs_as_the_formula_does(form, n):
    fun, options = FORMS[form]
    given = pickle.loads(pickle.dumps(Objective.from_callables(fun, n=n, **options)))
    start, formula = np.full(n, 0.9), fo.problems.rosenbrock(n)
    assert given.names == formula.names
    for run in (
        lambda f: fo.iterate(fo.algorithms.regularized_newton(f), start, max_steps=3),
        lambda f: fo.iterate(
            fo.discretize(fo.flows.whiplash(f), "midpoint"), start, 0.01, 1, backend="numpy"
        ),
        lambda f: fo.simulate(fo.flows.gradient(f), start, 0.01, method="BDF", rtol=1e-9),
    ):
        np.testing.assert_allclose(run(given).x_final, run(formula).x_final, rtol=1e-7)


@pytest.mark.parametrize("n", [2, 300])
def test_methods_that_need_no_hessian_never_ask_for_it(n):
    hess, signs = counted(lambda x: np.diag(signs)), np.r_[np.ones(n - 1), -1]
    f = Objective.from_callables(lambda x: signs @ x**2 / 2, lambda x: signs * x, hess, n)
    start = np.r_[np.ones(n - 1), 0]
    for run in (
        fo.iterate(fo.algorithms.gradient_descent(f), start, 0.5),
        fo.iterate(fo.discretize(fo.flows.heavy_ball(f, 2), "rk4"), start, 0.5),
        fo.simulate(fo.flows.gradient(f), start, 50, method="RK45", gtol=1e-6),
    ):
        assert run.status == "converged"
        assert "a saddle" in run.message
        assert fo.lyapunov.check(run).holds
    assert hess.count == 0
    fo.iterate(fo.algorithms.newton(f), start)
    assert hess.count > 0


def test_a_pair_is_asked_for_once_a_point():
    fun = counted(both)
    descent = fo.algorithms.gradient_descent(Objective.from_callables(fun, True))
    fo.iterate(descent, START, 1e-4, 100)
    assert fun.count <= 105


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda f: fo.iterate(fo.algorithms.newton(f), START), "Hessian.*pass hess="),
        (lambda f: fo.simulate(fo.flows.newton(f), START, 1), "Hessian.*pass hess="),
        (lambda f: f.expr, "callables has no formula"),
        (lambda f: fo.algorithms.adam(f).update, "callables has no formula"),
        (lambda f: fo.algorithms.adam(f).to_python(), "callables has no formula"),
        (lambda f: fo.iterate(fo.algorithms.adam(f), START, 1, backend="llvm"), "a formula"),
        (lambda f: Objective.from_callables(rosen).gradient(START), "gradient.*pass jac="),
        (lambda f: Objective.from_callables("x^2", rosen_der), "fun must be a function"),
        (lambda f: Objective.from_callables(rosen, "2-point"), "jac must be a function"),
        (lambda f: Objective.from_callables(rosen, n=3, variables="a b"), "n is 3"),
        (lambda f: Objective.from_callables(rosen_der)(START), r"fun returned shape \(2,\)"),
        (lambda f: Objective.from_callables(rosen, rosen).gradient(START), "jac returned shape"),
        (lambda f: Objective.from_callables(rosen, None, rosen_der).hessian(START), "hess ret"),
        (lambda f: Objective.from_callables(lambda x: None)(START), "returned None"),
        (lambda f: Objective.from_callables(lambda x: 1j)(START), "real numbers"),
        (lambda f: Objective.from_callables(rosen, True)(START), r"\(value, gradient\)"),
    ],
)
def test_what_is_missing_or_wrong_is_named(ask, message):
    with pytest.raises(InputError, match=message):
        ask(Objective.from_callables(rosen, rosen_der))


def test_a_large_implicit_step_with_no_hessian_is_refused():
    flow = fo.flows.gradient(Objective.from_callables(rosen, rosen_der, n=20_000))
    with pytest.raises(InputError, match="Hessian"):
        fo.iterate(fo.discretize(flow, "implicit_euler"), np.zeros(20_000), 0.1, 1)


def test_changed_arguments_and_reused_results_do_no_harm():
    buffer = np.empty(2)

    def jac(x):
        buffer[:] = rosen_der(x)
        x[:] = 99
        return buffer

    runs = [
        fo.iterate(fo.discretize(fo.flows.gradient(f), "rk4"), START, 1e-3, 20, backend="numpy")
        for f in (Objective.from_callables(rosen, jac), fo.problems.rosenbrock())
    ]
    np.testing.assert_allclose(runs[0].x, runs[1].x, rtol=1e-12)


@pytest.mark.parametrize("method", [None, "BDF", "Radau", "RK45"])
def test_an_exception_passes_through_the_solver(method):
    def jac(x):
        if x[0] < 0.5:
            raise ValueError("my matrix is singular")
        return x

    flow = fo.flows.gradient(Objective.from_callables(lambda x: x @ x / 2, jac, n=1))
    with pytest.raises(ValueError, match="my matrix"):
        fo.simulate(flow, 1, 5, method=method)


def test_a_checkpoint_tells_functions_apart():
    one, same, other = (Objective.from_callables(lambda x, a=a: a * x @ x) for a in (1, 1, 2))
    assert (
        spec_of(one).source.identity()
        == spec_of(same).source.identity()
        != spec_of(other).source.identity()
    )
