"""Kinds of input that cut across the layers."""

import random
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.reading.tokens import Text
from flowopt.rules import printing


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("log(a + exp(x))", (2, 0, -0.1)),
        ("log(a*exp(x) + exp(-x))", (3,)),
        ("log(1 + a*exp(a*x))", (2,)),
        ("log(exp(x) + x**2 + a)", (1, -0.5)),
        ("log(exp(x**2) - 1/2) + a", (1,)),
        ("x/(a + exp(-x))", (2,)),
        ("a*exp(x)/(b + exp(x))", (2, -2)),
        ("exp(x)*a/(b + exp(x))", (2, -2)),
        ("log(1 + a**x)", (2,)),
    ],
)
def test_overflow_with_parameters_and_terms_of_any_sign(text, values):
    exact, symbols = sp.sympify(text), sp.symbols("x a b")
    parts = sp.lambdify(symbols, [exact.diff("x", order) for order in range(3)], "mpmath")
    template = fo.Objective(text, parameters={"a": 1, "b": 3})
    for a in values:
        f = template.with_parameters(a=a)
        for at in (-1, 0.3, 99.9, 100.1, 1000, *[-1000] * (a > 0)):
            with mpmath.workdps(2000):
                expected = [float(part) for part in parts(*map(mpmath.mpf, (at, a, 3)))]
            found = f(at), f.gradient(at)[0], f.hessian(at)[0, 0]
            assert_allclose(found, expected, rtol=1e-12, atol=1e-15, err_msg=f"{a=}, {at=}")


def test_a_sweep_may_change_the_sign_of_a_coefficient():
    descent = fo.algorithms.gradient_descent(fo.Objective("log(a + e^x)", parameters={"a": 1}))
    found = fo.sweep(descent, [1, 1000], {"a": [-2, 2]}, step=1, max_steps=0)
    assert_allclose(found.f_final, [[np.log(np.e - 2), 1000], [np.log(np.e + 2), 1000]])


@pytest.mark.parametrize("text", ["min x^2 + y^2", "minimize x^2", "argmin_x x^2", "Max 2x"])
def test_a_task_is_not_read_as_a_factor(text):
    with pytest.raises(fo.InputError, match="only the function"):
        fo.Objective(text)


@pytest.mark.parametrize("opening", ["(" * 10_000, "9^9^9^9*", "-" * 200, "sin " * 200])
def test_a_limit_is_met_without_reading_what_follows(opening, monkeypatch):
    scanned, tokens = [], Text.tokens
    monkeypatch.setattr(Text, "tokens", lambda s: (scanned.append(t) or t for t in tokens(s)))
    with pytest.raises(fo.InputError, match="the limit is"):
        fo.Objective(opening + "x+" * 400_000 + "x")
    assert len(scanned) < 5000


def test_heads_and_keywords_in_long_text():
    names = [f"x{i}" for i in range(1500, 0, -1)]
    f = fo.Objective(f"f({', '.join(names)}) = {'+'.join(names)} + where(x1 > 0 and x2 > 0, 1, 0)")
    assert (list(f.names), f(np.ones(1500))) == (names, 1501)


@pytest.mark.parametrize("printer", [printing.Text, printing.Latex, printing.Formula])
def test_printing_many_pieces_takes_linear_room(printer):
    f = fo.Objective("Piecewise(" + ", ".join(f"({i} x, x < {i})" for i in range(1500)) + ")")
    show = printer()
    shown = show(spec_of(f).formula)
    assert shown.count("1499") == 2
    assert sum(len(text) for text, _ in show.done.values()) < 4 * len(shown)


def random_formula(rng, depth):
    """Text, and the same in Python."""
    if not depth:
        leaf = rng.choice(["x", "y", "x", "y", "a", "2", "0.5", "3", "25e-2"])
        return leaf, leaf if leaf.isalpha() else f"np.float64({leaf})"
    typed, python = rng.choice(
        [
            *[(f"({{0}}) {sign} ({{1}})",) * 2 for sign in "+-*/"],
            ("({0})({1})", "({0})*({1})"),
            ("-({0})²", "-({0})**2"),
            ("({0})^-3", "({0})**-3"),
            ("2^sin({0})", "2**np.sin({0})"),
            ("e^(cos({0}))", "np.exp(np.cos({0}))"),
            ("√(1 + abs({0}))", "np.sqrt(1 + abs({0}))"),
            ("ln(a + exp({0}))", "np.logaddexp(np.log(a), {0})"),
            ("max({0}, {1})", "max({0}, {1})"),
            ("where(x < y, {0}, {1})", "({0}) if x < y else ({1})"),
            ("Piecewise(({0}, x > 1), ({1}, y > 1), (x, True))", "({1}) if y > 1 else x"),
        ]
    )
    parts = [random_formula(rng, rng.randrange(depth)) for _ in range(2)]
    return typed.format(*(p[0] for p in parts)), python.format(*(p[1] for p in parts))


def test_random_formulas_mean_what_python_means_and_read_back(seed=0, count=300):
    rng, compared = random.Random(seed), 0
    for _ in range(count):
        text, python = random_formula(rng, 4)
        at = {"x": np.float64(rng.uniform(-1, 1)), "y": np.float64(rng.uniform(-2, 2))}
        with np.errstate(all="ignore"):
            expected = eval(python, {"np": np, "a": np.float64(1.5), **at})  # noqa: S307
        try:
            f = fo.Objective(text, "x y", {"a": 1.5})
        except fo.InputError as refusal:
            assert "zero" in str(refusal) or "finite" in str(refusal) or "limit" in str(refusal)
            continue
        again = fo.Objective(str(f), parameters=f.parameters)
        if abs(expected) < 1e4:
            compared += 1
            found = f([*at.values()]), again([*at.values()])
            assert_allclose(found, expected, rtol=1e-6, atol=1e-9, err_msg=text)
    assert compared > 0.8 * count


NEWTON = fo.algorithms.newton("x^4 + y^4")


@pytest.mark.parametrize(
    "start",
    [
        pd.DataFrame([[1, 2]]),
        pd.Series([1, 2], dtype="Int64"),
        [Fraction(1), Decimal(2)],
        sp.Matrix([1, 2]),
        range(1, 3),
        np.ma.array([1, 2]),
        np.broadcast_to(np.float16([2, 1])[::-1], (1, 2)),
    ],
)
def test_more_kinds_of_start(start):
    assert_array_equal(fo.iterate(NEWTON, start).x, fo.iterate(NEWTON, [1.0, 2.0]).x)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
        (np.array([1, np.complex64(2j)], object), "complex"),
        (pd.Series(["1", "2"]), "real numbers"),
        (pd.Series([1, None], dtype="Int64"), "NaN"),
        ({1, 2}, "real numbers"),
        ([1, [2]], "real numbers"),
    ],
)
def test_starts_that_are_refused(start, words):
    with pytest.raises(fo.InputError, match=words):
        fo.iterate(NEWTON, start)
