"""A user's own penalty, from its value and its proximal map as text, rules or Python functions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, listing, real
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules.expression import RANK_NAMES, SCALAR, VECTOR, ZERO, Expr, constant, node, walk
from flowopt.rules.functions import where
from flowopt.rules.language import parameter, x
from flowopt.rules.proximal import POINT, STEP, WORDS, Definition
from flowopt.rules.rewriting import operations, substitute, symbols

Part: TypeAlias = "str | Expr | Callable[..., ArrayLike]"


@dataclass(frozen=True, repr=False)
class Callback:
    """A Python function as the data of a node. It gets a copy of the point, and its parameters."""

    function: Callable[..., ArrayLike]
    what: str
    rank: int
    names: tuple[str, ...]

    def __call__(self, point: Array, *numbers: float) -> Array:
        shape = point.shape * self.rank
        if not np.isfinite(point).all():
            return np.full(shape, math.nan)[()]
        first = len(numbers) - len(self.names)
        options = dict(zip(self.names, numbers[first:], strict=True))
        found = self.function(np.array(point, dtype=float), *numbers[:first], **options)
        result = np.asarray(found)
        if result.dtype.kind not in "iuf" or result.size != math.prod(shape):
            wanted = f"{len(point)} numbers" if self.rank else "a number"
            raise InputError(f"{self.what} must return {wanted}, not {brief(found)}")
        return result.astype(float).reshape(shape)[()]

    def __repr__(self) -> str:
        """The same in every process, since it is part of a rule's fingerprint."""
        return str(getattr(self.function, "__qualname__", type(self.function).__name__))


def own_penalty(
    value: Part | None, prox: Part, parameters: Mapping[str, float] | None, name: str
) -> PenaltySpec:
    """The arguments are those of `Penalty`."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict such as {{'w': 0.5}}, not {brief(parameters)}")
    values = {key: real(key, number) for key, number in (parameters or {}).items()}
    if taken := values.keys() & {"x", "y", "s"}:
        raise InputError(f"{listing(sorted(taken))} is the point or the step; rename the parameter")
    mapped = _rule(prox, "the proximal map", (POINT, STEP), VECTOR, values)
    height = (
        ZERO if value is None else _rule(value, "the penalty's value", (POINT,), SCALAR, values)
    )
    nearest = substitute(mapped, {STEP: 1}) if value is None else None
    if callable(value) or constant(math.inf) in walk([height]):  # it may hold a constraint
        is_outside = height >= math.inf
        nearest = where(is_outside, substitute(mapped, {STEP: 1}), POINT)
        height = where(is_outside, 0, height)
    definition = Definition(height, mapped, tuple(map(parameter, values)), is_set=value is None)
    return PenaltySpec(name=str(name), definition=definition, parameters=values, nearest=nearest)


def _rule(
    given: Part, what: str, formals: tuple[Expr, ...], rank: int, values: Mapping[str, float]
) -> Expr:
    if callable(given):
        call = Callback(given, what, rank, tuple(values))
        return node("callback", (*formals, *map(parameter, values)), rank, call)
    return in_point_and_step(given, what, formals, rank, values)


def in_point_and_step(
    given: object, what: str, formals: tuple[Expr, ...], rank: int, values: Mapping[str, float]
) -> Expr:
    """Text, in which the point is x or y and the step s; or a rule in x and any step."""
    if isinstance(given, str):
        found = _read(given, what, values)
    elif isinstance(given, Expr):
        found = substitute(given, {x: POINT, **dict.fromkeys(symbols([given], "step"), STEP)})
    else:
        raise InputError(f"{what} must be text, a rule or a function, not {brief(given)}")
    if operations([found]) & {"f", *WORDS}:
        raise InputError(f"{what} cannot use f, g or prox")
    known = {*formals, *map(parameter, values)}
    if strays := [leaf for leaf in symbols([found]) if leaf not in known]:
        raise InputError(f"{what} uses {listing(strays)}; give it a value in parameters")
    if found.rank != rank:
        raise InputError(f"{what} must be a {RANK_NAMES[rank]}, not a {RANK_NAMES[found.rank]}")
    return found


def _read(text: str, what: str, values: Mapping[str, float]) -> Expr:
    # Their lexemes are slow to make, and the built-in penalties need none.
    from flowopt.reading.equations.settings import Settings
    from flowopt.reading.equations.spelling import EquationText
    from flowopt.reading.equations.words import EquationParser
    from flowopt.reading.reader import parsed

    names = {"x": POINT, "y": POINT, "s": STEP}
    parser = EquationParser(EquationText(text, what), names, Settings(values, ()))
    return parsed(parser, lambda reader: reader.sides()[-1])
