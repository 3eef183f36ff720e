"""prox and projections as papers print them."""

import pytest

import flowopt as fo
from flowopt.rules import grad, parameter, project, prox, step_size, x

SPELLINGS = [
    r"\mathrm{prox}_{s g}",
    "prox_{sg}",
    "prox",
    r"\operatorname{Prox}_{s\,\psi}",
    "prox_s",
]
PROJECTIONS = ["P_C", "Π_C", "proj", r"\Pi_{\mathcal{X}}", r"\mathrm{proj}_C"]


@pytest.mark.parametrize("word", SPELLINGS + PROJECTIONS)
def test_each_spelling(word):
    def wanted(s):
        return prox(x - s * grad(x), s) if word in SPELLINGS else project(x - s * grad(x))

    steps = fo.Algorithm(rf"x_{{k+1}} = {word}\left(x_k - s \nabla f(x_k)\right)")
    assert steps.rule[x] is wanted(step_size("s"))
    assert fo.Flow(f"x' = {word}(x - s ∇f(x)) - x").rule[x] is wanted(parameter("s")) - x


@pytest.mark.parametrize("word", ["prox_{g/L}", r"prox_{\frac{1}{L} g}", "prox", "prox_{(1/L) g}"])
def test_a_step_that_is_a_quotient(word):
    assert fo.Algorithm(f"x⁺ = {word}(x - ∇f(x)/L)").rule[x].args[1] is 1 / parameter("L")


def test_an_implicit_step_may_hold_it():
    method = fo.Algorithm("x⁺ = prox_{s g}(x - s ∇f(x⁺))", "x^2/2", penalty="l1(1)")
    assert fo.iterate(method, 5, 1, 1).x_final[0] == pytest.approx(2)


def test_the_original_fista_solves_a_lasso():
    text = r"""x_k = \mathrm{prox}_{g/L}(y_k - \frac{1}{L}\nabla f(y_k))
        t_{k+1} = (1 + \sqrt{1 + 4t_k^2})/2
        y_{k+1} = x_k + \frac{t_k - 1}{t_{k+1}}(x_k - x_{k-1})
        t_1 = 1; y_1 = x_0"""
    method = fo.Algorithm(text, "(x - 3)^2/2 + (y - 0.5)^2", penalty="l1(1)", parameters={"L": 3})
    assert fo.iterate(method, [1, 1]).x_final.tolist() == [pytest.approx(2), 0]


@pytest.mark.parametrize("restart", [None, "gradient", "function"])
def test_what_is_printed_reads_back(restart):
    method = fo.algorithms.fista(restart=restart)
    for printed in (method.text(), method.latex()):
        assert dict(fo.Algorithm(printed).rule) == dict(method.rule)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x⁺ = prox(2x)", "say which step"),
        ("x⁺ = prox_{s f}(x)", "say with penalty= what g is"),
        ("x⁺ = prox_{s g}(x, s)", "write prox_"),
        ("x⁺ = P_C(x - s ∇f(x))", "a projection needs a constraint"),
    ],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(fo.InputError, match=words):
        fo.Algorithm(text, "x^2", penalty="l1(1)")
