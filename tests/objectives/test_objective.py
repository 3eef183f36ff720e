"""Values and derivatives of objectives, against closed forms, SymPy and mpmath."""

import math
import pickle
import random

import mpmath
import numpy as np
import pytest
import sympy as sp
from matplotlib.mathtext import MathTextParser
from numpy.testing import assert_allclose

from flowopt import InputError, Objective

x, y = sp.symbols("x y")


def jet(f, at):
    return f(at), f.gradient(at).item(), f.hessian(at).item()


@pytest.mark.parametrize("in_formula", [{}, {"real": True}, {"positive": True}])
@pytest.mark.parametrize("in_variables", [{}, {"real": True}])
def test_assumptions_do_not_make_another_variable(in_formula, in_variables):
    listed = sp.Symbol("x", **in_variables)
    f = Objective(sp.Symbol("x", **in_formula) ** 2 + x, [listed])
    assert jet(f, 3) == (12, 7, 2)
    assert f.expr == listed**2 + listed


@pytest.mark.parametrize("form", [lambda e: e, str], ids=["sympy", "text"])
@pytest.mark.parametrize(
    ("formula", "at", "expected"),
    [
        (x**4, 100000, (1e20, 4e15, 12e10)),
        (sp.log(1 + sp.exp(x)), 1000, (1000, 1, 0)),
        (sp.Abs(x) + x**2 / 2, 2, (4, 3, 1)),
        (sp.Max(0, 1 - x) ** 2, 0, (1, -2, 2)),
        (sp.Piecewise((x**2, x < 1), (3 - 2 / x, True)), 0, (0, 0, 2)),
        (sp.Piecewise((sp.sqrt(x), x > 0), (-x, True)), -1, (1, -1, 0)),
    ],
)
def test_hard_points(form, formula, at, expected):
    assert jet(Objective(form(formula)), at) == expected


@pytest.mark.parametrize(
    ("text", "places"),
    [
        *[
            (text, (-1000, -40, -1.5, 0.3, 40, 1000))
            for text in [
                "log(1 + exp(x))",
                "log(exp(-2*x) + 3)",
                "log(exp(x) + 2*exp(-x) + exp(x/2))",
                "log((exp(x) + exp(3*x))/2)",
                "log(1 + 2**x)",
                "1/(1 + exp(x))",
                "5/(2 + exp(-x))",
                "x/(1 + exp(-x))",
                "exp(x)/(1 + exp(x))",
                "x*exp(x)/(exp(x) + exp(-x))",
                "exp(x)/(1 + exp(x))**2",
                "-log(1/(1 + exp(-x)))",
                "-log(1 - 1/(1 + exp(-x)))",
                "log(cosh(x))",
            ]
        ],
        ("log(cosh(x))", (1e-9,)),
        ("log(1 + x**2)", (1e-10, 3)),
        ("1 - exp(-x**2)", (1e-10, 3)),
    ],
)
def test_forms_that_overflow_or_cancel(text, places):
    exact = sp.sympify(text)
    parts = sp.lambdify(x, [exact, exact.diff(x), exact.diff(x, 2)], "mpmath")
    for f in (Objective(text), Objective(exact)):
        for at in places:
            with mpmath.workdps(2000):
                expected = [float(part) for part in parts(mpmath.mpf(at))]
            assert_allclose(f(at), expected[0], rtol=1e-13)
            assert_allclose(jet(f, at)[1:], expected[1:], rtol=1e-13, atol=1e-15)


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice([x, y, x, y, x * y, x + sp.Rational(rng.randint(-9, 9), 4)])
    u, w = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    return rng.choice(
        [
            lambda: u - 2 * w,
            lambda: u * w,
            lambda: u / (2 + w**2),
            lambda: u**3 + w,
            lambda: (1 + u**2) ** sp.sin(w),
            lambda: rng.choice([sp.sin, sp.cos, sp.tanh, sp.atan, sp.asinh, sp.erf])(u) + w,
            lambda: sp.log(sp.exp(u) + 2 * sp.exp(w)),
            lambda: w / (3 + sp.exp(u)),
            lambda: sp.log(sp.cosh(u)) - sp.sqrt(1 + w**2),
            lambda: sp.Piecewise((u, x < y), (w, True)),
        ]
    )()


