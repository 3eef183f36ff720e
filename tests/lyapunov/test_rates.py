import numpy as np
import pytest
import sympy

import flowopt as fo
from flowopt import algorithms, flows, rules
from flowopt.lyapunov import derivative

x, y, v_x, v_y, t, h = sympy.symbols("x y v_x v_y t h")
SPEED2 = v_x**2 + v_y**2
ROSENBROCK = "(1-x)^2 + 100(y-x^2)^2"


@pytest.mark.parametrize(
    ("flow", "gamma"),
    [
        (flows.whiplash(ROSENBROCK), 1 + t * SPEED2),
        (flows.nesterov("exp(x) + cos(x*y)", 4), 4 / t),
        (flows.heavy_ball(ROSENBROCK, 0.3), sympy.Rational(3, 10)),
        (flows.closed_loop(ROSENBROCK, 2, 3), 2 * sympy.sqrt(SPEED2)),
        (flows.inertial(ROSENBROCK, "sin(x) + t*v_y"), sympy.sin(x) + t * v_y),
    ],
)
def test_an_inertial_flow_loses_energy_at_its_damping(flow, gamma):
    assert sympy.simplify(derivative(flow) + gamma * SPEED2) == 0


def test_a_generic_objective_gives_a_rule():
    assert str(derivative(flows.whiplash())) == "−(1 + t ‖v‖²) ‖v‖²"
    assert derivative(flows.whiplash(ROSENBROCK), vector=True) is derivative(flows.whiplash())
    assert str(derivative(flows.hamiltonian(None, [[2, 1], [1, 3]]))) == "0"
    assert isinstance(
        derivative(flows.whiplash(fo.Objective.from_callables(sum, abs, n=2))), rules.Expr
    )


def test_it_agrees_with_the_chain_rule_on_the_field():
    flow, V = flows.whiplash("x^4 + x*y + cosh(y)"), t * x * v_y + sympy.sin(y) * v_x**2
    expected = V.diff(t) + sum(V.diff(s) * rate for s, rate in flow.field.items())
    assert sympy.expand(derivative(flow, V) - expected) == 0


def test_it_agrees_with_substituting_the_update():
    method, V = fo.discretize(flows.whiplash("x^4"), "symplectic_euler"), t * x**2 + v_x**2
    expected = V.subs({**method.update, t: t + h}, simultaneous=True) - V
    assert sympy.expand(derivative(method, V) - expected) == 0


def test_the_step_the_minimiser_and_free_parameters():
    assert derivative(algorithms.gradient_descent("x^2/2"), step=0.5) == -3 * x**2 / 8
    found = derivative(flows.gradient("(x-2)^2/2"), "a*(x - x_star)^2", parameters={"a": None})
    assert sympy.expand(found + 2 * sympy.Symbol("a") * (x - 2) ** 2) == 0
    inexact = derivative(flows.gradient("exp(x) - 2x"), "(x - x_star)^2")
    assert sympy.Symbol("x_star") in inexact.free_symbols


def test_a_large_result_is_left_unexpanded():
    found = derivative(algorithms.gradient_descent("(x + y + 1)^30"))
    assert found.subs({x: 0, y: 0, h: sympy.Rational(1, 60)}) == -1


def test_a_long_quotient_is_left_unexpanded_and_is_right():
    f = fo.Objective("log(exp(x + 3y) + exp(x - 3y) + exp(-x))")
    slope = f.gradient([0.3, 0.2])
    rate = derivative(fo.flows.newton(f)).subs(dict(zip(f.variables, [0.3, 0.2], strict=True)))
    assert float(rate) == pytest.approx(-slope @ np.linalg.solve(f.hessian([0.3, 0.2]), slope))
