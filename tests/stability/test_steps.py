import math

import numpy as np
import pytest
import sympy as sp

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.rules import grad, h, k, parameter, sin, vector, x
from flowopt.stability import best_step, max_step, step_bound

ROSENBROCK = fo.problems.rosenbrock()
LOW, HIGH = np.linalg.eigvalsh([[802, -400], [-400, 200]])
BOWL = fo.Objective("x^2 + x y + 3y^2 + x^4/10", minima=[0, 0])
LAST = vector("last")


def heavy(scheme, gamma=1, f=ROSENBROCK, **options):
    return fo.discretize(flows.heavy_ball(f, gamma), scheme, **options)


def optimistic(f=None):
    return fo.Algorithm({x: x - h * (2 * grad(x) - LAST), LAST: grad(x)}, f)


def two_term(f=None):
    b = parameter("b")
    rule = {x: (1 + b) * x - b * LAST - h * grad(x), LAST: x}
    return fo.Algorithm(rule, f, parameters={"b": 0.3}, start={LAST: x})


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        (algorithms.gradient_descent(ROSENBROCK), 2 / HIGH),
        (algorithms.heavy_ball(ROSENBROCK, 0.5), 3 / HIGH),
        (algorithms.nesterov(ROSENBROCK), 4 / (3 * HIGH)),
        (algorithms.whiplash(ROSENBROCK), ((math.sqrt(1 + 4 * HIGH) - 1) / HIGH) ** 2),
        (algorithms.adam(ROSENBROCK), 38e-8 / HIGH),
        (algorithms.newton(ROSENBROCK), 2),
        (algorithms.regularized_newton(ROSENBROCK), 2),
        (algorithms.superlinear(ROSENBROCK), 2),
        (algorithms.steepest_descent(ROSENBROCK, [802, 200]), 2 / (1 + 400 / 160400**0.5)),
        (heavy("symplectic_euler", 3), (math.sqrt(9 + 4 * HIGH) - 3) / HIGH),
        (heavy("explicit_euler", 1e-9), 1e-9 / HIGH),
        (heavy("symplectic_euler", 0), 2 / math.sqrt(HIGH)),
        (heavy("verlet", 0), 2 / math.sqrt(HIGH)),
        (heavy("rk4", 0), math.sqrt(8 / HIGH)),
        (optimistic(ROSENBROCK), 2 / (3 * HIGH)),
        (two_term(ROSENBROCK), 2.6 / HIGH),
    ],
    ids=lambda given: getattr(given, "name", ""),
)
def test_known_bounds(algorithm, expected):
    assert max_step(algorithm) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "scheme",
    ["truncated_discrete_gradient", "implicit_euler", "midpoint", "discrete_gradient", "exact"],
)
def test_schemes_that_are_stable_at_every_step(scheme):
    assert max_step(fo.discretize(flows.gradient(ROSENBROCK), scheme)) == math.inf
    assert max_step(heavy(scheme, 0)) == math.inf


def test_no_small_step_is_stable():
    assert max_step(algorithms.gradient_descent("x^2 - y^2/1000"), [0, 0]) == 0
    assert max_step(fo.discretize(flows.gradient("x^2 - y^2"), "implicit_euler"), [0, 0]) == 0
    assert max_step(heavy("explicit_euler", 0)) == 0
    assert max_step(heavy("lie_series", 0, order=6)) == 0  # its radius is 1 + O(h⁸)
    circle = flows.vector_field({"x": "y", "y": "-x"})
    assert max_step(fo.discretize(circle), [0, 0]) == 0
    assert max_step(fo.discretize(circle, "rk4"), [0, 0]) == pytest.approx(8**0.5, rel=1e-9)
    assert max_step(fo.discretize(circle, "midpoint"), [0, 0]) == math.inf


def test_singular_hessians():
    assert max_step(algorithms.gradient_descent("(x + 3y)^2"), [3, -1]) == pytest.approx(0.1)
    assert max_step(algorithms.gradient_descent("x^4"), 0.001) == math.inf
    with pytest.raises(fo.InputError, match="singular"):
        max_step(algorithms.newton("x^4"), 0)


@pytest.mark.parametrize(
    "algorithm",
    [
        algorithms.gradient_descent(BOWL),
        algorithms.heavy_ball(BOWL, 0.6),
        algorithms.nesterov(BOWL),
        algorithms.whiplash(BOWL),
        algorithms.newton(BOWL),
        algorithms.steepest_descent(BOWL, [[2, 1], [1, 1]]),
        algorithms.weighted_gradient_descent(BOWL, 2),
        heavy("symplectic_euler", f=BOWL),
        heavy("explicit_euler", f=BOWL),
        heavy("rk4", f=BOWL),
        optimistic(BOWL),
    ],
    ids=lambda algorithm: algorithm.name,
)
def test_runs_converge_just_below_the_bound_and_not_just_above(algorithm):
    limit = max_step(algorithm)
    below, above = (
        fo.iterate(algorithm, [1e-3, 2e-3], share * limit, 30_000, xtol=0) for share in (0.99, 1.01)
    )
    assert below.status == "converged"
    assert np.abs(below.x_final).max() < 1e-5
    assert np.abs(above.x_final).max() > 2e-3


