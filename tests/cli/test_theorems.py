import json

import pytest

from flowopt.cli import main

DESCENT = ["--algorithm", "gradient_descent"]
DISTANCE = ["--V", "norm(x - x*)^2"]


def answer(capsys, *words):
    status = main(["lyapunov", *words, "--json"])
    return status, json.loads(capsys.readouterr().out)


def printed(capsys, *words):
    assert main(["lyapunov", *words]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "true", "false"),
    [
        (["--mu", "m", *DISTANCE, "--rate"], "2 m", "3 m"),
        (["--assume", "PL", "--mu", "1", "--V", "f - f*", "--rate"], "2", "2.1"),
        (["x^2/2", *DESCENT, "--step", "1/2", "--effort", "2", "--factor"], "1/4", "1/5"),
        ([*DESCENT, "--L", "L", "--step"], "1/L", "3/L"),
        (["x^2/2 - x^4/4", "--V", "x^2", "--where", "x > -1", "--where"], "x < 1", "x < 2"),
    ],
)
def test_a_claim_and_a_false_neighbour(words, true, false, capsys):
    assert answer(capsys, *words, true)[1]["proof"]["verdict"] == "proved"
    assert answer(capsys, *words, false)[1]["proof"]["verdict"] != "proved"


def test_a_run_is_tested_against_the_factor(capsys):
    words = ["x^2/2", *DESCENT, "--L", "2", "--step", "1/L", "--x0", "1", "--factor"]
    assert answer(capsys, *words, "1/4")[1]["check"]["holds"]
    assert not answer(capsys, *words, "1/5")[1]["check"]["holds"]


def test_a_certificate_at_a_step_that_is_a_formula(capsys):
    _, data = answer(capsys, *DESCENT, "--mu", "1", "--L", "3", "--step", "2/(L + mu)")
    assert data["certificate"]["rate"] == pytest.approx(0.25, abs=1e-4)


def test_a_proof_is_written_out(capsys):
    words = ["--mu", "1", *DISTANCE, "--rate", "2"]
    _, data = answer(capsys, *words, "--show")
    assert printed(capsys, *words, "--show").strip() == data["proof"]["text"].strip()
    assert "exp" in data["proof"]["bound"]
    assert "\\begin{" in printed(capsys, *words, "--latex")


def test_the_range_of_a_step(capsys):
    words = ["3 x^2", *DESCENT, "--V", "x^2", "--conditions", "step"]
    [found] = answer(capsys, *words)[1]["conditions"]["intervals"]
    assert found == {"low": 0, "high": 1 / 3, "includes_low": False, "includes_high": True}
    assert "0 < step ≤ 1/3" in printed(capsys, *words)


def test_the_range_of_a_name_in_a_typed_flow(capsys):
    words = ["x^2/2", "--flow", "x' = (1 - a) grad f(x)", "--conditions", "a"]
    assert "a ≥ 1" in printed(capsys, *words)


def test_a_search(capsys):
    status, data = answer(capsys, "--find", "--show")
    assert (status, data["finding"]["power"], data["proof"]["verdict"]) == (0, 1, "proved")


def test_a_worst_case_of_a_typed_rule(capsys):
    rule = ["--algorithm", "x_{k+1} = x_k - grad f(x_k)/L"]
    status, data = answer(capsys, *rule, "--L", "4", "--radius", "2", "--worst-case", "2")
    found = data["worst_case"]
    assert (status, found["dimension"], len(found["path"])) == (0, 1, 3)
    assert (found["bound"], found["attained"]) == pytest.approx((1.6, 1.6))


def test_an_unbounded_worst_case(capsys):
    words = [*DESCENT, "--worst-case", "2", "--measure", "distance", "--gap", "1"]
    status, data = answer(capsys, *words)
    assert (status, data["worst_case"]["status"]) == (1, "unbounded")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--find", "--V", "f"], "--V does not go with --find"),
        (["--find", "--worst-case", "3"], "--find does not go with --worst-case"),
        (["--find", "--mu", "m"], "must come to a number"),
        (["x^2", "--find"], "leave out the objective"),
        (["--measure", "distance"], "only with --worst-case"),
        (["--worst-case", "3"], "needs an --algorithm"),
        (["--conditions", "a", "--latex"], "--latex does not go with --conditions"),
        (["--mu", "1", "--show"], "give --V or --find"),
        (["--show", "--latex"], "not both"),
        (["x^2", "--where", "x > 0", "--x0", "1"], "may leave the region"),
        (["--factor", "0.5"], "does not apply to a flow"),
        ([*DESCENT, "--rate", "1"], "does not apply to an algorithm"),
        ([*DESCENT, "--worst-case", "1000"], "limited to 64"),
    ],
)
def test_options_that_do_not_go_together(words, cause, capsys):
    status, data = answer(capsys, *words)
    assert status == 2
    assert cause in data["error"]
