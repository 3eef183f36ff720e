"""Profiles, tables, pictures and reports."""

import math

import pytest
from matplotlib.figure import Figure

import flowopt as fo

NAME = "<script>$x$"


@pytest.fixture(scope="module")
def profile():
    methods = {NAME: ("gradient_descent", 0.5), "short": ("gradient_descent", 0.25)}
    return fo.race({"flat": "x^2", "steep": "2 x^2"}, methods, {"flat": [[1], [3]], "steep": 1})


def lines(draw, against):
    return {line.get_label(): line for line in draw(against, Figure().add_subplot()).lines}


def test_a_profile_has_the_ratios_of_dolan_and_more(profile):
    assert profile.ratios()[NAME].tolist() == [1, 1, math.inf]
    assert profile.ratios()["short"].tolist() == [10, 10, 1]
    assert profile.share(1) == {NAME: 2 / 3, "short": 1 / 3}
    assert profile.share(math.inf) == {NAME: 2 / 3, "short": 1}
    curve = lines(profile.plot, "work")["short"]
    assert curve.get_xydata()[:2].tolist() == [[1, 1 / 3], [10, 1]]


def test_a_method_without_gradients_does_not_win_on_gradient_calls():
    found = fo.race("x^2", [("gradient_descent", 0.25), "scipy:Nelder-Mead"], [[1], [2]])
    assert found.share(1, "gradient_calls") == {"gradient_descent": 1, "scipy:Nelder-Mead": 0}


def test_a_picture_shows_the_share_left_against_the_cost(profile):
    race = profile.races["flat (start 1)"]
    curve = lines(race.plot, "gradient_calls")["short (step 0.25)"]
    assert curve.get_xdata().tolist() == [*range(1, 11)]
    assert curve.get_ydata() == pytest.approx(0.25 ** curve.get_xdata())
    timed = lines(race.plot, "time")["short (step 0.25, compiled)"]
    assert timed.get_xdata()[-1] == pytest.approx(race.time["short"])
    assert any("fell short" in label for label in lines(profile.races["steep"].plot, "work"))
    with pytest.raises(fo.InputError, match="gradient_calls"):
        race.plot("gradients")


def test_a_name_stays_text_in_jupyter_and_in_the_reports(profile, tmp_path):
    for result in (profile, profile.races["steep"]):
        page = result.report(tmp_path / "race.html").read_text("utf-8")
        assert page.count('class="plot"') == 3
        for html in (page, result._repr_html_()):
            assert "<script" not in html
            assert "&lt;script&gt;$x$" in html
            assert "cycling" in html
