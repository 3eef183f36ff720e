"""What an installation promises."""

import importlib.resources
import subprocess
import sys
import tomllib
from pathlib import Path

import flowopt

HELP_OF_EVERY_COMMAND = """
import sys, typer
from flowopt.cli import _app, main
for command in [[], *([name] for name in typer.main.get_command(_app).commands)]:
    assert main([*command, "--help"]) == 0
    heavy = {"sympy", "scipy", "matplotlib", "numpy", "llvmlite"} & sys.modules.keys()
    assert not heavy, (command, heavy)
"""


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
