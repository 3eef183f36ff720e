import csv
import json

import numpy as np
import pytest

import flowopt as fo
from flowopt.cli import main

BOWL = "x^2/2 + y^2/2"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(objective, words):
        return (main(["sweep", objective, *words.split()]), *capsys.readouterr())

    return call


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_a_grid_in_which_some_runs_diverge_succeeds(run):
    code, out, err = run(BOWL, "--domain 1,2 --starts 7 --over step=1,3 --json")
    calm, wild = strict(out)["grid"]
    assert (code, err) == (0, "")
    assert (calm["at"], calm["counts"], calm["median_nit"]) == ({"step": 1}, {"converged": 7}, 1)
    assert wild["counts"] == {"diverged": 7}
    code, out, _ = run(BOWL, "--domain 1,2 --starts 7 --over step=1,3")
    assert (
        "step converged diverged least f_best median f_best median steps 1 7 0 0 0 1 3 0 7"
        in " ".join(out.split())
    )


def test_no_success_exits_with_1(run):
    code, out, _ = run("log(x)", "--domain -2,-1 --step 1 --json")
    assert (code, strict(out)["counts"], strict(out)["best"]["f_best"]) == (
        1,
        {"failed": 100},
        None,
    )


def test_ranges_and_a_flow_against_the_closed_form(run):
    words = "--param a=1 --over a=-1:1:3 --over rho=0.01:1:3:log --t-end 2 --domain 1,2;-5,-4"
    assert run("a x^2/2 + y^2/2", f"{words} --out s.npz")[0] == 0
    found = fo.load("s.npz")
    a, rho = np.meshgrid([-1, 0, 1], [0.01, 0.1, 1], indexing="ij")
    expected = np.exp(-2 * a * rho)[..., None] * found.starts[:, 0]
    np.testing.assert_allclose(found.x_final[..., 0], expected, rtol=1e-8)
    assert (abs(found.starts - [1.5, -4.5]) <= 0.5).all()


def test_random_starts_are_seeded_and_fill_the_problems_domain(run):
    def starts(words):
        run("branin", f"--flow whiplash --scheme rk4 --step 0.01 --max-steps 1 --out s.csv {words}")
        with open("s.csv", encoding="utf-8-sig") as file:
            return np.array([[r["x_start"], r["y_start"]] for r in csv.DictReader(file)], float)

    first = starts("--starts 1e3")
    np.testing.assert_allclose([first.min(0), first.max(0)], [[-5, 0], [10, 15]], atol=0.2)
    assert (first == starts("--starts 1000 --seed 0")).all()
    assert (first != starts("--starts 1000 --seed 1")).all()


def test_a_checkpoint_serves_the_same_command_only(run):
    np.save("s.npy", [[1, 2], [3, 4]])
    words = "--starts s.npy --checkpoint kept --json --step"
    assert run(BOWL, f"{words} 0.5") == run(BOWL, f"{words} 0.5")
    assert "different sweep" in run(BOWL, f"{words} 0.4")[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--step 1", "--domain"),
        ("--step 1 --domain 1,1", "pair"),
        ("--step 1 --starts missing.csv", "cannot read"),
        ("--step 1 --domain 0,1 --starts -3", "at least 1"),
        ("--step 1 --domain 0,1 --starts 1e15", "memory"),
        ("--step 1 --t-end 1 --algorithm adam", "--t-end is for a flow"),
        ("--flow whiplash --step 1", "--scheme"),
        ("--over step", "name=value"),
        ("--over step=1 --over step=2", "twice"),
        ("--over step=1:2", "first:last:count"),
        ("--over step=0:1:0.1", "count"),
        ("--over step=0:1:5:log", "logarithmic"),
        ("--over stpe=1 --step 1 --domain 0,1", "did you mean 'step'"),
        ("--out a.txt", ".npz"),
        ("--out a.npz --checkpoint a.npz", "different files"),
    ],
)
def test_bad_input_is_one_line(run, words, message):
    code, out, err = run(BOWL, words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
