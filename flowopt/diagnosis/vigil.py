"""Keeping watch over runs of a flow that have no end time, until each rests or never will.

Arrays have a row for each run. `y` is all the states end to end, and x comes first.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from flowopt.arrays import EPSILON, Array, Indices, Mask, show
from flowopt.backends.machine import Layout
from flowopt.diagnosis import causes, rest
from flowopt.diagnosis.ends import Ends, scales
from flowopt.diagnosis.kinds import kinds_at_rest
from flowopt.diagnosis.nearness import nearness
from flowopt.diagnosis.plateau import on_plateau
from flowopt.diagnosis.status import Ending, Endings
from flowopt.rules.expression import Expr
from flowopt.rules.language import t, x
from flowopt.systems.spec import FlowSpec

HORIZON = 1e90  # the time that stands for never; a state that counts it has not yet diverged
STRETCH = 1.5  # each stretch of a run ends at this many times the steps of the one before
_ATOL_SHARE = 1e-12  # of a state's own range
_COARSEST_SHARE = 1e-6  # however little x has moved beside its size
_LEAST_ATOL = 1e-30  # of an entry that starts at 0, until it has shown a range
_LENT = 1e-3  # of its state's widest range, to an entry that starts at 0 and so may be only noise
_HOVER = 10  # tolerances, by which an explicit integrator keeps missing the point of rest
_GRAIN = 10 * EPSILON  # of x: the round-off that a gradient passes on to the other states
_PROGRESS, _IDLE_LOOKS = 0.9, 2  # a run that is no nearer at so many looks has met its noise
_STAY_TIME, _STAY_STEPS = 1e3, 1.3  # the growth of either that makes a stay long enough
_LAST_STEPS = 20  # show by how much a run that has arrived still jitters
_TO_AND_FRO = 3  # times its spread: the way that a jitter covers, and a drift does not
_STILL = 10  # an idle sample is so many times nearer the end than rest demands
_HALTED = 1e4  # boxes: a speed that covers no more in the whole run's time is no speed
_FEWEST_STEPS_TO_CYCLE = 4000  # before a steady swing is believed
_STEADY = 0.99  # of the last stretch's swing: one that keeps this much is not dying down
_NESTED = 1.2  # times the widest swing, within which the swings about one place lie together
_GROWN = 1.5  # the growth of the travel over two stretches that no bounded swing shows


@dataclass(frozen=True)
class Moment:
    """Where some runs are."""

    runs: Indices
    y: Array
    clock: Array  # the flow's own time
    constants: Mapping[Expr, Array]
    elapsed: Array
    steps: int

    def ends(self, flow: FlowSpec, start: Array, travel: Array) -> Ends:
        n, states = flow.f.n, Layout(flow.states, flow.f.n).split(self.y)
        values = {**self.constants, **dict(zip(flow.states, states, strict=True)), t: self.clock}
        return Ends(flow, flow.residual, values, start[:, :n], travel[:, :n])


class Vigil:
    """What is known of each run so far. An integrator reports to it, and asks it for endings."""

    def __init__(self, flow: FlowSpec, start: Array, rtol: float, atol: Array | None) -> None:
        """With no `atol`, it follows the range that each state has shown."""
        self.flow, self.start, self.rtol, self._given_atol = flow, start, rtol, atol
        self.travel = np.zeros_like(start)
        self._n, self._places = flow.f.n, Layout(flow.states, flow.f.n).places
        self._nearest, self._idle_looks = np.full(len(start), np.inf), np.zeros(len(start), int)
        # Where, when and after how many steps each run first seemed to rest.
        self._anchor = np.full((len(start), self._n), np.nan)
        self._anchor_time, self._anchor_steps = np.zeros((2, len(start)))
        # Of x in the last three stretches, oldest first: its least, its most, and its travel.
        self._low, self._high, self._reach = np.full((3, 3, len(start), self._n), np.nan)
        self._elapsed = np.zeros((2, len(start)))  # by the ends of the last two stretches

    def note(self, runs: Indices | int, y: Array) -> None:
        self.travel[runs] = np.fmax(self.travel[runs], np.abs(y - self.start[runs]))

    def close_stretch(self, runs: Indices, low: Array, high: Array, elapsed: Array) -> None:
        """`low` and `high` bound y since the last such call."""
        self.note(runs, low)
        self.note(runs, high)
        self._elapsed[:, runs] = self._elapsed[1, runs], elapsed
        _push(self._low, runs, low[:, : self._n])
        _push(self._high, runs, high[:, : self._n])
        _push(self._reach, runs, self.travel[runs, : self._n])

    @np.errstate(all="ignore")
    def atol(self, runs: Indices) -> Array:
        start, travel, n = self.start[runs], self.travel[runs], self._n
        if self._given_atol is not None:
            return np.broadcast_to(self._given_atol, start.shape)
        ranges = np.abs(start) + travel
        # The other states are driven by x, and so are no sharper than its moves.
        grain = _GRAIN * ranges[:, :n].max(axis=1) / travel[:, :n].max(axis=1)
        share = np.fmin(np.maximum(grain, _ATOL_SHARE), _COARSEST_SHARE)[:, None]
        atol = np.hstack([_ATOL_SHARE * ranges[:, :n], share * ranges[:, n:]])
        return np.where(start == 0, np.maximum(self._lent(atol), _LEAST_ATOL), atol)

    def _lent(self, amounts: Array) -> Array:
        """Each entry's amount, or a share of the largest in its state."""
        raised = amounts.copy()
        for place in self._places:
            if isinstance(place, slice):
                largest = amounts[:, place].max(axis=1, keepdims=True)
                raised[:, place] = np.maximum(amounts[:, place], _LENT * largest)
        return raised

    @np.errstate(all="ignore")
    def look(self, now: Moment, last: Mask) -> Endings:
        """Whether the flow's field vanishes next to each run. The `last` ones cannot go on."""
        runs, endings = now.runs, np.zeros(len(now.runs), np.int8)
        start, travel, atol = self.start[runs], self.travel[runs], self.atol(runs)
        ends = now.ends(self.flow, start, travel)
        at, scale = now.y.T, scales(now.y.T, travel.T)
        strict = rest.STRICT.box(at, start.T, travel.T)
        strict[self._n :] += atol.T[self._n :]
        loose = rest.LOOSE.box(at, start.T, travel.T) + _HOVER * (atol.T + self.rtol * np.abs(at))
        field = ends.field([*self.flow.rule.values()], self.flow.states)

        remoteness = nearness(field, ends.runs, at, strict, scale).remoteness
        no_nearer = self._has_stopped_nearing(runs, remoteness) | last
        if not len(rows := np.flatnonzero((remoteness <= 1) | no_nearer)):
            return endings
        rule = nearness(field, rows, at[:, rows], loose[:, rows], scale[:, rows])
        resting = (remoteness[rows] <= 1) | (rule.remoteness <= 1)
        rows, answers = rows[resting], np.asarray((rule.response > 0).any(axis=0))[resting]
        stayed = self._stayed(now, rows, loose.T[rows, : self._n]) | last[rows]
        rows, answers = rows[stayed], answers[stayed]
        if len(rows):
            ends = ends.of(rows)
            residual = rest.residual_near(ends, loose[: self._n, rows])
            answers &= self.flow.penalty is None  # or the residual has the constraint in it
            held = (answers & ~residual.at_pole) | (residual.remoteness <= 1)
            endings[rows] = np.where(held, Ending.at_rest, Ending.frozen)
            endings[rows[on_plateau(ends, residual, scale[: self._n, rows])]] = Ending.plateau
        return endings

    def _has_stopped_nearing(self, runs: Indices, remoteness: Array) -> Mask:
        nearer = remoteness < _PROGRESS * self._nearest[runs]
        self._nearest[runs] = np.where(nearer, remoteness, self._nearest[runs])
        self._idle_looks[runs] = np.where(nearer, 0, self._idle_looks[runs] + 1)
        return self._idle_looks[runs] >= _IDLE_LOOKS

    def _stayed(self, now: Moment, rows: Indices, box: Array) -> Mask:
        """In a narrow valley round-off hides the slope from a probe, but not from the integrator.

        So a run that seems to rest must then stay where it is for a while.
        """
        runs, position = now.runs[rows], now.y[rows, : self._n]
        moved = ~(np.abs(position - self._anchor[runs]) <= box).all(axis=1)
        self._anchor[runs[moved]] = position[moved]
        self._anchor_time[runs[moved]] = now.elapsed[rows[moved]]
        self._anchor_steps[runs[moved]] = now.steps
        by_time = now.elapsed[rows] >= _STAY_TIME * self._anchor_time[runs]
        return np.asarray(by_time | (now.steps >= _STAY_STEPS * self._anchor_steps[runs]))

    @np.errstate(all="ignore")
    def trend(self, runs: Indices, steps: int, spent: Mask, timed_out: Mask) -> Endings:
        """Of runs not at rest. They have `spent` their steps, `timed_out`, or may go on."""
        low, high = self._low[:, runs], self._high[:, runs]
        swings = np.linalg.norm(high - low, axis=2)
        together = np.linalg.norm(high.max(axis=0) - low.min(axis=0), axis=1)
        to_and_fro = together <= _NESTED * swings.max(axis=0)
        undying = (swings[1:] >= _STEADY * swings[:-1]).all(axis=0)
        first, _, latest = np.linalg.norm(self._reach[:, runs], axis=2)
        grown = latest >= _GROWN * first

        endings = np.zeros(len(runs), np.int8)
        endings[spent | timed_out] = Ending.short_of_rest
        endings[spent & ~undying] = Ending.out_of_steps
        steady = to_and_fro & undying & (swings[2] > 0) & (swings[2] <= _NESTED * swings[0])
        steady &= self._elapsed[1, runs] >= _NESTED * self._elapsed[0, runs]  # unlike chatter
        endings[steady & (steps >= _FEWEST_STEPS_TO_CYCLE)] = Ending.cycling
        endings[grown & (timed_out | (spent & to_and_fro & undying))] = Ending.growing
        return endings

    def told(self, ending: Ending, time: float, y: Array) -> str:
        """The message of a lone run."""
        place, when = f"x = {show(y[: self._n])}", f"t = {time:.6g}"
        swing = np.linalg.norm(self._high[2, 0] - self._low[2, 0])
        match ending:
            case Ending.at_rest:
                return f"came to rest by {when}"
            case Ending.plateau:
                return f"at {when}, {causes.plateau(y[: self._n])}"
            case Ending.frozen:
                return f"at {when} the flow has stopped, though {place} is not stationary"
            case Ending.cycling:
                return (
                    f"the flow does not come to rest: by {when} it still swings by {swing:.3g}, "
                    "with no sign of dying down; give t_end"
                )
            case Ending.growing:
                return f"the flow does not come to rest: it runs away, to {place} at {when}"
            case Ending.out_of_steps:
                return f"used all max_steps by {when}, where it slows down but is not yet at rest"
        return f"the flow has not come to rest by {when}, at {place}; give t_end, or more max_steps"


