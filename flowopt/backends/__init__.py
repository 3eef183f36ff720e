"""Rules in, callables out. The back ends know no method by name."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

from flowopt.backends.machine import Function, Machine, Program
from flowopt.backends.oracle import Oracle, objective_terms
from flowopt.errors import InputError, unknown
from flowopt.rules.expression import MATRIX, Expr, walk

__all__: list[str] = []

# The most unknowns to compile (automatically, on request). Elimination is cubic in code size.
_WITH_MATRICES = (12, 24)
_WITHOUT_MATRICES = (64, 1000)
_FORMULA_NODES = (5_000, 50_000)


def choose_backend(backend: str, roots: Sequence[Expr], objective: Oracle) -> str:
    """'llvm' or 'numpy'; an InputError if the objective cannot serve the rule on it."""
    if backend not in ("auto", "llvm", "numpy"):
        raise unknown("backend", backend, ["auto", "llvm", "numpy"])
    for term in objective_terms(roots):
        if not objective.offers(*term):
            objective.numeric(*term)  # raises, naming what is missing
    if backend == "numpy":
        return backend
    obstacle = _obstacle(roots, objective, on_request=backend == "llvm")
    if obstacle and backend == "llvm":
        raise InputError(f"backend='llvm' {obstacle}; use backend='numpy'")
    return "numpy" if obstacle else "llvm"


def _obstacle(roots: Sequence[Expr], objective: Oracle, on_request: bool) -> str:
    if objective.graph is None:
        return "needs an objective that is a formula"
    nodes = walk(roots)
    systems = [e.data[0] for e in nodes if e.op == "root" or (e.op == "evolve" and e.data[2])]
    dense = systems or any(expr.rank == MATRIX for expr in nodes)
    limit = (_WITH_MATRICES if dense else _WITHOUT_MATRICES)[on_request]
    if objective.n * max(systems, default=1) > limit:
        return f"takes at most {limit} unknowns in a rule like this"
    if objective.graph.size > _FORMULA_NODES[on_request]:
        return f"takes formulas of at most {_FORMULA_NODES[on_request]} operations"
    return ""


def compile_function(
    inputs: tuple[Expr, ...], outputs: tuple[Expr, ...], objective: Oracle, backend: str = "auto"
) -> Function:
    return _function(inputs, outputs, _template(objective), backend)


def compile_machine(machine: Machine, objective: Oracle, backend: str = "auto") -> Program:
    return _program(machine, _template(objective), backend)


def _template(objective: Oracle) -> Any:  # TRANSITION: callers pass f.source
    return getattr(objective, "source", objective)


@functools.lru_cache(maxsize=32)
def _function(
    inputs: tuple[Expr, ...], outputs: tuple[Expr, ...], objective: Oracle, backend: str
) -> Function:
    if choose_backend(backend, outputs, objective) == "llvm":
        from flowopt.backends.llvm.function import NativeFunction

        return NativeFunction(inputs, outputs, objective)
    from flowopt.backends.numpy import NumpyFunction

    return NumpyFunction(inputs, outputs, objective)


@functools.lru_cache(maxsize=32)
def _program(machine: Machine, objective: Oracle, backend: str) -> Program:
    if choose_backend(backend, machine.expressions(), objective) == "llvm":
        from flowopt.backends.llvm.program import NativeProgram

        return NativeProgram(machine, objective)
    from flowopt.backends.numpy import NumpyProgram

    return NumpyProgram(machine, objective)


def forget_compiled() -> None:
    """For measuring the time to a first result."""
    _function.cache_clear()
    _program.cache_clear()
