import pytest

import flowopt as fo
from flowopt.systems.wording import in_words


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("heavy_ball ODE", "heavy ball ODE"),
        ("explicit_euler (2)", "explicit Euler (2)"),
        ("discrete_gradient(kind=itoh_abe)", "discrete gradient (Itoh–Abe)"),
        ("modified flow of explicit_euler, order 2", "modified flow of explicit Euler, order 2"),
        ("scipy:L-BFGS-B", "L-BFGS-B (SciPy)"),
    ],
)
def test_a_name_of_the_library_becomes_words(name, words):
    assert in_words(name) == words


@pytest.mark.parametrize("name", ["my_rule", "heavy_ball_2", "newton, my way", "$a_b$", ""])
def test_any_other_name_stays_as_typed(name):
    assert in_words(name) == name


def test_no_method_of_the_library_keeps_an_underscore():
    names = [*fo.flows.__all__, *fo.algorithms.__all__, *fo.schemes.__all__]
    assert [name for name in names if "_" in in_words(name)] == []
