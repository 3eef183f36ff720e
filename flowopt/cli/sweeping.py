"""The command that runs many starts over a grid of settings."""

import itertools
import math
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

import typer

import flowopt as fo
from flowopt.cli import options as opt
from flowopt.cli import reading
from flowopt.cli.output import emit, finish
from flowopt.cli.running import save
from flowopt.errors import InputError
from flowopt.reading.numbers import axis

_STARTS = "So many random starts (default: 100), or a CSV, text or .npy file with one in each row."
_OVER = (
    "An axis of the grid: step=0.1,0.2 or width=0:1:11 (first:last:count) or step=1e-4:1:9:log. "
    "May be repeated."
)
_DOMAIN = "The box for random starts: -2,2 or '-5,10;0,15'. Default: the problem's own."
_ROWS_SHOWN = 40


def sweep(
    objective: opt.Formula,
    starts: Annotated[str, opt.option("COUNT|FILE", _STARTS)] = "100",
    domain: Annotated[str | None, opt.option("BOX", _DOMAIN)] = None,
    seed: Annotated[int | None, opt.option("NUMBER", "Of the random starts. Default: 0.")] = None,
    over: Annotated[list[str] | None, opt.option("NAME=VALUES", _OVER)] = None,
    algorithm: opt.AlgorithmName = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    damping: opt.Damping = None,
    step: opt.Step = None,
    max_steps: opt.MaxSteps = None,
    t_end: opt.MaybeEndTime = None,
    t0: opt.StartTime = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    gtol: opt.Gtol = None,
    ftol: opt.Ftol = None,
    xtol: opt.Xtol = None,
    rtol: opt.Rtol = None,
    atol: opt.Atol = None,
    max_step: opt.MaxStep = None,
    first_step: opt.FirstStep = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    backend: opt.Backend = "auto",
    workers: Annotated[int | None, opt.option("COUNT", "Threads. Default: all cores.")] = None,
    checkpoint: Annotated[
        Path | None, opt.option("FILE", "Keep finished runs here, and resume from them.")
    ] = None,
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Run an algorithm or a flow from many starts, over a grid of settings.

    The exit status is 0 if any run succeeded, however many diverged, and 1 if none did.
    """
    from flowopt.cli.starts import chosen

    reading.check_output(out, ".npz", ".csv")
    if out and checkpoint and out.resolve() == checkpoint.resolve():
        raise InputError("--out and --checkpoint must be different files")
    f, grid = reading.objective(objective, param, variables), _grid(over or [])
    if not (algorithm or scheme or flow or damping or t_end is not None):
        algorithm = "gradient_descent"
    system = reading.system(f, flow, damping, scheme, algorithm)
    stepping = reading.given(step=reading.number_or_text(step), ftol=ftol, xtol=xtol)
    flowing = reading.given(t_end=t_end, t0=t0, rtol=rtol, atol=reading.tolerances(atol))
    flowing |= reading.given(max_step=max_step, first_step=first_step)
    if (algorithm or scheme) and flowing:
        stray = next(iter(flowing)).replace("_", "-")
        raise InputError(f"--{stray} is for a flow alone; iterates end by --max-steps or --gtol")
    if not (algorithm or scheme) and stepping:
        raise InputError("a flow needs a --scheme to take --step, --ftol and --xtol")
    options = stepping | flowing | reading.given(max_steps=max_steps, gtol=gtol, backend=backend)
    options |= reading.start(None, v0, p0)
    if not (algorithm or scheme):
        options["t_end"] = t_end
    try:
        points = chosen(f, starts, domain, seed)
        found = fo.sweep(system, points, grid, workers=workers, checkpoint=checkpoint, **options)
    except KeyboardInterrupt:
        kept = f"the finished runs are in {checkpoint}; run the same command to resume"
        lost = "with --checkpoint FILE a sweep keeps its finished runs and can resume"
        emit(f"flowopt: interrupted; {kept if checkpoint else lost}", sys.stderr)
        raise typer.Exit(130) from None
    _report(found, out, as_json)


def _grid(texts: list[str]) -> dict[str, Any]:
    axes = reading.assignments("--over", texts)
    return {name: axis(f"--over {name}", text) for name, text in axes.items()}


def _tally(words: Any) -> dict[str, int]:
    """How often each word occurs. A run that did not converge has no word for its kind."""
    counts = Counter(words.ravel().tolist())
    return {str(word): counts[word] for word in sorted(counts) if word}


def _grid_points(found: Any) -> list[dict[str, Any]]:
    """How the runs went at each point of the grid."""
    import numpy as np

    summaries = []
    for place in itertools.product(*map(range, found.shape[:-1])):
        values = found.f_best[place]
        summaries.append(
            {
                "at": {n: axis[i] for (n, axis), i in zip(found.over.items(), place, strict=True)},
                "counts": _tally(found.status[place]),
                "kinds": _tally(found.kind[place]),
                "f_best": values.min(),
                "x_best": found.x_best[place][values.argmin()],
                "median_f_best": np.median(values),
                "median_nit": np.median(found.nit[place]),
            }
        )
    return summaries


def _table(found: Any, summaries: list[dict[str, Any]]) -> list[str]:
    """All grid points in order or, if they are many, the best."""
    note = []
    if len(summaries) > _ROWS_SHOWN:
        note = [f"the {_ROWS_SHOWN} of {len(summaries)} grid points with the least median f_best:"]
        summaries = sorted(summaries, key=lambda point: point["median_f_best"])[:_ROWS_SHOWN]
    statuses, kinds = list(found.counts), list(_tally(found.kind))
    if kinds == ["minimum"]:  # the column would repeat that of the converged runs
        kinds = []
    rows = [[*found.over, *statuses, *kinds, "least f_best", "median f_best", "median steps"]]
    for point in summaries:
        rows.append(
            [f"{value:.6g}" for value in point["at"].values()]
            + [str(point["counts"].get(status, 0)) for status in statuses]
            + [str(point["kinds"].get(kind, 0)) for kind in kinds]
            + [f"{point[name]:.4g}" for name in ("f_best", "median_f_best")]
            + [f"{point['median_nit']:.0f}"]
        )
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["", *note, *("".join(map(str.rjust, row, widths)) for row in rows)]


def _report(found: Any, out: Path | None, as_json: bool) -> None:
    from flowopt.arrays import show

    saved, summaries = save(found, out), _grid_points(found)
    best, success = min(summaries, key=lambda point: point["f_best"]), bool(found.success.any())
    setting = "".join(f", {name} = {value:.6g}" for name, value in best["at"].items())
    lines = [str(found), f"  x_best  {show(best['x_best'])}{setting}"]
    if best["f_best"] == math.inf:
        lines[1] = "  f is not finite at any start; choose starts within its domain"
    if kinds := _tally(found.kind):
        lines.append(f"  kind    {', '.join(f'{count} {kind}' for kind, count in kinds.items())}")
    lines += _table(found, summaries) if found.over else []
    data = {
        "success": success,
        "variables": found.names,
        "starts": len(found.starts),
        "over": found.over,
        "counts": found.counts,
        "kinds": kinds,
        "best": {name: best[name] for name in ("at", "f_best", "x_best")},
        "grid": summaries,
        "settings": found.settings,
        "out": out and str(out),
    }
    finish(as_json, data, "\n".join(lines) + saved, success)
