"""The LLVM and NumPy back ends must give the same numbers."""

import random

import numpy as np
import pytest

import flowopt as fo
from flowopt import rules as r
from flowopt.backends import compile_function
from flowopt.faces import spec_of
from flowopt.rules import grad, hess, v, value, x
from flowopt.rules.expression import MATRIX, symbol

UNARY = [
    "sin",
    "cos",
    "tanh",
    "atan",
    "exp",
    "abs",
    "sinh",
    "erf",
    "asinh",
    "sqrt",
    "log",
    "tan",
    "sign",
    "floor",
    "acos",
]


def random_formula(rng, depth):
    if depth == 0:
        return rng.choice(["x", "y", "z", "x", "y", "z", "a", f"{rng.uniform(0.1, 3):.3f}"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, rng.randrange(depth))
    return rng.choice(
        [
            f"({a} + {b})",
            f"({a} - {b})",
            f"({a} * {b})",
            f"({a} / (2 + {b}^2))",
            f"({a} + x)^{rng.choice(['2', '3', '-1', '0.5', '1.7', 'a'])}",
            f"{rng.choice(UNARY)}({a} + y/3)",
            f"{rng.choice(['max', 'min'])}({a}, {b} + z)",
        ]
    )


def random_rule(rng, depth):
    if depth == 0:
        return rng.choice([x, v, grad(x)])
    a, b = random_rule(rng, depth - 1), random_rule(rng, rng.randrange(depth))
    return rng.choice(
        [
            lambda: a + b / 3,
            lambda: r.tanh(a) * b,
            lambda: r.dot(a, b) * a / (1 + r.norm(b) ** 3),
            lambda: grad(r.sin(a)) - b,
            lambda: hess(r.sin(a)) @ b,
            lambda: r.solve(9 + hess(r.sin(a)) + r.outer(b, b), a),
            lambda: r.where(a > b, a, 2 * b),
            lambda: r.where(r.dot(a, b) > 0, a, b),
            lambda: r.repeat(2, a, lambda z: r.cos(z) + b),
            lambda: r.mean(lambda s: r.exp(s * r.sin(a))),
            lambda: r.implicit(lambda z: r.tanh(a) + r.sin(z) / 3, 0 * a),
        ]
    )()


def both(inputs, outputs, f, count, *arguments):
    return [
        compile_function(inputs, outputs, spec_of(f).source, b).rows(count, *arguments)
        for b in ("llvm", "numpy")
    ]


@pytest.mark.parametrize("seed", range(40))
def test_random_formulas_and_their_derivatives(seed):
    f = fo.Objective(random_formula(random.Random(seed), 4) + " + x y z", parameters={"a": 1.5})
    points = np.random.default_rng(seed).uniform(-1, 2, (20, 3))
    inputs = (x, *spec_of(fo.flows.gradient(f)).known_values())
    native, plain = both(inputs, (value(x), grad(x), hess(x)), f, 20, points, 1, 1.5)
    for ours, theirs in zip(native, plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("seed", range(30))
def test_random_vector_rules(seed):
    f = fo.Objective("x^2 + y^2 + sin(x y) + cos(y - z)")
    points = np.random.default_rng(seed).normal(size=(2, 6, 3))
    native, plain = both((x, v), (random_rule(random.Random(seed), 3),), f, 6, *points)
    assert np.isfinite(plain[0]).all()
    np.testing.assert_allclose(native[0], plain[0], rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("backend", ["llvm", "numpy"])
def test_linear_solves_pivot_and_notice_singularity(backend):
    rng = np.random.default_rng(0)
    matrix, f = symbol("state", "A", MATRIX), fo.problems.quadratic(4)
    matrices, sides = rng.normal(size=(30, 4, 4)), rng.normal(size=(30, 4))
    matrices[:10, 0, 0] = 0
    matrices[-1] = np.outer([1, 2, 3, 4], [0.1, 0.7, 0.3, 0.9])
    function = compile_function((matrix, x), (r.solve(matrix, x),), spec_of(f).source, backend)
    [found] = function.rows(30, matrices, sides)
    expected = np.linalg.solve(matrices[:-1], sides[:-1, :, None])[..., 0]
    np.testing.assert_allclose(found[:-1], expected, rtol=1e-10)
    assert np.isnan(found[-1]).all()


def test_an_unknown_or_impossible_backend_is_refused():
    descent = fo.algorithms.newton(fo.problems.quadratic(30))
    with pytest.raises(fo.InputError, match="did you mean 'numpy'"):
        fo.iterate(descent, np.ones(30), backend="nunpy")
    called = fo.Objective.from_callables(lambda z: z @ z, lambda z: 2 * z, n=2)
    with pytest.raises(fo.InputError, match="needs an objective that is a formula"):
        fo.iterate(fo.algorithms.gradient_descent(called), [1, 1], 0.1, backend="llvm")
