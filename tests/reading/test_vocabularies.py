"""Every use of a formula shares the grammar's spellings."""

import numpy as np
import pytest

import flowopt as fo
from flowopt.faces import spec_of
from flowopt.reading.reader import read_candidate, read_relation
from flowopt.reading.vocabularies import F_STAR, X_STAR, for_candidate, for_event
from flowopt.rules import dot, t, v, x

BALL = spec_of(fo.flows.heavy_ball("x^2 + y^2"))
X, Y, X_BEST = x[0], x[1], X_STAR[0]


def event(text):
    return read_relation(text, for_event(BALL, t), "the event")


def candidate(text):
    return read_candidate(text, for_candidate(BALL, None), "V")


@pytest.mark.parametrize(
    ("signs", "direction"),
    [(["=", "=="], 0), (["<", "<=", "≤", r"\le", r"\leq"], -1), ([">", ">=", "≥", r"\ge"], 1)],
)
def test_a_relation_in_every_spelling(signs, direction):
    for sign in signs:
        assert event(f"|x| {sign} 2|y|") == (abs(X), 2 * abs(Y), direction)


@pytest.mark.parametrize("text", ["0 < x < 1", "x < 1 and y < 1", "x != 1", "x = y = 1"])
def test_an_event_is_one_comparison(text):
    with pytest.raises(fo.InputError, match="one comparison"):
        event(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x⋆ y", X_BEST * Y),
        ("x*·y", X_BEST * Y),
        ("x*y", X * Y),
        ("x*-y", X * -Y),
        ("x* - y", X_BEST - Y),
        ("x·- y", X * -Y),
        ("x**2", X**2),
        ("x*²", X_BEST**2),
        ("tx*", t * X_BEST),
        ("|x*|*|y|", abs(X_BEST) * abs(Y)),
        ("|(x - x*|y|)|", abs(X - X * abs(Y))),
        (r"\left(f^*\right)", F_STAR),
        (r"x \cdot y", X * Y),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_star_marks_an_optimum_only_where_no_factor_follows(text, expected):
    assert candidate(text) is expected


@pytest.mark.parametrize("text", ["‖x‖^2", "||x||^2", r"\|x\|^2", r"\lVert x \rVert^2"])
def test_a_norm_in_any_spelling_is_of_the_whole_position(text):
    assert candidate(text) is dot(x, x)
    assert candidate(text.replace("x", "v")) is dot(v, v)


def test_a_fault_is_shown_as_it_was_typed():
    with pytest.raises(fo.InputError, match=r'"x - x\* \+ ▸q"'):
        candidate("x - x* + q")


@pytest.mark.parametrize("text", ["x^* + 1", "x⋆ + 1", "(x - x*)^2"])
def test_an_objective_has_no_stars(text):
    with pytest.raises(fo.InputError, match="expected"):
        fo.Objective(text)


@pytest.mark.parametrize("model", ["a exp(x)", r"a \exp\left(x\right)", "a exp{x} + exp - 5"])
def test_a_column_does_not_hide_a_function(model):
    f = fo.Objective.least_squares(model, {"x": [0, 1], "exp": [5, 5]}, [0, 0])
    assert f([1]) == pytest.approx(1 + np.e**2)
