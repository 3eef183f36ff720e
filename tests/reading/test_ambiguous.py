"""Text with two likely meanings is read rightly, refused, or read with a warning."""

import math
import re
import warnings

import numpy as np
import pytest
import sympy as sp

import flowopt as fo
from flowopt import InputError, InputWarning, Objective
from flowopt.rules.bridge import from_sympy
from flowopt.rules.language import scalar

X, Y = 0.7, 1.3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x_1^2 + x_1x_2 + x_2^2", X**2 + X * Y + Y**2),
        ("2x_1x_2^2", 2 * X * Y**2),
        ("sin x_1x_2", math.sin(X * Y)),
        ("θ_1θ_2θ_1", X * Y * X),
        ("x_9x_10", X * Y),
        ("x_ix_j^2", X * Y**2),
        ("f(x,y) = x^2 + xy", X**2 + X * Y),
        ("f(x,y) = x + y + e", X + Y + math.e),
        ("f(x,y) = e^x - e y", math.exp(X) - math.e * Y),
        ("f(x,y) = xy^2 + 2pix", X * Y**2 + 2 * math.pi * X),
        ("f(x,y) = sinxcosy + sin2x", math.sin(X) * math.cos(Y) + math.sin(2 * X)),
        ("f(x,y) = xe^{-y^2} + xsin(y)", X * math.exp(-(Y**2)) + X * math.sin(Y)),
        ("f(x,y) = xlogx + x/siny", X * math.log(X) + X / math.sin(Y)),
        ("f(x) = x1x2 + x1", X * Y + X),
    ],
)
def test_a_name_that_can_only_be_a_product_is_one(text, expected):
    assert Objective(text)([X, Y]) == pytest.approx(expected, rel=1e-14)


def test_products_with_parameters_and_in_vector_fields():
    assert Objective("f(x) = ax^2 + betax", parameters={"a": 3, "beta": 5})(2) == 22
    field = fo.flows.vector_field({"x": "-axy", "y": 0}, parameters={"a": 2})
    assert fo.simulate(field, [1, 0.5], 1).x_final[0] == pytest.approx(1 / math.e)


def test_a_declared_name_is_never_cut():
    assert Objective("x_1x_2^2", ["x_1x_2"])(3) == 9
    assert Objective("f(x, y, xy) = xy")([1, 2, 5]) == 5
    assert Objective("x + xy", parameters={"xy": 4})(1) == 5


