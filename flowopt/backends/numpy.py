"""The NumPy back end: any dimension, any kind of objective."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array
from flowopt.backends import numerics
from flowopt.backends.low_rank import LowRank
from flowopt.backends.lowering import with_jacobians
from flowopt.backends.machine import REVIEW_EVERY, Layout, Machine, StopFlag
from flowopt.backends.oracle import LARGEST_DENSE, SMALLEST_SPARSE, Oracle, objective_terms
from flowopt.backends.runtime import Arrays
from flowopt.backends.source import Writer, function_source, term_name
from flowopt.deferred import sparse, special
from flowopt.errors import InputError
from flowopt.rules.expression import MATRIX, Expr, parts, walk

Watch = Callable[[int, list[Any]], bool]  # from a pass's number and sample, whether to go on
_LARGEST_DIFFERENCED = 2 * LARGEST_DENSE  # unknowns: a position and a velocity of that size


def define(source: str, names: Mapping[str, object] | None = None) -> Callable[..., Any]:
    """The function that source from a `Writer` defines."""
    scope = {**vars(numerics), "sparse": sparse, "special": special, "Arrays": Arrays}
    defined: dict[str, Callable[..., Any]] = {}
    exec(compile(source, "<flowopt>", "exec"), {**scope, **(names or {})}, defined)  # noqa: S102
    return defined.popitem()[1]


def wants_sparse(roots: Sequence[Expr], objective: Oracle) -> bool:
    """Whether identities and diagonals should be sparse. Forms no Hessian that is not used."""
    uses_hessian = any(expr.op == "f" and expr.rank == MATRIX for expr in walk(roots))
    return objective.sparse if uses_hessian else objective.n >= SMALLEST_SPARSE


def _refuse_large_differences(roots: Sequence[Expr], objective: Oracle) -> None:
    """An equation with no Jacobian attached gets a dense one, at an evaluation a column."""
    for unknowns, _, body in (parts(expr) for expr in walk(roots) if expr.op == "root"):
        size = sum(objective.n**z.rank for z in unknowns)
        if len(body) == len(unknowns) and size > _LARGEST_DIFFERENCED:
            raise InputError(
                f"this implicit step has {size} unknowns, and without a formula for its Jacobian "
                f"the limit is {_LARGEST_DIFFERENCED}; give the objective's Hessian, or use an "
                "explicit scheme"
            )


class NumpyFunction:
    """A `Function`, as Python source that is written and then defined."""

    def __init__(self, inputs: Sequence[Expr], outputs: Sequence[Expr], objective: Oracle) -> None:
        outputs = with_jacobians(outputs, objective)
        _refuse_large_differences(outputs, objective)
        writer = Writer(objective.parameters)
        arguments = writer.declare(inputs)
        result = f"[{', '.join(writer.compute(outputs))}]"
        names: dict[str, object] = {
            "n": objective.n,
            "eye": np.eye,
            "diag": np.diag,
            "outer": np.outer,
        }
        if wants_sparse(outputs, objective):
            eye = functools.cache(functools.partial(sparse.eye_array, format="csr"))
            names |= {"eye": eye, "diag": sparse.diags_array, "outer": LowRank.outer}
        names |= {name: np.array(expr.data[1]) for name, expr in writer.arrays.items()}
        names |= {name: expr.data for name, expr in writer.callbacks.items()}
        names |= {term_name(*term): objective.numeric(*term) for term in objective_terms(outputs)}
        self.unguarded = define(function_source("rule", arguments, writer, result), names)
        self._inputs = Layout(inputs, objective.n)
        self._outputs = Layout(outputs, objective.n)

    def __call__(self, *arguments: ArrayLike) -> list[Any]:
        with np.errstate(all="ignore"):
            return self.unguarded(*(np.asarray(a, dtype=float)[()] for a in arguments))  # type: ignore[no-any-return]

    def flat(self, *last: float) -> Callable[[float, Array], Array]:
        row = np.empty(self._inputs.width)
        row[len(row) - len(last) :] = last

        def call(t: float, y: Array) -> Array:
            row[0], row[1 : 1 + len(y)] = t, y
            return np.hstack(self.unguarded(*self._inputs.split(row)))

        return call

    def rows(self, count: int, *arguments: ArrayLike) -> list[Array]:
        shapes = self._inputs.shapes
        columns = [np.broadcast_to(a, (count, *s)) for a, s in zip(arguments, shapes, strict=True)]
        results = [np.empty((count, *shape)) for shape in self._outputs.shapes]
        for i in range(count):
            for result, value in zip(results, self(*(c[i] for c in columns)), strict=True):
                result[i] = Arrays.dense(value)
        return results


class NumpyProgram:
    """A `Program` that takes one run at a time, with a call of generated source for each pass."""

    def __init__(self, machine: Machine, objective: Oracle) -> None:
        slots, assigned = machine.slots, (*machine.always, *machine.advance)
        outputs = [machine.going, *machine.record, *(value for _, value in assigned)]
        self._pass = NumpyFunction(slots, outputs, objective).unguarded
        self._review = NumpyFunction(slots, [e for _, e in machine.review], objective).unguarded
        self._always = [slots.index(slot) for slot, _ in machine.always]
        self._assigned = [slots.index(slot) for slot, _ in assigned]
        self._reviewed = [slots.index(slot) for slot, _ in machine.review]
        self._slots, self._sample = Layout(slots, objective.n), Layout(machine.record, objective.n)

    def run(self, rows: Array, stop: StopFlag | None = None, brief: bool = False) -> None:
        for row in rows:
            self._finish(row, range(0), np.empty((0, 0)), stop)

    def record(self, row: Array, samples: Array, every: int = 1, wait: int = 0) -> int:
        return self.record_watched(row, samples, every, wait, None)

    def record_watched(
        self, row: Array, samples: Array, every: int, wait: int, watch: Watch | None
    ) -> int:
        """`record`, while `watch` sees every pass as it happens.

        This is no part of `Program`: only a loop that runs in Python can call back at each pass.
        """
        due = range(wait, wait + every * (len(samples) - 1), every)
        return self._finish(row, due, samples, None, watch)

    def _finish(
        self,
        row: Array,
        due: range,
        samples: Array,
        stop: StopFlag | None,
        watch: Watch | None = None,
    ) -> int:
        values = self._slots.split(row.copy())
        recorded, passes, saved, going = len(self._sample.places), 0, 0, True
        with np.errstate(all="ignore"):
            while going and not (stop is not None and stop[0]):
                going, *results = self._pass(*values)
                if passes in due:
                    for place, value in zip(self._sample.places, results, strict=False):
                        samples[saved, place] = value
                    saved += 1
                if watch is not None and not watch(passes, results[:recorded]):
                    going = False
                targets = self._assigned if going else self._always
                _assign(values, targets, results[recorded:])
                passes += 1
                if going and passes % REVIEW_EVERY == 0:
                    _assign(values, self._reviewed, self._review(*values))
        for place, value in zip(self._slots.places, values, strict=True):
            row[place] = value
        return saved


def _assign(values: list[Any], targets: Sequence[int], results: Sequence[Any]) -> None:
    for index, result in zip(targets, results, strict=False):
        values[index] = np.float64(result) if type(result) is float else result
