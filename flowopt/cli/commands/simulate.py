"""`flowopt simulate`: one run of a flow."""

from typing import Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_output, finish_run
from flowopt.reading.options import tolerances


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
        opt.option("NAME", "compiled (the default), LSODA, Radau, BDF, DOP853, RK45 or RK23."),
    ] = None,
    rtol: opt.Rtol = None,
    atol: opt.Atol = None,
    max_step: opt.MaxStep = None,
    first_step: opt.FirstStep = None,
    gtol: opt.Gtol = None,
    event: Annotated[
        list[str] | None, opt.option("FORMULA", "Stop when this holds: 'x = 0.5'. May be repeated.")
    ] = None,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    backend: opt.Backend = "auto",
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Integrate a flow, to a given time or to rest."""
    check_output(out, ".npz", ".csv")
    builder = building.Builder(
        objective, param, variables, data, n, [flow], penalty=penalty, maximize=maximize
    )
    system = builder.flow(flow, damping)
    settings = building.given(
        t0=t0,
        method=method,
        rtol=rtol,
        atol=tolerances(atol),
        max_step=max_step,
        first_step=first_step,
        gtol=gtol,
        events=event or None,
        backend=backend,
    )
    run = fo.simulate(system, t_end=t_end, **building.start(x0, v0, p0), **settings)
    finish_run(run, out, as_json, by_name=data is not None)
