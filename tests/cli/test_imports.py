"""A command imports only what it needs, since imports are most of a short command's time."""

import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from flowopt import deferred

ROSENBROCK = ["(1-x)^2 + 100(y-x^2)^2", "--x0", "-1.5,2", "--step", "1e-3"]
HEAVY = {
    "clarabel", "llvmlite", "matplotlib", "matplotlib.pyplot", "mpmath", "numpy", "numpy.ma",
    "pandas", "pydantic", "rich", "scipy", "scipy.integrate", "scipy.linalg", "scipy.optimize",
    "scipy.sparse", "scipy.spatial", "scipy.special", "scipy.stats", "sympy",
}  # fmt: skip
PROCESS = """
import sys
from flowopt.cli import main
assert main() == 0
print(*sys.modules, file=sys.stderr)
"""


def imported(*words):
    done = subprocess.run([sys.executable, "-c", PROCESS, *words], capture_output=True)
    assert done.returncode == 0, done.stderr
    return set(done.stderr.decode().split())


def test_help_imports_nothing_heavy():
    assert not imported("--help") & HEAVY


@pytest.mark.parametrize(
    "words",
    [
        [*ROSENBROCK, "--algorithm", "heavy_ball"],
        ["x^2 + exp(y) - y", "--x0", "1,1", "--step", "0.1", "--json"],
        ["rosenbrock(n=3)", "--x0", "0,0,0", "--algorithm", "newton"],
    ],
)
def test_iterate_imports_numpy_and_the_compiler_alone(words):
    found = imported("iterate", *words)
    assert found & HEAVY == {"numpy", "llvmlite"}
    strangers = ("analysis", "lyapunov", "plot", "solvers.continuous", "cli.commands.sweep")
    assert not found & {f"flowopt.{name}" for name in strangers}


def test_the_demo_imports_no_scipy_no_sympy_and_no_pyplot(tmp_path):
    method = ["--flow", "whiplash", "--scheme", "symplectic_euler", "--t-end", "10"]
    found = imported("compare", *ROSENBROCK, *method, "--out", str(tmp_path / "report.html"))
    for_pictures = {"matplotlib", "numpy.ma"}
    for_the_proof = {"mpmath"}
    assert found & HEAVY <= {"numpy", "llvmlite"} | for_pictures | for_the_proof
    assert "flowopt.analysis.control.optimal" not in found


@pytest.mark.parametrize("name", ["algorithms", "flows", "lyapunov", "plot", "stability"])
def test_names_that_wait_are_those_that_type_checkers_see(name):
    package = importlib.import_module(f"flowopt.{name}")
    lines = ast.walk(ast.parse(Path(package.__file__).read_text("utf-8")))
    homes = {
        alias.name: line.module
        for line in lines
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }
    for member in package.__all__:
        assert getattr(package, member) is getattr(importlib.import_module(homes[member]), member)
    assert set(package.__all__) <= set(dir(package))
    assert not hasattr(package, "nothing")


def test_a_deferred_library_gives_its_own_objects():
    from scipy import sparse

    assert deferred.sparse.csr_array is sparse.csr_array
    assert not hasattr(deferred.sparse, "nothing")
