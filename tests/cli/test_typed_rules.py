"""--flow and --algorithm take equations, whose parameters are set and swept like any other."""

import json
import math
import shlex

import pytest

from flowopt.cli import main

BALL = "--algorithm 'x_{k+1} = x_k + b (x_k - x_{k-1}) - s grad f(x_k)'"


@pytest.fixture
def result(capsys):
    def run(line):
        main([*shlex.split(line), "--json"])
        return json.loads(capsys.readouterr().out)

    return run


def test_a_flow_takes_its_parameter(result):
    found = result(
        """simulate x^2/2 --flow "x'' + c x' + ∇f(x) = 0" --param c=2 --x0 1 --t-end 1"""
    )
    assert found["x_final"] == pytest.approx([2 / math.e], rel=1e-7)  # critical damping


def test_a_recurrence_takes_its_parameter(result):
    found = result(f"iterate x^2/2 {BALL} --param b=0.5 --x0 1 --step 0.1 --max-steps 2")
    assert found["x_final"] == pytest.approx([0.9 - 0.05 - 0.09])


def test_an_axis_needs_no_value_beside_it(result, tmp_path):
    (starts := tmp_path / "starts.csv").write_text("1\n")
    found = result(f"sweep x^2/2 {BALL} --over b=0,0.5 --starts {starts} --step 0.1 --max-steps 2")
    assert [point["x_best"][0] for point in found["grid"]] == pytest.approx([0.81, 0.76])


def test_the_step_may_have_another_name(result):
    rule = "--algorithm 'x_{k+1} = x_k - eta grad f(x_k)' --step-name eta"
    assert result(f"iterate x^2/2 {rule} --x0 1 --step 0.25 --max-steps 1")["x_final"] == [0.75]


def test_a_rule_needs_no_objective(result):
    assert "rule" in result(f"derive {BALL} --param b=0.5")


def test_a_misspelt_name_is_no_equation(result):
    assert "did you mean 'heavy_ball'" in result("derive --flow heavy_bal(gamma=1)")["error"]


def test_advice_names_options_and_no_keywords(result):
    error = result("iterate x^2 --algorithm 'x⁺ = x - η ∇f(x)' --x0 1 --step 0.1")["error"]
    assert "give it with --param" in error
    assert error.endswith("--step-name eta")
    error = result("""simulate x^2 --flow "x' = -a ∇f(x)" --x0 1 --t-end 1""")["error"]
    assert error == "a has no value; give it one with --param"
