"""Expressions as a native function over rows of arguments, with loops over their entries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.backends.machine import Layout
from flowopt.backends.oracle import Oracle
from flowopt.backends.wide import nodes
from flowopt.backends.wide.code import Code, Routine
from flowopt.backends.wide.emission import Scope, read_row
from flowopt.backends.wide.expansion import array_size, expanded
from flowopt.rules.expression import Expr
from flowopt.rules.rewriting import operations

_NEVER = np.zeros(1, dtype=np.uint8)


class WideFunction:
    """A `Function`. The last two arguments are those of a `WideProgram`."""

    def __init__(
        self,
        inputs: Sequence[Expr],
        outputs: Sequence[Expr],
        objective: Oracle,
        insist: bool,
        is_light: bool,
    ) -> None:
        self._inputs, self._outputs = Layout(inputs, objective.n), Layout(outputs, objective.n)
        given = [nodes.variable(array_size(each, objective.n)) for each in inputs]
        results = expanded(outputs, objective, dict(zip(inputs, given, strict=True)), insist)
        self._is_quick = is_light and operations(results).isdisjoint({"loop", "tabulate"})
        code = Code(objective)
        with code.counting(0, "%count") as number, code.when(code.unstopped()):
            row = code.at("%rows", code.whole("mul", number, self._inputs.width))
            out = code.at("%out", code.whole("mul", number, self._outputs.width))
            Scope(code, read_row(code, given, row)).write(results, out)
        self._routine = Routine(code)

    def __call__(self, *arguments: ArrayLike) -> list[Any]:
        return self._outputs.split(self._evaluate(1, arguments)[0])

    def flat(self, *last: float) -> Callable[[float, Array], Array]:
        given = np.empty((1, self._inputs.width))
        end = self._inputs.width - len(last)
        given[0, end:] = last

        def call(t: float, y: Array) -> Array:
            given[0, 0], given[0, 1:end] = t, y
            found = np.empty(self._outputs.width)
            self._routine(given, found, _NEVER)
            return found

        return call

    def rows(self, count: int, *arguments: ArrayLike) -> list[Array]:
        return self._outputs.split(self._evaluate(count, arguments))

    def _evaluate(self, count: int, arguments: Sequence[ArrayLike]) -> Array:
        given, found = np.empty((count, self._inputs.width)), np.empty((count, self._outputs.width))
        self._inputs.fill(given, arguments)
        self._routine(given, found, _NEVER if self._is_quick and count <= 1 else None)
        return found
