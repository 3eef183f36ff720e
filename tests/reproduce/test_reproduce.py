"""Each quick reproduction writes its files, and its verdicts are the known ones."""

import ast
import contextlib
import functools
import io
import json
import math
from pathlib import Path

import matplotlib.image
import pytest

import flowopt as fo
from flowopt import reproduce
from flowopt.cli import main
from flowopt.reproduce.study import Claim, Study

FIGURES = {
    "discrete-gradient": "omega example-1 example-2",
    "whiplash": "rosenbrock damping flow momentum algorithm close-up race",
    "superlinear": "ratios optimal-path",
    "descent-notes": "step-bound direction",
    "weighted-gradient": "linearisation maps",
}
# The claims that hold, and the slips. Those that turn on the grid are in neither.
VERDICTS = {
    "discrete-gradient": (
        "omega every-step-1 others-fail-1 best-step small-steps every-step-2 others-fail-2 rate-2",
        "any-start rate-1",
    ),
    "whiplash": (
        "condition flow energy damping algorithm momentum rate race",
        "euler any-start discretises loose-race",
    ),
    "superlinear": (
        "superlinear-I superlinear-II bounds singular lemma-1",
        "superlinear-III superlinear-IV remark-3 follows-path",
    ),
    "descent-notes": ("bound observed direction", "multiplier"),
    "weighted-gradient": ("slopes bohachevsky rosenbrock branin styblinski-tang rastrigin", ""),
}


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    @functools.cache
    def report(name):
        folder = tmp_path_factory.mktemp("reproduced")
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main(["reproduce", name, "--quick", "--json", "--out", str(folder)]) == 0
        (source,) = json.loads(printed.getvalue())["sources"]
        return source | {"claims": {claim["key"]: claim for claim in source["claims"]}}

    return report


@pytest.mark.parametrize("name", reproduce.SOURCES)
def test_a_quick_run_writes_its_files_and_finds_the_known_verdicts(name, quick):
    report = quick(name)
    table, figures = Path(report["table"]).read_text("utf-8"), list(map(Path, report["figures"]))
    assert [path.stem for path in figures] == FIGURES[name].split()
    for path in figures:
        assert matplotlib.image.imread(path)[..., :3].std() > 0.02
        assert f"]({path.name})" in table
    rows = [line for line in table.splitlines() if line.startswith("|")][2:]
    assert [row.split(" | ")[-1] for row in rows] == [
        f"{claim['verdict']} |" for claim in report["claims"].values()
    ]
    holding, slips = (keys.split() for keys in VERDICTS[name])
    assert [key for key in holding + slips if report["claims"][key]["holds"]] == holding
    assert report["choices"]


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("discrete-gradient", "rate-2", 1),  # the bound is attained when H = ℓI
        ("whiplash", "discretises", 0.608449 + 0.373079),
        ("superlinear", "superlinear-IV", 0.558),
        ("superlinear", "remark-3", 2 * 0.9),  # Jacobi's spectral radius
        ("superlinear", "follows-path", 13 / 34 - 1 / 16),
    ],
)
def test_measurements_meet_known_values(name, key, value, quick):
    assert quick(name)["claims"][key]["value"] == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [("<", "ynnn"), ("≤", "yynn"), ("=", "nynn"), ("≥", "nyyn")],
)
def test_the_verdict_follows_from_the_measurement(relation, verdicts):
    claims = [Claim("", "", "", value, relation, 1) for value in (0.5, 1.0, 2.0, math.nan)]
    assert "".join("ny"[claim.holds] for claim in claims) == verdicts


def test_bars_in_a_claim_do_not_split_its_cell(tmp_path):
    study = Study("name", "source", tmp_path, quick=True)
    study.claim("key", "|x*| is small.", "Size", (2, "<", 1))
    study.save_table()
    assert r"| \|x\*\| is small. | Size: 2. | < 1 | does not hold |" in study.table.read_text(
        "utf-8"
    )


def test_the_table_is_printed_and_the_default_folder_used(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", "descent_notes", "--quick"]) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("Criterion", "does not hold", "leaves open"))
    assert (tmp_path / "reproduced/descent-notes/claims.md").exists()


def test_with_no_name_it_lists_them(capsys):
    assert main(["reproduce", "--json"]) == 0
    assert [each["name"] for each in json.loads(capsys.readouterr().out)["sources"]] == [*FIGURES]
    assert reproduce.selected("all") == [*FIGURES]


def test_bad_input_gets_one_line(tmp_path, capsys):
    assert main(["reproduce", "wiplash", "--out", str(tmp_path)]) == 2
    assert "did you mean 'whiplash'" in capsys.readouterr().err
    assert not any(tmp_path.iterdir())
    (tmp_path / "file").touch()
    assert main(["reproduce", "all", "--out", str(tmp_path / "file")]) == 2
    assert "cannot make the folder" in capsys.readouterr().err


@pytest.mark.parametrize("name", reproduce.SOURCES)
def test_experiments_use_only_the_public_api(name):
    source = Path(reproduce.__file__).with_name(f"{name.replace('-', '_')}.py")
    allowed = {"__future__", "typing", "numpy", "flowopt", "flowopt.reproduce.study"}
    allowed |= {"flowopt.reproduce.colours", "collections.abc", "matplotlib.axes", "numpy.typing"}
    for node in ast.walk(ast.parse(source.read_text("utf-8"))):
        match node:
            case ast.Import(names=names):
                assert {alias.name for alias in names} <= allowed
            case ast.ImportFrom(module=module):
                assert module in allowed - {"flowopt"}
            case ast.Attribute(value=ast.Name(id="fo"), attr=attr):
                assert attr in fo.__all__
            case ast.Attribute(attr=attr):
                assert not attr.startswith("_")
