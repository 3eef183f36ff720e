"""Pictures of problems with a penalty, and of min-max problems."""

import numpy as np
import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.plot.feasibility import remoteness
from flowopt.plot.plane import Plane

BOWL, WINDOW = "(x - 3)^2 + (y - 4)^2", [(-5, 5), (-5, 5)]


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_shaded_share_is_that_outside_the_disc():
    plane = Plane(spec_of(fo.flows.proximal_gradient(BOWL, "ball(2)")))
    assert np.mean(remoteness(plane, WINDOW) <= 1) == pytest.approx(np.pi * 4 / 100, rel=0.03)


@pytest.mark.parametrize(
    ("penalty", "solution"), [("ball(1)", [0.6, 0.8]), ("simplex", [0, 1]), ("l1(7)", [0, 0.5])]
)
def test_the_solution_is_marked_and_not_the_minimum_of_f(penalty, solution):
    ax = fo.plot.contours(BOWL, *WINDOW, penalty=penalty)
    [mark] = ax.lines
    assert mark.get_xydata()[0] == pytest.approx(solution, abs=1e-8)
    assert ("infeasible" in key(ax)) == (penalty != "l1(7)")


def test_the_levels_are_those_of_the_sum():
    plane = Plane(spec_of(fo.flows.proximal_gradient(BOWL, "l1(2)").with_parameters(weight=3)))
    assert plane.heights(np.array([[1.0, -1.0]])) == pytest.approx([4 + 25 + 6])


def test_a_min_max_portrait_says_who_maximises():
    ax = fo.plot.phase_portrait(fo.flows.descent_ascent("x y", "y"))
    assert "min over x and max over y" in ax.get_title()
