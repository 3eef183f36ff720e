"""`flowopt compare`: iterates beside their flow."""

from pathlib import Path
from typing import Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_data, check_output, finish, run_data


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
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    backend: opt.Backend = "auto",
    out: Annotated[Path | None, opt.option("FILE", "Write an HTML report.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Set iterates beside their flow: error, order and energy."""
    check_output(out, ".html", ".htm")
    texts = [flow, *(algorithm or ())]
    builder = building.Builder(
        objective, param, variables, data, n, texts, step_name, penalty=penalty, maximize=maximize
    )
    f, origin = builder.objective, builder.flow(flow, damping)
    methods = [method for _, method in builder.methods(origin, scheme, algorithm)]
    settings = building.start(x0, v0, p0) | building.given(step=step, t_end=t_end, backend=backend)
    found = fo.compare(origin, methods or ["explicit_euler"], **settings)
    facts = {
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
    finish(as_json, facts, f"{found}\n\nwrote {out}" if out else found, found.success)
