import json

import pytest

import flowopt as fo
from flowopt.cli import main


def answer(capsys, *words):
    status = main(["lyapunov", *words, "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_proof_and_an_observation(capsys):
    status, data = answer(capsys, "rosenbrock", "--flow", "whiplash", "--x0", "-1.5,2")
    assert (status, data["proof"]["verdict"], data["check"]["holds"]) == (0, "proved", True)


def test_a_refutation_gives_a_point_at_which_f_rises(capsys):
    status, data = answer(capsys, "x^2/2", "--flow", "heavy_ball", "--V", "f")
    witness = data["proof"]["witness"]
    assert (status, data["proof"]["verdict"]) == (1, "refuted")
    assert witness["x"] * witness["v_x"] > 0


def test_a_certificate_is_observed_on_a_run(capsys):
    words = ["x^2/4", "--algorithm", "gradient_descent", "--mu", "0.1", "--L", "1", "--x0", "3"]
    status, data = answer(capsys, *words, "--step", "1.5")
    assert (status, data["check"]["holds"]) == (0, True)
    assert data["certificate"]["rate"] == pytest.approx(0.7225, abs=1e-4)
    status, data = answer(capsys, *words, "--step", "2.5")
    assert (status, data["certificate"]["rate"]) == (1, None)


@pytest.mark.parametrize("words", [["--step", "1"], ["--t-end", "3"], ["--V", "f +"]])
def test_bad_input(words, capsys):
    assert answer(capsys, "x^2", *words)[0] == 2


def test_the_report_has_the_proof_and_the_step_bound(tmp_path):
    found = fo.compare(fo.flows.gradient("2(x-1)^2"), ["explicit_euler", "midpoint"], 0, 0.01, 1)
    assert found.max_step == {
        "explicit_euler": pytest.approx(0.5, rel=1e-3),
        "midpoint": float("inf"),
    }
    page = found.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "proved: " in page
    assert "h &lt; 0.5<" in page