def test_the_head_of_a_model_leaves_its_coefficients_free():
    f = Objective.least_squares("y(x) = a x + e", {"x": [0, 1]}, [2, 5])
    assert (f.names, f([3, 2])) == (("a", "e"), 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1/x_1x_2", "/(x_1*x_2)"),
        ("f(x,y) = e^-xy", "^(x*y)"),
        ("f(x,y) = √xy", "√(x*y)"),
        ("f(x) = log2x", "log(2*x) or log2(x)"),
        ("f(a, b, ab, c) = abc", "a*b*c or ab*c"),
        ("f(x,y) = x + yz", "uses yz"),
        ("f(a,b,c,d) = a + b + c + d + e", "uses e"),
        ("f(a,r,t) = rate", "uses rate"),
        (r"\sqrt[3] x", "x^(1/3)"),
        (r"\log_b x", "log(x, b)"),
        ("x + Infinity", "not a finite"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Objective(text)


def test_a_velocity_without_its_bar_is_no_product():
    with pytest.raises(InputError, match="did you mean 'v_x'"):
        fo.flows.inertial("x^2 + v^2", damping="vx^2")


@pytest.mark.parametrize(
    ("text", "at", "expected"),
    [
        *[(f"{m}.sinc(x)", 0.5, np.sinc(0.5)) for m in ("np", "jax.numpy", "torch", "sp.special")],
        *[
            (t, 0.5, 2 * math.sin(0.5))
            for t in ("sinc(x)", "sympy.sinc(x)", "mp.sinc(x)", "Sinc[x]")
        ],
        ("Log[2, x]", 8, 3),
        ("Log[10,2x]", 50, 2),
        ("Log[2,8] x", 1, 3),
        ("Log[x]", 8, math.log(8)),
        ("Log[2] x", 8, 8 * math.log(2)),
        ("Sqrt[2] x + Exp[1]", 1, math.sqrt(2) + math.e),
        ("ArcTan[x, 1]", -2, math.atan2(1, -2)),
        ("ArcTan[x]", -2, math.atan(-2)),
        ("log[2](x)", 8, 3),
        (r"\log_2x", 8, 3),
        (r"\log_3 x + \log_{3}(x)", 9, 4),
        (r"\log_e x", 8, math.log(8)),
        (r"\sqrt2x", 3, 3 * math.sqrt(2)),
    ],
)
def test_a_function_means_what_it_does_in_its_own_language(text, at, expected):
    f = Objective(text)
    assert f(at) == pytest.approx(expected, rel=1e-14)
    assert Objective(str(f))(at) == f(at)


@pytest.mark.parametrize(
    ("text", "names", "advice"),
    [
        ("x^2 + xy + y^2", "x xy y", "x*y"),
        ("sinx + cosy", "cosy sinx", "cos(y)"),
        ("xe^{-x^2}", "x xe", "x*e^"),
        ("Ae^(-2t)", "Ae t", "A*e^"),
        ("xe^-2x", "x xe", "x*e^"),
        ("norm(Ax-b)^2", "Ax b", "A*x"),
        ("bxy + 1", "bxy", "b*x*y"),
        ("x1x2", "x1x2", "x1*x2"),
        ("a_1x", "a_1x", "a_1*x"),
        ("2pix", "pix", "pi*x"),
        ("αx", "αx", "α*x"),
        ("a^2 + 2ab", "a ab", "a*b"),
        ("m + g + mg", "g m mg", "m*g"),
        ("exp(-kt)", "kt", "k*t"),
        ("xlogx", "xlogx", "x*log(x)"),
        ("sin2x", "sin2x", "sin(2*x)"),
        ("cosphi", "cosphi", "cos(phi)"),
        ("sqrt2 x", "sqrt2 x", "sqrt(2)"),
        ("E^(-x)", "E x", "e^x"),
        ("lg x", "lg x", "log10(x)"),
        ("x mod y", "mod x y", "floor"),
        ("Sin[x Degree]", "Degree x", "pi/180"),
        ("Γ(x)", "x Γ", "gamma function"),
        ("1.5D-3 x", "D x", "1.5e-3"),
        ("x1 + x_1", "x1 x_1", "different names"),
        ("θ + theta", "theta θ", "different names"),
        ("x + \u0445", "x \u0445", "u0445"),
        ("log(2, x)", "x", "log(x)/log(base)"),
        ("LOG(x)", "x", "log10"),
        ("ATAN2(x, y)", "x y", "atan2(y, x)"),
        ("np.max(x, 0)", "x", "np.maximum"),
        ("sinc(x).^2", "x", "sinc(pi*x)"),
        ("x.^2.^3", "x", "a^(b^c)"),
        ("exp(-x^2/2s^2)", "s x", "/(2 s)"),
    ],
)
def test_a_second_likely_meaning_is_a_warning(text, names, advice):
    with pytest.warns(InputWarning) as caught:
        f = Objective(text)
    assert f.names == tuple(names.split())
    assert any(advice in str(warning.message) for warning in caught)
    assert Objective(str(f)).names == f.names  # the printed form leaves no doubt


ORDINARY = [
    *["alpha", "beta", "eta", "theta", "xi", "pi2", "lr", "rate", "mass", "cost", "loss"],
    *["bias", "gain", "size", "scale", "price", "x1", "b1", "x_1", "w_1_2", "x0", "xc", "xmin"],
    *["xx", "dx", "dt", "vx", "Δx", "Km", "Vmax", "Re", "tax", "key", "flux", "yaw", "sink"],
    *["logit", "logp", "sigma_x", "v_in_1", "k_on_a"],
]


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_name_is_one_variable_without_a_warning(name):
    with warnings.catch_warnings(action="error"):
        for text in (name, f"{name}^2 + x + y", f"{name}*(x + 1)"):
            assert name in Objective(text).names
        assert name in Objective(f"{name}^2 + r + s + t + m + e").names


def test_the_entries_of_a_vector_are_ordinary_names():
    assert Objective("(x - cx)^2 + (y - cy)^2").names == ("cx", "cy", "x", "y")


def test_a_parameter_that_is_only_inside_a_name_is_a_warning():
    with pytest.warns(InputWarning, match=r"m\*g"):
        Objective("mg h", parameters={"m": 2})


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(InputWarning) as caught:
        fo.flows.heavy_ball("xy + xy^2")
        Objective.least_squares("a exp(-bx)", {"x": [1, 2]}, [1, 2])
    assert [warning.filename for warning in caught] == [__file__] * 2
    assert caught[1].lineno == caught[0].lineno + 1


def test_a_parameter_hidden_by_a_word_is_a_warning():
    with pytest.warns(InputWarning, match="rename the parameter speed"):
        fo.flows.inertial("x^2", damping="1 + speed", parameters={"speed": 2})
    with pytest.warns(InputWarning, match="rename the parameter y"):
        fo.flows.vector_field({"x": "y", "y": "-x"}, parameters={"y": 2})


def nested(depth, leaf="x"):
    expr = sp.Symbol(leaf)
    for _ in range(depth):
        expr = sp.sin(expr, evaluate=False)
    return expr


@pytest.mark.parametrize(
    "use",
    [
        lambda e: from_sympy(e, {sp.Symbol("x"): scalar("x")}),
        lambda e: fo.flows.inertial("x^2", damping=e),
        lambda e: fo.flows.vector_field({"x": e}),
        Objective,
        lambda e: Objective.least_squares(e, {"t": [1]}, [1]),
        lambda e: fo.weighted("x^2", e, width=1),
        lambda e: fo.stability.equilibria(e, domain=(0, 1)),
        lambda e: fo.iterate(fo.algorithms.gradient_descent("x^2"), 1, step=e),
        lambda e: fo.simulate(fo.flows.gradient("x^2"), 1, 1, events=e),
        lambda e: fo.lyapunov.prove(fo.flows.gradient("x^2"), e),
        lambda e: fo.lyapunov.check(fo.simulate(fo.flows.gradient("x^2"), 1, 1), e),
    ],
)
def test_deep_sympy_is_refused_with_the_limit(use):
    with pytest.raises(InputError, match="the limit is 400 levels"):
        use(nested(3000))


@pytest.mark.parametrize(
    "use",
    [
        lambda e: Objective("a x", parameters={"a": e}),
        lambda e: Objective("x", [e]),
        lambda e: Objective("x")(e),
        lambda e: fo.flows.heavy_ball("x^2", gamma=e),
        lambda e: fo.Flow({fo.rules.x: e}, "x^2"),
    ],
)
def test_deep_sympy_where_no_formula_belongs(use):
    with pytest.raises(InputError, match="nested too deeply"):
        use(nested(3000))


def test_sympy_as_deep_as_the_limit_is_read():
    expected = 1.0
    for _ in range(400):
        expected = math.sin(expected)
    assert Objective(nested(400))(1) == pytest.approx(expected)


def test_sympy_that_doubles_at_each_level_is_refused_unread():
    expr = sp.Symbol("x")
    for _ in range(60):
        expr = sp.Add(expr, expr, evaluate=False)
    with pytest.raises(InputError, match="the limit is 1,000,000 operations"):
        fo.flows.vector_field({"x": expr})
