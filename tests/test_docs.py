"""Every example in the README, docs/ and examples/ runs."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import flowopt as fo
from flowopt.cli import main
from flowopt.cli.commands import COMMANDS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_a_page_runs_and_its_links_lead_somewhere(page, capsys):
    text, scope, printed = page.read_text(encoding="utf-8"), {"__name__": "page"}, ""
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(block, page.name, "exec"), scope)  # noqa: S102
        elif language == "sh":
            for line in re.findall(r"^flowopt (.*)", block.replace("\\\n", " "), re.MULTILINE):
                expected = 1 if line.endswith("# exits with 1") else 0
                assert main(shlex.split(line, comments=True)) == expected, line
        elif language == "output":  # an excerpt of what the last example printed
            for line in block.splitlines():
                assert " ".join(line.split()) in " ".join(printed.split())
        printed = capsys.readouterr().out or printed
    for target in re.findall(r"\]\(([^)#:]+)[)#]", re.sub(r"(?s)```.*?```|`.*?`", "", text)):
        assert (page.parent / target).exists(), target


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_an_example_runs(script, tmp_path, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or any(tmp_path.iterdir())


def test_the_references_name_all_that_is_public():
    def code(*pages):
        text = " ".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages)
        return set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", text))))

    for module in (fo, fo.lyapunov, fo.stability, fo.plot, fo.problems):
        assert set(module.__all__) <= code("api.md")
    for module in (fo.flows, fo.algorithms):
        assert set(module.__all__) <= code("methods.md")
    assert set(fo.schemes.registered()) <= code("methods.md")
    assert set(fo.rules.__all__) - {"Expr"} <= code("extending.md")
    assert set(COMMANDS) <= code("commands.md")