def test_rules_that_change_with_k():
    wavering = fo.Algorithm({x: x - h * (2 + sin(k)) * grad(x)}, "x^2/2")
    assert max_step(wavering, 0, k=1) == pytest.approx(2 / (2 + math.sin(1)))
    with pytest.raises(fo.InputError, match="no limit"):
        max_step(wavering, 0)
    with pytest.raises(fo.InputError, match="finitely many"):
        max_step(algorithms.finite_horizon(BOWL))


@pytest.mark.parametrize("with_hessian", [False, True])
def test_many_variables(with_hessian):
    from scipy import sparse

    n = 700
    diagonal = np.linspace(1, 40, n)
    hess = (lambda _: sparse.diags_array(diagonal)) if with_hessian else None
    f = fo.Objective.from_callables(lambda z: diagonal @ z**2 / 2, lambda z: diagonal * z, hess, n)
    assert max_step(algorithms.gradient_descent(f), np.full(n, 1e-5)) == pytest.approx(0.05, 1e-9)
    assert fo.stability.condition_number(f, np.zeros(n)) == pytest.approx(40)


def test_best_steps():
    descent = algorithms.gradient_descent(ROSENBROCK)
    assert best_step(descent) == pytest.approx(2 / (LOW + HIGH), rel=1e-9)
    assert best_step(algorithms.newton(BOWL)) == pytest.approx(1)
    truncated = algorithms.discrete_gradient_descent(ROSENBROCK)
    assert best_step(truncated) == pytest.approx(2 / math.sqrt(LOW * HIGH))
    assert best_step(fo.discretize(flows.gradient(BOWL), "implicit_euler")) == math.inf
    with pytest.raises(fo.InputError, match="no small stable step"):
        best_step(heavy("explicit_euler", 0))
    with pytest.raises(fo.InputError, match="radius 1"):
        best_step(heavy("symplectic_euler", 0))


def test_closed_forms():
    lam, step, gamma, b = sp.symbols("lambda h gamma b", positive=True)
    assert max_step(algorithms.gradient_descent(), symbolic=True) == 2 / lam
    assert step_bound(algorithms.nesterov()).bound == 4 / (3 * lam)
    assert step_bound(optimistic()).bound == 2 / (3 * lam)
    assert sp.simplify(step_bound(two_term()).bound - 2 * (1 + b) / lam) == 0
    assert step_bound(algorithms.discrete_gradient_descent()).bound == sp.oo
    assert step_bound(heavy("explicit_euler", 0)).bound == 0
    assert step_bound(heavy("exact")).bound == sp.oo
    assert step_bound(heavy("symplectic_euler")).conditions == (
        step**2 * lam + 2 * gamma * step < 4,
    )
    either = step_bound(heavy("explicit_euler")).bound
    assert either.subs({gamma: 1, lam: 4}) == sp.Rational(1, 4)
    assert either.subs({gamma: 5, lam: 4}) == sp.Rational(1, 2)  # the rates are 1 and 4
    assert len(step_bound(algorithms.adam()).conditions) == 2
    with pytest.raises(fo.InputError, match="no closed form"):
        step_bound(algorithms.steepest_descent(BOWL, [1, 2]))


def test_messages_give_the_stable_step():
    def message(algorithm, x0, step):
        return fo.iterate(algorithm, x0, step).message

    descent = algorithms.gradient_descent
    assert "near (1, 1) the stable ones are below 0.001997" in message(
        descent(ROSENBROCK), [-1, 2], 0.01
    )
    assert "start is too far" in message(descent(ROSENBROCK), [20, 2], 0.001)
    assert "near (3) the stable ones are below 1" in message(descent("(x - 3)^2"), 0, 1.1)
    assert "start's curvature the stable ones are below 0.001667" in message(descent("x^4"), 10, 1)
    assert "however small" in message(heavy("explicit_euler", 0, BOWL), [1, 1], 0.5)
    cycling = algorithms.discrete_gradient_descent("sqrt(1 + x^2)")
    assert "every step is stable" in message(cycling, 3, 100)


def test_a_message_calls_no_hessian():
    calls = []
    f = fo.Objective.from_callables(lambda z: 2 * z @ z, lambda z: 4 * z, calls.append, n=3)
    assert "below 0.5" in fo.iterate(algorithms.gradient_descent(f), [1, 2, 3], 1).message
    assert not calls
