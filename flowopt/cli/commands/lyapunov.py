"""`flowopt lyapunov`: which question its options ask, and the run that observes the answer."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import flowopt as fo
from flowopt.cli import building, theorems
from flowopt.cli import options as opt
from flowopt.cli.output import check_data, finish, run_data
from flowopt.cli.theorems import Answer, Options
from flowopt.errors import InputError
from flowopt.reading.numbers import number_or_text, point

_T_END = 10  # of a flow's run, unless given

Number = float | None
Text = str | None


class _Question(NamedTuple):
    name: str  # in a refusal
    ask: Callable[..., Answer]
    takes: str  # its options, besides --mu, --L and --step


_PROOF = _Question(
    "a proof", theorems.proof, "V assume x_star where rate factor effort show latex x0"
)
_CERTIFICATE = _Question(
    "--mu and no --V, which ask for a certificate; give --V or --find",
    theorems.certificate,
    "assume x_star x0",
)
_BY_OPTION = {
    "worst_case": _Question("--worst-case", theorems.worst_case, "worst_case measure radius gap"),
    "find": _Question("--find", theorems.finding, "find assume where effort show latex"),
    "conditions": _Question(
        "--conditions", theorems.conditions, "conditions V assume x_star where rate factor effort"
    ),
}
_RIVALS = {
    ("show", "latex"): "each is the whole proof",
    ("rate", "factor"): "one is for a flow and one for an algorithm",
    ("radius", "gap"): "the start has one bound",
    ("where", "x0"): "a run may leave the region",
}


def lyapunov(
    objective: opt.MaybeFormula = None,
    flow: opt.FlowName = None,
    scheme: opt.SchemeName = None,
    algorithm: opt.AlgorithmName = None,
    damping: opt.Damping = None,
    candidate: Annotated[
        Text, opt.option("FORMULA", "The candidate. Default: the system's energy.", "--V")
    ] = None,
    step: Annotated[Text, opt.option("FORMULA", "The algorithm's step: 0.1, or 1/L.")] = None,
    assume: Annotated[Text, opt.option("CLASS", "Assume of f that it is: convex, PL.")] = None,
    mu: Annotated[Text, opt.option("NUMBER|NAME", "Assume f is so strongly convex.")] = None,
    smoothness: Annotated[Text, opt.option("NUMBER|NAME", "Assume f is so smooth.", "--L")] = None,
    x_star: Annotated[Text, opt.option("POINT", "The point that V calls x*.")] = None,
    where: Annotated[
        list[str] | None, opt.option("REGION", "Claim it only here: 't >= 2'. May be repeated.")
    ] = None,
    rate: Annotated[Text, opt.option("FORMULA", "Claim dV/dt <= -rate V along a flow.")] = None,
    factor: Annotated[Text, opt.option("FORMULA", "Claim that a step scales V by this.")] = None,
    effort: Annotated[Number, opt.number("NUMBER", "Multiply the work that is allowed.")] = None,
    show: Annotated[bool, opt.switch("Write the proof out.")] = False,
    latex: Annotated[bool, opt.switch("Write the proof out in LaTeX.")] = False,
    conditions: Annotated[
        Text, opt.option("NAME", "Find the values of this parameter for which V is proved.")
    ] = None,
    find: Annotated[bool, opt.switch("Search for a V, and the best rate that it gives.")] = False,
    worst_case: Annotated[
        Number, opt.number("STEPS", "Find the exact worst case of so many steps.")
    ] = None,
    measure: Annotated[
        Text, opt.option("NAME", "Of a worst case: value, or distance or gradient, both squared.")
    ] = None,
    radius: Annotated[
        Number, opt.number("NUMBER", "A worst case starts so near to x*. Default: 1.")
    ] = None,
    gap: Annotated[Number, opt.number("NUMBER", "Or it starts with f - f* at most this.")] = None,
    x0: Annotated[Text, opt.option("POINT", "Also observe V on a run from here.")] = None,
    v0: opt.Velocity = None,
    p0: opt.Costate = None,
    t_end: Annotated[Number, opt.number("NUMBER", "When a flow's run stops. Default: 10.")] = None,
    max_steps: opt.MaxSteps = None,
    penalty: opt.PenaltyName = None,
    maximize: opt.Maximize = None,
    param: opt.Values = None,
    variables: opt.Variables = None,
    data: opt.Data = None,
    n: opt.Size = None,
    step_name: opt.StepName = None,
    as_json: opt.Json = False,
) -> None:
    """Prove or refute that V does not increase, or find a V, a rate or a worst case.

    With a number for --mu and no --V, it searches for a certificate over the whole class of
    functions. The exit status is 1 if V is refuted or seen to rise, or if a search finds nothing.
    """
    formulas = building.given(mu=mu, L=smoothness, step=step, rate=rate, factor=factor)
    options = {name: number_or_text(text.strip()) for name, text in formulas.items()}
    options |= building.given(V=candidate, assume=assume, x_star=point("--x-star", x_star), x0=x0)
    options |= building.given(where=where, effort=effort, show=show or None, latex=latex or None)
    options |= building.given(conditions=conditions, find=find or None, worst_case=worst_case)
    options |= building.given(measure=measure, radius=radius, gap=gap)
    question = _question(options)
    if objective is not None and (find or worst_case is not None):
        raise InputError(f"{question.name} is about a whole class of f; leave out the objective")

    texts = [flow, algorithm]
    builder = building.Builder(
        objective,
        param,
        variables,
        data,
        n,
        texts,
        step_name,
        _lent(options),
        penalty=penalty,
        maximize=maximize,
    )
    system = builder.system(flow, damping, scheme, algorithm)
    if isinstance(system, fo.Algorithm):
        kind, strays = "an algorithm", building.given(t_end=t_end, rate=rate)
    else:
        kind, strays = "a flow", building.given(step=step, max_steps=max_steps, factor=factor)
    if strays:
        raise InputError(f"{building.flag(next(iter(strays)))} does not apply to {kind}")
    run_options = building.given(v0=v0, p0=p0, t_end=t_end, max_steps=max_steps)
    if x0 is None and run_options:
        raise InputError("a run needs a start; give --x0")
    if x0 is not None and builder.f is None:
        raise InputError("a run from --x0 needs an objective, such as 'x^2'")

    answer = question.ask(system, options)
    if x0 is not None:
        answer = _observed(answer, system, options, run_options | building.start(x0, v0, p0))
    facts = {"system": system.name, "rule": system.text(), **answer.facts, "success": answer.sound}
    finish(as_json, facts, answer.text, answer.sound)


def _question(options: Options) -> _Question:
    """Options that it has no use for are refused."""
    question = next((each for name, each in _BY_OPTION.items() if name in options), None)
    question = question or (_CERTIFICATE if _asks_for_a_certificate(options) else _PROOF)
    taken = ["mu", "L", "step", *question.takes.split()]
    if strays := [name for name in options if name not in taken]:
        stray = building.flag(strays[0])
        if strays[0] in _BY_OPTION["worst_case"].takes.split():
            raise InputError(f"{stray} goes only with --worst-case")
        raise InputError(f"{stray} does not go with {question.name}")
    for pair, why in _RIVALS.items():
        if options.keys() >= set(pair):
            first, second = map(building.flag, pair)
            raise InputError(f"give {first} or {second}, not both: {why}")
    return question


def _asks_for_a_certificate(options: Options) -> bool:
    if not isinstance(options.get("mu"), float) or options.keys() & {"V", "rate", "factor"}:
        return False
    if "assume" not in options:
        return True
    from flowopt.lyapunov.proving.stated import read_class

    return "PL" not in read_class(options["assume"], None, None).words  # whose μ is another one


def _lent(options: Options) -> dict[str, float | None]:
    """What a typed rule may name with no --param. None leaves a name without a value."""
    lent: dict[str, float | None] = {}
    for name in ("mu", "L"):
        if name in options:
            given = options[name]
            lent |= {given: None} if isinstance(given, str) else {name: given}
    if "worst_case" in options:
        lent = {"L": None, "N": None} | lent
    if options.get("conditions") not in (None, "step", "s", "h"):
        lent[options["conditions"]] = None
    return lent


def _observed(
    answer: Answer, system: "fo.Flow | fo.Algorithm", options: Options, run_options: Options
) -> Answer:
    if isinstance(system, fo.Algorithm):
        run = fo.iterate(system, **theorems.as_numbers(options, "step"), **run_options)
    else:
        run = fo.simulate(system, **{"t_end": _T_END, **run_options})
    claim = theorems.as_numbers(options, "rate", "factor")
    seen = fo.lyapunov.check(run, answer.V, x_star=options.get("x_star"), **claim)
    return Answer(
        answer.facts | {"run": run_data(run), "check": check_data(seen)},
        f"{answer.text}\n\nthe run {run.status}: {run.message}\n{seen}",
        answer.sound and seen.holds and run.success,
    )
