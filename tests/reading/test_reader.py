"""What may be typed, and what is refused."""

import math
import random
import re

import numpy as np
import pytest

from flowopt import InputError, InputWarning, Objective
from flowopt.reading.names import read_name
from flowopt.reading.reader import read
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import language
from flowopt.rules.expression import dot
from flowopt.rules.functions import FUNCTIONS, exp

X, Y = 0.7, 1.3
SIN, COS, LOG = math.sin(X), math.cos(X), math.log(X)

MEANINGS = {
    X**2 + 3 * Y**2 - 2 * X: [
        "f(x, y) = x² + 3·y² − 2×x",
        "\ufefff(x,\u00a0y)\u00a0=\u00a0x^2 + 3*y^2 - 2*x",
        "x.^2 + 3.*y.^2 - 2.*x;\n",
        "f = x**2 + 3 y**2 – 2x",
        "ｘ＾２ ＋ ３（ｙ＊＊２） \u200b－ ２𝑥",
        "g(x; y) := x^{2} +\n [3y]{y} - x - x",
        r"$x^2 + \frac{6}{2} \cdot \left( y \right)^2 - \frac42\,x$",
    ],
    100 * (Y - X**2) ** 2: ["100(y-x^2)^2"],
    (X - 1) * (Y + 2): ["(x-1)(y+2)"],
    X * (Y + 2): ["x(y+2)", "x (y+2)"],
    X * Y: ["x y", "|x||y|", "|x| |y|", "x./y^-1", "x/y⁻¹"],
    -(X**2): ["-x^2", "-x²", "+-x**2", "---x^2"],
    512 * X: ["2^3^2*x"],
    X / 1000: ["1e-3x", ".001x", "1E−3 x", "10⁻³x"],
    X / 2: ["1/2x", "½x", "x÷2", "2^-1x"],
    2 * math.pi * X: ["2pi x", "2π x", "2*math.pi*x", r"2\pi x", "2πx", "pi(x+x)"],
    math.exp(X): ["e^x", "e**x", "eˣ", "np.e**x", "Exp(x)", r"\mathrm{e}^{x}"],
    2 * math.exp(-(X**2)): ["2e^-x^2", "2e^(-x²)"],
    SIN: ["np.sin(x)", "Sin(x)", "sin x", "torch.sin(x)", "jax.numpy.sin(x)", "Sin[x]", r"\sin x"],
    SIN**2: ["sin^2(x)", "sin²x", "sin(x)^2", r"\sin^{2} x", "sin^2 x"],
    SIN * COS: ["sin x cos x", "sin(x)cos(x)", "sin 2x / 2"],
    math.sin(X**2): ["sin x^2", "sin x x"],
    LOG: ["ln(x)", "log(x)", "ln|x|", "-|ln x|"],
    LOG / math.log(10): ["log10(x)", "log(x, 10)", r"\log_{10} x", "log₁₀(x)"],
    LOG / math.log(2): ["log2(x)", "log(x,2)"],
    X: ["|x|", "|-x|", "||x||", "‖x‖", "Abs(x)", "np.linalg.norm(x)", "-cbrt(-x^3)"],
    abs(X - 1): ["||x|-1|", "|1-|x||"],
    math.sqrt(X): ["√(x)", "√x", r"\sqrt{x}", "pow(x, 0.5)", "x^(1/2)"],
    math.hypot(X, Y, 2): ["hypot(x, y, 2)"],
    math.asin(X): ["arcsin(x)", "sympy.asin(x)"],
    math.atan2(X, Y): ["np.arctan2(x, y)"],
    1 / COS + 1 / SIN + COS / SIN: ["sec(x) + csc(x) + cot(x)"],
    math.log1p(math.exp(X)): ["softplus(x)"],
    Y: [
        "Max(0,x,y,1)",
        "Min(5, y, 2y, 3)",
        "Piecewise((x, x > 1), (y, True))",
        "Piecewise((x, x >= y), (y, 0 < x ≤ 1), (0, True))",
        "np.where((x < 0) | (y > 1), y, x)",
        "where(x < 1 and not y == 1, y, x)",
        "where(Or(Lt(x, 0), And(Ne(x, y), Not(Le(y, 1)))), y, nan)",
    ],
}


