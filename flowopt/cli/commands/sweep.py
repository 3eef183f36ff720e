"""`flowopt sweep`: many starts, over a grid of settings."""

import sys
from pathlib import Path
from typing import Annotated

from click.exceptions import Exit

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import INTERRUPTED, check_output, emit, finish, save
from flowopt.errors import InputError
from flowopt.faces import spec_of
from flowopt.reading.numbers import axis, number_or_text
from flowopt.reading.options import assignments, tolerances

_STARTS = "So many random starts (default: 100), or a CSV, text or .npy file with one in each row."
_OVER = (
    "An axis of the grid: step=0.1,0.2 or width=0:1:11 (first:last:count) or step=1e-4:1:9:log. "
    "May be repeated."
)
_DOMAIN = "The box for random starts: -2,2 or '-5,10;0,15'. Default: the problem's own."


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
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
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
    from flowopt.cli.sweep_summary import summary

    check_output(out, ".npz", ".csv")
    if out and checkpoint and out.resolve() == checkpoint.resolve():
        raise InputError("--out and --checkpoint must be different files")
    grid = _grid(over or [])
    firsts = {name: values[0] for name, values in grid.items() if name not in ("step", step_name)}
    texts = [flow, algorithm]
    builder = building.Builder(
        objective,
        param,
        variables,
        data,
        n,
        texts,
        step_name,
        firsts,
        penalty=penalty,
        maximize=maximize,
    )
    if not (algorithm or scheme or flow or damping or t_end is not None):
        algorithm = builder.form.usual_algorithm
    system = builder.system(flow, damping, scheme, algorithm)
    stepping = building.given(step=number_or_text(step), ftol=ftol, xtol=xtol)
    flowing = building.given(t_end=t_end, t0=t0, rtol=rtol, atol=tolerances(atol))
    flowing |= building.given(max_step=max_step, first_step=first_step)
    is_flow = isinstance(system, fo.Flow)
    if flowing and not is_flow:
        stray = building.flag(next(iter(flowing)))
        raise InputError(f"{stray} is for a flow alone; iterates end by --max-steps or --gtol")
    if stepping and is_flow:
        raise InputError("a flow needs a --scheme to take --step, --ftol and --xtol")
    options = stepping | flowing | building.given(max_steps=max_steps, gtol=gtol, backend=backend)
    options |= building.start(None, v0, p0)
    if is_flow:
        options["t_end"] = t_end
    try:
        points = chosen(spec_of(builder.objective), starts, domain, seed)
        found = fo.sweep(system, points, grid, workers=workers, checkpoint=checkpoint, **options)
    except KeyboardInterrupt:
        kept = f"the finished runs are in {checkpoint}; run the same command to resume"
        lost = "with --checkpoint FILE a sweep keeps its finished runs and can resume"
        emit(f"flowopt: interrupted; {kept if checkpoint else lost}", sys.stderr)
        raise Exit(INTERRUPTED) from None
    saved = save(found, out)
    facts, text = summary(found, by_name=data is not None)
    finish(as_json, facts | {"out": out and str(out)}, text + saved, bool(found.success.any()))


def _grid(texts: list[str]) -> dict[str, list[float]]:
    axes = assignments("--over", texts)
    return {name: axis(f"--over {name}", text) for name, text in axes.items()}
