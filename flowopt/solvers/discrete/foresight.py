"""Looking ahead of an algorithm's paused runs, on copies, to see what their rule does next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flowopt.arrays import Array, Indices, Mask, lengths
from flowopt.backends.machine import Program, StopFlag, Table
from flowopt.diagnosis import rest
from flowopt.diagnosis.ends import OFF_THE_DOMAIN, Ends
from flowopt.diagnosis.status import HUGE
from flowopt.rules.expression import Expr
from flowopt.rules.language import k, t, x
from flowopt.rules.rewriting import substitute
from flowopt.solvers.discrete.machine import resting_states, time_of
from flowopt.solvers.discrete.pauses import (
    DUE,
    FTOL,
    LEVEL,
    NEXT_SIZE,
    NEXT_X,
    PAUSE,
    QUIET,
    SPEED,
    START,
    TRAVEL,
    XTOL_SQUARED,
)
from flowopt.solvers.slots import GTOL_SQUARED, LIMIT, system_values
from flowopt.stability.aims import seeks_stationary_points
from flowopt.systems.spec import LATER, AlgorithmSpec

_TESTS_OFF = {GTOL_SQUARED: -1, FTOL: -1, XTOL_SQUARED: -1, QUIET: -1, LEVEL: 0, PAUSE: 0}
_STEPS_WITH_MEMORY = 3  # within which a force reaches x through the other states
_LONGEST_DETOUR = 100  # times the size of a run's start and end
_LATER_STEPS = 7  # added to LATER times k, which at k = 0 is no later
# The fewest steps over which growth is followed. A user's function may be costly to call.
_LEAST_STRETCH, _LEAST_STRETCH_OF_CALLS = 200, 20


@dataclass(frozen=True)
class Foresight:
    algorithm: AlgorithmSpec
    program: Program
    stop: StopFlag | None = None

    @property
    def states(self) -> list[Expr]:
        return resting_states(self.algorithm)

    @property
    def is_timed(self) -> bool:
        return self.algorithm.timed

    @property
    def abandoned(self) -> bool:
        return self.stop is not None and bool(self.stop[0])

    @property
    def least_stretch(self) -> int:
        return _LEAST_STRETCH_OF_CALLS if self.algorithm.f.graph is None else _LEAST_STRETCH

    def seeks_zeros(self) -> bool:
        """Whether only a zero of ∇f is a solution, and not wherever the rule rests."""
        return seeks_stationary_points(self.algorithm)

    def out_of_steps(self, runs: Table) -> Mask:
        spent = runs[k] >= runs[LIMIT]
        if (last_step := self.algorithm.last_step) is not None:
            [last] = self.algorithm.evaluate([last_step], self.ends(runs).values, len(spent))
            spent |= runs[k] > last
        return spent

    def after(self, runs: Table, steps: int | Array) -> Table:
        """Copies after so many more steps, with the stopping tests off."""
        copies = runs.like(runs.rows.copy())
        copies.fill({**_TESTS_OFF, LIMIT: runs[k] + steps, DUE: np.inf})
        self.program.run(copies.rows, self.stop, brief=bool(np.all(steps < _LEAST_STRETCH)))
        return copies

    def ends(self, runs: Table) -> Ends:
        algorithm = self.algorithm
        values = system_values(runs)
        residual = substitute(algorithm.residual, {t: time_of(algorithm)})
        start, travel = runs[START], runs[TRAVEL]
        size = np.abs(start) + np.abs(runs[x])
        size = np.where(start == 0, size.max(axis=1, keepdims=True), size)
        # Wild leaps give no scale. But a run that is pushed off the origin may have no other.
        may_be_pushed = len(self.states) > 1 or self.is_timed
        has_no_scale = may_be_pushed & ~start.any(axis=1, keepdims=True)
        travel = np.where(has_no_scale, travel, np.minimum(travel, _LONGEST_DETOUR * size))
        return Ends(algorithm, residual, values, start, travel)

    def look(
        self, runs: Table, tolerance: rest.Tolerance, lenient: Mask | None = None
    ) -> tuple[rest.Finding, Array]:
        """How near to rest each run is, and the length of its next few steps.

        The `lenient` ones can get no nearer, and are judged by the loose tolerance.
        """
        ends = self.ends(runs)
        box = tolerance.around(ends)
        if lenient is not None and lenient.any():
            box = np.where(lenient, rest.LOOSE.around(ends), box)
        # At a solution the rule itself may be 0/0, as a normalised gradient is.
        blocked = ~(runs[NEXT_SIZE] < HUGE**2) & ~(runs[SPEED] > 0)
        moves = np.where(blocked[:, None], 0, self._moves(runs))

        def displacement(points: Array, rows: Indices) -> Array:
            pushed = runs.of(np.tile(rows, len(points)))
            pushed.fill({x: points.transpose(0, 2, 1).reshape(len(pushed.rows), -1)})
            moved = self._displacement(pushed, self._horizon)
            return moved.reshape(len(points), len(rows), -1).transpose(0, 2, 1)

        return rest.of_iterates(ends, box, moves.T, blocked, displacement), lengths(moves)

    @property
    def _horizon(self) -> int:
        return 1 if len(self.states) == 1 else _STEPS_WITH_MEMORY

    def _moves(self, runs: Table) -> Array:
        """The furthest that the next steps take each coordinate, now and at a later time."""
        moved = [runs[NEXT_X] - runs[x]]
        moved += [self._displacement(runs, steps) for steps in range(2, self._horizon + 1)]
        if self.is_timed:
            moved.append(self._displacement(self._later(runs), self._horizon))
        return np.asarray(np.abs(moved).max(axis=0))

    def _later(self, runs: Table) -> Table:
        later = runs.like(runs.rows.copy())
        later.fill({k: np.ceil(LATER * runs[k]) + _LATER_STEPS})
        if (clock := self.algorithm.clock) is not None:
            later.fill({clock: LATER * runs[clock]})
        return later

    def _displacement(self, runs: Table, steps: int) -> Array:
        """Not finite where the rule breaks down on the way."""
        try:
            later = self.after(runs, steps - 1)
        except OFF_THE_DOMAIN:
            if self.algorithm.f.graph is not None:
                raise
            return np.full(runs[x].shape, np.nan)
        return np.asarray(later[NEXT_X] - runs[x])
