"""Rules in, callables out. The back ends know no method by name.

Four classes are the whole contract of a back end. It is given an `Oracle` (oracle.py), with either
a `Machine` or a list of expressions, and gives back a `Program` or a `Function` (machine.py). To
add one, write those two classes, as numpy.py does. Then give it a cost in choice.py, build it in
`function_on` and `program_on` here, and add it to tests/backends/test_agreement.py.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Literal, TypeVar

from flowopt.backends.choice import Path, is_light, paths, refusal
from flowopt.backends.machine import Function, Machine, Program, UnsuitedError
from flowopt.backends.oracle import SMALLEST_SPARSE, Oracle
from flowopt.rules.expression import MATRIX, Expr
from flowopt.rules.proximal import expanded, words

__all__: list[str] = []

_KEPT = 32  # compiled functions, and as many programs: enough for a comparison of many methods
_Built = TypeVar("_Built")


def choose_backend(
    backend: str, roots: Sequence[Expr], objective: Oracle
) -> Literal["llvm", "numpy"]:
    """Whether the rule is compiled; an InputError if the objective cannot serve it so."""
    return "numpy" if paths(backend, roots, objective)[0] == "numpy" else "llvm"


def function_on(
    path: Path, inputs: Sequence[Expr], outputs: Sequence[Expr], objective: Oracle, insist: bool
) -> Function:
    """Unless one `insist`s, what NumPy does better is an UnsuitedError on the wide path."""
    if path == "lanes":
        from flowopt.backends.llvm.function import NativeFunction

        return NativeFunction(inputs, outputs, objective)
    if path == "wide":
        from flowopt.backends.wide.function import WideFunction

        is_large = objective.n >= SMALLEST_SPARSE
        if is_large and not insist and any(output.rank == MATRIX for output in outputs):
            raise UnsuitedError("gives no sparse matrix")
        return WideFunction(inputs, outputs, objective, insist, is_light(objective))
    from flowopt.backends.numpy import NumpyFunction

    return NumpyFunction(inputs, outputs, objective)


def program_on(path: Path, machine: Machine, objective: Oracle, insist: bool) -> Program:
    """As `function_on`, for a machine."""
    if path == "lanes":
        from flowopt.backends.llvm.program import NativeProgram

        return NativeProgram(machine, objective)
    if path == "wide":
        from flowopt.backends.wide.program import WideProgram

        return WideProgram(machine, objective, insist, is_light(objective))
    from flowopt.backends.numpy import NumpyProgram

    return NumpyProgram(machine, objective)


def _first_that_suits(ways: Sequence[Path], build: Callable[[Path], _Built]) -> _Built:
    reason = ""
    for path in ways:
        try:
            return build(path)
        except UnsuitedError as error:
            reason = str(error)
    raise refusal(reason)


@functools.lru_cache(maxsize=_KEPT)
def compile_function(
    inputs: tuple[Expr, ...], outputs: tuple[Expr, ...], objective: Oracle, backend: str = "auto"
) -> Function:
    outputs = tuple(expanded(outputs))
    return _first_that_suits(
        paths(backend, outputs, objective),
        lambda path: function_on(path, inputs, outputs, objective, backend == "llvm"),
    )


@functools.lru_cache(maxsize=_KEPT)
def compile_machine(
    machine: Machine, objective: Oracle, backend: str = "auto", many: bool = False
) -> Program:
    """`many` says that there are runs enough to fill the lanes of a vector."""
    machine = _expanded_machine(machine)
    return _first_that_suits(
        paths(backend, machine.expressions(), objective, many),
        lambda path: _program(path, machine, objective, backend == "llvm"),
    )


def _expanded_machine(machine: Machine) -> Machine:
    """No back end knows the words of a penalty."""
    roots = machine.expressions()
    if not words(roots):
        return machine
    plain = dict(zip(roots, expanded(roots), strict=True))
    return dataclasses.replace(
        machine,
        going=plain[machine.going],
        advance=tuple((slot, plain[value]) for slot, value in machine.advance),
        always=tuple((slot, plain[value]) for slot, value in machine.always),
        review=tuple((slot, plain[value]) for slot, value in machine.review),
        record=tuple(plain[each] for each in machine.record),
        shortcut=machine.shortcut and (plain[machine.shortcut[0]], plain[machine.shortcut[1]]),
    )


_program = functools.lru_cache(maxsize=_KEPT)(program_on)  # one run and many share what they can


def forget_compiled() -> None:
    """For measuring the time to a first result."""
    compile_function.cache_clear()
    compile_machine.cache_clear()
    _program.cache_clear()
