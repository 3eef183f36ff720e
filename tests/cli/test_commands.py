import json
import subprocess
import sys

import numpy as np
import pytest

import flowopt as fo
from flowopt.cli import main

ROSENBROCK = "(1-x)^2 + 100(y-x^2)^2"


@pytest.fixture
def run(capsys):
    def call(*words):
        code = main([str(word) for word in words])
        return (code, *capsys.readouterr())

    return call


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_the_main_job(run, tmp_path):
    options = [
        "--flow",
        "whiplash",
        "--scheme",
        "symplectic_euler",
        "--x0",
        "-1.5,2",
        "--step",
        "1e-3",
        "--t-end",
        "10",
    ]
    code, out, _ = run("compare", ROSENBROCK, *options, "--out", tmp_path / "report.html")
    assert code == 0
    assert "v⁺ = v − h ((1 + t ‖v‖²) v + ∇f(x))" in out
    assert "does not increase" in out
    assert "<svg" in (tmp_path / "report.html").read_text(encoding="utf-8")
    data = strict(run("compare", ROSENBROCK, *options, "--json")[1])
    np.testing.assert_allclose(data["flow"]["x_final"], [1.000364647, 1.000706377], atol=1e-6)
    assert data["order"]["symplectic_euler"] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("start", ["-1.5,2", "(-1.5, 2)", "[-1.5 2]", "−1.5; 2"])
def test_spellings_of_a_start(run, start):
    out = run(
        "iterate", "x^2 + y^2", "--x0", start, "--step", "0.25", "--max-steps", "1", "--json"
    )[1]
    assert strict(out)["x_final"] == [-0.75, 1]


def test_options_of_flows_and_parameters_of_formulas(run):
    words = [
        "a x^2/2",
        "--param",
        "a=2",
        "--flow",
        "gradient(rho=1.5)",
        "--x0",
        "-1",
        "--t-end",
        "1",
    ]
    assert strict(run("simulate", *words, "--json")[1])["x_final"][0] == pytest.approx(-np.exp(-3))


def test_a_run_that_does_not_succeed_exits_with_1(run):
    code, out, _ = run("simulate", "-x^3/3", "--x0", "1", "--t-end", "2", "--json")
    assert (code, strict(out)["status"]) == (1, "diverged")
    code, out, _ = run("compare", "x^4", "--x0", "10", "--step", "1", "--t-end", "20", "--json")
    assert (code, strict(out)["max_error"]) == (1, {"explicit_euler": None})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("iterate xy+x^2 --x0 1 --step 1", "x, xy"),
        ("iterate sinn(x) --x0 1 --step 1", "'sin'"),
        ("iterate x^2 --x0 one --step 1", "'one'"),
        ("iterate x^2 --x0 nan --step 1", "finite"),
        ("iterate x^2 --x0 1 --step -1", "positive"),
        ("iterate x^2 --x0 1 --stpe 1", "--step"),
        ("iterate x^2 --x0 1 --step 1 --algorithm adamm", "'adam'"),
        ("iterate x^2 --x0 1 --step 1 --flow whiplash", "--scheme"),
        ("simulate rosenbrok --x0 1 --t-end 1", "'rosenbrock'"),
        ("simulate x^2 --x0 1 --t-end 1 --flow whiplsh", "'whiplash'"),
        ("simulate x^2 --x0 1 --t-end 1 --flow heavy_ball(gama=1)", "'gamma'"),
        ("simulate x^2 --x0 1 --t-end soon", "--t-end"),
        ("compare x^2 --x0 1 --t-end 1 --step 0.1 --out no/such/folder.html", "folder"),
        ("list things", "flows"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(run, line, message):
    code, out, err = run(*line.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_derive_shows_the_steps_in_each_form(run):
    words = ["derive", "--scheme", "truncated_discrete_gradient"]
    out = run(*words)[1]
    assert (
        out.index("Substitute") < out.index("Expand") < out.index("Truncate") < out.index("update")
    )
    assert r"\nabla^{2}f" in run(*words, "--latex")[1]
    scope = {}
    exec(run(*words, "x^2/2", "--python")[1], scope)  # noqa: S102
    assert scope["iterate"](1, 1, 1)[1, 0] == pytest.approx(1 / 3)


def test_list_names_everything(run):
    data = strict(run("list", "--json")[1])
    assert {entry["name"] for entry in data["schemes"]} == set(fo.schemes.registered())
    assert {entry["name"] for entry in data["flows"]} == set(fo.flows.__all__)
    assert all(entry["summary"] for group in data.values() for entry in group)


def test_results_are_saved(run, tmp_path):
    run("iterate", "x^2", "--x0", "1", "--step", "0.25", "--out", tmp_path / "run.npz")
    assert fo.load(tmp_path / "run.npz").x[1, 0] == 0.5


def test_help_imports_nothing_heavy():
    program = (
        "import sys; from flowopt.cli import main; main(['--help']); main(['compare', '--help']); "
        "assert not {'sympy', 'scipy', 'matplotlib', 'numpy', 'llvmlite'} & sys.modules.keys()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert "--x0" in done.stdout
