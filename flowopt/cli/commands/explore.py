"""`flowopt explore`: the explorer, in a browser."""

import contextlib
import sys
import time
import webbrowser
from dataclasses import replace
from typing import Annotated

from flowopt.catalogue import posed
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import emit
from flowopt.errors import InputError
from flowopt.reading.numbers import number, point
from flowopt.reading.options import assignments, each

_OBJECTIVE = "A formula or a problem to show first. Another can be typed on the page."


def explore(
    objective: Annotated[str | None, opt.Argument("[OBJECTIVE]", _OBJECTIVE)] = None,
    algorithm: opt.AlgorithmName = None,
    flow: Annotated[str | None, opt.option("NAME|TEXT", "A flow, or its equation.")] = None,
    scheme: opt.SchemeName = None,
    x0: Annotated[str | None, opt.option("POINT", "The first start, such as -1.5,2.")] = None,
    step: Annotated[float | None, opt.number("NUMBER", "The first step.")] = None,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    port: Annotated[int, opt.option("PORT", "Where to listen. Default: 0, any free port.")] = 0,
    no_browser: Annotated[bool, opt.switch("Only print the address.")] = False,
) -> None:
    """Open a page on which to drag the start, the step and the parameters."""
    from flowopt.explorer.opening import Explorer
    from flowopt.explorer.scene import Request

    if algorithm and (flow or scheme):
        raise InputError("give --algorithm, or --flow with --scheme, and not both")
    # The page has no field for these three, so it gets the objective ready made.
    is_built = bool(variables or data or n)
    f = building.Builder(objective, param, variables, data, n, [flow, algorithm]).f
    form = posed(None, penalty, None)
    form = replace(form, maximize=tuple(each(maximize)))
    pairs = assignments("--param", each(param))
    start = point("--x0", x0)
    request = replace(
        Request(),
        parameters=tuple((name, number(name, value)) for name, value in pairs.items()),
        **building.given(
            objective=f if is_built else objective,
            method=algorithm
            or flow
            or (f"{form.usual_flow} flow" if scheme else form.usual_algorithm),
            scheme=scheme,
            penalty=penalty,
            maximize=", ".join(form.maximize),
            start=None if start is None else tuple(start),
            step=step,
        ),
    )
    with contextlib.closing(Explorer(request, port, in_notebook=False)) as explorer:
        emit(f"The explorer is at {explorer.url}\nPress Ctrl-C to stop it.")
        sys.stdout.flush()
        if not no_browser:
            webbrowser.open(explorer.url)
        while True:
            time.sleep(1)  # unlike a wait on a lock, Ctrl-C ends this on Windows too
