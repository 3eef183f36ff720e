"""Taking an algorithm's runs to their ends, and saying how each one ended."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import EPSILON, Array, Indices, Mask, lengths
from flowopt.backends.machine import Table
from flowopt.diagnosis import growth, rest, spirals
from flowopt.diagnosis.status import HUGE, Ending, Endings
from flowopt.rules.language import k, x
from flowopt.solvers.discrete import pauses
from flowopt.solvers.discrete.foresight import Foresight
from flowopt.solvers.discrete.options import AlgorithmOptions
from flowopt.solvers.discrete.pauses import (
    DUE,
    F_BEFORE,
    FAINT,
    FTOL,
    LAST_MOVE,
    LEAST_SHIFT,
    LEVEL,
    MOVE,
    NEXT_SIZE,
    PAUSE,
    QUIET,
    SHIFT,
    SPEED,
    START,
    TRAVEL,
    XTOL_SQUARED,
)
from flowopt.solvers.slots import F_NOW, GTOL_SQUARED, LIMIT, SLOPE, X_BEST

_FIRST_LOOK = 1e-8  # a run is first looked at when its step has shrunk to this share of the first
_ROUND_OFF = 10 * EPSILON  # or to this share of x
_AIM = 0.3  # of the tolerance: where the next look is planned, so that it seldom comes too early
_BOLDEST_PLAN = 1e-6  # the most by which a step must shrink from one look to the next
_FAINT_SLOPE = 1e-8  # of the first slope
# ftol or xtol counts as convergence where the slope is below this share of the first slope, and
# below this bound, which is in the units of those tolerances' user.
_SLOPE_SHARE, _SLOPE_BOUND = 1e-2, 0.02
_NOTABLE = 10  # the growth, within a run itself, of its steps or its slope
_LONG_RUN = 100  # steps: a caller who allows fewer wants to see them, and expects no solution
_LATE_CYCLE, _STALLED_CYCLE = 1e-6, 1e-3  # of a step: the gap after two steps that makes a cycle


@np.errstate(all="ignore")
def tolerances_met(table: Table) -> dict[str, Mask]:
    """For each of the caller's tolerances, the rows in which it holds."""
    met = {name: np.zeros(len(table.rows), bool) for name in ("gtol", "ftol", "xtol")}
    if GTOL_SQUARED in table:
        met["gtol"] = np.maximum(table[SLOPE], table[SPEED]) <= table[GTOL_SQUARED]
    if FTOL in table:
        met["ftol"] = np.abs(table[F_NOW] - table[F_BEFORE]) <= table[FTOL]
    if XTOL_SQUARED in table:
        met["xtol"] = table[LAST_MOVE] <= table[XTOL_SQUARED]
    return met


