"""How a command declares its options, and those that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import click

from flowopt.errors import brief
from flowopt.reading.numbers import number_or_text


class Argument(NamedTuple):
    metavar: str
    text: str


class Option(NamedTuple):
    """Unless they are given, its spelling and its reading follow from the annotated argument."""

    metavar: str
    text: str
    spelling: str | None = None
    read: Callable[[object], object] | None = None


def option(metavar: str, text: str, spelling: str | None = None) -> Option:
    return Option(metavar, text, spelling)


def switch(text: str, spelling: str | None = None) -> Option:
    """An option that takes no value."""
    return Option("", text, spelling)


def number(metavar: str, text: str, spelling: str | None = None) -> Option:
    """An option that takes a number in any spelling: 0.05, 1/20 or 2pi."""
    return Option(metavar, text, spelling, _number)


def _number(given: object) -> float:
    if not isinstance(value := number_or_text(str(given)), float):
        raise click.BadParameter(f"{brief(given)} is not a number such as 0.05, 1e-3 or 1/20")
    return value


_OBJECTIVE = "A formula such as '(1-x)^2 + 100(y-x^2)^2', or a problem such as 'rosenbrock(n=3)'."
_SCHEME = "A scheme to discretise the flow with, such as rk4 or 'lie_series(order=3)'."
_ALGORITHM = (
    "An algorithm, such as adam or 'heavy_ball(momentum=0.5)', "
    "or its recurrence: 'x_{k+1} = x_k - s grad f(x_k)'."
)
_FLOW = (
    "A flow, such as whiplash or 'heavy_ball(gamma=0.5)', "
    "or its equation: \"x'' + (3/t) x' + grad f(x) = 0\". Default: gradient."
)
_PENALTY = "A term g to add to f, or a constraint: 'l1(0.1)', 'box(0, 1)', 'ball(2)' or simplex."
_DATA = "A CSV or text table, or an .npz of arrays. A model such as 'y = a x + b' is fitted to it."

Formula = Annotated[str, Argument("OBJECTIVE", _OBJECTIVE)]
MaybeFormula = Annotated[
    str | None,
    Argument("[OBJECTIVE]", f"{_OBJECTIVE} Without it, a generic f."),
]
FlowName = Annotated[str | None, option("NAME|TEXT", _FLOW)]
Damping = Annotated[str | None, option("FORMULA", "The damping of an inertial flow: '3/t'.")]
SchemeName = Annotated[str | None, option("NAME", _SCHEME)]
SchemeNames = Annotated[list[str] | None, option("NAME", f"{_SCHEME} May be repeated.")]
AlgorithmName = Annotated[str | None, option("NAME|TEXT", _ALGORITHM)]
AlgorithmNames = Annotated[list[str] | None, option("NAME|TEXT", f"{_ALGORITHM} May be repeated.")]
Values = Annotated[
    list[str] | None,
    option("NAME=VALUE", "A parameter of the formula or of a typed rule. May be repeated."),
]
PenaltyName = Annotated[str | None, option("NAME", _PENALTY)]
Maximize = Annotated[
    list[str] | None, option("NAMES", "The variables to maximise over, in a min-max problem: y.")
]
Variables = Annotated[str | None, option("NAMES", "The order of the variables: y,x.")]
Data = Annotated[Path | None, option("FILE", _DATA)]
Size = Annotated[float | None, number("COUNT", "The n of a formula with sums, or of a problem.")]
StepName = Annotated[
    str | None, option("NAME", "What a typed recurrence calls its step, if not s or h.")
]
Start = Annotated[str, option("POINT", "The start, such as -1.5,2.")]
Velocity = Annotated[str | None, option("POINT", "The first velocity. Default: at rest.")]
Costate = Annotated[str | None, option("POINT", "The first costate of a Hamiltonian flow.")]
Step = Annotated[str | None, option("NUMBER", "The algorithm's step, or a schedule in k.")]
EndTime = Annotated[float, number("NUMBER", "The time to stop at.")]
MaybeEndTime = Annotated[
    float | None, number("NUMBER", "The time at which a flow stops. Default: when it rests.")
]
MaxSteps = Annotated[float | None, number("COUNT", "The most updates. Default: 10000.")]
Gtol = Annotated[float | None, number("NUMBER", "Stop at this gradient norm; 0 turns it off.")]
Ftol = Annotated[float | None, number("NUMBER", "Stop when f changes by at most this.")]
Xtol = Annotated[float | None, number("NUMBER", "Stop when x moves by at most this.")]
Rtol = Annotated[float | None, number("NUMBER", "Relative tolerance. Default: 1e-10.")]
Atol = Annotated[
    str | None,
    option("NUMBERS", "Absolute tolerance: one, one for each entry, or by state as x=1e-9,v=1e-6."),
]
StartTime = Annotated[
    float | None, number("NUMBER", "The first time. Default: 0. An earlier --t-end runs backward.")
]
MaxStep = Annotated[float | None, number("NUMBER", "The integrator's longest step in time.")]
FirstStep = Annotated[float | None, number("NUMBER", "The integrator's first step in time.")]
Backend = Annotated[str, option("NAME", "auto (the default), llvm or numpy.")]
Samples = Annotated[Path | None, option("FILE", "Save the result as .npz or .csv.")]
Json = Annotated[bool, switch("Print strict JSON, and nothing else.", "--json")]
