"""The watch over one run, which sees each step and ends a hopeless run with a verdict."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.diagnosis.causes import unbounded
from flowopt.diagnosis.status import HUGE, Status
from flowopt.rules.language import x
from flowopt.solvers.continuous.by_scipy import failure
from flowopt.solvers.continuous.by_scipy.pace import WINDOW, Finding, Pace
from flowopt.solvers.continuous.by_scipy.samples import Samples
from flowopt.solvers.continuous.equations import Equations
from flowopt.solvers.continuous.options import FlowOptions
from flowopt.solvers.continuous.traits import is_kinked

_NO_STEP = 4e-16  # of t: two roundings, so that the time has as good as stood still
_NO_PAUSE = 1e-13  # of t: restarts this close together are as near as the root search can tell
_COLLAPSE = "the steps shrank to nothing"


class Verdict(NamedTuple):
    status: Status
    message: str = ""


class Watch:
    """NaN, blow-up or a pace that leads nowhere gives a `verdict`, and the solver then stops."""

    def __init__(
        self,
        equations: Equations,
        t0: float,
        y0: Array,
        options: FlowOptions,
        spent: int,
        has_reserve: bool,
    ) -> None:
        """`spent` steps are gone already. With a reserve, a `crawling` solver can be relieved."""
        self.equations, self.options = equations, options
        self.samples = Samples(equations, t0, y0)
        self.steps_left = options.max_steps - spent
        self.has_reserve, self.crawling = has_reserve, False
        self.verdict: Verdict | None = None
        self.kinked = is_kinked(equations.flow)
        self.atol = self._first_atol()
        self.pace = Pace(self.samples, options, self.atol, self.kinked)
        self._check_budget()

    def see(self, time: float, y: Array) -> bool:
        """Whether the step is kept."""
        samples = self.samples
        height, size = samples.height(time, y), np.abs(y).max()
        if size > HUGE or (np.isinf(height) and failure.overflows(samples, y)):
            self._diverge()
        elif np.isnan(size):
            self.give_up("")
        elif not np.isfinite(height):
            self.fail_outside(y)
        elif time - samples.times[-1] <= _NO_STEP * abs(time) and time < self.options.t_end:
            self.give_up(_COLLAPSE)
        else:
            samples.keep(time, y.copy(), height)
            self.steps_left -= 1
            self._check_budget()
            if len(samples.times) % WINDOW == 0 and not self.verdict:
                self._judge_pace()
            return True
        return False

    def restart(self, time: float, y: Array) -> Array:
        """The states with all but x begun afresh, as is the clock."""
        equations = self.equations
        given = {x: equations.values(time, y)[x], **equations.constants}
        y = np.hstack([*equations.flow.first_states(given).values()])
        self.samples.keep(time, y)
        if time - equations.origin <= _NO_PAUSE * max(time, min(1, self.options.t_end)):
            self._fail("each restart sets off the next at once")
        equations.start_clock(time)
        return y

    def relieved(self, has_reserve: bool) -> None:
        """Another solver takes over from the one that was crawling."""
        self.has_reserve, self.crawling = has_reserve, False

    def end(self, status: Status, message: str = "") -> None:
        self.verdict = Verdict(status, message)

    def give_up(self, symptom: str) -> None:
        """The solver gets no further from the last sample."""
        if failure.is_blowing_up(self.samples):
            self._diverge()
        else:
            self._fail(failure.cause(self.samples, symptom, self.kinked))

    def fail_outside(self, y: Array) -> None:
        """f or the rule is not finite at these states."""
        self._fail(failure.cause_outside(self.samples, y))

    def conclude(self) -> None:
        """Give the last verdict, when no more steps will come."""
        if self.verdict and self.verdict.status is Status.failed and self.steps_left > 0:
            self._excuse_an_arrival()

    def _first_atol(self) -> float | Array:
        atol = self.options.atol
        return np.array(atol) if isinstance(atol, tuple) else atol

    def _time_to_go(self) -> float:
        return float(self.options.t_end - self.samples.times[-1])

    def _excuse_an_arrival(self) -> bool:
        """Whether the run had only reached its solution. It has then converged."""
        if not failure.has_reached_solution(self.samples):
            return False
        self.samples.drop_idle()
        self.end(Status.converged, f"arrived at t = {self._now():.6g}")
        return True

    def _check_budget(self) -> None:
        if self.steps_left <= 0 and self.samples.times[-1] < self.options.t_end:
            self._fail(f"used all max_steps = {self.options.max_steps}; raise it, or rtol")

    def _judge_pace(self) -> None:
        needed = self.pace.steps_needed(self._time_to_go())
        match self.pace.judge(needed, self.steps_left, self.has_reserve):
            case Finding.stuck:
                self.give_up(_COLLAPSE)
            case Finding.crawling:
                self.crawling = True
            case Finding.too_stiff:
                self._fail(
                    f"the flow is too stiff for this method, which would need {needed:.1g} more "
                    "steps; try method='Radau'"
                )

    def _diverge(self) -> None:
        self.end(Status.diverged, unbounded(self.samples.rows[-1], self._now()))

    def _fail(self, cause: str) -> None:
        self.end(Status.failed, f"at t = {self._now():.6g}, {cause}")

    def _now(self) -> float:
        return float(self.equations.flow.true_time(self.samples.times[-1]))
