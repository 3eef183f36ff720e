import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import rosen, rosen_der

import flowopt as fo
from flowopt import algorithms, flows
from flowopt.faces import spec_of
from flowopt.rules import grad, h, x
from flowopt.stability import condition_number, downhill, linearize, local_rate, max_step

F = fo.problems.rosenbrock()
H, ONE = np.array([[802.0, -400], [-400, 200]]), np.eye(2)


def inertial(gamma):
    return np.block([[0 * ONE, ONE], [-H, -gamma * ONE]])


def test_rosenbrock():
    found = linearize(F, [1.001, 0.999])
    assert found.x == pytest.approx([1, 1], abs=1e-14)
    assert found.curvatures == pytest.approx([0.399361, 1001.600639], abs=1e-6)
    assert found.rate == pytest.approx(0.399361, abs=1e-6)
    assert found.stable
    assert round(condition_number(F)) == 2508
    assert "condition number" in str(found)
    assert local_rate(algorithms.gradient_descent(F), step=1e-3) == pytest.approx(1 - 0.399361e-3)


@pytest.mark.parametrize(
    ("system", "options", "expected"),
    [
        (flows.closed_loop(F, p=2.5), {}, inertial(0)),
        (flows.whiplash(F), {}, inertial(1)),
        (flows.nesterov(F), {"t": 2}, inertial(1.5)),
        (flows.newton(F), {}, -ONE),
        (algorithms.regularized_newton(F), {"step": 0.25}, 0.75 * ONE),
        (fo.discretize(flows.heavy_ball(F, 2), "exact"), {"step": 0.1}, expm(0.1 * inertial(2))),
        (
            fo.discretize(flows.whiplash(F), "implicit_euler"),
            {"step": 0.1},
            np.linalg.inv(np.eye(4) - 0.1 * inertial(1)),
        ),
        (
            algorithms.superlinear(F, R=3),
            {"k": 2},
            np.linalg.matrix_power(3 * np.linalg.inv(3 * ONE + H), 3),
        ),
        (
            fo.discretize(flows.gradient(F), "discrete_gradient", kind="itoh_abe"),
            {"step": 1},
            ONE - np.linalg.solve(ONE + np.tril(H) - np.diag(H.diagonal()) / 2, H),
        ),
        (flows.gradient(fo.Objective.from_callables(rosen, rosen_der, minima=[1, 1])), {}, -H),
    ],
    ids=lambda given: getattr(given, "name", ""),
)
def test_jacobians(system, options, expected):
    found = linearize(system, **options)
    assert found.jacobian == pytest.approx(expected, rel=1e-9, abs=1e-10)
    assert np.poly(found.eigenvalues) == pytest.approx(np.poly(expected), rel=1e-7, abs=1e-7)


def test_adam_at_its_first_step():
    found = linearize(algorithms.adam(F, epsilon=0.5), step=0.1, k=0)
    assert found.jacobian[:2, :2] == pytest.approx(ONE - 0.2 * H)


def test_a_rule_that_rests_away_from_the_minimiser():
    decaying = fo.Algorithm({x: x - h * (grad(x) + x)}, "(x - 2)^2/2")
    assert linearize(decaying, 1, 0.1).rate == pytest.approx(0.8)
    assert max_step(decaying, 1) == pytest.approx(1)
    with pytest.raises(fo.InputError, match="does not stand still"):
        linearize(decaying, 2, 0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((F, [0, 0]), "does not stand still"),
        (("exp(-x^2)", 10), "does not stand still"),
        (("x^2",), "no known minimiser"),
        ((F, [1, 1], 0.1), "has no step"),
        ((algorithms.gradient_descent(F),), "needs a step"),
        ((flows.gradient(), [0]), "generic"),
        ((3,), "a flow or an algorithm"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(fo.InputError, match=cause):
        linearize(*arguments)


def local_minimiser(f, near):
    return downhill.local_minimiser(spec_of(f), near)


def test_a_local_minimiser():
    assert local_minimiser(F, np.array([-1.5, 2])) == pytest.approx([1, 1], abs=1e-12)
    assert local_minimiser(F, np.array([1 + 1e-11, 1])) == pytest.approx([1, 1], abs=1e-12)
    assert local_minimiser(fo.Objective("x - log(x) + 1e6"), np.array([9.0])) == pytest.approx([1])
    for formula in ("exp(-x)", "x", "-x^2", "1/x"):
        assert local_minimiser(fo.Objective(formula), np.array([1.0])) is None


def test_guards_against_zero():
    # With R = ‖g‖ the method is Newton's in the limit, whatever stands in for R where g = 0.
    assert local_rate(algorithms.superlinear(F), k=1) == pytest.approx(0, abs=1e-12)
    with pytest.raises(fo.InputError, match="no derivative"):
        linearize(algorithms.superlinear(F, "III"), k=1)
