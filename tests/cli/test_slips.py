"""What a newcomer types, rightly or wrongly."""

import io
import json
import math
import shlex
import sys

import pytest

from flowopt.cli import main
from flowopt.spelling import spelled


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate x^2 --x0 1 --t-end 1 --flow heavy_ball --param gamma=2", "heavy_ball(gamma=2)"),
        ("simulate x^2 --x0 1 --t-end 1 --flow heavy_ball --gamma 2", "heavy_ball(gamma=...)"),
        ("simulate ackley --x0 1 --t-end 1", "unknown problem 'ackley'"),
        ("simulate ackley(n=1) --x0 1 --t-end 1", "unknown problem 'ackley'"),
        ("simulate x^2 + y^2 --x0 1,1 --t-end 1", "quotes"),
        ("simulate x^2 -x0 1 --t-end 1", "write --x0"),
        ("simulate x^2 --x0 1 --t-end ten", "'--t-end'"),
        ("simulate x^2 --x0 1/0 --t-end 1", "'1/0'"),
        ("simulate x^2 --x0 1 --t-end 1 --flow adam", "--algorithm"),
        ("simulate x^2 --x0 1 --t-end 1 --flow whiplash --damping 2", "own damping"),
        ("simulate x^2 --x0 1 --t-end 1 --flow vector_field", "rates"),
        ("iterate x^2 --x0 1 --step 1 --algorithm rk4", "--scheme"),
        ("iterate x^2 --x0 1 --step 1 --scheme adam", "--algorithm"),
        ("iterate x^2 --x0 1", "--step 0.01"),
        ("compare x^2 --x0 1 --step 0.1 --t-end 1 --out picture.png", ".html"),
        ("sweep x^2 --domain 0,1 --starts 1,1 --step 0.1", "a count or a file"),
        ("lyapunov --x0 1", "needs an objective"),
        (f"derive --flow gradient(rho={'[' * 2000}{']' * 2000})", "limited"),
    ],
    ids=lambda text: text[:60],
)
def test_a_slip_is_refused_with_its_mend(run, line, message):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("x^2/2 --flow gradient(rho=1/4) --x0 pi/2 --t-end 2^2", [math.pi / 2 / math.e]),
        ("'(x^2+y^2)/2' --x0 '(1/2, sqrt(4))' --t-end ln(2)", [0.25, 1]),
        ("'rho x^2/2' --param rho=1/2 --x0 1 --t-end 2", [1 / math.e]),
        ("x^2/2 --damping 'c - 1' --param c=1 --x0 1 --t-end pi", [-1]),
        ("x^2/2 --flow 'inertial(damping=0, restart=None)' --x0 1 --t-end pi", [-1]),
        ("x^2+y^2 --flow 'vector_field(rates={x: y, y: -x})' --x0 1,0 --t-end pi/2", [0, -1]),
        ("x^2/2 --flow 'inertial(damping=(x-x)*max(x,1))' --x0 1 --t-end pi", [-1]),
        ("height --variables height --x0 1 --t-end 3", [-2]),
    ],
)
def test_numbers_and_options_as_on_paper(run, line, expected):
    out = run(f"simulate {line} --json")[1]
    assert json.loads(out)["x_final"] == pytest.approx(expected, abs=1e-7)


def test_a_file_gets_the_name_that_was_typed(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for option in ("--out -1.csv", "--out=~/home.csv"):
        assert run(f"simulate -cos(x) --x0 -1 --t-end 1 {option}")[0] == 0
    assert {path.name for path in tmp_path.glob("*.csv")} == {"-1.csv", "home.csv"}


def test_a_sweep_outside_the_domain_has_no_best_point(run):
    code, out, _ = run("sweep -log(x) --domain -2,-1 --starts 3 --step 0.1")
    assert (code, "x_best" in out, "not finite at any start" in out) == (1, False, True)


def test_a_field_is_derived_without_an_objective(run):
    out = run("derive --flow 'vector_field(rates={x: y, y: -x})' --scheme explicit_euler")[1]
    assert "Entry by entry:\n     x⁺ = h*y + x" in out


def test_help_is_a_command_too_and_cuts_no_summary(run):
    assert "..." not in run("help")[1].partition("Commands:")[2]
    assert "--t-end" in run("help simulate")[1]


@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("ẋ = −ρ∇f(x)", "ascii", "x' = -rho grad f(x)"),
        ("x⁺ = R⁻¹p ≤ ‖vᵢ‖² λ", "ascii", "x+ = R^-1p <= ||v_i||^2 lambda"),
        ("x² − 雪", "latin-1", "x² - \\u96ea"),
        ("ẋ = −ρ∇f(x)", "utf-8", "ẋ = −ρ∇f(x)"),
    ],
)
def test_signs_that_a_terminal_lacks_are_spelled(text, encoding, expected):
    assert spelled(text, encoding) == expected


def test_an_ascii_terminal_gets_words_but_source_keeps_its_names(monkeypatch):
    def printed(line):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
        assert main(line.split()) == 0
        sys.stdout.flush()
        return sys.stdout.buffer.getvalue()

    assert b"\\" not in printed("list")
    scope = {}
    exec(printed("derive λ^2/2 --scheme explicit_euler --python"), scope)  # noqa: S102
    assert scope["iterate"](1, 0.25, 1)[1, 0] == 0.75
