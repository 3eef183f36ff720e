import doctest
import pickle

import numpy as np
import pytest
from matplotlib.mathtext import MathTextParser

import flowopt as fo
from flowopt import rules as r
from flowopt.backends import compile_function
from flowopt.faces import spec_of
from flowopt.rules import dot, grad, h, hess, norm, solve, t, v, x
from flowopt.rules.algebra import simplify
from flowopt.rules.calculus import differentiate, jacobian

F = fo.Objective("x^4/4 + x y + y^2 + cos(x + y) + 2x^2")
A, B = np.array([0.3, -0.7]), np.array([0.5, 0.2])


def at(expr, a=A, b=B):
    return compile_function((x, v), (expr,), spec_of(F).source, "numpy")(a, b)[0]


@pytest.mark.parametrize(
    ("expr", "text", "latex"),
    [
        (x - h * grad(x), "x − h ∇f(x)", r"x - h\,\nabla f\left(x\right)"),
        (1 + t * dot(v, v), "1 + t ‖v‖²", r"1 + t\,\left\Vert v\right\Vert^{2}"),
        (h * (v / 2), "h v/2", r"h\,\frac{v}{2}"),
        (x - (v - x), "x − (v − x)", r"x - \left(v - x\right)"),
        (solve(1 + hess(x), v), "(I + ∇²f(x))⁻¹ v", None),
    ],
)
def test_prints_as_a_paper_would(expr, text, latex):
    assert r.text(expr) == text
    assert latex in (None, r.latex(expr))
    MathTextParser("path").parse(f"${r.latex(expr)}$")


RULES = {
    "damping": (1 + dot(v, v)) * v + grad(x),
    "solve": solve(norm(v) + hess(x), grad(x)),
    "mean": r.mean(lambda s: grad(x + s * v)),
    "implicit": r.implicit(lambda z: x - grad(z) / 10, x),
    "repeat": r.repeat(3, v, lambda z: z - hess(x) @ z / 10),
    "evolve": r.evolve(0.3, x, lambda z: -grad(z)),
    "entrywise": r.sqrt(1 + x * x) * r.tanh(v) / r.exp(x),
}


@pytest.mark.parametrize("name", RULES)
def test_derivatives_match_differences(name):
    [rate] = differentiate([RULES[name]], {x: v})
    ahead, behind = (at(RULES[name], A + gap * B) for gap in (1e-5, -1e-5))
    np.testing.assert_allclose(at(rate), (ahead - behind) / 2e-5, atol=1e-8)


@pytest.mark.parametrize("name", ["damping", "solve", "mean", "entrywise"])
def test_a_jacobian_is_the_matrix_of_the_derivative(name):
    [[matrix]] = jacobian([RULES[name]], [x])
    np.testing.assert_allclose(at(matrix) @ B, at(differentiate([RULES[name]], {x: v})[0]))


@pytest.mark.parametrize("name", RULES)
def test_simplifying_and_pickling_keep_the_value(name):
    np.testing.assert_allclose(at(simplify([RULES[name]])[0]), at(RULES[name]), rtol=1e-13)
    assert pickle.loads(pickle.dumps(RULES[name])) is RULES[name]


def test_like_terms_cancel_for_any_objective():
    [zero] = simplify([dot(v, hess(x) @ (v + x)) - dot(hess(x) @ v, x) - dot(v, hess(x) @ v)])
    assert r.text(zero) == "0"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: hess(x) * v, "use @"),
        (lambda: grad(t), "cannot take a scalar"),
        (lambda: bool(t > 1), "no truth value"),
        (lambda: x + "1", "cannot stand in a rule"),
        (lambda: fo.Flow({x: v}), "does not say how it changes"),
        (lambda: fo.Flow({x: -h * grad(x)}), "no step"),
        (lambda: fo.Flow({v: v}), "position"),
        (lambda: fo.Flow({x: r.array("a", [1, 2, 3])}, F), "size 3"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(fo.InputError, match=message):
        mistake()


def test_the_examples_of_the_symbols_run():
    failed, attempted = doctest.testmod(fo.rules)
    assert attempted and not failed