@pytest.mark.parametrize(
    ("text", "expected"), [(text, value) for value, texts in MEANINGS.items() for text in texts]
)
def test_meaning(text, expected):
    assert Objective(text, "x y")([X, Y]) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "names", "value"),
    [
        ("x1^2 + 2x2^2", ("x1", "x2"), 9),
        ("x10 - x2", ("x2", "x10"), 1),
        ("x[0]**2 + x[1]**2", ("x_0", "x_1"), 5),
        ("x_1^2 + x_{2}^2 + x₁", ("x_1", "x_2"), 6),
        ("x[0][1] + x[1, 0]", ("x_0_1", "x_1_0"), 3),
        ("θ^2 + x_{1, k+1}", ("x_{1,k+1}", "θ"), 5),
        (r"\theta^2", ("theta",), 1),
        ("E**2 + I**2", ("E", "I"), 5),
        ("f(y, x) = x - y", ("y", "x"), 1),
        ("f(x, y) = x", ("x", "y"), 1),
        ("f(x) = x[1]^2 + x[0]", ("x_0", "x_1"), 5),
        ("f(e, x) = e^x", ("e", "x"), 1),
        ("f(pi, exp) = pi(exp + 1)", ("pi", "exp"), 3),
        ("e + x", ("e", "x"), 3),
        ("t^2 + h^2 + k^2", ("h", "k", "t"), 14),
        ("v^2 + p^2", ("p", "v"), 5),
        ("x0^2 + np^2", ("np", "x0"), 5),
    ],
)
def test_variables(text, names, value):
    f = Objective(text)
    assert f.names == names
    assert f(np.arange(1, f.n + 1)) == value


def test_parameters():
    assert Objective("beta*x**2 + lambda*x", parameters={"beta": 2, "lambda": 3})(1) == 5
    assert Objective("a(y-x) + gamma(y)", parameters={"a": 2, "gamma": 10})([1, 3]) == 34
    assert Objective("e^x", parameters={"e": 3})(2) == 9
    assert Objective("c[1] x", parameters={"c_{1}": 3})(2) == 6


def test_numbers_are_exact():
    assert read("0.1 + 0.2 - 3e-1").expr.data == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5*x^2", "decimal comma"),
        ("sin(0,5*x)", "decimal comma"),
        ("log(1,5*x)", "decimal comma"),
        ("sinn(x)", "\"▸sinn(x)\": unknown function 'sinn' (did you mean 'sin'?)"),
        ("(x+1", "(x+1▸\": a closing ')'"),
        ("x+1)", "x+1▸)"),
        ("(x]", "(x▸]"),
        ("x +* 2", "x +▸* 2"),
        ("", "empty"),
        (" \n", "empty"),
        ("1 2 x", "1 ▸2"),
        ("1.2.3x", "operator"),
        ("x^2\ny^2", "operator"),
        ("x(1)^2 + x(2)^2", "x[1]"),
        ("x[i]", "x[1]"),
        ("sin^-1(x)", "ambiguous"),
        ("x²^3", "ambiguous"),
        ("xᵀx", "not understood"),
        ("ln x (1-x)", "brackets"),
        ("|1 - 2|x| + 1|", "abs"),
        ("e^x - e x", "exp(1)"),
        ("sin + x", "is a function"),
        ("sin(x, y)", "cannot take 2 arguments"),
        ("max(x)", "cannot take 1 argument"),
        ("x < 1", "condition is not a number"),
        ("(x < 1) * x", "condition is not a number"),
        ("where(x, 1, 2)", "needs a condition"),
        ("Piecewise(x, x < 1)", "pair"),
        ("x^2 = 1", "▸="),
        ("f(x, x) = x", "twice"),
        ("f(x) = x + y", "uses y"),
        ("3 + 4", "no variable"),
        ('__import__("os")', "▸__"),
        ("x.__class__", "x▸."),
        (r"\sum x", "LaTeX"),
        ("x + 1/0", "zero"),
        ("x/(1 - 1)", "zero"),
        ("sqrt(-1)*x", "sqrt(-1) is not a finite real"),
        ("(-8)^(1/3) x", "not a finite real"),
        ("0*log(0) + x", "log(0)"),
        ("x + nan", "not a finite real"),
        ("exp(1000) x", "limit"),
        ("9^9^9^9*x", "limit is 1,000,000"),
        ("x^1e300", "limit is 1,000,000"),
        ("1e999999999 x", "limits of float64"),
        ("1e-999999999 x", "limits of float64"),
    ],
)
def test_refusal(text, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        Objective(text)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("before", "after", "count", "limit"),
    [
        ("(", ")", 10_000, "100 levels"),
        ("sin(", ")", 101, "100 levels"),
        ("sin ", "", 10_000, "100 levels"),
        ("sin^", "", 10_000, "100 levels"),
        ("x^", "", 10_000, "100 levels"),
        ("√", "", 10_000, "100 levels"),
        ("|", "|", 10_000, "100 levels"),
        ("-", "", 10_000, "100"),
        ("9", "", 10_000, "400 digits"),
        ("cbrt(", ")", 50, "1,000,000 operations"),
        ("x+", "", 25_000_000, "1,000,000"),
    ],
)
def test_limits(before, after, count, limit):
    with pytest.raises(InputError, match=f"the limit is {limit}"):
        Objective(before * count + "x" + after * count)