@dataclass(frozen=True)
class Judge:
    """Ends the runs of one table."""

    foresight: Foresight
    options: AlgorithmOptions

    @np.errstate(all="ignore")
    def finish(self, table: Table, advance: Callable[[Table], None]) -> Endings:
        """`advance` takes the rows of a table to their next pause, in place."""
        table.fill({START: table[x]})
        first = self.foresight.after(table, 0)
        self._arm(table, first)
        endings = np.zeros(len(table.rows), np.int8)
        left, part = np.arange(len(endings)), table
        while len(left):
            advance(part)
            if self.foresight.abandoned:
                break
            part.fill({TRAVEL: np.fmax(part[TRAVEL], np.abs(part[x] - part[START]))})
            endings[left] = found = self._judged(part, first)
            if part is not table:
                table.rows[left] = part.rows
            going = found == Ending.unknown
            left, part, first = left[going], part.of(going), first.of(going)
        return endings

    def _arm(self, table: Table, first: Table) -> None:
        quiet = _FIRST_LOOK**2 * first[SHIFT] + (_ROUND_OFF * lengths(first[x])) ** 2
        table.fill({QUIET: np.where(quiet < np.inf, quiet, -1), LEVEL: _ROUND_OFF**2})
        table.fill({LEAST_SHIFT: np.inf, FAINT: _FAINT_SLOPE**2 * first[SLOPE]})

    def _judged(self, runs: Table, first: Table) -> Endings:
        """The ending of each run. Those left unknown are made ready to go on."""
        endings = np.zeros(len(runs.rows), np.int8)
        out_of_steps = self.foresight.out_of_steps(runs)
        defined = np.isfinite(runs[F_NOW])
        blocked = ~(runs[NEXT_SIZE] < HUGE**2) & ~out_of_steps
        cycling = runs[PAUSE] == pauses.CYCLING if PAUSE in runs else np.zeros_like(blocked)

        def decide(chosen: Mask, how: Callable[[Indices], Endings | Ending]) -> None:
            if len(rows := np.flatnonzero(chosen & (endings == Ending.unknown))):
                endings[rows] = how(rows)

        met = tolerances_met(runs)
        stopped = defined & (met["gtol"] | met["ftol"] | met["xtol"])
        decide(stopped, lambda rows: self._by_tolerance(runs, first, rows))
        last = out_of_steps | blocked | cycling
        paused = stopped
        if self.options.seeks_rest:
            small = (runs[SHIFT] <= pauses.SMALL * _extent(runs)) | (runs[SLOPE] <= runs[FAINT])
            if QUIET in runs:
                paused = paused | (runs[SHIFT] <= runs[QUIET]) | (runs[PAUSE] >= pauses.IDLE)
            worth_a_look = defined & np.where(last, small | blocked | paused, paused)
            decide(worth_a_look, lambda rows: self._by_rest(runs, rows, last[rows]))
        decide(~defined | blocked, lambda rows: self._broken(runs.of(rows)))
        astray = lengths(runs[TRAVEL]) > growth.VAST * np.maximum(lengths(runs[START]), 1)
        decide(cycling & astray, lambda rows: Ending.exploded)
        decide(cycling, lambda rows: Ending.cycling)
        decide(out_of_steps, lambda rows: self._at_the_limit(runs.among(rows), first.among(rows)))
        decide(~paused, lambda rows: Ending.out_of_steps)  # a watcher ended it
        return endings

    def _by_tolerance(self, table: Table, firsts: Table, rows: Indices) -> Endings:
        runs, first = table.among(rows), firsts.among(rows)
        met, endings = tolerances_met(runs), np.zeros(len(rows), np.int8)
        provisional, never = self.options.provisional, np.zeros(len(rows), bool)
        binding = met | dict.fromkeys(provisional, never)
        slow = binding["ftol"] | binding["xtol"]
        level = np.sqrt(np.maximum(runs[SLOPE], runs[SPEED]))
        flat = level <= np.minimum(_SLOPE_SHARE * np.sqrt(first[SLOPE]), _SLOPE_BOUND)
        confirmed = binding["gtol"] | (slow & flat)
        if len(doubted := np.flatnonzero(~confirmed)):
            confirmed[doubted] = self.foresight.look(runs.of(doubted), rest.ROUGH)[0].converged
        endings[confirmed] = Ending.tolerance_met
        if len(short := np.flatnonzero(slow & ~confirmed)):
            later = self.foresight.after(runs.of(short), 2)
            returned = self._two_cycle(runs.of(short), later, _STALLED_CYCLE)
            endings[short] = np.where(returned, Ending.cycling, Ending.short_of_rest)
        for name, tolerance in {"gtol": GTOL_SQUARED, "xtol": XTOL_SQUARED}.items():
            if name in provisional:  # it does not suit the units of these runs
                table[tolerance][rows[met[name] & (endings == Ending.unknown)]] = -1
        return endings

    def _by_rest(self, table: Table, rows: Indices, last: Mask) -> Endings:
        """`last` marks the runs that cannot go on."""
        runs = table.of(rows)
        frozen = (runs[MOVE] == 0) & (not self.foresight.is_timed)
        idle = runs[PAUSE] == pauses.IDLE if PAUSE in runs else np.zeros_like(last)
        stuck = last | frozen | idle
        finding, moves = self.foresight.look(runs, rest.STRICT, lenient=stuck)
        endings = np.zeros(len(rows), np.int8)
        endings[frozen] = Ending.frozen
        endings[finding.plateau & (stuck | (finding.remoteness <= 1))] = Ending.plateau
        endings[finding.converged] = Ending.at_rest
        if (aside := finding.converged & finding.elsewhere).any() and self.foresight.seeks_zeros():
            endings[aside] = Ending.frozen  # a large step gives a scheme false points of rest
        # Only an accident of overflow brings a run back from so far.
        endings[finding.converged & self._went_astray(runs)] = Ending.exploded
        if QUIET in runs:
            self._plan_next_look(runs, finding.remoteness, moves, idle)
            going = (endings == Ending.unknown) & ~last
            table.rows[rows[going]] = runs.rows[going]
        return endings

    def _went_astray(self, runs: Table) -> Mask:
        size = lengths(runs[START]) + lengths(runs[x])
        return (lengths(runs[TRAVEL]) > growth.VAST * size) & (size > 0)

    def _plan_next_look(self, runs: Table, remoteness: Array, moves: Array, idle: Mask) -> None:
        """Steps shrink about as the distance from rest does, which says when to pause again."""
        shift, extent = runs[SHIFT], _extent(runs)
        was_quiet = shift <= runs[QUIET]
        shrinkage = np.clip(_AIM / remoteness, _BOLDEST_PLAN, _AIM)
        ceiling = np.where(was_quiet, runs[QUIET] / pauses.HALVED, np.inf)
        planned = np.fmin((shrinkage * moves) ** 2, ceiling)
        level = np.where(extent > 0, planned / extent, 0)
        level = np.where(runs[k] == 0, runs[LEVEL], level)  # a start from rest shows no scale
        quiet = np.where(shift > 0, np.minimum(planned, shift / pauses.HALVED), -1)
        runs.fill({QUIET: quiet, LEVEL: level, PAUSE: 0})
        runs.fill({DUE: np.where(idle, 2 * runs[k], runs[DUE])})

    def _broken(self, runs: Table) -> Endings:
        """Whether f, or the next iterate, is lost to sheer size or to an undefined operation."""
        size, height = lengths(runs[x]), runs[F_NOW]
        regular = np.isfinite(runs[SLOPE]) | np.isfinite(runs[NEXT_SIZE])  # no division by zero
        exploded = np.isfinite(height) & regular & (runs[NEXT_SIZE] >= HUGE**2)
        exploded |= (size > growth.VAST) | (np.isfinite(height) & (np.abs(height) > HUGE))
        if len(lost := np.flatnonzero(~exploded & ~np.isfinite(height) & (runs[k] > 0))):
            ends = self.foresight.ends(runs.of(lost))
            exploded[lost] = growth.overflows_on_the_way(ends, runs[X_BEST][lost])
        return np.where(exploded, Ending.exploded, Ending.broken).astype(np.int8)

    def _at_the_limit(self, runs: Table, first: Table) -> Endings:
        """Of runs that used all their steps: those that cycle, or grow on, are told apart."""
        endings = np.full(len(runs.rows), Ending.out_of_steps, np.int8)
        later = self.foresight.after(runs, 2)
        if not self.foresight.is_timed:
            endings[self._two_cycle(runs, later, _LATE_CYCLE)] = Ending.cycling

        distance, step = lengths(runs[x] - runs[START]), np.sqrt(runs[SHIFT])
        pace = np.log(lengths(later[x] - runs[START]) / distance) / 2
        overshoots = (later[SHIFT] > runs[SHIFT]) & (lengths(later[x] - runs[x]) < step)
        step_growth = np.log(later[SHIFT] / runs[SHIFT]) / 4  # of the length, in one step
        overshoots &= step_growth * runs[k] > np.log(_NOTABLE)
        is_min_max = self.foresight.algorithm.is_min_max  # where f may rise or fall as it likes
        worse = (runs[F_NOW] > first[F_NOW]) | is_min_max
        worse &= runs[SLOPE] > _NOTABLE**2 * first[SLOPE]
        suspect = overshoots | worse
        suspect |= growth.quickening(pace * runs[k])
        suspect |= growth.went_far(lengths(runs[x]), lengths(first[x]), runs[SLOPE], first[SLOPE])
        suspect &= (endings == Ending.out_of_steps) & (runs[k] > 0)
        if len(rows := np.flatnonzero(suspect)):
            endings[rows[self._grows_on(runs.of(rows))]] = Ending.growing
        if is_min_max:
            endings[self._spirals_out(runs, first, endings)] = Ending.growing
        return endings

    def _spirals_out(self, runs: Table, first: Table, endings: Endings) -> Mask:
        """Among runs that sought a solution, and did not just follow a given number of steps."""
        seeks = self.options.seeks_rest or (GTOL_SQUARED in runs and runs[GTOL_SQUARED] > 0)
        out = (endings == Ending.out_of_steps) & (runs[k] >= _LONG_RUN) & seeks
        out &= runs[SLOPE] > first[SLOPE]
        if not (out.any() and spirals.is_affine(self.foresight.algorithm)):
            return np.zeros_like(out)
        rows = np.flatnonzero(out)
        out[rows] = spirals.spiral_out(self.foresight.ends(runs.of(rows)))
        return out

    def _two_cycle(self, runs: Table, later: Table, closeness: float) -> Mask:
        """A cycle of two steps may have been reached too late for the loop's own search."""
        gaps = np.column_stack([later[state] - runs[state] for state in self.foresight.states])
        returned = lengths(gaps) <= closeness * np.sqrt(runs[MOVE])
        leaps = runs[SHIFT] > pauses.JITTER * _extent(runs)
        return returned & leaps & (later[k] == later[LIMIT])

    def _grows_on(self, runs: Table) -> Mask:
        """Follow copies of the runs by stretches as long as they have run."""
        stretch = np.maximum(runs[k], self.foresight.least_stretch)

        def follow(rows: Indices) -> Array:
            later = self.foresight.after(runs.of(rows), stretch[rows])
            runs.rows[rows], reach = later.rows, _reach(later)
            broke = ~np.isfinite(later[F_NOW]) | ~(later[NEXT_SIZE] < HUGE**2)
            exploded = self._broken(later.of(broke)) == Ending.exploded
            reach[broke] = np.where(exploded, np.inf, np.nan)
            return reach

        return growth.grows_on(_reach(runs), follow)


def _extent(runs: Table) -> Array:
    """The squared size of each run, by where it is and how far it has been."""
    return lengths(runs[x]) ** 2 + lengths(runs[TRAVEL]) ** 2


def _reach(runs: Table) -> Array:
    return lengths(np.fmax(runs[TRAVEL], np.abs(runs[x] - runs[START])))
