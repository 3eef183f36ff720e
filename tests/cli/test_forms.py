"""--penalty and --maximize. With weight w, (x − 3)²/2 + (y + 1/20)² is least at (3 − w, 0)."""

import json
import re

import numpy as np
import pytest

from flowopt.cli import main

LASSO = ["(x - 3)^2/2 + (y + 0.05)^2", "--penalty", "l1(0.5)"]
GAME = ["(x - 1)^2 + x y - y^2", "--maximize", "y"]  # its saddle is (0.8, 0.4)
FROM = ["--x0", "1,1"]


def answer(capsys, *words):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(("problem", "end"), [(LASSO, [2.5, 0]), (GAME, [0.8, 0.4])])
@pytest.mark.parametrize("command", [["iterate", "--step", "0.2"], ["simulate"]])
def test_the_default_method_solves_the_problem_that_was_posed(capsys, problem, end, command):
    found = answer(capsys, *command, *problem, *FROM)
    assert found["x_final"] == pytest.approx(end, abs=1e-7)


def test_a_typed_rule_takes_the_penalty(capsys):
    rule = ["--algorithm", "x_{k+1} = prox(x_k - s grad f(x_k), s)", "--step", "0.4"]
    assert answer(capsys, "iterate", *LASSO, *FROM, *rule)["x_final"] == pytest.approx([2.5, 0])


def test_the_weight_is_swept(capsys, tmp_path):
    out = tmp_path / "path.npz"
    grid = ["--over", "weight=0.5,1,4", "--starts", "1", "--domain", "0,1", "--step", "0.4"]
    answer(capsys, "sweep", *LASSO, *grid, "--out", str(out))
    with np.load(out) as saved:
        assert saved["x_final"][..., 0].ravel() == pytest.approx([2.5, 2, 0])


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ([*LASSO, "--algorithm", "adam"], "adam cannot take a penalty; choose one of .*fista"),
        ([*LASSO, "--algorithm", "x_{k+1} = x_k - s grad f(x_k)"], "prox"),
        ([*GAME, "--algorithm", "nesterov"], "cannot maximise; choose one of .*extragradient"),
        (["x y", "--maximize", "z"], "'z'"),
        (["x y", "--penalty", "box(1, 0)"], "empty"),
    ],
)
def test_what_cannot_be_done_is_refused(capsys, words, complaint):
    assert main(["iterate", *words, *FROM, "--step", "0.1"]) == 2
    assert re.search(complaint, capsys.readouterr().err)


def test_the_list_has_the_penalties_and_who_takes_them(capsys):
    found = answer(capsys, "list")
    assert {"l1", "box", "ball", "simplex"} <= {entry["name"] for entry in found["penalties"]}
    takes = {entry["name"]: entry["takes"] for entry in found["algorithms"]}
    assert (takes["fista"], takes["adam"]) == (["--penalty"], [])
