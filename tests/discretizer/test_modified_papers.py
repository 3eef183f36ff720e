"""Modified equations and losses as papers print them, held against the iterates."""

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import flowopt as fo
from flowopt import algorithms
from flowopt.faces import spec_of
from flowopt.rules import dot, grad, h, k, norm, value, x

F, X0 = fo.Objective("x^4/4 + x y/2 + y^2"), np.array([1.0, -0.5])
MU, BETA = 0.25, 0.5
TUNED = "(1 - sqrt(mu s))/(1 + sqrt(mu s))"


def g(p):
    return np.array([p[0] ** 3 + p[1] / 2, p[0] / 2 + 2 * p[1]])


def hessian(p):
    return np.array([[3 * p[0] ** 2, 0.5], [0.5, 2]])


def printed(flow):
    return str(flow).splitlines()[1].strip()


def iterates(method, step, count):
    return fo.iterate(method, X0, step, count, gtol=0, xtol=0, backend="numpy").x


def solved(rates, first, times):
    span = times[0], times[-1]
    return solve_ivp(rates, span, first, "DOP853", times, rtol=1e-11, atol=1e-13).y.T[:, :2]


def slope(error):
    return np.log2(error(100) / error(200))


@pytest.mark.parametrize(
    ("build", "share", "equation"),
    [
        (algorithms.nesterov, 1, "ẍ + 2 √μ ẋ + ∇f(x) + √s (∇²f(x) ẋ + √μ ∇f(x)) = 0"),
        (algorithms.heavy_ball, 0, "ẍ + 2 √μ ẋ + ∇f(x) + √s √μ ∇f(x) = 0"),
    ],
)
def test_the_high_resolution_equations(build, share, equation):
    method = build(F, TUNED, parameters={"mu": MU})
    flow = fo.modified_flow(method)
    assert printed(flow) == equation == printed(fo.modified_flow(build(momentum=TUNED)))
    assert flow.potential is None

    def papers(count, share=share, gain=1):
        root = 1 / count

        def rates(_, y):
            p, v = y[:2], y[2:]
            force = share * root * hessian(p) @ v + (1 + gain * root * MU**0.5) * g(p)
            return [*v, *(-2 * MU**0.5 * v - force)]

        path = solved(rates, [*X0, *(-root / 2 * g(X0))], np.arange(count + 1) * root)
        return np.abs(path - iterates(method, root**2, count)).max()

    def ours(count):
        ode = fo.simulate(flow.with_parameters(s=count**-2), X0, 1, rtol=1e-10, backend="numpy")
        return np.abs(ode(np.linspace(0, 1, count + 1)) - iterates(method, count**-2, count)).max()

    assert slope(papers) == pytest.approx(2, abs=0.1)
    assert slope(ours) == pytest.approx(2, abs=0.1)
    assert slope(lambda count: papers(count, share=1 - share)) == pytest.approx(1, abs=0.1)
    assert slope(lambda count: papers(count, gain=0)) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("method", "beta"),
    [(algorithms.gradient_descent(F), 0), (algorithms.heavy_ball(F, BETA), BETA)],
)
def test_the_modified_losses(method, beta):
    weight = (1 + beta) / (4 * (1 - beta) ** 2)
    flow = fo.modified_flow(method, step=0.1)
    [loss] = spec_of(flow).evaluate([flow.potential], {x: X0})
    assert loss == pytest.approx(F(X0) + 0.1 * weight * g(X0) @ g(X0))

    def error(count, weight=weight):
        def rates(_, p):
            return -(g(p) + 2 * weight / count * hessian(p) @ g(p)) / (1 - beta)

        settled = iterates(method, 1 / count, count)[count // 4 :]
        return np.abs(solved(rates, settled[0], np.arange(len(settled)) / count) - settled).max()

    assert slope(error) == pytest.approx(2, abs=0.1)
    assert slope(lambda count: error(count, weight / 2)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("update", "order", "loss"),
    [
        (x - h * grad(x), 0, lambda f, g, p: f),
        (x - h * grad(x - h * grad(x)), 1, lambda f, g, p: f - 0.1 / 4 * g @ g),
        (x - h * grad(x + h * grad(x)), 1, lambda f, g, p: f + 0.3 / 4 * g @ g),
        (
            x - h * (grad(x) + 3 * x),
            1,
            lambda f, g, p: f + 1.5 * p @ p + 0.1 / 4 * (g + 3 * p) @ (g + 3 * p),
        ),
    ],
)
def test_other_losses(update, order, loss):
    flow = fo.modified_flow(fo.Algorithm({x: update}, F), order, step=0.1)
    [found] = spec_of(flow).evaluate([flow.potential], {x: X0})
    assert found == pytest.approx(loss(F(X0), g(X0), X0))


@pytest.mark.parametrize(
    ("update", "order"),
    [
        (x - h * grad(x), 2),  # H²g/3 + ∇³f[g, g]/12 has a curl
        (x - h * grad(x) / norm(grad(x)), 0),
        (x - h * (1 + h * dot(grad(x), grad(x))) * grad(x), 1),
        (x - h * (grad(x) + value(x) * x), 0),
        (x - h * grad(x) / (1 + h * k), 0),
    ],
)
def test_no_loss(update, order):
    assert fo.modified_flow(fo.Algorithm({x: update}), order).potential is None


def test_a_fixed_momentum_prints_with_its_complement():
    flow = fo.modified_flow(algorithms.heavy_ball(momentum=sympy.Symbol("beta")))
    assert printed(flow).startswith("ẋ = −∇f(x)/(1 − β) − ")


def test_corrections_that_are_singular_print_with_the_time_from_which_they_hold():
    flow = fo.modified_flow(algorithms.nesterov())
    assert printed(flow).startswith("ẍ + (3/t) ẋ + ∇f(x) + √s (")
    assert flow.equation() == printed(flow)
    assert "hold for t > 4 √s" in str(flow)


def test_a_scheme_prints_in_x_and_says_what_its_velocity_is():
    flow = fo.modified_flow(fo.discretize(fo.flows.heavy_ball(gamma=0), "symplectic_euler"))
    assert printed(flow).startswith("ẍ + γ ẋ + ∇f(x)")
    assert "\n  v = ẋ + h" in str(flow)
