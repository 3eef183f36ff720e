"""No option is dropped or misread in silence, and each reaches the library."""

import json
import math
import shlex

import numpy as np
import pytest

import flowopt as fo
from flowopt.cli import main

SIMULATE = "simulate x^2/2 --x0 1 --t-end 1"
SWEEP = "sweep x^2/2 --domain 1,2 --starts 3"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{SIMULATE} --flow nesterov --flow heavy_ball", "--flow is given twice"),
        (f"{SIMULATE} --x0=2", "--x0 is given twice"),
        (f"{SIMULATE} --flow heavy_ball(gamma=1,gamma=2)", "gamma twice"),
        (f"{SIMULATE} --flow inertial(damping=1) --damping 2", "damping twice"),
        (f"{SIMULATE} --flow vector_field(rates={{x:1,x:2}})", "x twice"),
        (f"{SIMULATE} --param a=1 --param a=2", "a twice"),
        (f"{SIMULATE} --param a_1=1,a[1]=2", "a_1 is given twice"),
        (f"{SIMULATE} --atol x=1,x=2", "x twice"),
        (f"{SIMULATE} --atol w=1", "'w'"),
        ("simulate rosenbrock(n=3) --param n=2 --x0 1,1 --t-end 1", "n twice"),
        ("simulate x+y --x0 1,000 --t-end 1", "1000 for 1,000"),
        ("simulate x+y+z --x0 '1, 2 pi' --t-end 1", "commas and spaces"),
        (f"{SWEEP} --over 'step=0,1 0,2'", "decimal comma"),
        (f"{SWEEP} --over step=1,05", "decimal comma"),
        (f"{SWEEP} --over step=1:1:5", "first and last are equal"),
        (f"{SWEEP} --step 1 --over step=1,2", "step"),
        (f"{SWEEP} --step 1 --checkpoint --json", "--checkpoint needs a value"),
        (f"{SWEEP} --step 1 --max-step 5", "--max-steps"),
        ("derive --param a=1", "give its formula"),
        ("derive --algorithm adam --python --latex", "source alone"),
    ],
)
def test_what_would_be_lost_is_refused(run, line, message):
    code, _, err = run(line)
    assert (code, err.count("\n")) == (2, 1)
    assert message in err


def test_a_raised_digit_is_a_power(run):
    out = run("simulate x^2/2 --x0 10² --t-end 1 --json")[1]
    assert json.loads(out)["x_final"] == pytest.approx([100 / math.e])


def test_each_event_counts(run):
    out = run(f"{SIMULATE} --event x=0.5 --event x=0.4 --json")[1]
    assert json.loads(out)["t_final"] == pytest.approx(math.log(2))


@pytest.mark.parametrize(
    ("words", "advice"), [("x^2+xy^2", "x*y"), ("'a^2 + x^2' --param A=2", "mind the case")]
)
def test_a_warning_is_one_line_beside_the_json(run, words, advice):
    code, out, err = run(f"simulate {words} --x0 1,1 --t-end 1 --json")
    assert (code, len(json.loads(out)["variables"]), err.count("\n")) == (0, 2, 1)
    assert err.startswith("flowopt: warning: ")
    assert advice in err


def test_backward_with_limits_on_the_step(run):
    words = "--t0 1 --t-end -1 --first-step 1e-7 --max-step 0.01 --method RK45 --out r.npz"
    assert run(f"simulate x^2/2 --x0 1 {words}")[0] == 0
    found = fo.load("r.npz")
    steps = -np.diff(found.t)
    assert (steps[0], steps.max()) == pytest.approx((1e-7, 0.01))
    assert found.x_final == pytest.approx([math.exp(2)])


@pytest.mark.parametrize("atol", ["1e-9,1e-6", "v=1e-6,x=1e-9", "x=[1e-9],v=1e-6"])
def test_an_atol_for_each_state(run, atol):
    out = run(f"{SIMULATE} --flow heavy_ball --atol {atol} --json")[1]
    assert json.loads(out)["settings"]["atol"] == [1e-9, 1e-6]


def test_a_sweep_backward(run):
    assert run(f"{SWEEP} --t-end -1 --max-step 0.01 --first-step 1e-3 --out s.npz")[0] == 0
    found = fo.load("s.npz")
    np.testing.assert_allclose(found.x_final, math.e * found.starts)
    assert (found.nit >= 100).all()


@pytest.mark.parametrize(
    ("words", "kind"), [("1.2,1", "minimum"), ("0,1", "saddle"), ("2,1 --max-steps 1", None)]
)
def test_a_run_gives_its_kind(run, words, kind):
    out = run(f"iterate (x^2-1)^2+y^2 --step 0.05 --json --x0 {words}")[1]
    assert json.loads(out)["kind"] == kind


def test_a_sweep_counts_the_kinds(run):
    np.save("s.npy", [[2, 1], [0, 1], [-2, 1]])
    line = "sweep (x^2-1)^2+y^2 --starts s.npy"
    assert json.loads(run(f"{line} --step 0.02 --json")[1])["kinds"] == {"minimum": 2, "saddle": 1}
    assert "2 minimum, 1 saddle" in run(f"{line} --step 0.02")[1]
    table = " ".join(run(f"{line} --over step=0.01,0.02")[1].split())
    assert "converged minimum saddle" in table
    assert "0.02 3 2 1" in table


@pytest.mark.parametrize(("x0", "kind", "rest"), [("1,1", "minimum", 1), ("0,1", "saddle", 0)])
def test_with_no_end_a_flow_is_followed_to_rest(run, x0, kind, rest):
    line = f"simulate (x^2-1)^2+y^2 --x0 {x0}"
    found = json.loads(run(f"{line} --json")[1])
    assert (found["status"], found["kind"]) == ("converged", kind)
    assert found["x_final"] == pytest.approx([rest, 0], abs=1e-6)
    assert kind in run(line)[1]


def test_a_sweep_to_rest(run):
    np.save("s.npy", [[2, 1], [0, 1], [-2, 1]])
    line = "sweep (x^2-1)^2+y^2 --flow gradient --starts s.npy"
    assert json.loads(run(f"{line} --json")[1])["kinds"] == {"minimum": 2, "saddle": 1}
