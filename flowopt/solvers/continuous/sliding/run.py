"""One run of a flow that may slide, as one mode after another."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.integrate import DenseOutput, OdeSolution

from flowopt.accepts import EventLike
from flowopt.arrays import Array, Mask, show
from flowopt.diagnosis.status import Ending, Status
from flowopt.rules import norm
from flowopt.solvers.continuous.by_scipy.isolation import contained, isolated
from flowopt.solvers.continuous.by_scipy.methods import solver_class
from flowopt.solvers.continuous.by_scipy.samples import LONE
from flowopt.solvers.continuous.by_scipy.watch import Verdict, Watch
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.lookout.features import has_entries
from flowopt.solvers.continuous.options import FEWEST_SAMPLES, FlowOptions
from flowopt.solvers.continuous.path import Path, Piece
from flowopt.solvers.continuous.sliding import sides
from flowopt.solvers.continuous.sliding.field import SwitchedField
from flowopt.solvers.continuous.sliding.leg import Leg, band
from flowopt.solvers.continuous.sliding.marks import Marks
from flowopt.solvers.continuous.sliding.mode import Mode, State
from flowopt.solvers.continuous.sliding.rest import Rest
from flowopt.solvers.continuous.sliding.sight import Sight

_NO_PAUSE = 1e-9  # of the time so far: switchings this close together make no headway
_HASTY_EACH, _HASTY_SPARE = 4, 50  # so many of those in a row, for each surface and besides


def sliding_path(
    field: SwitchedField,
    equations: Equations,
    t0: float,
    y0: Array,
    options: FlowOptions,
    events: Sequence[EventLike],
) -> Path:
    with isolated():
        return _Run(field, Watch(equations, t0, y0, options, 0, False), events).path()


class _Run:
    def __init__(self, field: SwitchedField, watch: Watch, events: Sequence[EventLike]) -> None:
        self._watch, self._samples, self._options = watch, watch.samples, watch.options
        self._flow, options = watch.equations.flow, watch.options
        self._marks = Marks(watch.equations, events, options.gtol)
        self._rest = Rest(watch.samples, options)
        self._solver = solver_class(options.without_lanes().method, self._flow)
        self._longest = options.max_step or math.inf
        if options.method is None and not options.to_rest:
            drawn = options.length / min(FEWEST_SAMPLES, options.max_steps / 4)
            self._longest = min(self._longest, drawn)
        constants = np.array([*watch.equations.constants.values()], dtype=float)
        self._mode = Mode(field, constants, np.ones(len(field.surfaces)))
        self._state = self._mode.state(watch.samples.times[0], watch.samples.rows[0])
        self._pieces: list[Piece] = []
        self._slid_at: float | None = None
        self._doubt, self._hasty = "", 0
        self._crowd = np.zeros(len(field.surfaces), bool)  # those met in the hasty switchings
        self._halted_at: float | None = None  # the switching since which nothing has moved

    def path(self) -> Path:
        watch, samples = self._watch, self._samples
        self._begin()
        while not watch.verdict and self._state.time < self._options.t_end:
            self._follow()
        self._conclude()
        verdict = watch.verdict or Verdict(Status.finished)
        remarks, slope = [self._doubt], None
        if self._slid_at is not None and self._slid_at != self._halted_at:
            remarks.insert(0, f"it began to slide along a kink at t = {self._told(self._slid_at)}")
        if has_entries(self._flow.residual, self._flow.f.source):
            slope = self._mode.value(norm(self._flow.residual), self._state)
        message = verdict.message
        if self._doubt and not verdict.status.success:
            message += f"; {self._doubt}"
        return Path(
            times=np.array(samples.times),
            rows=np.array(samples.rows),
            f=np.array(samples.heights),
            pieces=tuple(self._pieces),
            status=verdict.status,
            message=message,
            t_events=tuple(map(np.array, self._marks.times)),
            remark="; ".join(filter(None, remarks)),
            slope=slope,
        )

    def _told(self, time: float) -> str:
        return f"{self._flow.true_time(time):.6g}"

    def _begin(self) -> None:
        state = self._state
        self._choose(state, np.abs(state.local.gaps) <= np.nan_to_num(band(state, np.abs(state.y))))
        if not self._watch.verdict and (status := self._marks.start(self._mode, self._state)):
            self._watch.end(status)

    def _choose(self, state: State, met: Mask) -> None:
        """Take up the mode that follows from a state on these surfaces."""
        old, weights = self._mode, state.weights
        at, surfaces = partial(old.local, state.time, state.y), np.flatnonzero(met)
        for _ in met:  # a gap may itself jump at another surface
            before, weights = weights, np.where(met, weights, np.where(at(weights).gaps < 0, -1, 1))
            if (before == weights).all():
                break
        found = sides.chosen(at, weights, surfaces)
        if found is None:
            self._state = state
            self._samples.keep(state.time, state.y)
            self._watch.give_up("no motion was found that agrees with every side")
            return
        if not self._doubt and sides.is_ambiguous(at, found, surfaces):
            self._doubt = (
                f"the motion is not unique from the kink at x = {show(state.y[: self._flow.f.n])}, "
                f"t = {self._told(state.time)}, and this is one of several"
            )
        self._mode = Mode(old.field, old.constants, found)
        self._state = self._mode.state(state.time, state.y)
        if not self._state.rates.any():  # it rests on all the surfaces met, so put it on them
            on_all = Mode(old.field, old.constants, np.where(met, 0, found))
            y = on_all.projected(state.time, self._state.y, found)[0]
            self._state = self._mode.state(state.time, y)
        if len(self._mode.held) and self._slid_at is None:
            self._slid_at = state.time
        self._halted_at = state.time if met.any() and not self._state.rates.any() else None

    def _follow(self) -> None:
        """One mode, to its end or that of the run."""
        watch, leg, begun = self._watch, Leg(self._mode, self._state), self._state.time
        if not np.isfinite(leg.state.rates).all():
            watch.fail_outside(leg.state.y)
            return
        sight = Sight(watch.equations, leg.mode, self._marks.conditions)
        steps: list[DenseOutput] = []
        end: float | None = self._options.t_end
        while end is not None:
            end = self._solve(leg, sight, end, steps)
        if steps:
            dense = OdeSolution([begun, *(step.t for step in steps)], steps)
            self._pieces.append(Piece(begun, leg.mode.on_surfaces(dense)))

    def _solve(self, leg: Leg, sight: Sight, end: float, steps: list[DenseOutput]) -> float | None:
        """Up to `end`. If the mode goes on, the time up to which it should be solved next."""
        watch, options = self._watch, self._options
        atol = self._rest.vigil.atol(LONE)[0]
        solver = leg.solver(contained(self._solver), end, options, atol, self._longest)
        while solver.status == "running":
            try:
                complaint = solver.step()
            except (ValueError, np.linalg.LinAlgError):  # how SciPy refuses a matrix with NaN
                complaint = "the rates are not finite"
            if complaint or not solver.t > leg.state.time or not np.isfinite(solver.y).all():
                reason = (complaint or "").rstrip(".")
                watch.give_up(reason and f"the integrator gave up ({reason})")
                return None
            step = solver.dense_output()
            inner, peak = sight.within(step)
            if peak is not None:
                return peak
            steps.append(step)
            if not self._take(leg, step, inner):
                return None
        return options.t_end if end < options.t_end else None

    def _take(self, leg: Leg, step: DenseOutput, inner: Array) -> bool:
        """Keep as much of a step as belongs to the mode, and say whether the mode goes on."""
        watch, between = self._watch, leg.along(step)
        for time in sorted({*inner.tolist(), (step.t_old + step.t) / 2, step.t}):
            later = between(time)
            later, met = leg.switching(between, later) or (later, None)
            if stop := self._marks.passed(leg.mode, leg.state.time, later, between):
                self._stop(between(stop[0]), stop[1])
                return False
            if met is not None:
                self._switch(later, met)
                return False
            leg.state = later
        if watch.see(step.t, leg.state.y):
            self._state = leg.state
            if self._options.to_rest and not watch.verdict:
                self._end_by(self._rest.look(leg.mode, leg.state))
        return not watch.verdict

    def _switch(self, state: State, met: Mask) -> None:
        watch, samples = self._watch, self._samples
        is_hasty = state.time - samples.times[-1] <= _NO_PAUSE * samples.elapsed
        self._hasty = self._hasty + 1 if is_hasty else 0
        self._crowd = met | (self._crowd & is_hasty)
        most_hasty = _HASTY_EACH * len(met) + _HASTY_SPARE
        if self._hasty == most_hasty:  # a spiral has closed in on where these surfaces meet
            met = self._crowd
            state = state._replace(weights=np.where(met, 0, state.weights))
        self._choose(state, met)
        state = self._state
        samples.keep(state.time, state.y)
        self._rest.vigil.note(0, state.y)
        watch.steps_left -= 1
        if stop := self._marks.passed(self._mode, state.time, state, lambda _: state):
            self._stop(state, stop[1])
        elif self._hasty > most_hasty or watch.steps_left <= 0:
            watch.give_up("the switchings pile up" if is_hasty else "max_steps ran out")

    def _stop(self, state: State, status: Status) -> None:
        self._state = state
        self._samples.keep(state.time, state.y)
        self._watch.end(status)

    def _conclude(self) -> None:
        watch, mode, state = self._watch, self._mode, self._state
        spent = watch.steps_left <= 0
        if self._options.to_rest and (spent or not watch.verdict):
            self._end_by(self._rest.last_look(mode, state, spent))
        elif watch.verdict:
            watch.conclude()
        elif self._halted_at is not None and self._rest.is_still(mode, state):
            self._come_to_rest(self._halted_at)

    def _end_by(self, ending: Ending) -> None:
        samples = self._samples
        if ending is Ending.at_rest:
            samples.drop_idle()
            if self._halted_at is not None and not self._flow.timed:
                self._come_to_rest(self._halted_at)
                return
        if ending is not Ending.unknown:
            told = self._rest.vigil.told(ending, samples.times[-1], samples.rows[-1])
            self._watch.end(ending.status, told)

    def _come_to_rest(self, time: float) -> None:
        self._watch.end(Status.converged, f"came to rest on a kink at t = {self._told(time)}")
