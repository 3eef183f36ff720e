"""Weighted gradient descent."""

import pickle
from collections import Counter

import numpy as np
import pytest

import flowopt as fo
from flowopt.algorithms import weighted_gradient_descent
from flowopt.backends import compile_machine
from flowopt.faces import spec_of
from flowopt.rules.expression import walk
from flowopt.solvers.discrete.runner import algorithm_runner

RASTRIGIN = fo.problems.rastrigin()


def by_hand(x, steps, widths):
    """The paper's weighted gradient of Rastrigin's function."""
    path = [np.array(x, dtype=float)]
    for step, b in zip(steps, widths, strict=True):
        x = path[-1]
        path.append(x - step * (2 * x + 10 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * b) / b))
    return np.array(path)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize(
    ("width", "widths"),
    [
        (0.3, [0.3] * 40),
        ([0.3, 0.6], np.tile([0.3, 0.6], (40, 1))),
        ("0.9/(1+k)", 0.9 / np.arange(1, 41)),
        (lambda k: 0.6 * 0.9**k, 0.6 * 0.9 ** np.arange(40)),
    ],
)
def test_the_iterates_and_the_best_point(width, widths, backend):
    algorithm = pickle.loads(pickle.dumps(weighted_gradient_descent(RASTRIGIN, width)))
    run = fo.iterate(algorithm, [3.3, -2.4], "0.01/(1+k)", 40, backend=backend)
    path = by_hand([3.3, -2.4], 0.01 / np.arange(1, 41), widths)
    heights = np.sum(10 + path**2 - 10 * np.cos(2 * np.pi * path), axis=1)
    np.testing.assert_allclose(run.x, path, rtol=1e-12)
    np.testing.assert_allclose(run.f, heights, rtol=1e-12)
    np.testing.assert_allclose(run.x_best, path[heights.argmin()], rtol=1e-12)


def test_it_says_which_gradient_vanishes():
    run = fo.iterate(weighted_gradient_descent("x^4 + x", 1), -1, 0.02)
    assert run.status == "converged"
    assert "weighted gradient norm" in run.message
    [end] = run.x_final
    assert 4 * end**3 + 4 * end + 1 == pytest.approx(0, abs=1e-4)
    assert run.x_best == pytest.approx(-(4 ** (-1 / 3)), abs=0.04)  # passed on the way
    assert run.f_best < run.f_final - 0.2


def test_the_three_stopping_tests():
    algorithm = weighted_gradient_descent("x^2/2")
    assert fo.iterate(algorithm, 1, 1e-5).nit == 10_000
    assert fo.iterate(algorithm, 1, 0.9).message.startswith("gtol = 1e-06")
    assert fo.iterate(algorithm, 1, 0.01).message.startswith("xtol = 1e-06")


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
@pytest.mark.parametrize("name", ["rosenbrock", "rastrigin", "griewank"])
def test_width_zero_is_plain_descent(name, backend):
    f, options = getattr(fo.problems, name)(), {"gtol": 0, "xtol": 0, "backend": backend}
    plain = fo.iterate(fo.algorithms.gradient_descent(f), [-1.2, 1], 1e-3, 200, **options)
    run = fo.iterate(weighted_gradient_descent(f, 0), [-1.2, 1], 1e-3, 200, **options)
    # Native code may fuse a different multiply into an add.
    np.testing.assert_allclose(run.x, plain.x, rtol=1e-13 * (backend == "llvm"), atol=0)


def test_the_study_of_the_paper():
    def errors(f, widths):
        starts = np.random.default_rng(0).uniform(*f.domain.T, (1000, 2))
        over = {"step": [0.002], "width": widths}
        return (
            fo.sweep(weighted_gradient_descent(f), starts, over, backend="llvm").f_best[0].mean(1)
        )

    np.testing.assert_allclose(errors(RASTRIGIN, [0, 0.5, 0.9]), [17.8, 0, 32], atol=0.05)
    plain, *others = errors(fo.problems.styblinski_tang(), [0, 0.3, 0.6, 0.9])
    assert min(others) > plain


@pytest.mark.parametrize(("name", "extra"), [("rosenbrock", 2), ("rastrigin", 0)])
def test_a_step_costs_what_plain_descent_does(name, extra):
    def operations(method):
        algorithm = spec_of(method(getattr(fo.problems, name)()))
        loop = compile_machine(
            algorithm_runner(algorithm, xtol=1e-6).machine, algorithm.f.source, "llvm"
        )
        each_pass = walk([*loop._advance.values(), *loop._always.values()])
        return Counter(e.op for e in each_pass if e.loose and e.args)

    plain, ours = operations(fo.algorithms.gradient_descent), operations(weighted_gradient_descent)
    assert ours.total() <= plain.total() + extra
    assert (ours["div"], ours["where"]) == (0, plain["where"])


def test_an_objective_with_names_like_the_widths():
    f = fo.Objective("width x^4/4 + b x", parameters={"width": 2, "b": 1})
    over = {"width": [0, 3], "f.width": [1]}
    found = fo.sweep(weighted_gradient_descent(f), [1], over, step=0.01, max_steps=1)
    np.testing.assert_allclose(found.x_final.ravel(), [1 - 0.02, 1 - 0.11])


def test_quadrature_passes_over_the_ripples_of_ackley():
    ackley = "20 + exp(1) - 20exp(-sqrt((x^2 + y^2)/2)/5) - exp((cos(2pi x) + cos(2pi y))/2)"
    assert fo.iterate(weighted_gradient_descent(ackley, 0), [2, 3], 0.02).f_best > 5
    assert fo.iterate(weighted_gradient_descent(ackley, 0.5), [2, 3], 0.05).f_best < 1e-4


def test_a_window_that_leaves_the_domain_ends_the_run():
    run = fo.iterate(weighted_gradient_descent("x + log(x)", 0.5), 2, 0.1)
    assert run.status == "failed"
    assert "left the domain" in run.message


def test_an_integrated_ripple_does_not_hide_divergence():
    run = fo.iterate(weighted_gradient_descent("x^4 + y^4 + sin(x y)"), [2, 3], 0.5)
    assert run.status == "diverged"


def test_the_generic_rule():
    assert weighted_gradient_descent().text() == "x⁺ = x − h ∇f(x; b = width)"


@pytest.mark.parametrize("width", [-1, "-1", [1, -1], [1, 2, 3], "1/j", None])
def test_bad_widths(width):
    with pytest.raises(fo.InputError, match="width"):
        weighted_gradient_descent(RASTRIGIN, width)
