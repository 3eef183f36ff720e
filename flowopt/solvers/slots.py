"""The slots and rules that the machine of an algorithm and that of a flow share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from flowopt.backends.machine import Machine
from flowopt.rules.expression import SCALAR, VECTOR, Expr, add, dot, symbol
from flowopt.rules.functions import where
from flowopt.rules.language import x
from flowopt.rules.rewriting import symbols


def slot(name: str, rank: int = SCALAR) -> Expr:
    return symbol("slot", name, rank)


F_BEST, X_BEST, F_NOW, SLOPE = slot("f_best"), slot("x_best", VECTOR), slot("f"), slot("slope")
LIMIT, GTOL_SQUARED = slot("limit"), slot("gtol2")


def squared(parts: Iterable[Expr]) -> Expr:
    return add(*(dot(part, part) if part.rank else part * part for part in parts))


def best_so_far(score: Expr) -> dict[Expr, Expr]:
    better = score < F_BEST
    return {F_BEST: where(better, score, F_BEST), X_BEST: where(better, x, X_BEST), F_NOW: score}


def machine(
    going: Expr,
    advance: Mapping[Expr, Expr],
    always: Mapping[Expr, Expr],
    review: Mapping[Expr, Expr],
    record: Iterable[Expr],
    shortcut: tuple[Expr, Expr] | tuple[()] = (),
    notes: Iterable[Expr] = (),
) -> Machine:
    """With a slot for every symbol that it assigns or reads, and for the caller's `notes`."""
    groups, record = (advance, always, review), tuple(record)
    assigned = [s for group in groups for s in group]
    read = symbols([going, *record, *(e for group in groups for e in group.values())])
    slots = tuple(dict.fromkeys([*assigned, *read, *notes]))
    first, second, third = (tuple(group.items()) for group in groups)
    return Machine(slots, going, first, second, third, record, shortcut)
