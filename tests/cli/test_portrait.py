import json

import pytest

from flowopt.cli import main


def test_equilibria_and_runs_are_reported(capsys, tmp_path):
    words = "x^4/4-x^2/2 --xlim 2,-2 --x0 0.5 --x0 -0.5 --scheme rk4 --step 0.1 --json --out"
    assert main(["portrait", *words.split(), str(tmp_path / "a.png")]) == 0
    data = json.loads(capsys.readouterr().out)
    assert [point["eigenvalues"][0][0] for point in data["equilibria"]] == pytest.approx(
        [-2, 1, -2]
    )
    assert [run["x_final"][0] for run in data["runs"]] == pytest.approx([1, 1, -1, -1])
    assert data["xlim"] == [2, -2]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("name", "head"), [("a.svg", b"<?xml"), ("a.PDF", b"%PDF")])
def test_a_diverged_run_is_drawn_and_sets_the_status(tmp_path, name, head):
    words = "x^4 --x0 2 --algorithm gradient_descent --step 1 --out"
    assert main(["portrait", *words.split(), str(tmp_path / name)]) == 1
    assert (tmp_path / name).read_bytes().startswith(head)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out a.jpg", "must end in"),
        ("--xlim 1", "two distinct"),
        ("--scheme rk4 --step 0.1", "give --x0"),
        ("--scheme rk4 --x0 1,1", "give --step"),
        ("--coordinates x,q", "unknown coordinate"),
    ],
)
def test_bad_input_writes_nothing(capsys, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["portrait", "x^2 + y^2", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