def test_large_formulas_within_the_limits():
    assert Objective("abs(" * 100 + "x" + ")" * 100)(-2) == 2
    assert Objective("x" + "*x/x" * 160 + "/x" * 3)(2) == 0.25
    chain = " + ".join(f"100(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2" for i in range(1, 2000))
    expr = read(chain, Vocabulary(unknown=language.scalar)).expr
    assert (expr.op, len(expr.args)) == ("add", 2 * 1999)


def test_a_start_of_the_wrong_length_lists_the_variables():
    with pytest.raises(InputError, match="x, xy"), pytest.warns(InputWarning):
        Objective("xy + x^2")([1, 2, 3])


def test_declared_names_and_functions():
    x, v, t, f = language.x, language.v, language.t, language.value
    scope = {
        "vocabulary": Vocabulary(
            names={"x": x, "v": v, "t": t, "f": f(x), "beta": t},
            functions={"f": f, "grad": language.grad, "dot": dot},
        ),
        "what": "the candidate",
    }
    assert read("t^2 f + f(x + v)", **scope).expr is t**2 * f(x) + f(x + v)
    assert read("||v||^2", **scope).expr is read("‖v‖²", **scope).expr is dot(v, v)
    assert read("e^t dot(v, ∇f(x))", **scope).expr is exp(t) * dot(v, language.grad(x))
    for text, message in [
        ("dot(v)", "dot cannot take 1 argument"),
        ("dot(v, t)", "a vector and a scalar"),
        ("betta t", "in the candidate .* mean 'beta'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text, **scope)


def test_read_name():
    assert {read_name(name) for name in ("x[1]", "x_{1}", "x₁", " x_1 ")} == {"x_1"}
    for bad in ("", "2x", "x y", "x+1", "_x", 3, None):
        with pytest.raises(InputError, match="not a name"):
            read_name(bad)


def assert_reads_back(f, at):
    again = Objective(str(f), parameters=f.parameters)
    assert again.names == f.names
    np.testing.assert_allclose(again(at), f(at), rtol=1e-12, err_msg=str(f))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_reads_back(name):
    f = Objective(f"{name}({', '.join('xy'[: FUNCTIONS[name].arity])})")
    assert_reads_back(f, [Y if name == "acosh" else X] * f.n)


@pytest.mark.parametrize(
    "text",
    [
        "f(pi, sin) = np.sin(pi) + math.pi sin",
        "x/3^400/7^80 + 1e-320 x",
        "2 x^9 y * 1e308",
        "Piecewise(" + ", ".join(f"({i} x, x < {i}/100)" for i in range(150)) + ")",
        "max(" + ", ".join(f"x - {i}" for i in range(150)) + ")",
    ],
    ids=["hidden", "tiny", "huge", "pieces", "max"],
)
def test_awkward_formulas_read_back(text):
    f = Objective(text)
    assert_reads_back(f, [X] * f.n)


@pytest.mark.filterwarnings("ignore::flowopt.InputWarning")
def test_any_text_is_an_objective_or_refused():
    common = [*"xya2+-*/^ ", "0.5"]
    longer = r"1e308 9^9 sin cos( log( max( where( Piecewise(( True nan np. \frac and not x_{ exp("
    rare = [*"()()[]{}|‖,.;=<&~@_²⁻₁½√πeE01\\$é٣中'\n", *longer.split(), "f(x)=", "x<1,", "∇f"]
    rng, accepted = random.Random(0), 0
    for _ in range(8000):
        words = [rng.choice(rng.choice([common, common, rare])) for _ in range(rng.randint(1, 9))]
        try:
            f = Objective("".join(words), parameters={"a": 1.5})
        except InputError as refusal:
            assert len(str(refusal).splitlines()) == 1
        else:
            accepted += 1
            assert_reads_back(f, np.linspace(X, Y, f.n))
    assert accepted > 500
