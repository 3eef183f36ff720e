"""Keeping one solve by SciPy apart from other threads, and leaving nothing of it behind."""

from __future__ import annotations

import contextlib
import threading
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
import scipy
from scipy import integrate

from flowopt.arrays import Array

# Before SciPy 1.17, LSODA keeps its state in Fortran's globals: one problem at a time in a process.
_LSODA_IS_SHARED = np.lib.NumpyVersion(scipy.__version__) < "1.17.0"
_turn = threading.Lock()

# For each solve under way, what must be freed after it. Solves nest when an objective simulates.
_solves: ContextVar[tuple[list[Callable[[], object]], ...]] = ContextVar("solves", default=())


@contextlib.contextmanager
def isolated() -> Iterator[None]:
    """The scope of one solve, in which SciPy and NumPy are silent: its status says what they would.

    Make solvers inside it from `contained`, and do not step one again once the next has begun.
    """
    outer, releases = _solves.get(), list[Callable[[], object]]()
    turn = _turn if _LSODA_IS_SHARED and not outer else contextlib.nullcontext()
    with turn, np.errstate(all="ignore"), _scipy_silenced():
        token = _solves.set((*outer, releases))
        try:
            yield
        finally:
            _solves.reset(token)
            for release in releases:
                release()


def contained(solver: type[integrate.OdeSolver]) -> type[integrate.OdeSolver]:
    """The class to use for this solver inside `isolated`."""
    if solver is not integrate.LSODA:
        return solver
    if not _LSODA_IS_SHARED:
        return _FreedLSODA
    # An outer solve may be in the middle of a step of LSODA, and BDF takes the same options.
    return integrate.BDF if len(_solves.get()) > 1 else solver  # type: ignore[no-any-return]


class _FreedLSODA(integrate.LSODA):
    """SciPy 1.17 and 1.18 never let go of the work arrays, of n² numbers, so they are emptied."""

    def __init__(self, *args: object, **options: object) -> None:
        super().__init__(*args, **options)
        integrator = self._lsoda_solver._integrator  # noqa: SLF001
        release = weakref.finalize(self, _empty, integrator.rwork, integrator.iwork)
        _solves.get()[-1].append(release)


def _empty(*arrays: Array) -> None:
    for array in arrays:
        array.resize(0, refcheck=False)  # the dense output holds copies, not views


class _SciPyInASolve:
    """Stands for the pattern of modules in a warning filter, and is blind to other threads."""

    pattern = r"scipy\."

    def match(self, module: str) -> bool:
        return bool(_solves.get()) and module.startswith("scipy.")


_SILENCE: Any = ("ignore", None, Warning, _SciPyInASolve(), 0)


@contextlib.contextmanager
def _scipy_silenced() -> Iterator[None]:
    """Not by `catch_warnings`: threads that leave it out of order restore each other's filters."""
    filters: Any = warnings.filters
    filters.insert(0, _SILENCE)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the caller's code has reset the filters
            filters.remove(_SILENCE)
