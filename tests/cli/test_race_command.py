"""`flowopt race`."""

import json

import pytest

from flowopt.cli import main


def test_a_fit_is_raced_with_typed_and_named_methods(tmp_path, capsys):
    data = tmp_path / "line.csv"
    data.write_text("x,y\n1,1\n1,3\n")  # f = 2 (a − 2)² + 2
    typed = "x_{k+1} = x_k - c s grad f(x_k)"
    words = ["race", "y = a x", "--data", str(data), "--x0", "0", "--param", "c=2", "--json"]
    listed = "gradient_descent @ 1/8, scipy:BFGS, heavy_ball(momentum=0) @ 1"
    assert main([*words, "--algorithm", typed, "--algorithm", listed]) == 0
    found = json.loads(capsys.readouterr().out)
    methods = found["methods"]
    assert (found["f_star"], found["winner"]) == (pytest.approx(2), typed)
    assert methods[typed]["step"] == 0.125
    assert methods["gradient_descent"]["gradient_calls"] == 10
    assert methods["scipy:BFGS"]["reached"]
    assert methods["heavy_ball(momentum=0)"]["work"] is None


@pytest.mark.parametrize(
    ("more", "status", "words"),
    [
        (["--x0", "1", "--algorithm", "gradient_descent @ 2"], 1, "diverged"),
        (["--x0", "1", "--x0", "2", "--scheme", "explicit_euler @ 0.25"], 0, "over 2 races"),
        ([], 2, "--x0"),
        (["--x0", "1", "--flow", "whiplash"], 2, "--scheme"),
    ],
)
def test_the_exit_status_says_how_it_went(more, status, words, capsys):
    assert main(["race", "x^2", *more]) == status
    assert words in "".join(capsys.readouterr())
