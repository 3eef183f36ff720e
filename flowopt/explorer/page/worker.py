"""The threads that compute, so that the server's loop is always free to listen."""

from __future__ import annotations

import atexit
import contextlib
import queue
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


# Seconds. A slider's move gives up the GIL dozens of times, and each time waits so long to get it
# back from a busy thread. Python's own 5 ms made that half a second in all.
_SHORT_TURN = 1e-4
_LAST_JOB_SECONDS = 20  # that the process waits at its end; the slowest proofs take about 6


@contextlib.contextmanager
def _short_turns() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(_SHORT_TURN)
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


class Worker:
    """Unlike an executor of the standard library, it drops its queue when the process ends."""

    def __init__(self, gives_way: bool = False) -> None:
        self._manner = _short_turns if gives_way else contextlib.nullcontext
        self._jobs: queue.SimpleQueue[tuple[Future[Any], Callable[[], Any]]] = queue.SimpleQueue()
        self._busy = threading.Lock()
        # Python ends a daemon thread wherever it is, and within C++ code that aborts the process.
        atexit.register(self._busy.acquire, timeout=_LAST_JOB_SECONDS)
        threading.Thread(target=self._work, name="explorer worker", daemon=True).start()

    def submit(self, function: Callable[..., T], *arguments: object) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((future, partial(function, *arguments)))
        return future

    def _work(self) -> None:
        while True:
            future, job = self._jobs.get()
            if future.set_running_or_notify_cancel():
                try:
                    with self._busy, self._manner():
                        result = job()
                    future.set_result(result)
                except Exception as error:
                    future.set_exception(error)


WORKER = Worker()
SIDE_WORKER = Worker(gives_way=True)  # for what takes seconds, which no slider must wait for
