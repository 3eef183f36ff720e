"""A semidefinite programme over a Gram matrix and function values, written for Clarabel.

It knows no class of functions. A *form* is a row over the entries of the Gram matrix of the basis
vectors, in Clarabel's order, and then over the values.
"""

from __future__ import annotations

import contextlib
import math
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from flowopt.arrays import Array

DIGITS = 9  # asked of the solver, which often stalls just short of them
_CAREFUL_STEP = 0.9  # of the way to the boundary; it stalls later where worst cases are many


class Solution(NamedTuple):
    value: float  # infinite if the programme is unbounded
    error: float  # an estimate, from the gap and from what both sides leave unmet
    gram: Array
    values: Array


def products(left: Array, right: Array) -> Array:
    """⟨left, right⟩ as a row over the Gram matrix, for rows over the basis."""
    i, j = np.tril_indices(left.shape[-1])
    both = left[..., i] * right[..., j] + left[..., j] * right[..., i]
    return np.asarray(both * np.where(i == j, 0.5, math.sqrt(0.5)))


def packed(matrix: Array) -> Array:
    """The trace of a symmetric matrix times the Gram matrix, as a row over the latter."""
    i, j = np.tril_indices(len(matrix))
    return np.asarray(matrix[i, j] * np.where(i == j, 1, math.sqrt(2)))


@dataclass(frozen=True)
class Programme:
    """Maximise a form, while each of `inequalities` is at most 0 and `start` is at most 1."""

    size: int  # of the Gram matrix
    inequalities: sparse.csr_array
    start: Array

    def maximise(self, aim: Array, show: Callable[[int], None], careful: bool) -> Solution:
        """`show` is told how many digits are settled.

        The solver gets the dual. There each multiplier is eliminated cheaply, which leaves one
        dense block to factor, of half the size that the primal leaves.
        """
        rows = sparse.vstack([self.inequalities, sparse.csr_array(self.start[None])], "csr")
        count, entries = rows.shape[0], self.size * (self.size + 1) // 2
        cost = np.eye(1, count, count - 1)[0]
        matrix = sparse.vstack([-rows.T, -sparse.eye_array(count)], "csc")
        cones = [
            clarabel.PSDTriangleConeT(self.size),
            clarabel.ZeroConeT(len(aim) - entries),
            clarabel.NonnegativeConeT(count),
        ]
        sides = np.concatenate([-aim, np.zeros(count)])
        nothing = sparse.csc_array((count, count))
        solver = clarabel.DefaultSolver(nothing, cost, matrix, sides, cones, _settings(careful))
        found = _watched(solver, show)

        point, multipliers = np.array(found.z[: len(aim)]), np.maximum(found.x, 0)
        gram = self._unpacked(point[:entries])
        if found.status == clarabel.SolverStatus.PrimalInfeasible:
            return Solution(math.inf, 0.0, gram, point[entries:])
        value = float(multipliers[-1])
        if not (np.isfinite(point).all() and np.isfinite(multipliers).all()):
            return Solution(math.nan, math.inf, gram, point[entries:])
        excess = multipliers @ np.maximum(rows @ point - cost, 0)
        slack = rows.T @ multipliers - aim
        levels, axes = np.linalg.eigh(self._unpacked(slack[:entries]))
        unproved = np.maximum(-levels, 0) @ np.diag(axes.T @ gram @ axes)
        unproved += abs(slack[entries:]) @ abs(point[entries:])
        error = abs(value - aim @ point) + excess + unproved
        return Solution(value, float(error), gram, point[entries:])

    def _unpacked(self, entries: Array) -> Array:
        i, j = np.tril_indices(self.size)
        matrix = np.zeros((self.size, self.size))
        matrix[i, j] = matrix[j, i] = entries * np.where(i == j, 1, math.sqrt(0.5))
        return matrix


def _settings(careful: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 10.0**-DIGITS
    settings.chordal_decomposition_enable = False  # the matrix is dense
    settings.direct_solve_method = "faer"
    settings.max_threads = 1  # so that the result is the same on any number of cores
    settings.iterative_refinement_enable = careful  # doubles the time, and seldom adds a digit
    if careful:
        settings.max_step_fraction = _CAREFUL_STEP
    return settings


def _watched(solver: Any, show: Callable[[int], None]) -> Any:
    with _held_interrupt() as interrupted:

        def after_iteration(info: Any) -> bool:
            unsettled = max(10.0**-DIGITS, info.gap_rel, info.res_primal, info.res_dual)
            show(int(-math.log10(min(1.0, unsettled))))
            return interrupted.is_set()

        solver.set_termination_callback(after_iteration)
        return solver.solve()


@contextlib.contextmanager
def _held_interrupt() -> Iterator[threading.Event]:
    """Delivers Ctrl-C afterwards, since the solver discards what its callback raises."""
    interrupted, usual = threading.Event(), signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield interrupted
        return
    signal.signal(signal.SIGINT, lambda *_: interrupted.set())
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, usual)
    if interrupted.is_set():
        usual(signal.SIGINT, None)
