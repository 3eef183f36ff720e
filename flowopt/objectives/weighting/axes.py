"""Which variables each part of a formula has. An axis is the number of a variable."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

from flowopt.objectives.weighting.polynomials import NoClosedFormError
from flowopt.rules.expression import Expr, walk
from flowopt.rules.gradients import gradient
from flowopt.rules.rewriting import degree

T = TypeVar("T")
_NO_AXIS = -1


class Axes:
    """`widths` gives each variable, in order, the kernel's width along it."""

    def __init__(self, formula: Expr, widths: Mapping[Expr, Expr]) -> None:
        self.variables, self.widths = list(widths), list(widths.values())
        self.of = {variable: frozenset([axis]) for axis, variable in enumerate(widths)}
        for expr in walk([formula], self.of.__contains__):
            self.of[expr] = frozenset().union(*(self.of[arg] for arg in expr.args))

    def slopes(self, affine: Expr) -> dict[int, Expr]:
        """By axis. Raises NoClosedFormError if the expression is not affine."""
        leaves = [expr for expr in walk([affine]) if not expr.args]
        axes = sorted({axis for leaf in leaves for axis in self.of.get(leaf, ())})
        variables = [self.variables[axis] for axis in axes]
        if degree([affine], variables) > 1:
            raise NoClosedFormError
        return dict(zip(axes, gradient(affine, variables), strict=True))


def independent(things: Iterable[T], axes: Callable[[T], Iterable[int]]) -> Sequence[list[T]]:
    """Groups that have no axis in common. What has no axis at all forms one group."""
    leaders: dict[int, int] = {}

    def leader(axis: int) -> int:
        while leaders.setdefault(axis, axis) != axis:
            leaders[axis] = leaders[leaders[axis]]
            axis = leaders[axis]
        return axis

    listed = [(thing, [*axes(thing)] or [_NO_AXIS]) for thing in things]
    for _, (first, *others) in listed:
        for other in others:
            leaders[leader(other)] = leader(first)
    groups = defaultdict(list)
    for thing, own in listed:
        groups[leader(own[0])].append(thing)
    return list(groups.values())