def _push(history: Array, runs: Indices, newest: Array) -> None:
    history[:-1, runs] = history[1:, runs]
    history[-1, runs] = newest


def samples_in_motion(positions: Array) -> int:
    """How many samples of a run it takes until x stays where it is at last, or only jitters."""
    start, end, recent = positions[0], positions[-1], positions[-_LAST_STEPS:]
    spread, way = np.ptp(recent, axis=0), np.abs(np.diff(recent, axis=0)).sum(axis=0)
    jitter = np.where(way >= _TO_AND_FRO * spread, 2 * spread, 0)
    travel = np.abs(positions - start).max(axis=0)
    strict, loose = rest.STRICT.box(end, start, travel), rest.LOOSE.box(end, start, travel)
    box = strict / _STILL + np.minimum(jitter, loose)
    away = np.flatnonzero((np.abs(positions - end) > box).any(axis=1))
    return int(away[-1]) + 2 if len(away) else 1


@np.errstate(all="ignore")
def has_arrived(ends: Ends, speed: Array, elapsed: float) -> bool:
    """Whether a lone run that cannot go on is at a zero of its residual, and not at a jump."""
    box = rest.LOOSE.around(ends)
    residual = rest.residual_near(ends, box)
    smooth = (residual.firm | (residual.response == 0)).all()
    # With inertia the run could be passing through, but not at so low a speed.
    halted = len(ends.system.rule) == 1 or (np.abs(speed) * elapsed <= _HALTED * box[:, 0]).all()
    flat = on_plateau(ends, residual, scales(ends.position, ends.travel.T))[0]
    there = residual.remoteness[0] <= 1 and smooth and halted and not flat
    return bool(there) and not may_be_in_a_valley(ends)


@np.errstate(all="ignore")
def may_be_in_a_valley(ends: Ends) -> bool:
    """Whether a lone run could seem to rest only because round-off hides a valley's slope.

    Then an integrator that gives up shows nothing. A flow that jumps has a better reason to.
    """
    flow, at = ends.system, ends.position
    if len(at) == 1 or flow.f.source.kinked:
        return False
    box, scale = rest.LOOSE.around(ends), scales(at, ends.travel.T)
    if not nearness(ends.field([flow.rule[x]]), ends.runs, at, box, scale).firm.all():
        return False
    constants = {symbol: ends.values[symbol] for symbol in flow.constants()}
    return bool(kinds_at_rest(flow, constants, ends.start, at.T)[0] == "undetermined")
