"""The region of a claim: reading its inequalities, and telling which are plain ranges."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeAlias

from flowopt.errors import InputError, brief
from flowopt.lyapunov.proving.algebra.forms import Forms, UndecidedChoiceError
from flowopt.lyapunov.proving.algebra.ranges import Range
from flowopt.lyapunov.proving.algebra.work import GLANCE, Budget, LimitError
from flowopt.reading.reader import read_conditions
from flowopt.reading.vocabularies import Vocabulary
from flowopt.rules import Expr, k
from flowopt.rules.expression import FALSE, TRUE
from flowopt.rules.rewriting import symbols

Where: TypeAlias = str | Sequence[str]

_MOST_INEQUALITIES = 50  # far more than a theorem has; each is a fact for the solver


def read_region(where: Where | None, vocabularies: Sequence[Vocabulary]) -> list[Expr]:
    """Inequalities a < b and a ≤ b between scalars, which all hold."""
    if where is None:
        return []
    found = []
    for given in where if isinstance(where, list | tuple) else [where]:
        for condition in read_conditions(given, vocabularies, "where"):
            found += _inequalities(condition, given)
    if len(found) > _MOST_INEQUALITIES:
        raise InputError(f"where takes at most {_MOST_INEQUALITIES} inequalities")
    return found


def _inequalities(condition: Expr, given: object) -> list[Expr]:
    if condition is TRUE or condition is FALSE:
        return [condition]
    if condition.op == "and":
        return [each for part in condition.args for each in _inequalities(part, given)]
    if condition.op not in ("lt", "le"):
        raise InputError(
            f"where takes inequalities that all hold, such as 't >= 1, norm(v) < 2', not "
            f"{brief(given)}; give a value with parameters= or step=, and prove each case apart"
        )
    if condition.rank:
        raise InputError(f"where compares scalars, so use norm(…) on the vectors in {brief(given)}")
    return [condition]


def gap(inequality: Expr) -> Expr:
    """What it says is positive, or at least zero."""
    return inequality.args[1] - inequality.args[0]


def as_range(inequality: Expr) -> tuple[Expr, Range] | None:
    """The one symbol, or entry of a vector, that it bounds by a number; and the range of that."""
    forms = Forms({}, Budget(GLANCE))
    try:
        line = forms.scalar(gap(inequality))
    except (LimitError, UndecidedChoiceError, RecursionError):
        return None
    keys = forms.glossary()[0]
    if len(keys) != 1 or not isinstance(leaf := keys[0], Expr) or not _is_plain(leaf):
        return None
    if line.terms.keys() - {()} != {((0, 1),)}:
        return None
    slope, strict = line.terms[((0, 1),)], inequality.op == "lt"
    end = -line.terms.get((), 0) / slope
    if leaf is k and slope > 0:
        return leaf, Range(math.floor(end) + 1 if strict else math.ceil(end))
    if leaf is k:
        return leaf, Range(high=math.ceil(end) - 1 if strict else math.floor(end))
    return leaf, Range(end, open=strict) if slope > 0 else Range(high=end, open_high=strict)


def _is_plain(leaf: Expr) -> bool:
    whole = leaf.args[0] if leaf.op == "component" and leaf.args[1].op == "const" else leaf
    return whole.op == "symbol" and whole.data[0] != "optimum"


def is_fixed(expr: Expr) -> bool:
    """Whether it stays the same along a run, being in parameters and the step alone."""
    return all(leaf.data[0] in ("setting", "parameter", "step") for leaf in symbols([expr]))
