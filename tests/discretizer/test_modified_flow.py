import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt import algorithms
from flowopt.rules import grad, h, k, sign, vector, x

F = fo.Objective("x^4/4 + x y/2 + y^2 + cos(x - y)")
X0 = [1.0, -0.5]


def field(algorithm, order, step=None):
    return list(fo.modified_flow(algorithm, order, step).field.values())


def test_descent_follows_the_gradient_and_half_a_step_of_curvature():
    generic = fo.modified_flow(algorithms.gradient_descent())
    assert generic.text() == "ẋ = −∇f(x) − (h/2) ∇²f(x)[∇f(x)]"
    [rate], z = field(algorithms.gradient_descent("x^4/4"), 1, 0.1), sympy.Symbol("x")
    assert sympy.expand(rate + z**3 + 3 * z**5 / 20) == 0


def test_on_a_quadratic_the_series_is_that_of_the_logarithm():
    [rate], (z, step) = field(algorithms.gradient_descent("x^2/2"), 4), sympy.symbols("x h")
    expected = z * sympy.series(sympy.log(1 - step) / step, step, 0, 5).removeO()
    assert sympy.expand(rate - expected) == 0


def nesterov_with_a_remembered_position(f):
    before = vector("x_before")
    y = x + k / (k + 3) * (x - before)
    return fo.Algorithm({x: y - h * grad(y), before: x}, f, start={before: x})


@pytest.mark.parametrize("build", [algorithms.nesterov, nesterov_with_a_remembered_position])
def test_nesterovs_method_tends_to_the_flow_with_damping_three_over_t(build):
    from scipy.special import j1

    assert "v̇ = −(3/t) v − ∇f(x)" in fo.modified_flow(build(None), 0).text()
    assert fo.simulate(fo.modified_flow(build("x^2/2"), 0), 1, 2).x_final[0] == pytest.approx(j1(2))


def test_the_published_whiplash_tends_to_the_heavy_ball():
    assert fo.modified_flow(algorithms.whiplash(), 0).text() == "ẋ = v\nv̇ = −v − ∇f(x)"


def test_fast_memory_settles_on_the_gradient():
    z = sympy.Symbol("x")
    assert field(algorithms.heavy_ball("x^2/2", 0.75), 0) == [-4 * z]
    # Kovachki and Stuart: the correction is (1 + β)/(2(1 − β)³) times s H g.
    assert field(algorithms.heavy_ball("x^2/2", 0.75), 1, 0.01) == [-4 * z - 56 * z / 100]
    [rate] = field(algorithms.adam("x^2/2", epsilon=0.5), 0)
    assert float(rate.subs(z, -2)) == pytest.approx(2 / 2.5)


CASES = {
    "descent": (algorithms.gradient_descent(F), 1),
    "a user's": (fo.Algorithm({x: x - h * grad(x - h * grad(x))}, F), 1),
    "normalized": (algorithms.normalized_gradient(F), 1),
    "implicit": (fo.discretize(fo.flows.gradient(F), "implicit_euler"), 1),
    "symplectic": (fo.discretize(fo.flows.whiplash(F), "symplectic_euler"), 1),
    "whiplash": (algorithms.whiplash(F), 2),
}


def slope(algorithm, power, order):
    errors = []
    for count in (100, 200):
        step = (1 / count) ** power
        run = fo.iterate(algorithm, X0, step, count, gtol=0)
        flow = fo.modified_flow(algorithm, order, step)
        ode = fo.simulate(flow, X0, 1, method="DOP853", rtol=1e-13, atol=1e-15)
        errors.append(np.abs(run.x - ode(run.t)).max())
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("name", CASES)
def test_each_correction_gains_an_order(name, order):
    assert slope(*CASES[name], order) == pytest.approx(order + 1, abs=0.2)


def test_the_first_correction_of_nesterovs_method_gains_an_order():
    assert slope(algorithms.nesterov(F), 2, 1) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("algorithm", "order", "message"),
    [
        (fo.Algorithm({x: x - h * sign(grad(x))}), 1, "choice"),
        (fo.Algorithm({x: x / 2 - h * grad(x)}), 0, "no flow"),
        (
            fo.Algorithm({x: x + h * vector("m"), vector("m"): 2 * vector("m") - grad(x)}),
            0,
            "no flow",
        ),
        (fo.Algorithm({x: x - grad(x)}), 0, "no step"),
        (algorithms.gradient_descent(), 9, "limited to 4"),
        (fo.flows.gradient(), 1, "needs an algorithm"),
    ],
)
def test_refusals(algorithm, order, message):
    with pytest.raises(fo.InputError, match=message):
        fo.modified_flow(algorithm, order)
