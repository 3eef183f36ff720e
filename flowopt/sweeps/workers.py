"""Where the parts of a sweep are computed: on threads here, or in other processes."""

from __future__ import annotations

import contextvars
import ctypes
import os
import pickle
import threading
import time
import uuid
from collections import OrderedDict
from concurrent import futures
from typing import Any

import numpy as np

from flowopt.arrays import Array
from flowopt.errors import InputError, brief, whole
from flowopt.sweeps.plan import SweepPlan

Part = tuple[int, int]  # the first run, and one past the last
Timed = tuple[dict[str, Array], float]  # a part's outcomes, and the seconds that they took
_SMALL_PARCEL, _STUDIES_KEPT = 50_000, 2
_MOST_THREADS = 1024  # more than a machine has cores, and fewer than a process may start


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ExecutorClosedError(futures.BrokenExecutor):
    """The caller's executor or Dask client was shut down, or its work cancelled."""


def hire(study: SweepPlan, count: int | None, executor: Any, native: bool) -> Threads | Processes:
    client = None
    if executor is None:
        present = cores() if native else 1  # threads gain nothing while Python holds its lock
    elif hasattr(executor, "get_executor"):  # a Dask client
        client = executor
        if _has_closed(client):
            raise InputError("this Dask client is closed; start another")
        present, executor = sum(client.nthreads().values()), client.get_executor(pure=False)
    elif hasattr(executor, "submit") and not isinstance(executor, type):
        present = getattr(executor, "_max_workers", 0)
    else:
        raise InputError(f"{brief(executor)} is no concurrent.futures executor or Dask client")
    most = _MOST_THREADS if executor is None else None
    count = (present or cores()) if count is None else whole("workers", count, 1, most)
    if executor is None or isinstance(executor, futures.ThreadPoolExecutor):
        return Threads(study, count, executor)
    return Processes(study, count, executor, client)


def _has_closed(client: object) -> bool:
    return getattr(client, "status", None) in ("closing", "closed")


def _submitted(executor: futures.Executor, *call: Any) -> futures.Future[Any]:
    try:
        return executor.submit(*call)
    except futures.BrokenExecutor:
        raise
    except RuntimeError as error:  # how every executor refuses work after its shutdown
        raise ExecutorClosedError from error


def _timed(study: SweepPlan, part: Part, stop: Any = None) -> Timed:
    began = time.perf_counter()
    return study(*part, stop), time.perf_counter() - began


class Threads:
    """Threads of this process, which share the study and its code."""

    def __init__(self, study: SweepPlan, count: int, executor: Any) -> None:
        self.count, self._study, self._own = count, study, executor is None
        self._executor = executor or futures.ThreadPoolExecutor(count)
        self._stop, self._lock, self._busy = np.zeros(1, np.uint8), threading.Lock(), set[int]()
        if count > 1 or executor:
            study(0, 0)  # compiles once, before the threads ask for the code

    def submit(self, part: Part, again: bool = False) -> futures.Future[Any]:
        # The context tells a solve in the worker of one that is under way in the caller.
        return _submitted(self._executor, contextvars.copy_context().run, self._compute, part)

    def check_open(self) -> None:
        """A pool of threads finishes or cancels all that it took, so there is nothing to ask."""

    def _compute(self, part: Part) -> Timed | None:
        try:
            with self._lock:
                self._busy.add(threading.get_ident())
            return None if self._stop[0] else _timed(self._study, part, self._stop)
        finally:
            with self._lock:
                self._busy.discard(threading.get_ident())

    def dismiss(self) -> None:
        """Native code polls the flag. Python code, such as SciPy's, gets a Ctrl-C of its own."""
        with self._lock:
            self._stop[0] = 1
            for thread in self._busy:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(
                    ctypes.c_ulong(thread), ctypes.py_object(KeyboardInterrupt)
                )
        if self._own:
            self._executor.shutdown(wait=False)


class Processes:
    """Workers elsewhere. Each keeps the study, so a large one is sent only until all have it."""

    def __init__(self, study: SweepPlan, count: int, executor: Any, client: object) -> None:
        self.count, self._executor, self._client, self._sent = count, executor, client, 0
        self._key, self._parcel = uuid.uuid4().hex, _pickled(study)

    def submit(self, part: Part, again: bool = False) -> futures.Future[Any]:
        """The result is None if the worker lacks the study; then submit the part `again`."""
        enclose = again or self._sent < self.count or len(self._parcel) < _SMALL_PARCEL
        self._sent += 1
        parcel = self._parcel if enclose else None
        try:
            return _submitted(self._executor, sweep_part, self._key, parcel, part)
        except Exception:
            self.check_open()  # the type of Dask's refusal depends on its version
            raise

    def check_open(self) -> None:
        """A Dask client that closes may leave its futures pending for ever."""
        if _has_closed(self._client):
            raise ExecutorClosedError

    def dismiss(self) -> None:
        """The executor is the caller's, and parts under way there cannot be recalled."""


def _pickled(study: SweepPlan) -> bytes:
    try:
        from cloudpickle import dumps  # Dask's, which also sends lambdas and a notebook's functions
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(study))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"this sweep cannot be pickled for the executor ({' '.join(str(error).split())}); "
            "define its functions at the top of a module, or use workers= instead"
        ) from None


_studies: OrderedDict[str, SweepPlan] = OrderedDict()
_unpacking = threading.Lock()


def sweep_part(key: str, parcel: bytes | None, part: Part) -> Timed | None:
    """What a worker in another process runs."""
    with _unpacking:
        if key not in _studies:
            if parcel is None:
                return None
            study = pickle.loads(parcel)
            study(0, 0)
            _studies[key] = study
            if len(_studies) > _STUDIES_KEPT:
                _studies.popitem(last=False)
        study = _studies[key]
    return _timed(study, part)
