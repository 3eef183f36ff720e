"""`flowopt race`: which method is best here."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import flowopt as fo
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_output, fields, finish, run_data
from flowopt.errors import InputError
from flowopt.faces import spec_of
from flowopt.reading.numbers import number_or_text, point

_USUAL = ("gradient_descent", "heavy_ball", "nesterov", "adam", "scipy:L-BFGS-B")
_USUAL_WITH_PENALTY = ("proximal_gradient", "fista", "fista(restart=true)", "scipy:L-BFGS-B")
_USUAL_FOR_MIN_MAX = (
    "descent_ascent",
    "descent_ascent(alternating=true)",
    "extragradient",
    "optimistic",
)
_METHOD = (
    "An algorithm such as 'heavy_ball(momentum=0.5)', a recurrence, or scipy:BFGS. Its step is "
    "tuned, unless it is given as in 'adam @ 0.01'. May be repeated. Default: the usual methods."
)
_STARTS = "So many random starts, or a file with one in each row, for a performance profile."
_TOLERANCE = "The share of f0 - f* that may be left. Default: 1e-6."
_F_STAR = "The least value of f. Default: the problem's own, or else the lowest found."
_COSTS = (
    "updates function_calls gradient_calls hessian_calls hessian_products proximal_calls work time"
)


def race(
    objective: opt.Formula,
    x0: Annotated[
        list[str] | None, opt.option("POINT", "The start, such as -1.5,2. May be repeated.")
    ] = None,
    algorithm: Annotated[list[str] | None, opt.option("NAME|TEXT", _METHOD)] = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeNames = None,
    damping: opt.Damping = None,
    tolerance: Annotated[float | None, opt.number("NUMBER", _TOLERANCE)] = None,
    f_star: Annotated[float | None, opt.number("NUMBER", _F_STAR)] = None,
    max_steps: Annotated[
        float | None, opt.number("COUNT", "The most updates of a run. Default: 100000.")
    ] = None,
    starts: Annotated[str | None, opt.option("COUNT|FILE", _STARTS)] = None,
    domain: Annotated[str | None, opt.option("BOX", "The box for random starts: -2,2.")] = None,
    seed: Annotated[int | None, opt.option("NUMBER", "Of the random starts. Default: 0.")] = None,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    out: Annotated[Path | None, opt.option("FILE", "Write an HTML report.")] = None,
    as_json: opt.Json = False,
) -> None:
    """Run several methods to one tolerance, and count what each costs."""
    from flowopt.cli.starts import chosen
    from flowopt.racing.by_scipy import is_scipy
    from flowopt.racing.entrants import numbered

    check_output(out, ".html", ".htm")
    if bool(x0) == (starts is not None):
        raise InputError("give the start as --x0, or several as --starts, and not both")
    if starts is None and (domain is not None or seed is not None):
        raise InputError("--domain and --seed are for random --starts")
    if (flow or damping) and not scheme:
        raise InputError("a flow races as an algorithm; give it a --scheme such as explicit_euler")
    rules = [_with_step(text) for listed in algorithm or () for text in _entries(listed)]
    texts = [flow, *(text for text, _ in rules if not is_scipy(text))]
    builder = building.Builder(
        objective, param, variables, data, n, texts, step_name, penalty=penalty, maximize=maximize
    )
    f = builder.objective
    if not rules and not scheme:
        usual = _USUAL_FOR_MIN_MAX if maximize else _USUAL_WITH_PENALTY if penalty else _USUAL
        rules = [(text, None) for text in usual]
    methods = [
        (text, (text if is_scipy(text) else builder.algorithm(text), step)) for text, step in rules
    ]
    for text, step in (_with_step(text) for listed in scheme or () for text in _entries(listed)):
        methods.append((text, (building.discretized(builder.flow(flow, damping), text), step)))

    settings = building.given(tolerance=tolerance, f_star=f_star, max_steps=max_steps)
    if starts is not None:
        settings["x0"] = chosen(spec_of(f), starts, domain, seed)
    else:
        points = [point("--x0", text) for text in x0 or ()]
        settings["x0"] = points if len(points) > 1 else points[0]
    found = fo.race(f, numbered(methods), **settings, **builder.form.keywords)

    if isinstance(found, fo.Race):
        races, facts = [found], _race_data(found)
    else:
        races = [*found.races.values()]
        each_race = {name: _race_data(each) for name, each in found.races.items()}
        facts = {"ratios": found.ratios(), "races": each_race}
    success = all(each.winner is not None for each in races)
    facts = {"objective": str(f), "success": success, **facts}
    facts["report"] = out and str(found.report(out))
    finish(as_json, facts, f"{found}\n\nwrote {out}" if out else found, success)


def _entries(listed: str) -> list[str]:
    """Names may share an option, with commas between them. A recurrence stands alone."""
    from flowopt.reading.options import as_call, each

    entries = each([listed])
    names = (_with_step(entry)[0].rpartition(":")[2] for entry in entries)
    return entries if all(map(as_call, names)) else [listed]


def _with_step(text: str) -> tuple[str, float | None]:
    method, sign, last = text.rpartition("@")
    step = number_or_text(last.strip()) if sign else None
    return (method.strip(), step) if isinstance(step, float) else (text.strip(), None)


def _race_data(found: "fo.Race") -> dict[str, object]:
    spec, runs, tuning = spec_of(found), found.runs, found.tuning
    costs = {cost: getattr(found, cost) for cost in _COSTS.split()}
    methods = {
        name: {
            "reached": outcome.reached,
            "reason": outcome.reason or None,
            "step": outcome.step,
            **{cost: by_name[name] for cost, by_name in costs.items()},
            "calls_are_estimated": outcome.is_estimated,
            "loop": outcome.loop or None,
            "tuning": asdict(tuning[name]) if name in tuning else None,
            "run": run_data(runs[name]) if name in runs else None,
        }
        for name, outcome in spec.outcomes.items()
    }
    facts = {"x0": spec.x0, "f0": spec.goal.first, "tolerance": spec.goal.tolerance}
    facts |= fields(found, "f_star", "f_star_origin", "winner", "passing")
    return {**facts, "doubts": spec.doubts(), "methods": methods}
