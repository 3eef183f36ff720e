"""An algorithm as one loop: update, stopping tests, best point and cycle search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.backends.machine import Machine, Program, Table
from flowopt.discretizer.algorithm import Algorithm
from flowopt.errors import InputError, non_negative, whole
from flowopt.rules.expression import ZERO, Expr
from flowopt.rules.functions import maximum, where
from flowopt.rules.language import k, t, x
from flowopt.rules.rewriting import substitute_all
from flowopt.running import loops
from flowopt.running.loops import F_NOW, GTOL_SQUARED, LIMIT, SLOPE, Monitor, lengths, slot, squared
from flowopt.running.status import HUGE, Status, ran_away

FTOL, XTOL_SQUARED, F_BEFORE, LAST_MOVE = map(slot, ["ftol", "xtol2", "f_before", "last_move"])
SPEED, NEXT_SIZE, MOVE, CYCLING, RENEWAL = map(
    slot, ["speed", "next", "move", "cycling", "renewal"]
)


class Stepping(loops.Loop):
    system: Algorithm

    def __init__(
        self,
        algorithm: Algorithm,
        *,
        max_steps: int | None = None,
        gtol: float | None = None,
        ftol: float | None = None,
        xtol: float | None = None,
        backend: str = "auto",
    ) -> None:
        given = {"max_steps": max_steps, "gtol": gtol, "ftol": ftol, "xtol": xtol}
        chosen = {"max_steps": 10_000, "gtol": 1e-8, "ftol": 0, "xtol": 0, **algorithm._defaults}
        chosen |= {name: number for name, number in given.items() if number is not None}
        self.system, self.backend, self.monitor = algorithm, backend, Monitor()
        self.settings = {
            name: non_negative(name, chosen[name]) for name in ("gtol", "ftol", "xtol")
        }
        self.settings["max_steps"] = whole("max_steps", chosen["max_steps"])
        if self.settings["max_steps"] > 2**53:
            raise InputError("max_steps is limited to 2^53, beyond which steps cannot be counted")
        self.constants = {
            LIMIT: self.settings["max_steps"],
            GTOL_SQUARED: self.settings["gtol"] ** 2,
            FTOL: self.settings["ftol"],
            XTOL_SQUARED: self.settings["xtol"] ** 2,
            F_BEFORE: math.inf,
            LAST_MOVE: math.inf,
        }

    @property
    def recorded(self) -> list[Expr]:
        algorithm = self.system
        velocity = [] if algorithm._velocity is None else [algorithm._velocity]
        return list(dict.fromkeys([algorithm._score, *algorithm._states, *velocity]))

    def build(self) -> Machine:
        algorithm, on = self.system, self.settings
        rule, score = algorithm._rule, algorithm._score
        moving = [s for s in rule if s is not algorithm._clock]
        slope, size, shift = (
            squared([algorithm._residual]),
            squared([rule[x]]),
            squared([rule[x] - x]),
        )
        if algorithm._velocity is not None:
            speed = squared([algorithm._velocity])
        else:  # memory of any kind may carry the iterate on through a stationary point
            speed = shift if len(moving) > 1 else ZERO
        if algorithm._flow is not None:
            speed += algorithm._flow._forcing

        # A state that has passed HUGE does not return within a few steps while f stays moderate.
        going = (k < LIMIT) & (size < HUGE**2) & (abs(score) < math.inf)
        advance, unmet = {**rule, k: k + 1}, CYCLING < 1
        if algorithm._last_step is not None:
            going &= k <= algorithm._last_step
        if on["gtol"]:
            steep = slope > GTOL_SQUARED
            unmet &= steep if speed is ZERO else steep | (speed > GTOL_SQUARED)
        if on["ftol"]:
            unmet, advance[F_BEFORE] = unmet & (abs(score - F_BEFORE) > FTOL), score
        if on["xtol"]:
            unmet, advance[LAST_MOVE] = unmet & (LAST_MOVE > XTOL_SQUARED), shift
        move = squared(rule[s] - s for s in moving)
        always = loops.best_so_far(score) | {
            SLOPE: slope,
            SPEED: speed,
            NEXT_SIZE: size,
            MOVE: move,
        }

        groups = [{**advance, **self.monitor.advance}, {**always, **self.monitor.always}]
        time = {t: algorithm._clock if algorithm._clock is not None else k * algorithm._time_step}
        advance, always = (
            dict(zip(g, substitute_all([*g.values()], time), strict=True)) for g in groups
        )
        going, unmet, *record = substitute_all([going & unmet, unmet, *self.recorded], time)
        review = {} if algorithm._timed else _cycle_search(moving)
        return loops.machine(going, advance, always, review, record, (unmet, record[0]))

    def run(self, values: Mapping[Expr, Any], count: int, stop: Any = None) -> dict[str, Array]:
        program, table = self.prepared(values, count)
        first = table.rows.copy()
        program.run(table.rows, stop)
        return self.outcome(table, table[k], self.classify(program, table, first, stop))

    def stopped_by(self, table: Table) -> dict[str, Any]:
        """For each test that is on, the rows in which it holds."""
        on, never = self.settings, np.zeros(len(table.rows), bool)
        level = np.maximum(table[SLOPE], table[SPEED])
        return {
            "gtol": level <= on["gtol"] ** 2 if on["gtol"] else never,
            "ftol": abs(table[F_NOW] - table[F_BEFORE]) <= on["ftol"] if on["ftol"] else never,
            "xtol": table[LAST_MOVE] <= on["xtol"] ** 2 if on["xtol"] else never,
        }

    @np.errstate(all="ignore")
    def classify(self, program: Program, table: Table, first: Array, stop: Any = None) -> Array:
        """The status code of each row."""
        tests, start = self.stopped_by(table), table.like(first)
        size, first_size, slope = lengths(table[x]), lengths(start[x]), np.sqrt(table[SLOPE])
        defined = np.isfinite(table[F_NOW])
        stationary = defined & tests["gtol"]
        slow = defined & ~stationary & (tests["ftol"] | tests["xtol"])
        blocked = ~(table[NEXT_SIZE] < HUGE**2) & (table[k] < table[LIMIT])
        broken = ~defined | (blocked & ~stationary & ~slow)
        finished = ~(stationary | slow | broken)

        first_slope = np.full(len(size), np.inf)
        if (asked := slow | (finished & ran_away(size, first_size, 1, 0))).any():
            first_slope[asked] = np.sqrt(_continued(program, start, asked, 0, stop)[SLOPE])
        level = np.sqrt(np.maximum(table[SLOPE], table[SPEED]))
        stalled = slow & ~(level <= np.clip(first_slope / 100, 1e-4, 0.02))

        cycling = table[CYCLING] > 0
        moving = [s for s in self.system._states if s is not self.system._clock]
        suspect = (stalled | finished & (not self.system._timed)) & ~cycling
        suspect &= table[MOVE] > _round_off(size**2)
        if suspect.any():  # two more steps show a 2-cycle that was reached too late for the search
            later = _continued(program, table, suspect, 2, stop)
            gaps = np.column_stack([later[s] - table[s][suspect] for s in moving])
            closeness = np.where(stalled[suspect], 1e-3, 1e-6) * np.sqrt(table[MOVE][suspect])
            cycling[suspect] = (lengths(gaps) <= closeness) & (later[k] == later[LIMIT])

        overflowed = np.isinf(table[F_NOW]) | np.isinf(table[NEXT_SIZE])
        exploded = (size > 1e30) | (overflowed & (size > 1 + first_size))
        regular = np.isfinite(table[SLOPE]) | np.isfinite(table[NEXT_SIZE])  # no division by zero
        exploded |= defined & regular & (table[NEXT_SIZE] >= HUGE**2)
        cases = {
            Status.diverged: (broken & exploded)
            | (finished & ran_away(size, first_size, slope, first_slope)),
            Status.failed: broken,
            Status.cycling: cycling,
            Status.stalled: stalled,
            Status.finished: finished,
        }
        return np.select([*cases.values()], [s.code for s in cases], Status.converged.code)


def _round_off(size_squared: Any) -> Any:
    """The squared move below which repeating iterates are only jitter."""
    return 1e-18 * size_squared + 1e-24


def _cycle_search(states: list[Expr]) -> dict[Expr, Expr]:
    """Brent's: compare with an anchor that is renewed each time the step count doubles."""
    anchors = {slot(f"anchor_{s.data[1]}", s.rank): s for s in states}
    returned = squared(s - anchor for anchor, s in anchors.items()) <= 1e-24 * MOVE
    found = returned & (RENEWAL > 0) & (_round_off(squared([x])) < MOVE)
    renew = k >= RENEWAL
    return {anchor: where(renew, s, anchor) for anchor, s in anchors.items()} | {
        RENEWAL: where(renew, maximum(2 * k, 1), RENEWAL),
        CYCLING: where(found, 1, CYCLING),
    }


def _continued(program: Program, table: Table, chosen: Any, steps: int, stop: Any) -> Table:
    """A copy of some rows after some more steps, with the stopping tests off."""
    copy = table.like(table.rows[chosen])
    copy.fill({LIMIT: copy[k] + steps, GTOL_SQUARED: -1, FTOL: -1, XTOL_SQUARED: -1})
    program.run(copy.rows, stop)
    return copy
