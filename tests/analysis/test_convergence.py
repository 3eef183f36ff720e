"""Classes and rates against closed forms."""

import math

import numpy as np
import pytest

import flowopt as fo
from flowopt import algorithms, flows

COUPLED = fo.Objective("3x^2/2 + y^2 + 3z^2/4 + x y + x z/2 + 0.3 y z")
HESSIAN = np.array([[3, 1, 0.5], [1, 2, 0.3], [0.5, 0.3, 1.5]])


@pytest.mark.parametrize("gtol", [1e-5, 1e-8, 1e-12, 0])
def test_it_tells_algorithms_one_and_two_from_four(gtol):
    def found(variant, **weight):
        method = algorithms.superlinear(COUPLED, variant, **weight)
        return fo.convergence(fo.iterate(method, [1, -2, 0.7], max_steps=60, gtol=gtol))

    assert found("I", R=1).kind == found("II", M=0.25).kind == "superlinear"
    assert found("II", M=0.01).kind == "superlinear"
    jacobi = np.eye(3) - HESSIAN / np.diag(HESSIAN)[:, None]
    four = found("IV", M=0.25)
    assert four.kind == "linear"
    if gtol < 1e-8:
        assert 0.4 < four.ratio <= np.abs(np.linalg.eigvals(jacobi)).max() + 1e-3
    assert found("III", M=0.25).kind == "undetermined"


@pytest.mark.parametrize("seed", range(12))
def test_descent_has_the_ratio_of_its_slowest_mode(seed):
    rng = np.random.default_rng(seed)
    slow, centre = 10 ** rng.uniform(-3, -0.7), rng.normal(size=2)
    f = fo.Objective(
        "a (x - b)^2/2 + (y - c)^2/2", None, {"a": slow, "b": centre[0], "c": centre[1]}
    )
    run = fo.iterate(
        algorithms.gradient_descent(f), rng.normal(size=2), 0.9, 10**5, gtol=seed % 2 * 1e-9
    )
    found = fo.convergence(run)
    assert found.kind == "linear"
    assert math.log(found.ratio) == pytest.approx(math.log(1 - 0.9 * slow), rel=0.01)


LINEAR = {
    "gradient flow": (lambda: fo.simulate(flows.gradient("x^2"), 1, 30), math.exp(-2)),
    "oscillating flow": (
        lambda: fo.simulate(flows.heavy_ball("2x^2", 0.5), 1, 60),
        math.exp(-0.25),
    ),
    "oscillating method": (lambda: fo.iterate(algorithms.heavy_ball("x^2/2", 0.81), 1, 0.3), 0.9),
    "singular Newton": (lambda: fo.iterate(algorithms.newton("(x-1)^4"), 2, gtol=1e-14), 2 / 3),
    "slow start": (lambda: fo.iterate(algorithms.gradient_descent("cos(x)"), 1e-6, 0.1), 0.9),
    "valley": (
        lambda: fo.iterate(
            algorithms.gradient_descent(fo.problems.rosenbrock()),
            [-1.5, 2],
            1e-3,
            10**5,
            save_every=7,
        ),
        1 - 0.399361e-3,
    ),
}


@pytest.mark.parametrize("name", LINEAR)
def test_linear_runs(name):
    run, ratio = LINEAR[name]
    found = fo.convergence(run())
    assert found.kind == "linear"
    assert math.log(found.ratio) == pytest.approx(math.log(ratio), rel=0.03)


SUBLINEAR = {
    "quartic": (lambda: fo.iterate(algorithms.gradient_descent("x^4"), 1, 0.05), "x", 0.5),
    "its value": (lambda: fo.iterate(algorithms.gradient_descent("x^4"), 1, 0.05), "f", 2),
    "its slope": (lambda: fo.simulate(flows.gradient("(x-2)^6"), 1, 1e4), "gradient", 1.25),
    "Bessel": (lambda: fo.simulate(flows.nesterov("x^2/2"), 1, 100), "x", 1.5),
}


@pytest.mark.parametrize("name", SUBLINEAR)
def test_sublinear_runs(name):
    run, measure, power = SUBLINEAR[name]
    found = fo.convergence(run(), measure=measure)
    assert found.kind == "sublinear"
    assert found.power == pytest.approx(power, rel=0.03)


@pytest.mark.parametrize(
    ("f", "x0"),
    [("x^2", 3), ("exp(x) - 2x", 3), ("exp(x) - 2x", 0.7), ("(1-x)^2 + 100(y-x^2)^2", [-1.2, 1])],
)
def test_newton_is_superlinear(f, x0):
    assert fo.convergence(fo.iterate(algorithms.newton(f), x0)).kind == "superlinear"


def test_too_little_to_go_on_and_bad_input():
    descent = algorithms.gradient_descent("x^2")
    for run in (
        fo.iterate(descent, 1, 1e-6, 50),
        fo.iterate(descent, 0, 0.1),
        fo.iterate(descent, 1, 1),
    ):
        assert fo.convergence(run).kind == "undetermined"
    with pytest.raises(fo.InputError, match="unknown measure"):
        fo.convergence(run, measure="error")
    with pytest.raises(fo.InputError, match="result of simulate"):
        fo.convergence(descent)
