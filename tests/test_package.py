"""What an installation promises."""

import importlib.resources
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import flowopt

ROOT = Path(__file__).parents[1]
HELP_OF_EVERY_COMMAND = """
import sys
from flowopt.cli import main
from flowopt.cli.commands import COMMANDS
for command in [[], *([name] for name in COMMANDS)]:
    assert main([*command, "--help"]) == 0
    heavy = {"sympy", "scipy", "matplotlib", "numpy", "llvmlite"} & sys.modules.keys()
    assert not heavy, (command, heavy)
"""


def declared():
    return tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]


def test_no_help_imports_anything_heavy():
    done = subprocess.run([sys.executable, "-c", HELP_OF_EVERY_COMMAND], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(b"Usage: flowopt") > 8


def test_the_marker_of_types_ships():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert "py.typed" in project["tool"]["setuptools"]["package-data"]["flowopt"]
    assert importlib.resources.files("flowopt").joinpath("py.typed").is_file()


def test_every_public_name_is_there_and_known_to_type_checkers():
    source = Path(flowopt.__file__).read_text("utf-8")
    for name in flowopt.__all__:
        assert getattr(flowopt, name) is not None
        assert f" {name} as {name}" in source


def test_the_oldest_versions_tested_are_those_declared():
    done = subprocess.run([sys.executable, ".ci/lower_bounds.py"], cwd=ROOT, capture_output=True)
    pinned = {line.split("==")[0] for line in done.stdout.decode().split()}
    needed = {Requirement(line).name for line in declared()}
    assert needed <= pinned


def test_versions_that_cannot_work_are_excluded():
    def is_allowed(name, version, **machine):
        needs = [need for need in map(Requirement, declared()) if need.name == name]
        return all(
            version in n.specifier for n in needs if not n.marker or n.marker.evaluate(machine)
        )

    assert not is_allowed("click", "8.0") and not is_allowed("pillow", "10.0")
    intel_mac = {"sys_platform": "darwin", "platform_machine": "x86_64"}
    assert is_allowed("llvmlite", "0.45.1", **intel_mac)
    assert not is_allowed("llvmlite", "0.46", **intel_mac)
    assert is_allowed("llvmlite", "0.46", sys_platform="darwin", platform_machine="arm64")


@pytest.mark.skipif(os.name != "posix" or not shutil.which("make"), reason="needs make")
def test_make_says_which_python_it_needs(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "pyproject.toml").write_bytes(b'requires-python = ">=3.99"\n')
    command = ["make", "demo", f"PYTHON={sys.executable}"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert done.returncode and b"needs Python 3.99 or later" in done.stderr
    assert not (tmp_path / ".venv").exists()


def test_no_text_is_read_in_the_encoding_of_the_machine():
    """On Windows that is a code page, in which a report or a Greek name is misread."""
    unsaid = re.compile(r"""\.read_text\(\)|\.open\(\)|with open\([^,()]+\)""")
    for folder in ("flowopt", "tests", "benchmarks"):
        for path in (ROOT / folder).rglob("*.py"):
            assert not unsaid.search(path.read_text("utf-8")), path
