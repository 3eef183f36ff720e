"""Runge-Kutta schemes."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.arrays import finite_array
from flowopt.discretizer.registry import Derived, register
from flowopt.discretizer.solving import settle
from flowopt.errors import InputError
from flowopt.rules import Expr, h, named, t
from flowopt.rules.binders import fresh
from flowopt.rules.expression import add, as_expr, constant
from flowopt.rules.rewriting import substitute_all
from flowopt.systems.derivation import Step, marked
from flowopt.systems.flow import Flow

_MOST_STAGES, _HIGHEST_ORDER = 20, 8
Tree = tuple["Tree", ...]


class Tableau:
    """A Butcher tableau, explicit or implicit, which is itself a scheme.

    The nodes `c` are the row sums of `A` unless given. `order` comes from the order conditions.
    """

    def __init__(self, A: Any, b: Any, c: Any = None, name: str = "runge_kutta") -> None:
        self.A, self.b = finite_array("A", A), finite_array("b", b)
        stages = self.b.size
        if self.b.ndim != 1 or self.A.shape != (stages, stages) or not 0 < stages <= _MOST_STAGES:
            raise InputError(
                f"a tableau has a square A with a row for each weight in b, at most {_MOST_STAGES}"
            )
        self.c = self.A.sum(axis=1) if c is None else finite_array("c", c)
        if self.c.shape != self.b.shape:
            raise InputError("a tableau has one node in c for each weight in b")
        self.__name__ = name
        if self.order == 0:
            raise InputError(f"the weights b must sum to 1, not {self.b.sum():g}")

    @functools.cached_property
    def order(self) -> int:
        def stages(tree: Tree) -> Iterator[Any]:
            """Each leaf is the state or the time, which the nodes c advance."""
            options = [
                [self.A @ s for s in stages(child)] + [self.c] * (not child) for child in tree
            ]
            for factors in itertools.product(*options):
                yield np.prod([np.ones(len(self.b)), *factors], axis=0)

        for order in range(1, _HIGHEST_ORDER + 1):
            for tree in _trees(order):
                if any(abs(self.b @ s - 1 / _density(tree)[1]) > 1e-10 for s in stages(tree)):
                    return order - 1
        return _HIGHEST_ORDER

    def __call__(self, flow: Flow) -> Derived:
        single = len(flow.rule) == 1
        slopes = [
            {s: fresh(f"k_{i}" if single else f"k_{s.data[1]}{i}", s.rank) for s in flow.rule}
            for i in range(1, len(self.b) + 1)
        ]

        def advanced(weights: Sequence[float]) -> dict[Expr, Expr]:
            pairs = list(zip(map(_exact, weights), slopes, strict=True))
            return {s: s + h * add(*(w * slope[s] for w, slope in pairs)) for s in flow.rule}

        stages: dict[Expr, Expr] = {}
        for row, node, slope in zip(self.A, self.c, slopes, strict=True):
            rates = flow.rates({**advanced(row.tolist()), t: t + _exact(node) * h})
            stages |= {slope[s]: rates[s] for s in flow.rule}
        found = settle({z: named(z.data[1], body) for z, body in stages.items()}, {})
        ends = substitute_all([*advanced(self.b.tolist()).values()], found)
        step = Step.of("Substitute the flow into each stage of the tableau", stages)
        return Derived(dict(zip(flow.rule, ends, strict=True)), (step,), self.order)


def _exact(number: float) -> Expr:
    """1/6 for 0.16666666666666666."""
    simple = Fraction(number).limit_denominator(1000)
    return constant(simple) if float(simple) == number else as_expr(float(number))


@functools.cache
def _trees(size: int) -> frozenset[Tree]:
    """The rooted trees with this many vertices, each a sorted tuple of its subtrees."""
    grafts = (
        (root, branch) for i in range(1, size) for root in _trees(i) for branch in _trees(size - i)
    )
    return frozenset(tuple(sorted((*root, branch))) for root, branch in grafts) or frozenset([()])


def _density(tree: Tree) -> tuple[int, int]:
    """The number of vertices, and the tree factorial."""
    children = [_density(child) for child in tree]
    size = 1 + sum(count for count, _ in children)
    return size, size * int(np.prod([density for _, density in children]))


@register(order=1)
def explicit_euler(flow: Flow) -> Derived:
    """The rate at the start of the step. On the gradient flow this is gradient descent."""
    quotients = {(marked(s, "", "+") - s) / h: rate for s, rate in flow.rule.items()}
    step = Step.of("Substitute forward differences", quotients)
    return Derived({s: s + h * rate for s, rate in flow.rule.items()}, (step,))


@register(order=1)
def implicit_euler(flow: Flow) -> Derived:
    """The rate at the end of the step. On the gradient flow this is the proximal point method."""
    new = {s: fresh(s.data[1] + "+", s.rank) for s in flow.rule}
    rates = flow.rates({**new, t: t + h})
    found = settle({new[s]: s + h * rates[s] for s in new}, _guesses(flow, new))
    step = Step.of("Substitute backward differences", {(new[s] - s) / h: rates[s] for s in new})
    return Derived({s: found[z] for s, z in new.items()}, (step,))


def _guesses(flow: Flow, unknowns: dict[Expr, Expr]) -> dict[Expr, Expr]:
    """A momentum is sought from rest, so that the search begins at x however large the step."""
    return {z: s for s, z in unknowns.items() if s is not flow.momentum}


def centred(flow: Flow, rates: Callable[..., dict[Expr, Expr]], title: str) -> Derived:
    """Solve (s⁺ − s)/h = rates(ends, middles), the middles with t + h/2 among them."""
    momentum = flow.momentum
    unknowns = {s: fresh(s.data[1] + ("_mid" if s is momentum else "+"), s.rank) for s in flow.rule}
    ends = {s: 2 * z - s if s is momentum else z for s, z in unknowns.items()}
    middles = {s: z if s is momentum else s + (z - s) / 2 for s, z in unknowns.items()}
    slopes = rates(ends, {**middles, t: t + h / 2})
    equations = {z: s + (h / 2 if s is momentum else h) * slopes[s] for s, z in unknowns.items()}
    found = settle(equations, _guesses(flow, unknowns))
    stated = {(marked(s, "", "+") - s) / h: slopes[s] for s in flow.rule}
    if momentum is not None:
        stated[unknowns[momentum]] = (momentum + marked(momentum, "", "+")) / 2
    rule = dict(zip(ends, substitute_all([*ends.values()], found), strict=True))
    return Derived(rule, (Step.of(title, stated),))


@register(order=2)
def midpoint(flow: Flow) -> Derived:
    """The implicit midpoint rule, which is symplectic and keeps quadratic invariants."""
    return centred(flow, lambda _, middles: flow.rates(middles), "Substitute the midpoint")


@register(order=4)
def rk4(flow: Flow) -> Derived:
    """The classical explicit method with four stages."""
    return Tableau(np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6])(flow)
