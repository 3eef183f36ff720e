"""What kind of point a point of rest is."""

import numpy as np
import pytest

import flowopt as fo
from flowopt.backends.oracle import objective_parameter
from flowopt.stability.kinds import kinds_of_points


def kind(f, at, uncertainty=None):
    f = fo.Objective(f) if isinstance(f, str) else f
    given = None if uncertainty is None else np.full((1, f.n), uncertainty)
    return kinds_of_points(f, np.array([at], dtype=float), None, given)[0]


def hidden(f):
    return fo.Objective.from_callables(f, jac=f.gradient, n=f.n)


@pytest.mark.parametrize(
    ("formula", "at", "expected"),
    [
        ("1e10x^2 - y^2", [0, 0], "saddle"),
        ("x*y", [0, 0], "saddle"),
        ("x^2 + y^2", [1e-9, 0], "minimum"),
        ("-x^2 - 1e-20y^2", [0, 1e-9], "maximum"),
        ("x^2 - abs(x)", [0.5], "minimum"),
    ],
)
def test_a_regular_hessian_decides(formula, at, expected):
    f = fo.Objective(formula)
    assert kind(f, at) == kind(hidden(f), at) == expected


def test_each_row_has_its_own_parameters():
    f, a = fo.Objective("x^2 + a*y^2", parameters={"a": 1}), np.linspace(-1, 1, 20_000)
    found = kinds_of_points(f, np.zeros((len(a), 2)), {objective_parameter("a"): a})
    assert found.tolist() == ["saddle"] * 10_000 + ["minimum"] * 10_000
