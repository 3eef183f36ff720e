"""A flow as one equation in x. The expected equations were derived on paper."""

import pickle

import pytest

import flowopt as fo
from flowopt.rules import grad, hess, norm, parameter, solve, t, v, vector, x

y, a, b = vector("y"), parameter("alpha"), parameter("beta")
DRIFT = -(a - 1 / b) * x - y / b


@pytest.mark.parametrize(
    ("flow", "expected"),
    [
        (fo.flows.gradient(), "ẋ = −ρ ∇f(x)"),
        (fo.flows.nesterov(), "ẍ + (α/t) ẋ + ∇f(x) = 0"),
        (fo.flows.hamiltonian(), "ẍ − ∇f(x)/R = 0"),
        (
            fo.Flow({x: 2 / t * (y - x), y: -t / 2 * grad(x)}, start={y: x}),
            "ẍ + (3/t) ẋ + ∇f(x) = 0",
        ),
        (
            fo.Flow({x: DRIFT - b * grad(x), y: DRIFT}),
            "ẍ + α ẋ + β ∇²f(x) ẋ + ∇f(x) = 0\nẋ(0) = (1/β − α) x₀ − β ∇f(x₀)",
        ),
        (
            fo.Flow({x: solve(hess(x), y), y: -y - grad(x)}),
            "ẍ + ẋ + ∇²f(x)⁻¹ ∇³f(x)[ẋ, ẋ] + ∇²f(x)⁻¹ ∇f(x) = 0",
        ),
    ],
)
def test_the_other_states_are_eliminated(flow, expected):
    assert flow.equation() == expected


@pytest.mark.parametrize("rule", [{x: y / norm(y), y: -grad(x)}, {x: v, v: y, y: -grad(x)}])
def test_a_state_that_stays_is_named(rule):
    with pytest.raises(fo.InputError, match="y cannot be written in terms of x, ẋ and t"):
        fo.Flow(rule).equation()


def test_it_is_typeset_and_keeps_its_parameters():
    equation = pickle.loads(pickle.dumps(fo.flows.heavy_ball(gamma=2).equation()))
    assert equation.latex() == r"\ddot{x} + \gamma\,\dot{x} + \nabla f\left(x\right) = 0"
    assert equation.parameters == {"gamma": 2}
