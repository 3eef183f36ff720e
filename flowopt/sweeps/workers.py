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
from collections.abc import Callable
from concurrent import futures
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from flowopt.backends.machine import StopFlag
from flowopt.errors import InputError, brief, whole
from flowopt.solvers.runner import Outcomes
from flowopt.sweeps.plan import Part, SweepPlan

if TYPE_CHECKING:
    from distributed import Client

ExecutorLike: TypeAlias = "futures.Executor | Client"
Job: TypeAlias = "futures.Future[Timed | None]"  # None if the part was not computed

_SMALL_PARCEL = 50_000  # bytes, which cost less to send with every part than to ask for again
_PLANS_KEPT = 2  # by a worker, so that two sweeps can share an executor
_MOST_THREADS = 1024  # more than a machine has cores, and fewer than a process may start


class Timed(NamedTuple):
    """What came of a part."""

    outcomes: Outcomes
    seconds: float


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ExecutorClosedError(futures.BrokenExecutor):
    """The caller's executor or Dask client was shut down, or its work cancelled."""


def hire(plan: SweepPlan, count: int | None, executor: ExecutorLike | None) -> Threads | Processes:
    """`count` workers, or as many as there are."""

    def chosen(present: int) -> int:
        return (present or cores()) if count is None else whole("workers", count, 1)

    if executor is None:
        if count is not None:
            return Threads(plan, whole("workers", count, 1, _MOST_THREADS), None)
        # Threads gain nothing while Python holds its lock.
        return Threads(plan, cores() if plan.runner.is_native else 1, None)
    if hasattr(executor, "get_executor"):
        client: Client = executor
        if _has_closed(client):
            raise InputError("this Dask client is closed; start another")
        present = sum(client.nthreads().values())
        return Processes(plan, chosen(present), client.get_executor(pure=False), client)
    if not hasattr(executor, "submit") or isinstance(executor, type):
        raise InputError(f"{brief(executor)} is no concurrent.futures executor or Dask client")
    present = getattr(
        executor, "_max_workers", 0
    )  # the standard pools tell their size no other way
    if isinstance(executor, futures.ThreadPoolExecutor):
        return Threads(plan, chosen(present), executor)
    return Processes(plan, chosen(present), executor, None)


def _has_closed(client: object) -> bool:
    return getattr(client, "status", None) in ("closing", "closed")


def _submitted(
    executor: futures.Executor, work: Callable[..., Timed | None], *arguments: object
) -> Job:
    try:
        return executor.submit(work, *arguments)
    except futures.BrokenExecutor:
        raise
    except RuntimeError as error:  # how every executor refuses work after its shutdown
        raise ExecutorClosedError from error


def _timed(plan: SweepPlan, part: Part, stop: StopFlag | None = None) -> Timed:
    began = time.perf_counter()
    outcomes = plan(*part, stop)
    return Timed(outcomes, time.perf_counter() - began)


class Threads:
    """Threads of this process, which share the plan and its code."""

    def __init__(self, plan: SweepPlan, count: int, executor: futures.Executor | None) -> None:
        self.count, self._plan, self._own = count, plan, executor is None
        self._executor = executor or futures.ThreadPoolExecutor(count)
        self._stop, self._lock = np.zeros(1, np.uint8), threading.Lock()
        self._busy: set[int] = set()  # the threads that are inside a part
        if count > 1 or executor:
            plan(0, 0)  # compiles once, before the threads ask for the code

    def submit(self, part: Part, again: bool = False) -> Job:
        # The context tells a solve in the worker of one that is under way in the caller.
        return _submitted(self._executor, contextvars.copy_context().run, self._compute, part)

    def check_open(self) -> None:
        """A pool of threads finishes or cancels all that it took, so there is nothing to ask."""

    def _compute(self, part: Part) -> Timed | None:
        try:
            with self._lock:
                self._busy.add(threading.get_ident())
            return None if self._stop[0] else _timed(self._plan, part, self._stop)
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
    """Workers elsewhere. Each keeps the plan, so a large one is sent only until all have it."""

    def __init__(
        self, plan: SweepPlan, count: int, executor: futures.Executor, client: object
    ) -> None:
        self.count, self._executor, self._client, self._sent = count, executor, client, 0
        self._key, self._parcel = uuid.uuid4().hex, _pickled(plan)

    def submit(self, part: Part, again: bool = False) -> Job:
        """The result is None if the worker lacks the plan; then submit the part `again`."""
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


def _pickled(plan: SweepPlan) -> bytes:
    try:
        from cloudpickle import dumps  # Dask's, which also sends lambdas and a notebook's functions
    except ImportError:
        from pickle import dumps
    try:
        return bytes(dumps(plan))
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"this sweep cannot be pickled for the executor ({' '.join(str(error).split())}); "
            "define its functions at the top of a module, or use workers= instead"
        ) from None


_plans: OrderedDict[str, SweepPlan] = OrderedDict()
_unpacking = threading.Lock()


def sweep_part(key: str, parcel: bytes | None, part: Part) -> Timed | None:
    """What a worker in another process runs."""
    with _unpacking:
        if key not in _plans:
            if parcel is None:
                return None
            plan = pickle.loads(parcel)
            plan(0, 0)
            _plans[key] = plan
            if len(_plans) > _PLANS_KEPT:
                _plans.popitem(last=False)
        plan = _plans[key]
    return _timed(plan, part)
