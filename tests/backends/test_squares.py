"""A long sum of linear squares is shortened on the lanes, and no other sum is."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import flowopt as fo
from flowopt.backends import function_on
from flowopt.backends.rows import lane_cost
from flowopt.faces import spec_of
from flowopt.rules import grad, value, x

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(900, 4)) * [1, 1e6, 1e-6, 1], RANDOM.normal(size=900)
AT = np.array([1, 1e-6, 1e6, -2])


def on_the_lanes(text, b):
    source = spec_of(fo.Objective(text, data={"A": A, "b": b})).source
    found = function_on("lanes", (x,), (value(x), grad(x)), source, True)(AT)
    return *found, lane_cost(source).work < len(A)


@pytest.mark.parametrize(
    ("text", "shift", "power", "is_short"),
    [
        ("norm(A x - b)^2", 0, 2, True),
        ("norm(A x - b - 1)^2", 1, 2, False),
        ("sum((A x - b)^4)", 0, 4, False),
    ],
)
def test_the_value_and_gradient_are_kept(text, shift, power, is_short):
    height, slope, short = on_the_lanes(text, B)
    misfit = A @ AT - B - shift
    assert_allclose(height, (misfit**power).sum(), rtol=1e-13)
    assert_allclose(slope, power * A.T @ misfit ** (power - 1), rtol=1e-12)
    assert short == is_short


def test_a_close_fit_is_not_lost_to_cancellation():
    height, _, _ = on_the_lanes("norm(A x - b)^2", A @ AT + 1e-9 * B)
    assert_allclose(height, 1e-18 * B @ B, rtol=1e-5)
