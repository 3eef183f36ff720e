"""An algorithm in a race: tuned if need be, run to the goal, counted and timed."""

from __future__ import annotations

from dataclasses import dataclass, replace

from flowopt.accepts import Schedule
from flowopt.arrays import Array, show
from flowopt.diagnosis.status import Status
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.racing.calls import calls_along
from flowopt.racing.loops import bare_time, leaves_again, target_runner
from flowopt.racing.outcome import MOST_KEPT, Outcome
from flowopt.racing.progress import PAST_THE_GOAL, Goal
from flowopt.racing.tuning import tuned
from flowopt.results.trajectory import Trajectory
from flowopt.rules.language import k, x
from flowopt.rules.rewriting import depends
from flowopt.solvers.discrete.recording import recorded_run
from flowopt.solvers.discrete.runner import algorithm_runner
from flowopt.solvers.discrete.schedule import with_step
from flowopt.solvers.slots import F_NOW
from flowopt.systems.spec import AlgorithmSpec

USUAL_STEPS = 100_000  # enough for descent at a condition number of 10,000


@dataclass(frozen=True)
class RuleEntrant:
    algorithm: AlgorithmSpec
    step: Schedule | None  # None asks for tuning

    def run(self, f: ObjectiveSpec, x0: Array, goal: Goal, max_steps: int | None) -> Outcome:
        algorithm, size, tuning = self.algorithm, 1.0, None
        if (measure := goal.course.measure_in(algorithm)) is not algorithm.score:
            algorithm = replace(algorithm, score=measure)
        if max_steps is None:
            max_steps = int(algorithm.defaults.get("max_steps", USUAL_STEPS))
        shown: float | str | None = None
        if self.step is not None:
            algorithm, size = with_step(algorithm, self.step)
            is_number = algorithm.clock is self.algorithm.clock
            shown = size if is_number else self.step if isinstance(self.step, str) else "schedule"
        start = algorithm.checked_start(x0, None, None, None)
        runner = target_runner(algorithm, goal.target, max_steps)
        has_step = depends(algorithm.rule.values(), [algorithm.step])
        if self.step is None and has_step and not goal.is_met_at_start:
            size, tuning = tuned(runner, f, x0, goal)
            shown = size

        # A first pass finds the run's length, and so how many of its iterates can be kept.
        program, table = runner.prepared({**start, algorithm.step: size}, 1)
        program.run(table.rows)
        updates = int(table[k][0])
        width = (len(algorithm.states) + 1) * f.n
        if goal.is_met(table[F_NOW][0]):
            exact = target_runner(algorithm, goal.target, updates)
            run = as_finished(recorded_run(exact, start, size, 1 + updates * width // MOST_KEPT))
            reason = ""
        else:  # the usual run knows how to say what went wrong
            usual = algorithm_runner(algorithm, max_steps=min(max_steps, 2 * updates + 2))
            run = recorded_run(usual, start, size, 1 + updates * width // MOST_KEPT)
            reason = PAST_THE_GOAL if goal.is_past(table[F_NOW][0]) else shortfall(run, goal)
            if tuning:
                reason = f"none of {tuning.trials} steps got there; with the best, {reason}"

        calls, is_estimated = calls_along(algorithm, f, run)
        assert run.k is not None
        seconds = bare_time(algorithm, {x: x0, algorithm.step: size}, int(run.k[-1]))
        effort = calls.sum(axis=1) + run.k
        return Outcome(
            run=run,
            reason=reason,
            step=shown,
            tuning=tuning,
            calls=calls,
            seconds=seconds * effort / max(effort[-1], 1),
            is_estimated=is_estimated,
            is_passing=not reason and leaves_again(runner, program, table),
            loop="compiled" if runner.is_native else "NumPy",
        )


def as_finished(run: Trajectory) -> Trajectory:
    """A run that stopped at the goal, which says nothing of the sort of point that it is near."""
    message = f"met the race's tolerance after {run.nit} step{'s' * (run.nit != 1)}"
    return replace(run, status=Status.converged, kind="undetermined", message=message)


def shortfall(run: Trajectory, goal: Goal) -> str:
    """Why a run ended short of the goal."""
    if run.status is Status.converged:
        name, letter, _, _ = goal.course.words
        noun = {"minimum": "another minimum", "saddle": "a saddle", "maximum": "a maximum"}
        place = f"x = {show(run.x_final)} with {name} = {run.f_final:.6g}"
        return f"it came to rest above {letter}*, at {noun.get(run.kind, 'the point')} {place}"
    if run.status is Status.finished:
        return f"it ran out of steps: {run.message}"
    return f"{run.status}: {run.message}"
