"""`flowopt lyapunov`: observing, proving and certifying."""

import numbers
from typing import Annotated

import flowopt as fo
from flowopt.accepts import Candidate
from flowopt.cli import building
from flowopt.cli import options as opt
from flowopt.cli.output import check_data, finish, run_data
from flowopt.errors import InputError
from flowopt.reading.numbers import point

_T_END = 10  # of a flow's run, unless given

Number = float | None


def lyapunov(
    objective: opt.MaybeFormula = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    algorithm: opt.AlgorithmName = None,
    damping: opt.Damping = None,
    candidate: Annotated[
        str | None, opt.option("FORMULA", "The candidate. Default: the system's energy.", "--V")
    ] = None,
    step: Annotated[Number, opt.number("NUMBER", "The algorithm's step.")] = None,
    x0: Annotated[str | None, opt.option("POINT", "Also observe V on a run from here.")] = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    t_end: Annotated[Number, opt.number("NUMBER", "When a flow's run stops. Default: 10.")] = None,
    max_steps: opt.MaxSteps = None,
    x_star: Annotated[str | None, opt.option("POINT", "The point that V calls x*.")] = None,
    assume: Annotated[str | None, opt.option("CLASS", "Assume of f that it is: convex.")] = None,
    mu: Annotated[Number, opt.number("NUMBER", "Assume f is so strongly convex.")] = None,
    smoothness: Annotated[Number, opt.number("NUMBER", "Assume f is so smooth.", "--L")] = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    as_json: opt.Json = False,
) -> None:
    """Prove or refute that V does not increase, or find a V and its rate.

    With --mu and no --V, it searches for a certificate over the whole class of functions.
    The exit status is 1 if V is refuted or seen to rise, or if no certificate is found.
    """
    builder = building.Builder(objective, param, variables, data, n, [flow, algorithm], step_name)
    f, system = builder.f, builder.system(flow, damping, scheme, algorithm)
    star = point("--x-star", x_star)
    if isinstance(system, fo.Algorithm):
        kind, strays = "an algorithm", building.given(t_end=t_end)
    else:
        kind, strays = "a flow", building.given(step=step, max_steps=max_steps)
    if strays:
        raise InputError(f"{building.flag(next(iter(strays)))} does not apply to {kind}")
    if x0 is None and building.given(v0=v0, p0=p0, t_end=t_end, max_steps=max_steps):
        raise InputError("a run needs a start; give --x0")
    if x0 is not None and f is None:
        raise InputError("a run from --x0 needs an objective, such as 'x^2'")

    V: Candidate | None = candidate
    facts: dict[str, object] = {"system": system.name, "rule": system.text()}
    if mu is not None and candidate is None:
        found = fo.lyapunov.certify(system, mu, smoothness, step)
        V, sound, blocks = found.V, bool(found), [str(found)]
        facts["certificate"] = _plain_fields(
            found, "rate", "quadratic_rate", "V", "reason", "evidence"
        )
    else:
        stated = building.given(assume=assume, mu=mu, L=smoothness, step=step, x_star=star)
        proof = fo.lyapunov.prove(system, V, **stated)
        sound, blocks = proof.verdict != "refuted", [str(system), str(proof)]
        names = ("V", "verdict", "reason", "evidence", "assumptions", "witness", "derivative")
        facts["proof"] = _plain_fields(proof, *names, "positive_definite")
    if x0 is not None:
        start = building.start(x0, v0, p0)
        if isinstance(system, fo.Algorithm):
            run = fo.iterate(system, step=step, **start, **building.given(max_steps=max_steps))
        else:
            run = fo.simulate(system, t_end=_T_END if t_end is None else t_end, **start)
        seen = fo.lyapunov.check(run, V, x_star=star)
        sound = sound and seen.holds and run.success
        blocks.append(f"the run {run.status}: {run.message}\n{seen}")
        facts |= {"run": run_data(run), "check": check_data(seen)}
    finish(as_json, facts | {"success": sound}, "\n\n".join(blocks), sound)


def _plain_fields(result: object, *names: str) -> dict[str, object]:
    return {name: _plain(getattr(result, name)) for name in names}


def _plain(value: object) -> object:
    """Formulas as text, and exact numbers as floats."""
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if value is None or isinstance(value, int | float):
        return value
    return float(value) if isinstance(value, numbers.Rational) else str(value)
