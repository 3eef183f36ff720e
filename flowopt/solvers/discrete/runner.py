"""An algorithm as one loop: update, stopping tests, best point and pauses."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from flowopt.arrays import Array
from flowopt.backends.machine import Machine, Program, StopFlag
from flowopt.diagnosis.ending import status_codes
from flowopt.diagnosis.status import HUGE
from flowopt.errors import InputError, non_negative, whole
from flowopt.rules.expression import ZERO, Expr
from flowopt.rules.language import k, t, x
from flowopt.rules.rewriting import substitute_all
from flowopt.solvers import slots
from flowopt.solvers.discrete import pauses
from flowopt.solvers.discrete.foresight import Foresight, time_of
from flowopt.solvers.discrete.judge import Judge
from flowopt.solvers.discrete.pauses import (
    F_BEFORE,
    FAINT,
    FTOL,
    LAST_MOVE,
    MOVE,
    NEXT_SIZE,
    NEXT_X,
    PAUSE,
    QUIET,
    SHIFT,
    SPEED,
    XTOL_SQUARED,
)
from flowopt.solvers.runner import Monitor, Runner
from flowopt.solvers.slots import GTOL_SQUARED, LIMIT, SLOPE, squared
from flowopt.systems.algorithm import Algorithm


class AlgorithmRunner(Runner):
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
        passed = {"max_steps": max_steps, "gtol": gtol, "ftol": ftol, "xtol": xtol}
        given = {name: number for name, number in passed.items() if number is not None}
        chosen: dict[str, Any] = {"max_steps": 10_000, "gtol": None, "ftol": 0, "xtol": 0}
        chosen |= {**algorithm.defaults, **given}
        self.system, self.backend, self.monitor = algorithm, backend, Monitor()
        self.settings = {
            name: None if chosen[name] is None else non_negative(name, chosen[name])
            for name in ("gtol", "ftol", "xtol")
        }
        self.settings["max_steps"] = whole("max_steps", chosen["max_steps"])
        if self.settings["max_steps"] > 2**53:
            raise InputError("max_steps is limited to 2^53, beyond which steps cannot be counted")
        self.seeks_rest = gtol is None
        self.provisional = tuple(
            name
            for name in ("gtol", "xtol")
            if self.seeks_rest and name not in given and self.settings[name]
        )
        self.constants = {
            LIMIT: self.settings["max_steps"],
            GTOL_SQUARED: (self.settings["gtol"] or 0) ** 2,
            FTOL: self.settings["ftol"],
            XTOL_SQUARED: self.settings["xtol"] ** 2,
            F_BEFORE: math.inf,
            LAST_MOVE: math.inf,
        }

    def tests(self) -> tuple[str, ...]:
        return (*super().tests(), "rest", *self.provisional) if self.seeks_rest else super().tests()

    @property
    def recorded(self) -> list[Expr]:
        algorithm = self.system
        velocity = [] if algorithm.velocity is None else [algorithm.velocity]
        return list(dict.fromkeys([algorithm.score, *algorithm.states, *velocity]))

    def build(self) -> Machine:
        algorithm, on = self.system, self.settings
        rule, score = algorithm.rule, algorithm.score
        moving = [s for s in rule if s is not algorithm.clock]
        slope, size = squared([algorithm.residual]), squared([rule[x]])
        shift = squared([rule[x] - x])
        if algorithm.velocity is not None:
            speed = squared([algorithm.velocity])
        else:  # memory of any kind may carry the iterate on through a stationary point
            speed = shift if len(moving) > 1 else ZERO
        forcing = ZERO if algorithm.flow is None else algorithm.flow.forcing
        speed += forcing
        # A drive may set in at any time, so a driven run is judged only when it is over.
        pauses_at_rest = self.seeks_rest and (forcing is ZERO or not algorithm.timed)

        # A state that has passed HUGE does not return within a few steps while f stays moderate.
        going = (k < LIMIT) & (size < HUGE**2) & (abs(score) < math.inf)
        advance, unmet = {**rule, k: k + 1}, PAUSE < 1
        if algorithm.last_step is not None:
            going &= k <= algorithm.last_step
        if pauses_at_rest and not self.provisional:  # those pause it sooner, or else a review
            unmet &= shift > QUIET
        if on["gtol"]:
            steep = slope > GTOL_SQUARED
            unmet &= steep if speed is ZERO else steep | (speed > GTOL_SQUARED)
        if on["ftol"]:
            unmet, advance[F_BEFORE] = unmet & (abs(score - F_BEFORE) > FTOL), score
        if on["xtol"]:
            unmet, advance[LAST_MOVE] = unmet & (LAST_MOVE > XTOL_SQUARED), shift
        move = squared(rule[s] - s for s in moving)
        always = slots.best_so_far(score)
        always |= {SLOPE: slope, SPEED: speed, NEXT_SIZE: size, SHIFT: shift, MOVE: move}
        always[NEXT_X] = rule[x]

        groups = [{**advance, **self.monitor.advance}, {**always, **self.monitor.always}]
        time = {t: time_of(algorithm)}
        advance, always = (
            dict(zip(g, substitute_all([*g.values()], time), strict=True)) for g in groups
        )
        going, unmet, *record = substitute_all([going & unmet, unmet, *self.recorded], time)
        review = pauses.review(moving, cycles=not algorithm.timed, rests=pauses_at_rest)
        return slots.machine(going, advance, always, review, record, (unmet, record[0]), [FAINT])

    def judge(self, program: Program, stop: StopFlag | None = None) -> Judge:
        return Judge(Foresight(self.system, program, stop), self.seeks_rest, self.provisional)

    def run(
        self, values: Mapping[Expr, Any], count: int, stop: StopFlag | None = None
    ) -> dict[str, Array]:
        program, table = self.prepared(values, count)
        endings = self.judge(program, stop).finish(table, lambda part: program.run(part.rows, stop))
        return self.outcome(table, table[k], status_codes(endings))
