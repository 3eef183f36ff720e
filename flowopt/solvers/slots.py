"""The slots and rules that the machine of an algorithm and that of a flow share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import Layout, Machine, Table
from flowopt.rules.expression import SCALAR, TRUE, VECTOR, Expr, add, dot, symbol
from flowopt.rules.functions import where
from flowopt.rules.language import t, x
from flowopt.rules.rewriting import symbols
from flowopt.solvers.feasibility import is_feasible
from flowopt.systems.spec import SystemSpec


def slot(name: str, rank: int = SCALAR) -> Expr:
    """A variable of the loop itself, as against a state, the clock or a parameter of the system."""
    return symbol("slot", name, rank)


F_NOW = slot("f")
F_BEST, X_BEST = slot("f_best"), slot("x_best", VECTOR)
LEAST_SLOPE = slot("least_slope")  # at the best point of a min-max run
SLOPE = slot("slope")  # the squared norm of the residual
LIMIT = slot("limit")  # of the steps
GTOL_SQUARED = slot("gtol2")


def system_values(table: Table) -> dict[Expr, Array]:
    """The columns that the system's own rules may use."""
    return {each: table[each] for each in table.slots if each.data[0] != "slot"}


def squared(parts: Iterable[Expr]) -> Expr:
    """The squared norm of the parts end to end."""
    return add(*(dot(part, part) if part.rank else part * part for part in parts))


def best_so_far(score: Expr, system: SystemSpec) -> dict[Expr, Expr]:
    """The point of least score; or of least residual in min-max, where f's value says nothing."""
    better, kept = (score < F_BEST) & is_feasible(system), {}
    if system.is_min_max:
        slope = squared([system.residual])
        better = slope < LEAST_SLOPE
        kept[LEAST_SLOPE] = where(better, slope, LEAST_SLOPE)
    best = {F_BEST: where(better, score, F_BEST), X_BEST: where(better, x, X_BEST), F_NOW: score}
    return best | kept


def merits_along(
    system: SystemSpec, times: Array, rows: Array, heights: Array, constants: Mapping[Expr, Array]
) -> Array:
    """What the best point has least of, for samples of all the states at which f has `heights`."""
    if not system.is_min_max:
        if (inside := is_feasible(system)) is TRUE:
            return heights
        values = {**constants, x: rows[:, : system.f.n]}
        [counts] = system.evaluate([where(inside, 1, 0)], values, len(times))
        return np.where(counts > 0, heights, np.inf)
    states = dict(zip(system.states, Layout(system.states, system.f.n).split(rows), strict=True))
    values = {**constants, **states, t: times}
    return np.asarray(system.evaluate([squared([system.residual])], values, len(times))[0])


def assembled(
    *,
    going: Expr,
    advance: Mapping[Expr, Expr],
    always: Mapping[Expr, Expr],
    review: Mapping[Expr, Expr],
    record: Iterable[Expr],
    shortcut: tuple[Expr, Expr] | tuple[()] = (),
    notes: Iterable[Expr] = (),
) -> Machine:
    """With a slot for every symbol that it assigns or reads, and for the caller's `notes`."""
    record = tuple(record)
    read = symbols([going, *record, *advance.values(), *always.values(), *review.values()])
    return Machine(
        slots=tuple(dict.fromkeys([*advance, *always, *review, *read, *notes])),
        going=going,
        advance=tuple(advance.items()),
        always=tuple(always.items()),
        review=tuple(review.items()),
        record=record,
        shortcut=shortcut,
    )
