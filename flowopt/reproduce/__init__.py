"""The experiments of the sources, recomputed. Each has a file that uses only the public API."""

from __future__ import annotations

import importlib
from pathlib import Path
from typing import TYPE_CHECKING

from flowopt.errors import unknown

if TYPE_CHECKING:
    from flowopt.reproduce.study import Study

__all__: list[str] = []  # reached through `flowopt reproduce`

SOURCES = {
    "discrete-gradient": "Moreschini, Mattioni, Monaco and Normand-Cyrot, "
    '"A gradient descent algorithm built on approximate discrete gradients"',
    "whiplash": "Bhattacharjee and Petersen, "
    '"A closed loop gradient descent algorithm applied to Rosenbrock\'s function"',
    "superlinear": 'Wang, Xu, Guo and Zhang, "Superlinear Optimization Algorithms"',
    "descent-notes": 'Anonymous lecture notes, "Descent algorithms"',
    "weighted-gradient": "Rotondo and Jha, "
    '"A weighted linearization approach to gradient descent optimization"',
}


def selected(name: str) -> list[str]:
    """The sources that a name stands for."""
    spelling = name.strip().lower().replace("_", "-")
    if spelling == "all":
        return list(SOURCES)
    if spelling not in SOURCES:
        raise unknown("source", name, [*SOURCES, "all"])
    return [spelling]


def reproduce(name: str, out: Path, quick: bool) -> Study:
    """Run one source's experiments, and write its figures and table to a folder within `out`."""
    from flowopt.reproduce.study import Study

    study = Study(name, SOURCES[name], out.expanduser() / name, quick)
    study.make_folder()
    importlib.import_module(f"{__name__}.{name.replace('-', '_')}").run(study)
    study.save_table()
    return study
