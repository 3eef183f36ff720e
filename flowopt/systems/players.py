"""Which variables a system maximises."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import compress

from flowopt.accepts import Names
from flowopt.errors import InputError, brief, listing
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.expression import Expr
from flowopt.rules.minmax import stated_sides

Rule = dict[Expr, Expr]


def maximized_names(
    maximize: Names | None, f: ObjectiveSpec | None, rule: Iterable[Expr] = ()
) -> tuple[str, ...]:
    """The variables that a caller meant, in the order of f's. A vector stands for its entries.

    A rule that was derived from another system's says itself what it maximises.
    """
    if maximize is None and f is not None and (sides := stated_sides(rule)):
        if len(sides) != f.n:
            raise InputError(f"the rule has F for {len(sides)} variables; give maximize for this f")
        return tuple(compress(f.names, sides))
    asked = _listed(maximize)
    if f is None:
        return tuple(dict.fromkeys(asked))
    meanings: dict[str, list[str]] = {}
    for variable in f.names:
        if entry := re.fullmatch(r"(.+?)_?\d+(?:_\d+)*", variable):
            meanings.setdefault(entry[1], []).append(variable)
    meanings |= {variable: [variable] for variable in f.names}
    for name in asked:
        if name not in meanings:
            raise InputError(
                f"maximize names {name!r}, which is no variable of f; it has {listing(f.names)}"
            )
    chosen = {variable for name in asked for variable in meanings[name]}
    return tuple(variable for variable in f.names if variable in chosen)


def _listed(maximize: Names | None) -> list[str]:
    if maximize is None:
        return []
    if isinstance(maximize, str):
        return maximize.replace(",", " ").split()
    given = list(maximize) if isinstance(maximize, Iterable) else [maximize]
    names = [getattr(each, "name", each) for each in given]  # a SymPy symbol has one
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"maximize takes names of variables, such as ['y'], not {brief(maximize)}")
    return [str(name) for name in names]


def with_one_position(
    text: str, rule: Rule, start: Rule, maximize: Names | None, f: ObjectiveSpec | None
) -> tuple[Rule, Rule, Names | None]:
    """A typed rule, its starts and what it maximises, with its two blocks merged if it has two."""
    from flowopt.reading.players import merged, second_block  # only typed rules need the reader

    second = second_block(text, rule)
    if second is None:
        return rule, start, maximize
    if maximize is None:
        maximize = second.data[1]
    rising = maximized_names(maximize, f)
    swapped = bool(rising) and all(re.fullmatch(r"x[_\d]*", name) for name in rising)
    return *merged(rule, start, second, swapped), maximize
