"""Names, numbers and options, as they are listed in text."""

import pytest

from flowopt import InputError
from flowopt.reading.names import variable_names
from flowopt.reading.numbers import axis, matrix, point
from flowopt.reading.options import as_call, call, each


def test_a_comma_in_an_index_parts_no_names():
    assert variable_names("y, x[1, 2] θ₁,a_{i,j}") == ("y", "x_1_2", "θ_1", "a_{i,j}")
    assert variable_names("µ a'", spelled={"µ", "a'"}) == ("µ", "a'")  # not the Greek μ


@pytest.mark.parametrize(
    "text", ["-.5,2", "(-.5, 2,)", "[-.5 2]", "−½; 2", "-1/2, sqrt(4)", "(1-2)/2,(1+1)", "[-.5,2"]
)
def test_points(text):
    assert point("--x0", text) == [-0.5, 2]


@pytest.mark.parametrize("text", ["", "1,,2", "1,05", "1,5; 2", "1, 2 3", "(1 -2) (3 -4)", "1,x"])
def test_a_doubtful_point_is_refused(text):
    with pytest.raises(InputError, match="--x0"):
        point("--x0", text)


@pytest.mark.parametrize("text", ["2,1;1,3", "[[2, 1], [1, 3]]", "[2 1; 1 3]", "(2,1)(1,sqrt(9))"])
def test_matrices(text):
    assert matrix("--R", text) == [[2, 1], [1, 3]]


def test_ranges():
    assert axis("a", "0 : 2/5 : 5") == [0, 0.1, 0.2, 0.3, 0.4]
    assert axis("a", "-1e-2:-1:3:log") == [-0.01, -0.1, -1]
    for bad in ("0:1", "0:1:3:lin", "0:1:3:log", "-1:1:3:log", "1:1:3"):
        with pytest.raises(InputError):
            axis("a", bad)


def test_options_keep_the_text_that_is_no_number():
    name, options = call("flow", "a-b(n=3, R=[1, 1/2], d=(x−1) max(x, y), p={'q': none}, s='3/t')")
    assert name == "a-b"
    assert options == {"n": 3, "R": [1, 0.5], "d": "(x−1) max(x, y)", "p": {"q": None}, "s": "3/t"}
    assert each(["rk4, a(b=1, c=2),", "d"]) == ["rk4", "a(b=1, c=2)", "d"]


def test_a_name_is_told_from_a_formula():
    assert as_call("ackly").is_unlike_a_formula and as_call("ackly(n = 3)").is_unlike_a_formula
    assert not as_call("phi").is_unlike_a_formula and not as_call("sqrt(x)").is_unlike_a_formula
    assert as_call("sin(x) + 1") is None
