"""Typed recurrences have the modified flows and the clocks of the built-in methods."""

import pytest

import flowopt as fo

F, X0 = "x^4/4 + x y/2 + y^2", [1.0, -0.5]
SU = "x'' + (3/t) x' + ∇f(x) = 0"
BALL = "x'' + 2 x' + ∇f(x) = 0"
TYPED = {
    "two sequences": (
        "x_{k+1} = y_k - s ∇f(y_k); y_{k+1} = x_{k+1} + k/(k+3) (x_{k+1} - x_k); y_0 = x_0",
        SU,
    ),
    "earlier iterate": (
        "y_k = x_k + (k-1)/(k+2) (x_k - x_{k-1}); x_{k+1} = y_k - s ∇f(y_k)",
        SU,
    ),
    "fista": (
        "x_{k+1} = y_k - s ∇f(y_k); θ_{k+1} = (1 + sqrt(1 + 4 θ_k^2))/2; "
        "y_{k+1} = x_{k+1} + (θ_k - 1)/θ_{k+1} (x_{k+1} - x_k); y_0 = x_0; θ_0 = 1",
        SU,
    ),
    "ball": ("x_{k+1} = x_k + (1 - 2 sqrt(s)) (x_k - x_{k-1}) - s ∇f(x_k)", BALL),
    "ball with a move": ("z_{k+1} = (1 - 2h) z_k - h^2 ∇f(x_k); x_{k+1} = x_k + z_{k+1}", BALL),
    "fixed momentum": ("x_{k+1} = x_k + (x_k - x_{k-1})/2 - s ∇f(x_k)", "x' = -2 ∇f(x)"),
    "triple momentum": (
        "r = 1 - sqrt(s); y_k = x_k + r^2/((1 + r)(2 - r)) (x_k - x_{k-1}); "
        "x_{k+1} = x_k + r^2/(2 - r) (x_k - x_{k-1}) - (1 + r) s ∇f(y_k)",
        "x'' + 3 x' + 2 ∇f(x) = 0",
    ),
}


@pytest.mark.parametrize("name", TYPED)
def test_it_follows_the_typed_flow_and_its_own_limit(name):
    recurrence, equation = TYPED[name]
    method = fo.Algorithm(recurrence, F, name=name)
    for flow in (fo.Flow(equation, F), fo.modified_flow(method, 0)):
        found = fo.compare(flow, method, X0, 0.01, 1, backend="numpy")
        assert 0.75 < found.order[name] < 1.1  # FISTA's error has a factor log(k)


def test_it_prints_the_equation_of_the_built_in_method():
    typed = fo.modified_flow(fo.Algorithm(TYPED["earlier iterate"][0]))
    assert typed.equation() == fo.modified_flow(fo.algorithms.nesterov()).equation()


def test_it_has_the_loss_of_the_built_in_method():
    typed = fo.modified_flow(fo.Algorithm(TYPED["fixed momentum"][0]))
    assert str(typed.potential) == "f(x) + (3 s/2) ‖∇f(x)‖²"


def test_the_equation_has_no_minus_before_a_bracket_of_minuses():
    ball = fo.Algorithm("x_{k+1} = x_k + (1 - sqrt(s)) (x_k - x_{k-1}) - s grad f(x_k)")
    assert "+ √s ((1/2) ẋ + (1/2) ∇f(x))" in fo.modified_flow(ball).equation()
