"""The two sides of a model such as "level = a exp(-b time)"."""

from __future__ import annotations

import re
from typing import NamedTuple

from flowopt.errors import InputError, brief
from flowopt.reading.builtins import builtin
from flowopt.reading.options import as_call
from flowopt.reading.phrases import Phrase
from flowopt.reading.tables.naming import names_in

_EQUALS = ("=", "≈", r"\approx")
# What only a formula over whole arrays has: a sum, a norm, a product of vectors or a transpose.
_OVER_ARRAYS = re.compile(
    r"(?<![a-z])(?:sum|prod|norm|dot|mean|logsumexp|[lr]?Vert|langle|top)(?![a-z])"
    r"|[Σ∑∏‖∥⟨@ᵀ]|\\\||\|\||\^\{?T\b"
)


class Model(NamedTuple):
    measured: str
    predicted: str


def as_model(formula: str) -> Model | None:
    """None for a formula that is an objective as it stands, with a head or without."""
    sides = Phrase.of(formula.strip().strip("$")).split(*_EQUALS)
    if len(sides) == 1 or _OVER_ARRAYS.search(formula):
        return None
    if len(sides) > 2 or not all(sides):
        raise InputError(
            f"{brief(formula)} is no model; write a column, one = and a formula, as y = a x + b"
        )
    measured, predicted = (side.text for side in sides)
    call = as_call(measured)
    if (
        call
        and not builtin(call.name)
        and set(names_in(call.inside.text)) <= {*names_in(predicted)}
    ):
        measured = call.name  # as in level(time) = …
    return Model(measured, predicted)
