"""The commands that run one start."""

from pathlib import Path
from typing import Annotated, Any

import flowopt as fo
from flowopt.cli import options as opt
from flowopt.cli import reading
from flowopt.cli.output import check_data, finish, run_data
from flowopt.errors import InputError


def compare(
    objective: opt.Formula,
    x0: opt.Start,
    step: Annotated[float, opt.number("NUMBER", "The flow time that one step covers.")],
    t_end: opt.EndTime,
    flow: opt.FlowName = None,
    scheme: opt.SchemeNames = None,
    algorithm: opt.AlgorithmNames = None,
    damping: opt.Damping = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    backend: opt.Backend = "auto",
    out: Annotated[Path | None, opt.option("FILE", "Write an HTML report.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Set iterates beside their flow: error, order and energy."""
    reading.check_output(out, ".html", ".htm")
    f = reading.objective(objective, param, variables)
    origin = reading.flow(f, flow, damping)
    methods = [reading.discretized(origin, name) for name in reading.each(scheme)]
    methods += [reading.built("algorithm", name, f) for name in reading.each(algorithm)]
    start = reading.start(x0, v0, p0)
    found = fo.compare(
        origin, methods or ["explicit_euler"], step=step, t_end=t_end, backend=backend, **start
    )
    data = {
        "objective": str(f),
        "flow": {
            "name": origin.name,
            "rule": origin.text(),
            **run_data(found.ode),
            "energy": check_data(found.ode_energy),
        },
        "step": step,
        "success": found.success,
        "max_error": found.max_error,
        "order": found.order,
        "max_step": found.max_step,
        "methods": {
            name: {
                "rule": found.algorithms[name].text(),
                "latex": found.algorithms[name].latex(),
                "energy": check_data(found.energy[name]),
                **run_data(run),
            }
            for name, run in found.runs.items()
        },
        "report": out and str(found.report(out)),
    }
    finish(as_json, data, f"{found}\n\nwrote {out}" if out else found, found.success)


def simulate(
    objective: opt.Formula,
    x0: opt.Start,
    t_end: opt.MaybeEndTime = None,
    t0: opt.StartTime = None,
    flow: opt.FlowName = None,
    damping: opt.Damping = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    method: Annotated[
        str | None,
        opt.option("NAME", "LSODA (the default), Radau, BDF, DOP853, RK45, RK23 or compiled."),
    ] = None,
    rtol: opt.Rtol = None,
    atol: opt.Atol = None,
    max_step: opt.MaxStep = None,
    first_step: opt.FirstStep = None,
    gtol: opt.Gtol = None,
    event: Annotated[
        list[str] | None, opt.option("FORMULA", "Stop when this holds: 'x = 0.5'. May be repeated.")
    ] = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    backend: opt.Backend = "auto",
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Integrate a flow, to a given time or to rest."""
    reading.check_output(out, ".npz", ".csv")
    system = reading.flow(reading.objective(objective, param, variables), flow, damping)
    settings = reading.given(method=method, rtol=rtol, atol=reading.tolerances(atol), gtol=gtol)
    settings |= reading.given(t0=t0, max_step=max_step, first_step=first_step, events=event or None)
    run = fo.simulate(system, t_end=t_end, backend=backend, **reading.start(x0, v0, p0), **settings)
    _finish_run(run, out, as_json)


def iterate(
    objective: opt.Formula,
    x0: opt.Start,
    step: opt.Step = None,
    algorithm: opt.AlgorithmName = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    damping: opt.Damping = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    max_steps: opt.MaxSteps = None,
    gtol: opt.Gtol = None,
    ftol: opt.Ftol = None,
    xtol: opt.Xtol = None,
    save_every: Annotated[int | None, opt.option("COUNT", "Keep one iterate in so many.")] = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    backend: opt.Backend = "auto",
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Run a published algorithm, or a flow under a scheme."""
    reading.check_output(out, ".npz", ".csv")
    f = reading.objective(objective, param, variables)
    if scheme is None and algorithm is None and (flow or damping):
        raise InputError("a flow needs a --scheme to be iterated, such as symplectic_euler")
    system = reading.system(
        f, flow, damping, scheme, algorithm or (None if scheme else "gradient_descent")
    )
    if save_every is None and out is None and (max_steps or 0) > 1e6:
        save_every = 1000  # nobody will see the samples
    settings = reading.given(
        max_steps=max_steps, gtol=gtol, ftol=ftol, xtol=xtol, save_every=save_every
    )
    start = reading.start(x0, v0, p0)
    run = fo.iterate(
        system, step=reading.number_or_text(step), backend=backend, **start, **settings
    )
    _finish_run(run, out, as_json)


def control(
    objective: opt.Formula,
    x0: opt.Start,
    steps: Annotated[int | None, opt.option("N", "The horizon of the discrete problem.")] = None,
    t_end: Annotated[float | None, opt.number("T", "That of the continuous problem.")] = None,
    weight: Annotated[
        str, opt.option("MATRIX", "The price of motion: 1 (the default), 1,4 or 2,1;1,2.", "--R")
    ] = "1",
    guess: Annotated[str | None, opt.option("POINT", "Where the first path heads.")] = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Find the path that minimises the sum of f and the effort u'Ru/2."""
    reading.check_output(out, ".npz", ".csv")
    if (steps is None) == (t_end is None):
        raise InputError(
            "give either --steps for the discrete problem or --t-end for the continuous"
        )
    f, R = reading.objective(objective, param, variables), reading.matrix("--R", weight)
    start, target = reading.point("--x0", x0), reading.point("--guess", guess)
    path = fo.optimal_control(f, start, R, steps, t_end, guess=target)
    finish(
        as_json,
        run_data(path) | {"settings": path.settings},
        f"{path}{save(path, out)}",
        path.success,
    )


def _finish_run(run: Any, out: Path | None, as_json: bool) -> None:
    facts = str(run).split("\n", 1)[1]
    text = f"{run.system}\n{facts}" + save(run, out)
    finish(as_json, run_data(run) | {"settings": run.settings}, text, run.success)


def save(result: Any, out: Path | None) -> str:
    """Write a result if a file was named, and return a line that says so."""
    if out is None:
        return ""
    (result.to_csv if out.suffix.lower() == ".csv" else result.save)(out)
    return f"\nwrote {out}"
