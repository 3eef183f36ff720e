"""`flowopt portrait`: a phase portrait, written to a file."""

from pathlib import Path
from typing import Annotated, Any

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_output, fields, finish, run_data
from flowopt.errors import InputError, positive
from flowopt.files import replacing
from flowopt.reading.numbers import point
from flowopt.reading.options import each, named_point

_MOST_STEPS = 1e9  # more would take minutes, for a line that looks the same
_MOST_SAMPLES = 200_000  # that are kept of a run: far more than a picture shows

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
    nullclines: Annotated[bool, opt.switch("Draw them too.")] = False,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    out: Annotated[
        Path, opt.option("FILE", "A .png, .svg or .pdf file. Default: portrait.png.")
    ] = Path("portrait.png"),
    as_json: opt.Json = False,
) -> None:
    """Draw a phase portrait, with equilibria, paths and iterates."""
    check_output(out, ".png", ".svg", ".pdf")
    texts = [flow, *(algorithm or ())]
    builder = building.Builder(
        objective, param, variables, data, n, texts, step_name, penalty=penalty, maximize=maximize
    )
    f, origin = builder.objective, builder.flow(flow, damping)
    methods = builder.methods(origin, scheme, algorithm)
    if not x0 and (methods or v0 or p0):
        raise InputError("paths and iterates need a start; give --x0")
    if step is not None and not methods:
        raise InputError("--step is for iterates; give --scheme or --algorithm too")

    from matplotlib.figure import Figure

    from flowopt.plot.portrait import draw_portrait
    from flowopt.plot.runs import NamedRun
    from flowopt.systems.spec import FlowSpec
    from flowopt.systems.system import system_argument
    from flowopt.systems.wording import in_words, ode_label

    runs = []
    for text in x0 or ():
        start = building.start(text, v0, p0)
        path = fo.simulate(origin, t_end=t_end, **start)
        runs.append(NamedRun(ode_label(origin.name), path, None))
        for look, (name, method) in enumerate(methods):
            runs.append(NamedRun(name, _iterates(method, step, t_end, start), look))
    figure = Figure(figsize=(6.4, 5.6), layout="constrained")
    ax, found = draw_portrait(
        system_argument("portrait", origin, FlowSpec),
        point("--xlim", xlim),
        point("--ylim", ylim),
        [NamedRun(in_words(name), run, look) for name, run, look in runs],
        t=time,
        coordinates=None if coordinates is None else each([coordinates]),
        at=named_point("--at", at),
        nullclines=nullclines,
        ax=figure.add_subplot(),
    )
    with replacing(out, "wb") as file:
        figure.savefig(file, format=out.suffix[1:].lower(), dpi=200)
    success = all(run.success for _, run, _ in runs)
    facts = {
        "objective": str(f),
        "flow": origin.name,
        "xlim": ax.get_xlim(),
        "ylim": ax.get_ylim(),
        "equilibria": None if found is None else [_equilibrium_data(rest) for rest in found],
        "runs": [{"name": name, "x0": run.x[0], **run_data(run)} for name, run, _ in runs],
        "success": success,
        "out": str(out),
    }
    if found is None:
        lines = ["equilibria were not sought"]
    elif found:
        lines = [f"equilibria in the picture: {fo.stability.Equilibria(found)!r}"]
    else:
        lines = ["no equilibrium found in the picture"]
    lines += [f"{name} {run.status}: {run.message}" for name, run, _ in runs]
    finish(as_json, facts, "\n".join([*lines, f"wrote {out}"]), success)


def _iterates(
    method: "fo.Algorithm", step: float | None, t_end: float, start: dict[str, Any]
) -> "fo.Trajectory":
    """As many as cover the time of the flow's path."""
    from flowopt.systems.spec import AlgorithmSpec
    from flowopt.systems.system import system_argument

    spec = system_argument("portrait", method, AlgorithmSpec)
    if step is None:
        step = spec.defaults.get("step")
    if step is None:
        raise InputError(f"the iterates of {method.name} need a step; give --step")
    [covered] = spec.evaluate([spec.time_step], {spec.step: positive("--step", step)})
    count = max(1.0, t_end / float(covered))
    if count > _MOST_STEPS:
        raise InputError(f"that is {count:.3g} steps; give a larger --step or a smaller --t-end")
    thinning = 1 + int(count // _MOST_SAMPLES)
    return fo.iterate(method, step=step, max_steps=round(count), save_every=thinning, **start)


def _equilibrium_data(rest: "fo.stability.Equilibrium") -> dict[str, object]:
    data = fields(rest, "x", "state", "type", "stable", "isolated")
    return data | {"eigenvalues": [[z.real, z.imag] for z in map(complex, rest.eigenvalues)]}
