"""Handing the parts of a sweep to its workers, and gathering them as they finish."""

from __future__ import annotations

import contextlib
from collections.abc import Generator
from concurrent import futures

import numpy as np

from flowopt.accepts import FilePath
from flowopt.solvers.runner import Outcomes
from flowopt.sweeps.checkpoint import Checkpoint
from flowopt.sweeps.parts import Cutter
from flowopt.sweeps.plan import Part, SweepPlan
from flowopt.sweeps.progress import progress_bar
from flowopt.sweeps.workers import ExecutorClosedError, ExecutorLike, Job, Processes, Threads, hire

_POLL_SECONDS = 0.1  # so that the bar moves, and a closed executor is soon noticed
_JOBS_A_WORKER = 2  # one under way and one waiting, so that no worker idles


def dispatch(
    plan: SweepPlan,
    workers: int | None = None,
    executor: ExecutorLike | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Outcomes:
    """Each outcome of every run, in the shape of the plan."""
    gathered, native = _Gathered(plan), plan.runner.is_native
    with contextlib.ExitStack() as stack:
        crew = hire(plan, workers, executor)
        stack.callback(crew.dismiss)
        journal = None
        if checkpoint is not None:
            journal = stack.enter_context(Checkpoint(checkpoint, plan))
            for part, outcomes in journal.saved():
                gathered.add(part, outcomes)
        show = stack.enter_context(progress_bar(plan.size, progress))
        cutter = Cutter(plan, gathered.done, crew.count, fine=journal is not None or not native)
        try:
            for finished in stack.enter_context(contextlib.closing(_computed(crew, cutter))):
                for part, outcomes in finished:
                    gathered.add(part, outcomes)
                    if journal:
                        journal.add(part, outcomes)
                show(gathered.count)
        except futures.BrokenExecutor as error:
            raise type(error)(_breakdown(error, gathered.count, plan.size, checkpoint)) from error
    return gathered.shaped()


class _Gathered:
    """The outcomes of the runs that are done."""

    def __init__(self, plan: SweepPlan) -> None:
        self._plan = plan
        self._outcomes: Outcomes = {}
        self.done, self.count = np.zeros(plan.size, bool), 0

    def add(self, part: Part, outcomes: Outcomes) -> None:
        runs = slice(*part)
        for name, values in outcomes.items():
            if name not in self._outcomes:
                self._outcomes[name] = np.empty((len(self.done), *values.shape[1:]), values.dtype)
            self._outcomes[name][runs] = values
        self.count += int(np.count_nonzero(~self.done[runs]))
        self.done[runs] = True

    def shaped(self) -> Outcomes:
        shape = self._plan.shape
        return {name: rows.reshape(shape + rows.shape[1:]) for name, rows in self._outcomes.items()}


def _breakdown(error: Exception, count: int, total: int, checkpoint: FilePath | None) -> str:
    cause = "a worker of the executor died"
    if isinstance(error, ExecutorClosedError):
        cause = "the executor was closed"
    mend = "with checkpoint= a sweep keeps those and can resume"
    if checkpoint is not None:
        mend = f"they are in {checkpoint}, so run it again on a new executor to resume"
    return f"{cause} with {count} of {total} runs done; {mend}"


def _computed(
    crew: Threads | Processes, cutter: Cutter
) -> Generator[list[tuple[Part, Outcomes]], None, None]:
    """Yields the parts that have finished since the last yield, several times a second."""
    running: dict[Job, Part] = {}
    returned: list[Part] = []  # by workers that did not have the plan
    is_alone = crew.count == 1 and isinstance(crew, Threads)
    room = 1 if is_alone else _JOBS_A_WORKER * crew.count
    try:
        while cutter.left or running or returned:
            while returned or (cutter.left and len(running) < room):
                again = bool(returned)
                part = returned.pop() if again else cutter.cut()
                running[crew.submit(part, again)] = part
            ready = futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done
            crew.check_open()
            if any(map(_is_cancelled, running)):  # `wait` is not always told of these
                raise ExecutorClosedError
            finished = []
            for job in filter(_has_succeeded, ready):
                part, result = running.pop(job), job.result()
                if result is None:
                    returned.append(part)
                else:
                    finished.append((part, result.outcomes))
                    cutter.learn(part, result.seconds)
            yield finished
            for job in ready:
                job.result()  # raises what a worker raised, after the sound parts are kept
    except futures.BrokenExecutor:
        results = {running[job]: job.result() for job in filter(_has_succeeded, running)}
        yield [(part, result.outcomes) for part, result in results.items() if result is not None]
        raise
    finally:
        for job in running:
            job.cancel()


def _has_succeeded(job: Job) -> bool:
    return job.done() and not job.cancelled() and job.exception() is None


def _is_cancelled(job: Job) -> bool:
    if not job.done():
        return False
    return job.cancelled() or isinstance(job.exception(), futures.CancelledError)
