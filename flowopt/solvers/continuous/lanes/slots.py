"""The slots of a flow's machine."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import Table
from flowopt.rules.expression import Expr
from flowopt.solvers.slots import slot

# What the runner sets.
T_END = slot("t_end")
RTOL = slot("rtol")
ATOL = slot("atol")  # of every entry; or of the momentum, if each state has an `atol_slot`
FIRST_STEP = slot("first_h")
MAX_STEP = slot("max_h")
PATIENCE = slot("patience")  # a run that needs more further steps than this may be hopeless
WORTH_A_SWITCH = slot("worth")  # and one that needs more than this may go to the stiff loop
IS_STIFF = slot("is_stiff")  # 1 while the run is in that loop
SWITCH_AFTER = slot("switch_after")  # the MISPLACED that sends it there; infinite if there is none
SWITCHED_AT = slot("switched_at")  # TRIED, when it last changed loops

# What the loop keeps.
STEP = slot("h")  # the next to try; a pass with 0 only finds the rates
TAKEN = slot("taken")  # steps accepted; −1 until the first rates are found
TRIED = slot("tried")
ORIGIN = slot("origin")  # the time of the last restart
LEVEL = slot("level")  # what gtol is held against, squared
OTHER_IS_BETTER = slot("other")  # 1 if the other kind of method would have suited the last step
MISPLACED = slot("misplaced")  # a fading count of the reviews that found so
HOPELESS = slot("hopeless")  # a fading count of the reviews that found the pace hopeless
ALARMS = slot("alarms")  # a fading count of the steps that the lookout refused
SHORTENED = slot("shortened")  # steps cut back in search of the coming restart


def atol_slot(state: Expr) -> Expr:
    return _beside(state, "atol")


def rate_slot(state: Expr) -> Expr:
    return _beside(state, "rate")


def low_slot(state: Expr) -> Expr:
    """The least of each entry, since the slot was last set."""
    return _beside(state, "low")


def high_slot(state: Expr) -> Expr:
    """The most of each entry, since the slot was last set."""
    return _beside(state, "high")


def _beside(state: Expr, prefix: str) -> Expr:
    return slot(f"{prefix}_{state.data[1]}", state.rank)


def side_by_side(table: Table, slots: Iterable[Expr]) -> Array:
    """For each run, these slots end to end."""
    return np.column_stack([table[each] for each in slots])
