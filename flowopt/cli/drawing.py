"""The command that draws."""

from pathlib import Path
from typing import Annotated, Any

import typer

import flowopt as fo
from flowopt.cli import options as opt
from flowopt.cli import reading
from flowopt.cli.output import finish, run_data
from flowopt.errors import InputError, positive
from flowopt.files import replacing
from flowopt.reading.options import named_point

_Limits = Annotated[str | None, opt.option("LOW,HIGH", "The limits of this axis, such as -2,2.")]


def portrait(
    objective: opt.Formula,
    flow: opt.FlowName = None,
    damping: opt.Damping = None,
    xlim: _Limits = None,
    ylim: _Limits = None,
    x0: Annotated[
        list[str] | None, opt.option("POINT", "Draw the path from this start. May be repeated.")
    ] = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    t_end: Annotated[float, opt.number("NUMBER", "The time at which paths end. Default: 20.")] = 20,
    scheme: opt.SchemeNames = None,
    algorithm: opt.AlgorithmNames = None,
    step: Annotated[float | None, opt.number("NUMBER", "The methods' own step.")] = None,
    time: Annotated[float | None, opt.number("NUMBER", "The time of the field.", "--t")] = None,
    coordinates: Annotated[str | None, opt.option("NAMES", "The plane, such as x,v_y.")] = None,
    at: Annotated[
        str | None, opt.option("POINT", "Where to hold the rest: 1,1,0 or z=0,v_x=1.")
    ] = None,
    nullclines: Annotated[bool, typer.Option("--nullclines", help="Draw them too.")] = False,
    param: opt.Values = None,
    variables: opt.Variables = None,
    out: Annotated[
        Path, opt.option("FILE", "A .png, .svg or .pdf file. Default: portrait.png.")
    ] = Path("portrait.png"),
    as_json: opt.Json = False,
) -> None:
    """Draw a phase portrait, with equilibria, paths and iterates."""
    reading.check_output(out, ".png", ".svg", ".pdf")
    f = reading.objective(objective, param, variables)
    origin = reading.flow(f, flow, damping)
    methods = [(name, reading.discretized(origin, name)) for name in reading.each(scheme)]
    methods += [(n, reading.built("algorithm", n, f)) for n in reading.each(algorithm)]
    if not x0 and (methods or v0 or p0):
        raise InputError("paths and iterates need a start; give --x0")
    if step is not None and not methods:
        raise InputError("--step is for iterates; give --scheme or --algorithm too")
    runs = []
    for text in x0 or ():
        start = reading.start(text, v0, p0)
        runs.append((f"{origin.name} ODE", fo.simulate(origin, t_end=t_end, **start)))
        runs += [(name, _iterates(method, step, t_end, start)) for name, method in methods]

    from matplotlib.figure import Figure

    from flowopt.plot.portrait import draw_portrait
    from flowopt.stability import Equilibria

    figure, count = Figure(figsize=(6.4, 5.6), layout="constrained"), len(methods) + 1
    ax, found = draw_portrait(
        origin,
        reading.point("--xlim", xlim),
        reading.point("--ylim", ylim),
        [(name, run, i % count - 1 if i % count else None) for i, (name, run) in enumerate(runs)],
        t=time,
        coordinates=coordinates and reading.each([coordinates]),
        at=named_point("--at", at),
        nullclines=nullclines,
        ax=figure.add_subplot(),
    )
    with replacing(out, "wb") as file:
        figure.savefig(file, format=out.suffix[1:].lower(), dpi=200)
    success = all(run.success for _, run in runs)
    data = {
        "objective": str(f),
        "flow": origin.name,
        "xlim": ax.get_xlim(),
        "ylim": ax.get_ylim(),
        "equilibria": None if found is None else [_equilibrium_data(point) for point in found],
        "runs": [{"name": name, "x0": run.x[0], **run_data(run)} for name, run in runs],
        "success": success,
        "out": str(out),
    }
    none = "equilibria were not sought" if found is None else "no equilibrium found in the picture"
    lines = [f"equilibria in the picture: {Equilibria(found)!r}" if found else none]
    lines += [f"{name} {run.status}: {run.message}" for name, run in runs]
    finish(as_json, data, "\n".join([*lines, f"wrote {out}"]), success)


def _iterates(method: Any, step: float | None, t_end: float, start: dict[str, Any]) -> Any:
    """As many as cover the time of the flow's path."""
    if (step := method.defaults.get("step") if step is None else step) is None:
        raise InputError(f"the iterates of {method.name} need a step; give --step")
    [covered] = method.evaluate([method.time_step], {method.step: positive("--step", step)})
    count = max(1.0, t_end / float(covered))
    if count > 1e9:
        raise InputError(f"that is {count:.3g} steps; give a larger --step or a smaller --t-end")
    thinning = 1 + int(count // 200_000)
    return fo.iterate(method, step=step, max_steps=round(count), save_every=thinning, **start)


def _equilibrium_data(point: Any) -> dict[str, Any]:
    data = {name: getattr(point, name) for name in ("x", "state", "type", "stable", "isolated")}
    return data | {"eigenvalues": [[z.real, z.imag] for z in map(complex, point.eigenvalues)]}
