"""The ranges that a caller gives to parameters, to the clocks and to the states."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from flowopt.errors import InputError, brief, real
from flowopt.lyapunov.candidate import vocabularies
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.rules import Expr, k, t
from flowopt.rules.expression import constant
from flowopt.systems.spec import AlgorithmSpec, SystemSpec

_PARAMETERS = ("setting", "parameter")  # the roles of a system's own, and of its objective's


def exact(name: str, given: object) -> Fraction:
    """A number as rules read it, so that 0.1 is one tenth."""
    return given if isinstance(given, Fraction) else Fraction(constant(real(name, given)).data)


def read_range(name: str, given: Sequence[object]) -> Range:
    if len(given) != 2:
        raise InputError(f"the range of {name} must be (low, high), not {brief(given)}")
    low, high = _end(name, given[0], -math.inf), _end(name, given[1], math.inf)
    if low >= high:
        raise InputError(f"the range of {name} must have low < high, not {brief(given)}")
    return Range(low, high)


def _end(name: str, given: object, unbounded: float) -> Fraction | float:
    return unbounded if given is None or given == unbounded else exact(name, given)


def meaning(system: SystemSpec, name: str) -> Expr | None:
    """What a name already stands for in V, unless that is a parameter."""
    scopes = [vocabulary.names for vocabulary in vocabularies(system)]
    found = next((words[name] for words in scopes if name in words), None)
    is_parameter = found is not None and found.op == "symbol" and found.data[0] in _PARAMETERS
    return None if is_parameter else found


def restriction(system: SystemSpec, name: str, word: Expr, given: object) -> dict[Expr, Range]:
    """A range for t, k or a state, which goes on changing. That of a vector is for each entry."""
    whole = word.args[0] if word.op == "component" else word
    if isinstance(system, AlgorithmSpec) and word is system.step:
        raise InputError(f"{name} is the step; give it with step=, not in parameters")
    if whole is not t and whole is not k and whole not in system.rule:
        raise InputError(f"{name} already has a meaning in V, and cannot be a parameter")
    if given is None:
        return {}
    if not isinstance(given, tuple | list):
        raise InputError(
            f"{name} changes along a run, so it takes a range (low, high), not a value"
        )
    span = read_range(name, given)
    if word is k:
        high = math.floor(span.high) if span.has_high else span.high
        span = Range(math.ceil(max(span.low, 0)), high)
    if not word.rank:
        return {word: span}
    if system.objective is None:
        raise InputError(f"a range for the entries of {name} needs a concrete objective")
    return {word[i]: span for i in range(system.objective.n)}


def overlap(name: str, first: Range, second: Range) -> Range:
    low, is_open = max((first.low, first.open), (second.low, second.open))
    high, is_closed = min((first.high, not first.open_high), (second.high, not second.open_high))
    if low > high or (low == high and (is_open or not is_closed)):
        raise InputError(f"the range of {name} holds no value that {name} can take")
    return Range(low, high, is_open, not is_closed)


def worded_range(name: str, span: Range) -> str:
    words = name
    if span.has_low:
        words = f"{float(span.low):.12g} {'<' if span.open else '≤'} {words}"
    if span.has_high:
        words = f"{words} {'<' if span.open_high else '≤'} {float(span.high):.12g}"
    return words