@pytest.mark.parametrize("seed", range(40))
def test_derivatives_of_random_formulas(seed):
    rng = random.Random(seed)
    formula, at = random_formula(rng, 3), [rng.uniform(-1, 1), rng.uniform(-1, 1)]
    exact = sp.lambdify((x, y), formula, "mpmath")
    with mpmath.workdps(30):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (1, 1), (0, 2)]
        expected = np.array([float(mpmath.diff(exact, at, order)) for order in orders])
    f = Objective(formula, [x, y])
    for g in (f, Objective(str(f)), Objective(f.expr, "x y")):
        assert_allclose([g(at), *g.gradient(at), *g.hessian(at).flat], expected, 1e-10, 1e-13)
    product = expected[3:].reshape(2, 2) @ [2, -3]
    assert_allclose(f.hessian_vector(at, [2, -3]), product, 1e-10, 1e-13)


def test_a_long_chain_against_scipy():
    from scipy.optimize import rosen, rosen_der, rosen_hess

    f = Objective("+".join(f"100(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2" for i in range(149)))
    at = np.random.default_rng(0).normal(size=150)
    assert_allclose(f(at), rosen(at))
    assert_allclose(f.gradient(at), rosen_der(at))
    assert_allclose(f.hessian(at), rosen_hess(at))
    assert f.sparse_hessian(at).nnz == 3 * 150 - 2


def test_other_sympy_forms():
    z, i = sp.IndexedBase("z"), sp.Symbol("i", integer=True)
    assert Objective(sp.Sum(i * z[i] ** 2, (i, 1, 3)))([1, 1, 2]) == 15
    column = sp.Matrix([x, y])
    assert Objective(column.T * sp.diag(1, 2) * column, column)([1, 2]) == 9
    assert Objective(x**2, x)(3) == 9
    a, w = sp.Symbol("a'"), sp.Symbol("w_{1}")
    f = Objective(a * w, ["w_{1}"], {"a'": 2})
    assert (f(3), f.with_parameters(**{"a'": 5})(3), f.variables) == (6, 15, (w,))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((sp.I * x,), "not a finite real"),
        ((x + sp.oo,), "not a finite real"),
        ((x * sp.Float("1e400"),), "too large"),
        ((sp.gamma(x),), "gamma is not supported"),
        ((sp.Dummy("u") + sp.Dummy("u"),), "rename"),
        ((x < 1,), "formula in text or SymPy"),
        ((math.sin,), "from_callables"),
        (("x + y", "x"), "uses y"),
        (("x", "x x"), "twice"),
        (("x + y", {"x", "y"}), "in order"),
        (("a x", "a x", {"a": 1}), "both"),
        (("a x", None, {"a": math.nan}), "finite real"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(InputError, match=message):
        Objective(*arguments)


def test_parameters_change_without_touching_the_original():
    f = Objective("a x^2", parameters={"a": 2})
    assert (f(3), f.with_parameters(a=5)(3), f(3)) == (18, 45, 18)
    with pytest.raises(InputError, match="unknown parameter 'b'"):
        f.with_parameters(b=1)


@pytest.mark.parametrize("formula", ["a x^2 + y", sp.Symbol("a") * x**2 + y])
def test_pickling(formula):
    f = Objective(formula, parameters={"a": 2}, name="bowl", domain=(-1, 1))
    assert f([3, 1]) == 19
    again = pickle.loads(pickle.dumps(f))
    assert (str(again), again.name, list(again.gradient([3, 1]))) == (str(f), "bowl", [12, 1])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("x_1", "x_{1}"),
        ("x12", "x_{12}"),
        ("x_{1,k+1}", "x_{1,k+1}"),
        ("x_1_2", "x_{1,2}"),
        ("x[3]", "x_{3}"),
        ("x1_a", "{x_{1}}_{a}"),
        ("θ", r"\theta"),
        (r"\theta_{0}", r"\theta_{0}"),
        ("step_size", r"\mathrm{step}_{\mathrm{size}}"),
        ("x_", "x"),
        ("$", "?"),
    ],
)
def test_latex_of_odd_names(name, expected):
    shown = Objective(sp.Symbol(name) ** 2).latex()
    assert shown == rf"f\left({expected}\right) = {expected}^{{2}}"
    MathTextParser("path").parse(f"${shown}$")


def test_latex_of_every_construct_can_be_set():
    f = Objective("where(x < 1 and not y == 2, |x|^y/3, max(1e-9 √x, e^(pi x_1))) + log1p(x)^2")
    assert MathTextParser("path").parse(f"${f.latex()}$").width > 0
