"""`flowopt iterate`: one run of an algorithm."""

from typing import Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_output, finish_run
from flowopt.errors import InputError
from flowopt.reading.numbers import number_or_text

# Without --out nobody sees the samples, so a long run keeps few of them.
_LONG_RUN, _UNSEEN_THINNING = 1e6, 1000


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
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    backend: opt.Backend = "auto",
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Run an algorithm, or a flow under a scheme."""
    check_output(out, ".npz", ".csv")
    texts = [flow, algorithm]
    builder = building.Builder(
        objective, param, variables, data, n, texts, step_name, penalty=penalty, maximize=maximize
    )
    if not (scheme or algorithm):
        if flow or damping:
            raise InputError("a flow needs a --scheme to be iterated, such as symplectic_euler")
        algorithm = builder.form.usual_algorithm
    system = builder.system(flow, damping, scheme, algorithm or None)
    assert isinstance(system, fo.Algorithm)
    if save_every is None and out is None and (max_steps or 0) > _LONG_RUN:
        save_every = _UNSEEN_THINNING
    settings = building.given(
        max_steps=max_steps, gtol=gtol, ftol=ftol, xtol=xtol, save_every=save_every, backend=backend
    )
    start = building.start(x0, v0, p0)
    run = fo.iterate(system, step=number_or_text(step), **start, **settings)
    finish_run(run, out, as_json, by_name=data is not None)
