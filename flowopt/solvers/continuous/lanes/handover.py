"""Telling which runs the loop has settled, and handing the others to SciPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flowopt.accepts import Backend, EventLike
from flowopt.arrays import Array, lengths
from flowopt.backends.machine import Layout, Table
from flowopt.diagnosis.status import HUGE, Codes, Status
from flowopt.rules.expression import Expr
from flowopt.rules.language import t, x
from flowopt.solvers.continuous import stepwise
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.lanes.machine import COLLAPSED_STEP
from flowopt.solvers.continuous.lanes.slots import (
    LEVEL,
    ORIGIN,
    STEP,
    SWITCHED_AT,
    T_END,
    TAKEN,
    rate_slot,
)
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.path import Path
from flowopt.solvers.runner import Monitor
from flowopt.solvers.slots import (
    F_BEST,
    F_NOW,
    LEAST_SLOPE,
    SLOPE,
    X_BEST,
    merits_along,
    squared,
    system_values,
)
from flowopt.systems.spec import FlowSpec

UNSETTLED = -1  # in place of a status code
_LATE = 1000  # steps, beyond which it costs too much to begin a run again


@np.errstate(all="ignore")
def settled_codes(table: Table, gtol: float) -> Codes:
    """The status of each run that the loop has left, or UNSETTLED."""
    size = lengths(table[x])
    sound = np.isfinite(table[F_NOW]) & np.isfinite(size)
    codes = np.full(len(size), UNSETTLED, np.int8)
    codes[sound & (table[t] >= table[T_END])] = Status.finished.code
    codes[size >= HUGE] = Status.diverged.code
    if gtol:
        codes[sound & (table[LEVEL] <= gtol**2)] = Status.converged.code
    return codes


@dataclass(frozen=True)
class Handover:
    """Takes single rows of a table to SciPy, and back."""

    flow: FlowSpec
    options: FlowOptions
    backend: Backend

    def resumes(self, table: Table, row: int) -> bool:
        """A run that was held up late goes on from where it is. Any other is run again.

        That gives a full diagnosis, and LSODA learns of the stiffness from the first transient.
        A run that the stiff loop could not finish is in a valley too narrow and bent for a method
        that solves only linear equations, and BDF needs far fewer steps there.
        """
        if self.flow.restart is not None or self.options.to_rest or table[SWITCHED_AT][row]:
            return False
        steps_on = table[STEP][row] > COLLAPSED_STEP * abs(table[t][row])
        return bool(steps_on and np.isfinite(table[F_NOW][row]) and table[TAKEN][row] > _LATE)

    def path_from(self, table: Table, row: int, events: Sequence[EventLike] = ()) -> Path:
        """From where the row is, to its end."""
        constants = {symbol: table[symbol][row] for symbol in self.flow.constants()}
        equations = Equations(self.flow, constants, self.backend)
        y = np.hstack([table[state][row] for state in self.flow.states])
        options = replace(self.options, t_end=float(table[T_END][row]))
        spent = max(int(table[TAKEN][row]), 0)
        return stepwise.integrated(equations, float(table[t][row]), y, options, events, spent)

    def absorb(self, table: Table, row: int, path: Path, monitor: Monitor) -> None:
        """Put a path from SciPy into the row, as if the loop had taken it."""
        run = table.like(table.rows[row : row + 1])
        if monitor.start:
            self._replay(run, path, monitor)
        taken = max(run[TAKEN][0], 0) + len(path.times) - 1
        run.fill({**self._states(path.rows[-1]), t: path.times[-1]})
        run.fill({F_NOW: path.f[-1], TAKEN: taken})

        at_end = {symbol: column[0] for symbol, column in system_values(run).items()}
        reports = [squared([self.flow.residual]), self.flow.rule[x]]
        slope, velocity = self.flow.evaluate(reports, at_end)
        slope = slope if path.slope is None else path.slope**2
        run.fill({SLOPE: slope, rate_slot(x): velocity})
        constants = {each: number for each, number in at_end.items() if each not in self.flow.rule}
        merits = merits_along(self.flow, path.times, path.rows, path.f, constants)
        lowest, merit = np.argmin(merits), LEAST_SLOPE if self.flow.is_min_max else F_BEST
        if merits[lowest] < run[merit][0]:
            run.fill({merit: merits[lowest]})
            run.fill({F_BEST: path.f[lowest], X_BEST: path.rows[lowest, : self.flow.f.n]})

    def _replay(self, run: Table, path: Path, monitor: Monitor) -> None:
        """Show the monitor each sample of the path."""
        rules = {**monitor.always, **monitor.advance}
        for time, y in zip(path.times, path.rows, strict=True):
            origin = max(path.t_restarts[path.t_restarts <= time], default=0)
            run.fill({t: time, ORIGIN: origin, **self._states(y)})
            found = self.flow.evaluate([*rules.values()], {s: run[s][0] for s in run.slots})
            run.fill(dict(zip(rules, found, strict=True)))

    def _states(self, y: Array) -> dict[Expr, Array]:
        states = self.flow.states
        return dict(zip(states, Layout(states, self.flow.f.n).split(y), strict=True))
