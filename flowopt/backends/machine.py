"""The loop that a back end runs, described by rules, and the table that holds its runs.

`Machine`, `Program` and `Function`, with `oracle.Oracle`, are the contract for a new back end.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowopt.arrays import Array, Indices, Mask
from flowopt.rules.expression import Expr

REVIEW_EVERY = 48  # passes: enough to hide a review's cost, and few enough to repeat cheaply
Assignments = tuple[tuple[Expr, Expr], ...]
StopFlag: TypeAlias = NDArray[np.uint8]  # setting its one entry abandons the work


class UnsuitedError(Exception):
    """The rule is better left to another back end. The message says why."""


@dataclass(frozen=True)
class Machine:
    """A loop over named slots: what a back end is given to make a `Program` of.

    This is part of the contract for a new back end. In one pass, every right-hand side sees the
    same old values:

        record a sample; assign `always`; stop unless `going`; assign `advance`

    A pass that stops must give the same values if it is repeated, because a finished lane idles
    beside the others.

    Attributes
    ----------
    slots
        The symbols that a run holds, in the order of its row. The objective's parameters are
        among them.
    going
        The condition for another pass.
    advance, always
        Pairs of a slot and its next value.
    review
        Pairs that are assigned after each REVIEW_EVERY passes, in a run that is still going.
    record
        What a sample holds, in order.
    shortcut
        Nothing, or a cheaper test and a scalar. Where that test held in each pass since the last
        review, the scalar stayed moderate, and `going` holds now, it has held throughout. A back
        end may ignore this.
    """

    slots: tuple[Expr, ...]
    going: Expr
    advance: Assignments
    always: Assignments = ()
    review: Assignments = ()
    record: tuple[Expr, ...] = ()
    shortcut: tuple[Expr, Expr] | tuple[()] = ()

    def expressions(self) -> list[Expr]:
        assigned = (*self.advance, *self.always, *self.review)
        return [self.going, *(value for _, value in assigned), *self.shortcut, *self.record]


class Layout:
    """Where scalars, vectors and matrices lie in a flat row."""

    def __init__(self, contents: Sequence[Expr], n: int) -> None:
        self.shapes = [(n,) * expr.rank for expr in contents]
        self.places: list[int | slice] = []
        self.width = 0
        for expr in contents:
            end = self.width + n**expr.rank
            self.places.append(slice(self.width, end) if expr.rank else self.width)
            self.width = end

    def fill(self, rows: Array, parts: Sequence[Any]) -> None:
        for place, shape, part in zip(self.places, self.shapes, parts, strict=True):
            rows[..., place] = part.reshape(*part.shape[:-2], -1) if len(shape) == 2 else part

    def split(self, rows: Array) -> list[Any]:
        """Views of each part, for one row or many."""
        lead = rows.shape[:-1]
        return [
            rows[..., place].reshape(lead + shape)[()]
            for place, shape in zip(self.places, self.shapes, strict=True)
        ]


class Table:
    """The slots of many runs, one run a row, addressed by symbol."""

    def __init__(self, slots: Sequence[Expr], n: int, count: int) -> None:
        self.slots, self.layout = tuple(slots), Layout(slots, n)
        self.rows = np.zeros((count, self.layout.width))
        self._places = dict(zip(slots, self.layout.places, strict=True))

    def like(self, rows: Array) -> Table:
        """The same slots over other rows."""
        other = copy.copy(self)
        other.rows = rows
        return other

    def of(self, chosen: Indices | Mask) -> Table:
        """A copy of some rows."""
        return self.like(self.rows[chosen])

    def among(self, rows: Indices) -> Table:
        """Some rows, in order and for reading: if they are all, they are not copied."""
        return self if len(rows) == len(self.rows) else self.of(rows)

    def __getitem__(self, slot: Expr) -> Array:
        return self.rows[:, self._places[slot]]

    def __contains__(self, slot: Expr) -> bool:
        return slot in self._places

    def fill(self, values: Mapping[Expr, ArrayLike]) -> None:
        """Set the slots that the table has, and pass over the other values."""
        for slot, value in values.items():
            if slot in self._places:
                self.rows[:, self._places[slot]] = value


class Program(Protocol):
    """A machine made runnable: one of the two classes that a new back end must supply.

    It is built from (machine, oracle), and these two methods are its whole contract. A row holds
    one run's slots, as a `Table` lays them out, and arrays are C-contiguous. Programs are cached
    and shared between threads, so they keep nothing of a run. Arithmetic gives NaN or infinity
    where it fails, and never raises or warns. Ctrl-C must be able to end a call.
    """

    def run(self, rows: Array, stop: StopFlag | None = None, brief: bool = False) -> None:
        """Take every row to its end, in place. No row's result may depend on the others.

        Return soon after another thread sets `stop`. `brief` hints that this takes a few passes.
        """

    def record(self, row: Array, samples: Array, every: int = 1, wait: int = 0) -> int:
        """Take one row to its end, with a sample at pass `wait` and each `every` passes on.

        It says how many rows of `samples` it filled. The last is never among them, and is scratch.
        """


class Function(Protocol):
    """Expressions made callable: the other class that a new back end must supply.

    It is built from (input symbols, output expressions, oracle), and these three methods are its
    whole contract. There is an argument for each input, a number or an array as its rank says.
    Like a `Program`, it is shared between threads, and fails by NaN or infinity.
    """

    def __call__(self, *arguments: ArrayLike) -> list[Any]:
        """A value for each expression. A matrix may come sparse, or as a `LowRank`."""

    def flat(self, *last: float) -> Callable[[float, Array], Array]:
        """With the last arguments fixed, in the form that ODE solvers call: (t, y) to one array.

        The first input is t, and y holds those up to the fixed ones. The result serves one thread.
        """

    def rows(self, count: int, *arguments: ArrayLike) -> list[Array]:
        """At `count` points: each argument has a leading axis of that length, or is shared."""
