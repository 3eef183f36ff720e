"""What `flowopt sweep` says of its result: the best run, and a row for each point of the grid."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, show
from flowopt.cli.output import fields, named_values
from flowopt.results.sweep import Sweep

_ROWS_SHOWN = 40  # about a screen


@dataclass(frozen=True)
class _GridPoint:
    """How the runs went at one setting. The fields are the keys of its JSON."""

    at: dict[str, float]
    counts: dict[str, int]
    kinds: dict[str, int]
    f_best: float
    x_best: Array
    median_f_best: float
    median_nit: float


def summary(found: Sweep, by_name: bool = False) -> tuple[dict[str, object], str]:
    """As data, and as text."""
    grid = [_grid_point(found, place) for place in np.ndindex(found.shape[:-1])]
    best, kinds = min(grid, key=lambda point: point.f_best), _tally(found.kind)
    lines = [str(found)]
    if best.f_best == math.inf:
        lines.append("  f is not finite at any start; choose starts within its domain")
    else:
        point = named_values(found.names, best.x_best) if by_name else show(best.x_best)
        setting = "".join(f", {name} = {value:.6g}" for name, value in best.at.items())
        lines.append(f"  x_best  {point}{setting}")
    if kinds:
        lines.append(f"  kind    {', '.join(f'{count} {kind}' for kind, count in kinds.items())}")
    if found.over:
        lines += ["", *_table(found, grid, list(kinds))]
    data = {
        "success": bool(found.success.any()),
        "variables": found.names,
        "starts": len(found.starts),
        "over": found.over,
        "counts": found.counts,
        "kinds": kinds,
        "best": fields(best, "at", "f_best", "x_best"),
        "grid": [vars(point) for point in grid],
        "settings": found.settings,
    }
    return data, "\n".join(lines)


def _tally(words: NDArray[np.str_]) -> dict[str, int]:
    """How often each word occurs. A run that did not converge has no word for its kind."""
    counts = Counter(words.ravel().tolist())
    return {str(word): counts[word] for word in sorted(counts) if word}


def _grid_point(found: Sweep, place: tuple[int, ...]) -> _GridPoint:
    values = found.f_best[place]
    return _GridPoint(
        at={name: found.over[name][i] for name, i in zip(found.over, place, strict=True)},
        counts=_tally(found.status[place]),
        kinds=_tally(found.kind[place]),
        f_best=values.min(),
        x_best=found.x_best[place][values.argmin()],
        median_f_best=float(np.median(values)),
        median_nit=float(np.median(found.nit[place])),
    )


def _table(found: Sweep, grid: list[_GridPoint], kinds: list[str]) -> list[str]:
    """All grid points in order or, if they are many, the best."""
    note = []
    if len(grid) > _ROWS_SHOWN:
        note = [f"the {_ROWS_SHOWN} of {len(grid)} grid points with the least median f_best:"]
        grid = sorted(grid, key=lambda point: point.median_f_best)[:_ROWS_SHOWN]
    if kinds == ["minimum"]:  # the column would repeat that of the converged runs
        kinds = []
    statuses = list(found.counts)
    rows = [[*found.over, *statuses, *kinds, "least f_best", "median f_best", "median steps"]]
    for point in grid:
        row = [f"{value:.6g}" for value in point.at.values()]
        row += [str(point.counts.get(status, 0)) for status in statuses]
        row += [str(point.kinds.get(kind, 0)) for kind in kinds]
        row += [f"{point.f_best:.4g}", f"{point.median_f_best:.4g}", f"{point.median_nit:.0f}"]
        rows.append(row)
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return [*note, *("".join(map(str.rjust, row, widths)) for row in rows)]
