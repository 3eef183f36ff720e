"""Cutting a sweep into parts, and gathering them as they finish."""

from __future__ import annotations

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent import futures
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.rules.expression import BINDERS, walk
from flowopt.sweeps.checkpoint import Checkpoint
from flowopt.sweeps.plan import SweepPlan
from flowopt.sweeps.workers import ExecutorClosedError, Part, Processes, Threads, hire

_LANES, _LARGEST_PART, _LARGEST_ENTRIES = 16, 16_384, 2**19
_PART_SECONDS, _QUIET_SECONDS = 0.25, 1.0
_PART_OPERATIONS = 2e9  # about _PART_SECONDS of native work
_FINE_PARTS = 32


def dispatch(
    study: SweepPlan,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> dict[str, Array]:
    """Each outcome of every run, in the shape of the study."""
    native = study.runner.is_native()
    results: dict[str, Array] = {}
    done = np.zeros(study.size, bool)

    def keep(part: Part, found: dict[str, Array]) -> None:
        for name, values in found.items():
            if name not in results:
                results[name] = np.empty((study.size, *values.shape[1:]), values.dtype)
            results[name][slice(*part)] = values
        done[slice(*part)] = True

    with contextlib.ExitStack() as stack:
        crew = hire(study, workers, executor, native)
        stack.callback(crew.dismiss)
        journal = None if checkpoint is None else stack.enter_context(Checkpoint(checkpoint, study))
        for part, found in journal.saved() if journal else ():
            keep(part, found)
        show = stack.enter_context(_progress_bar(study.size, progress))
        count = int(done.sum())
        cutter = _Cutter(study, done, crew.count, native, fine=journal is not None or not native)
        try:
            for finished in stack.enter_context(contextlib.closing(_computed(crew, cutter))):
                for part, found in finished:
                    keep(part, found)
                    count += part[1] - part[0]
                    if journal:
                        journal.add(part, found)
                show(count)
        except futures.BrokenExecutor as error:
            mend = f"they are in {checkpoint}, so run it again on a new executor to resume"
            closed = isinstance(error, ExecutorClosedError)
            cause = "the executor was closed" if closed else "a worker of the executor died"
            raise type(error)(
                f"{cause} with {count} of {study.size} runs done; "
                + (mend if journal else "with checkpoint= a sweep keeps those and can resume")
            ) from error
    return {name: a.reshape(study.shape + a.shape[1:]) for name, a in results.items()}


class _Cutter:
    """Cuts parts from the runs not yet done: few for short work, a moment's worth for long work."""

    def __init__(self, study: SweepPlan, done: Any, workers: int, native: bool, fine: bool) -> None:
        edges = np.flatnonzero(np.diff(np.concatenate([[True], done, [True]])))
        self._gaps: deque[list[int]] = deque(edges.reshape(-1, 2).tolist())
        self.left = sum(end - first for first, end in self._gaps)
        self._total, self._workers, self._unit = study.size, workers, _LANES if native else 1
        self._largest = min(_LARGEST_PART, _LARGEST_ENTRIES // study.runner.system.f.n)
        if fine:
            self._largest = min(self._largest, study.size // _FINE_PARTS)
        self._wanted = _surely_brief(study) if native else 1.0

    def cut(self) -> Part:
        share = self.left
        if self._workers > 1:  # parts shrink towards the end, so that the workers finish together
            share = max(self.left // (2 * self._workers), self._total // (8 * self._workers))
        size = max(1, -(-int(min(share, self._wanted, self._largest)) // self._unit)) * self._unit
        first, end = self._gaps.popleft()
        if first + size < end:
            self._gaps.appendleft([first + size, end])
            end = first + size
        self.left -= end - first
        return first, end

    def learn(self, part: Part, seconds: float) -> None:
        """Growth is limited, because the runs of the next grid point may be much longer."""
        self._wanted = (part[1] - part[0]) * _PART_SECONDS / max(seconds, _PART_SECONDS / 64)


def _surely_brief(study: SweepPlan) -> float:
    """How many runs make a short part even if each takes all of its steps."""
    system = study.runner.system
    rule = walk(system.rule.values())
    if system.f.graph is None or any(expr.op in BINDERS for expr in rule):
        return 1  # an inner loop may take any time
    a_step = system.f.graph.size + len(rule) * system.f.n
    return float(_PART_OPERATIONS / a_step / (study.runner.settings["max_steps"] + 1))


def _computed(
    crew: Threads | Processes, cutter: _Cutter
) -> Generator[list[tuple[Part, dict[str, Array]]], None, None]:
    """Yields the parts that have finished since the last yield, several times a second."""
    running: dict[futures.Future[Any], Part] = {}
    returned: list[Part] = []  # by workers that did not have the study
    room = 1 if crew.count == 1 and isinstance(crew, Threads) else 2 * crew.count
    try:
        while cutter.left or running or returned:
            while returned or (cutter.left and len(running) < room):
                again = bool(returned)
                part = returned.pop() if again else cutter.cut()
                running[crew.submit(part, again)] = part
            ready = futures.wait(running, 0.1, futures.FIRST_COMPLETED).done
            crew.check_open()
            if any(map(_is_cancelled, running)):  # `wait` is not always told of these
                raise ExecutorClosedError
            finished = []
            for future in (future for future in ready if future.exception() is None):
                part, result = running.pop(future), future.result()
                if result is None:
                    returned.append(part)
                else:
                    finished.append((part, result[0]))
                    cutter.learn(part, result[1])
            yield finished
            for future in ready:
                future.result()  # raises what a worker raised, after the sound parts are kept
    except futures.BrokenExecutor:
        ended = [f for f in running if f.done() and not f.cancelled()]
        sound = [f for f in ended if f.exception() is None and f.result()]
        yield [(running[future], future.result()[0]) for future in sound]
        raise
    finally:
        for future in running:
            future.cancel()


def _is_cancelled(future: futures.Future[Any]) -> bool:
    if not future.done():
        return False
    return future.cancelled() or isinstance(future.exception(), futures.CancelledError)


@contextlib.contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    began, bar = time.monotonic(), None
    watched = (sys.stderr is not None and sys.stderr.isatty()) or "ipykernel" in sys.modules

    def show(count: int) -> None:
        nonlocal bar
        overdue = wanted is None and watched and time.monotonic() - began > _QUIET_SECONDS
        if bar is None and (wanted or overdue):
            bar = _started_bar(total, count, began, transient=not wanted)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=count)

    try:
        yield show
    finally:
        if bar is not None:
            bar.stop()


def _started_bar(total: int, count: int, began: float, transient: bool) -> Any:
    """The spinner and the clock move even while no run ends."""
    from rich import console, progress

    bar = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "runs",
        progress.TimeElapsedColumn(),
        "spent",
        progress.TimeRemainingColumn(),
        "left",
        console=console.Console(stderr=True),
        transient=transient,
        redirect_stdout=False,
    )
    bar.add_task("sweep", total=total, completed=count)
    bar.tasks[0].start_time = began
    bar.start()
    return bar
