"""`flowopt control`: the optimal path from one start."""

from typing import Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_output, finish, run_data, save
from flowopt.errors import InputError
from flowopt.reading.numbers import matrix, point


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
    data: opt.Data = None,
    n: opt.Size = None,
    out: opt.Samples = None,
    as_json: opt.Json = False,
) -> None:
    """Find the path that minimises the sum of f and the effort u'Ru/2."""
    check_output(out, ".npz", ".csv")
    if (steps is None) == (t_end is None):
        raise InputError(
            "give either --steps for the discrete problem or --t-end for the continuous"
        )
    f = building.Builder(objective, param, variables, data, n).objective
    R = matrix("--R", weight)
    start, target = point("--x0", x0), point("--guess", guess)
    path = fo.optimal_control(f, start, R, steps, t_end, guess=target)
    facts = run_data(path) | {"settings": path.settings}
    finish(as_json, facts, f"{path}{save(path, out)}", path.success)
