"""Sharing the runs of a sweep among threads or an executor, in parts."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, whole
from flowopt.running.checkpoint import Checkpoint
from flowopt.running.study import Study

Part = tuple[int, int]  # the first run, and one past the last
_LANES, _LARGEST_PART, _QUIET_SECONDS = 32, 16_384, 1.0


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def dispatch(
    study: Study,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
    progress: bool | None = None,
) -> dict[str, Array]:
    """Each outcome of every run, in the shape of the study."""
    native = study.loop.is_native()
    if workers is None:  # threads gain nothing while Python holds its lock
        workers = cores() if native or executor is not None else 1
    workers = whole("workers", workers, 1)
    results: dict[str, Array] = {}
    done = np.zeros(study.size, bool)

    def keep(part: Part, found: dict[str, Array]) -> None:
        for name, values in found.items():
            if name not in results:
                results[name] = np.empty((study.size, *values.shape[1:]), values.dtype)
            results[name][slice(*part)] = values
        done[slice(*part)] = True

    with contextlib.ExitStack() as stack:
        journal = None if checkpoint is None else stack.enter_context(Checkpoint(checkpoint, study))
        for part, found in journal.saved() if journal else ():
            keep(part, found)
        show = stack.enter_context(_progress_bar(study.size, progress))
        count, fine = int(done.sum()), journal is not None or executor is not None
        parts = _parts(done, workers, _LANES if native else 1, fine)
        for finished in _computed(study, parts, workers, executor):
            for part, found in finished:
                keep(part, found)
                count += part[1] - part[0]
                if journal:
                    journal.add(part, found)
            show(count)
    return {name: a.reshape(study.shape + a.shape[1:]) for name, a in results.items()}


def _parts(done: Any, workers: int, unit: int, fine: bool) -> deque[Part]:
    """Parts that shrink towards the end, so that the workers finish together."""
    edges = np.flatnonzero(np.diff(np.concatenate([[True], done, [True]])))
    left, parts = int((~done).sum()), deque[Part]()
    largest = min(_LARGEST_PART, len(done) // 32 if fine or unit == 1 else len(done))
    for first, end in edges.reshape(-1, 2).tolist():
        while first < end:
            share = left if workers == 1 else max(left // (2 * workers), len(done) // (8 * workers))
            size = min(end - first, max(1, -(-min(share, largest) // unit)) * unit)
            parts.append((first, first + size))
            first, left = first + size, left - size
    return parts


def _computed(
    study: Study, parts: deque[Part], workers: int, executor: Any
) -> Iterator[list[tuple[Part, dict[str, Array]]]]:
    """The parts that have finished since the last yield, which comes several times a second."""
    stop, own = np.zeros(1, np.uint8), executor is None
    if own:
        study(0, 0)  # compiles once, before the threads ask for the code
        executor = futures.ThreadPoolExecutor(workers)
    elif hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    elif not hasattr(executor, "submit"):
        raise InputError(f"{brief(executor)} is no concurrent.futures executor or Dask client")
    running: dict[futures.Future[Any], Part] = {}
    try:
        while parts or running:
            while parts and len(running) < (4 * workers if own else 1024):
                part = parts.popleft()
                running[executor.submit(study, *part, stop)] = part
            ready = futures.wait(running, 0.1, futures.FIRST_COMPLETED).done
            yield [(running.pop(f), f.result()) for f in ready if f.exception() is None]
            for future in ready:
                future.result()  # raises what a worker raised, after the sound parts are kept
    finally:
        stop[0] = 1
        for future in running:
            future.cancel()
        if own:
            executor.shutdown(wait=False)


@contextlib.contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[int], None]]:
    began, bar = time.monotonic(), None
    watched = sys.stderr.isatty() or "ipykernel" in sys.modules

    def show(count: int) -> None:
        nonlocal bar
        overdue = wanted is None and watched and time.monotonic() - began > _QUIET_SECONDS
        if bar is None and (wanted or overdue):
            from rich.console import Console
            from rich.progress import Progress

            bar = Progress(
                console=Console(stderr=True), transient=not wanted, redirect_stdout=False
            )
            bar.add_task("sweep", total=total)
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=count)

    try:
        yield show
    finally:
        if bar is not None:
            bar.stop()
