"""Calling the functions that a user gave to scipy.optimize.minimize, in SciPy's conventions."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import OptimizeResult

from flowopt.arrays import Array
from flowopt.errors import InputError, brief
from flowopt.faces import spec_of
from flowopt.objectives.differences import Differenced
from flowopt.objectives.objective import Objective
from flowopt.objectives.recent import remembering

Function: TypeAlias = Callable[..., Any]  # what it gives is checked where it is called

COUNTS = ("nfev", "njev", "nhev")  # SciPy's names for the calls of fun, jac and hess
_BY_DIFFERENCES = ("2-point", "3-point", "cs")


def counted_source(
    fun: Function,
    jac: Function | bool | None,
    hess: Function | None,
    hessp: Function | None,
    args: tuple[object, ...],
    start: Array,
    calls: Counter[str],
) -> Differenced:
    """The objective that these functions compute. Each call of one is added to `calls`."""
    if not start.size:
        raise InputError("x0 is empty; it needs a value for each variable")
    if type(fun).__name__ == "MemoizeJac":  # jac=True; SciPy's cache would hide the true count
        fun, jac = vars(fun)["fun"], True
    if isinstance(hess, str) and hess in _BY_DIFFERENCES:
        hess = None
    if isinstance(fun, Objective):
        known = spec_of(fun)
        if not jac and known.offers("gradient", 0):
            jac = fun.gradient
        if hess is None and hessp is None and known.offers("hessian", 0):
            hess = fun.sparse_hessian if known.sparse else fun.hessian
            hessp = fun.hessian_vector

    def counted(function: Function, *counters: str) -> Function:
        def call(*vectors: Array) -> object:
            calls.update(counters)
            return function(*vectors, *args)

        return call if callable(function) else function  # the source refuses it by name

    gives_both = jac is True
    return Differenced(
        remembering(counted(fun, "nfev", "njev") if gives_both else counted(fun, "nfev")),
        remembering(counted(jac, "njev")) if callable(jac) else jac or None,
        None if hess is None else counted(hess, "nhev"),
        None if hessp is None else counted(hessp, "nhev"),
        start,
    )


class CallbackObserver:
    """Keeps the last finite iterate, and hands it to a callback in the form that it asks for."""

    def __init__(self, callback: Function | None, start: Array) -> None:
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {brief(callback)}")
        self._callback = callback
        self._wants_result = callback is not None and _wants_result(callback)
        self.last = start
        self.interrupted = False

    def __call__(self, steps: int, sample: list[Array]) -> bool:
        height, at = float(sample[0]), np.array(sample[1], dtype=float)
        if not (np.isfinite(height) and np.isfinite(at).all()):
            return False
        self.last = at.copy()
        if self._callback is None or not steps:
            return True
        try:
            if self._wants_result:
                self._callback(intermediate_result=OptimizeResult(x=at, fun=height, nit=steps))
            else:
                self._callback(at)
        except StopIteration:
            self.interrupted = True
        return not self.interrupted


def _wants_result(callback: Function) -> bool:
    try:
        return [*inspect.signature(callback).parameters] == ["intermediate_result"]
    except ValueError:  # a built-in
        return False
