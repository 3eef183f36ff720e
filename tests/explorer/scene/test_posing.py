"""Scenes with a penalty, and of min-max problems."""

import re

import pytest

from flowopt.explorer import scene
from flowopt.explorer.scene import Request

BOWL = "(x - 3)^2 + (y - 4)^2"


def test_a_slider_moves_the_set_the_solution_and_the_script():
    asked = Request(BOWL, "proximal_gradient", penalty="ball(1)", parameters=(("radius", 2.5),))
    shown = scene.settle(asked)
    assert [slider.name for slider in shown.sliders] == ["radius"]
    [mark] = scene.skeleton(shown).equilibria
    assert (mark.x, mark.y) == pytest.approx((1.5, 2))
    assert 0 < scene.backdrop(shown).infeasible.mean() < 1
    assert scene.runs(shown).status.startswith("converged")
    names = {}
    exec(scene.python(shown).partition("fo.plot")[0], names)  # noqa: S102
    assert names["run"].x_final == pytest.approx([1.5, 2])


@pytest.mark.parametrize(
    ("method", "headline"),
    [
        ("descent_ascent", "grows|blow up"),
        ("descent_ascent(alternating=true)", "hardly changes"),
        ("extragradient", "reached a stationary point"),
    ],
)
def test_the_three_fates_on_a_bilinear_game(method, headline):
    shown = scene.settle(Request("x y", method, step=0.5, start=(1, 1), maximize="y"))
    assert re.search(headline, scene.runs(shown).headline)


def test_the_script_of_a_constrained_game_runs():
    shown = scene.settle(Request("x y", "extragradient", maximize="y", penalty="box(1, 3)"))
    names = {}
    exec(scene.python(shown).replace("plt.show()", "plt.close()"), names)  # noqa: S102
    assert names["run"].x_final == pytest.approx([1, 3])


def test_the_method_and_the_penalty_go_with_each_other():
    assert scene.suited(Request(penalty="l1(2)"), "penalty").method == "proximal_gradient"
    assert scene.suited(Request(method="fista", penalty="l1(2)"), "penalty").method == "fista"
    assert scene.suited(Request(method="optimistic"), "method").maximize == "y"
    assert scene.suited(Request(method="adam", penalty="l1(2)"), "method").penalty == ""


@pytest.mark.parametrize(
    ("asked", "field"),
    [
        (Request(method="fista", penalty="ball(-1)"), "penalty"),
        (Request(method="optimistic", maximize="z"), "maximize"),
        (Request(method="x_{k+1} = x_k - s grad f(x_k)", penalty="l1(1)"), "method"),
    ],
)
def test_a_mistake_is_marked_in_its_field(asked, field):
    assert scene.settle(asked).field == field
