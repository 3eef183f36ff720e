"""What a picture shows when it is given no limits."""

import math

import pytest
from matplotlib.figure import Figure

import flowopt as fo


@pytest.mark.parametrize(
    ("formula", "minimiser"),
    [("(x + 2y - 7)^2 + (2x + y - 5)^2", (1, 3)), ("(x + 40)^2 + cosh(y - 1)", (-40, 1))],
)
def test_it_holds_a_minimiser_far_from_the_origin(formula, minimiser):
    ax = fo.plot.phase_portrait(fo.flows.gradient(formula), ax=Figure().add_subplot())
    for (low, high), place in zip((ax.get_xlim(), ax.get_ylim()), minimiser, strict=True):
        assert low < place < high


@pytest.mark.parametrize("formula", ["x + y^2", "exp(-x) + y^2", "x^2 - y^2", "y^2 - log(x)"])
def test_with_no_minimiser_it_stays_at_the_origin(formula):
    ax = fo.plot.contours(formula, ax=Figure().add_subplot())
    assert ax.get_xlim() == ax.get_ylim() == (-2, 2)


def test_a_slice_passes_through_the_minimiser():
    ax = fo.plot.contours("x^2 + y^2 + (z - 7)^2", ax=Figure().add_subplot())
    assert "$z$ = 7" in ax.get_title()
    assert ax.get_xlim() == (-2, 2)


def test_a_python_function_is_not_called_at_the_origin():
    f = fo.Objective.from_callables(lambda x: math.log(x[0]), lambda x: 1 / x, n=1)
    assert fo.plot.contours(f, (1, 2), ax=Figure().add_subplot()).get_xlim() == (1, 2)
