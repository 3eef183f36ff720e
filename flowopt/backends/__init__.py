"""Rules in, callables out. The back ends know no method by name.

Four classes are the whole contract of a back end. It is given an `Oracle` (oracle.py), with either
a `Machine` or a list of expressions, and gives back a `Program` or a `Function` (machine.py). To
add one, write those two classes, as numpy.py does. Then name it in `accepts.Backend`, and in
`choose_backend`, `compile_function` and `compile_machine` here, and add it to
tests/backends/test_agreement.py.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

from flowopt.backends.machine import Function, Machine, Program
from flowopt.backends.oracle import Oracle, objective_terms
from flowopt.errors import InputError, unknown
from flowopt.rules.binders import needs_jacobian
from flowopt.rules.expression import MATRIX, Expr, parts, walk

__all__: list[str] = []

_KEPT = 32  # compiled functions, and as many programs: enough for a comparison of many methods


class _Limits(NamedTuple):
    """What is worth compiling. Matrices allow few unknowns: elimination's code is cubic."""

    unknowns: int
    unknowns_with_matrices: int
    operations: int


_UNASKED = _Limits(unknowns=64, unknowns_with_matrices=12, operations=5_000)
_ON_REQUEST = _Limits(unknowns=1000, unknowns_with_matrices=24, operations=50_000)


def choose_backend(
    backend: str, roots: Sequence[Expr], objective: Oracle
) -> Literal["llvm", "numpy"]:
    """The back end to use; an InputError if the objective cannot serve the rule on it."""
    if backend not in ("auto", "llvm", "numpy"):
        raise unknown("backend", backend, ["auto", "llvm", "numpy"])
    for term in objective_terms(roots):
        if not objective.offers(*term):
            objective.numeric(*term)  # raises, naming what is missing
    if backend == "numpy":
        return "numpy"
    obstacle = _obstacle(roots, objective, _ON_REQUEST if backend == "llvm" else _UNASKED)
    if obstacle and backend == "llvm":
        raise InputError(f"backend='llvm' {obstacle}; use backend='numpy'")
    return "numpy" if obstacle else "llvm"


def _obstacle(roots: Sequence[Expr], objective: Oracle, limits: _Limits) -> str:
    """Why the rule is not to be compiled, if there is a reason."""
    if objective.graph is None:
        return "needs an objective that is a formula"
    nodes = walk(roots)
    systems = [len(parts(expr)[0]) for expr in nodes if needs_jacobian(expr)]
    dense = systems or any(expr.rank == MATRIX for expr in nodes)
    limit = limits.unknowns_with_matrices if dense else limits.unknowns
    if objective.n * max(systems, default=1) > limit:
        return f"takes at most {limit} unknowns in a rule like this"
    if objective.graph.size > limits.operations:
        return f"takes formulas of at most {limits.operations} operations"
    return ""


@functools.lru_cache(maxsize=_KEPT)
def compile_function(
    inputs: tuple[Expr, ...], outputs: tuple[Expr, ...], objective: Oracle, backend: str = "auto"
) -> Function:
    if choose_backend(backend, outputs, objective) == "llvm":
        from flowopt.backends.llvm.function import NativeFunction

        return NativeFunction(inputs, outputs, objective)
    from flowopt.backends.numpy import NumpyFunction

    return NumpyFunction(inputs, outputs, objective)


@functools.lru_cache(maxsize=_KEPT)
def compile_machine(machine: Machine, objective: Oracle, backend: str = "auto") -> Program:
    if choose_backend(backend, machine.expressions(), objective) == "llvm":
        from flowopt.backends.llvm.program import NativeProgram

        return NativeProgram(machine, objective)
    from flowopt.backends.numpy import NumpyProgram

    return NumpyProgram(machine, objective)


def forget_compiled() -> None:
    """For measuring the time to a first result."""
    compile_function.cache_clear()
    compile_machine.cache_clear()
