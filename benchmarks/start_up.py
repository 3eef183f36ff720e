"""Whole processes, against a process that only imports the libraries that the work needs."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.harness import Row

ROSENBROCK = ["(1-x)^2 + 100(y-x^2)^2", "--x0", "-1.5,2", "--step", "1e-3"]
ITERATE = ["iterate", *ROSENBROCK, "--algorithm", "heavy_ball"]
DEMO = ["compare", *ROSENBROCK, "--flow", "whiplash", "--scheme", "symplectic_euler"]
# `import scipy` and `import llvmlite` alone load next to nothing.
COMPILER = "import numpy, llvmlite.binding"
SOLVER_AND_PLOTS = "import numpy, scipy.integrate, matplotlib.pyplot"


def _seconds(arguments: Sequence[str]) -> float:
    # An installed package has its bytecode, so a checkout is allowed to write its own.
    settings = {name: text for name, text in os.environ.items() if "DONTWRITEBYTECODE" not in name}
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, env=settings)
    return time.perf_counter() - began


def _row(work: str, command: Sequence[str], peer: str, rounds: int) -> Row:
    """The best time of each. They take turns, so that a busy spell of the machine slows both."""
    times = [(_seconds(["-m", "flowopt", *command]), _seconds(["-c", peer])) for _ in range(rounds)]
    ours, theirs = map(min, zip(*times, strict=True))
    return Row(work, f"`{peer}`", ours, theirs, 1 / 2)


def rows() -> Iterator[Row]:
    yield _row("`flowopt iterate`, whole process", ITERATE, COMPILER, 9)
    with tempfile.TemporaryDirectory() as folder:
        demo = [*DEMO, "--t-end", "10", "--out", str(Path(folder, "report.html"))]
        yield _row("The demo with its report, whole process", demo, SOLVER_AND_PLOTS, 4)
