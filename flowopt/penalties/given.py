"""A penalty as a caller may give it: the object, or text such as "box(0, [1, 2])"."""

from __future__ import annotations

import inspect
from collections.abc import Callable

from flowopt.errors import InputError, brief, call_with_options, choose
from flowopt.faces import spec_of
from flowopt.penalties.penalty import Penalty
from flowopt.penalties.spec import PenaltySpec
from flowopt.penalties.standard import ball, box, l1, simplex
from flowopt.reading.options import as_call

BUILT_IN: dict[str, Callable[..., Penalty]] = {
    "l1": l1,
    "box": box,
    "ball": ball,
    "simplex": simplex,
}


def read_penalty(text: str) -> Penalty:
    """A built-in penalty by its name, with its arguments in order or by name."""
    found = as_call(text)
    if found is None:
        raise InputError(f"{brief(text)} is no penalty; write one as l1(0.1) or box(0, [1, 2])")
    function = choose("penalty", found.name.lower(), BUILT_IN)
    options = found.options(list(inspect.signature(function).parameters))
    numbers = {name: _with_infinities(given) for name, given in options.items()}
    return call_with_options(found.name, function, **numbers)


def _with_infinities(given: object) -> object:
    if isinstance(given, list):
        return [_with_infinities(entry) for entry in given]
    if isinstance(given, str):
        word = given.lower().replace("−", "-").replace("∞", "inf").replace(" ", "")
        if word.lstrip("+-") in ("inf", "infinity", "oo"):
            return float("-inf" if word.startswith("-") else "inf")
    return given


def as_penalty(given: Penalty | PenaltySpec | str | None) -> PenaltySpec | None:
    if given is None or isinstance(given, PenaltySpec):
        return given
    if isinstance(given, str):
        return spec_of(read_penalty(given))
    if not isinstance(given, Penalty):
        raise InputError(f"a penalty is one such as penalties.l1(0.1), not {brief(given)}")
    return spec_of(given)
