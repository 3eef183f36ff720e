"""A flow's rates entry by entry, with a weight in place of each jump.

A surface is the zero set of a scalar s(t, y). Its weight is 1 where s > 0 and −1 where s < 0.
On the surface, a weight in between mixes the two sides.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array, Indices
from flowopt.backends.grouped import array_function
from flowopt.backends.lowering import Lowering
from flowopt.backends.oracle import Oracle
from flowopt.backends.tracing import entries
from flowopt.rules import Expr, equal, t, where
from flowopt.rules.expression import ONE, ZERO, symbol, walk
from flowopt.rules.gradients import sparse_jacobian
from flowopt.rules.rewriting import rebuild
from flowopt.solvers.continuous.lookout.features import by_entries


class Local(NamedTuple):
    """The field at one point, for given weights."""

    rates: Array
    gaps: Array  # the value of s, for each surface
    normals: Array  # a row ∂s/∂y for each
    drifts: Array  # ∂s/∂t
    jumps: Array  # a column for each: the derivative of the rates by its weight

    def approach(self) -> Array:
        """ds/dt along the rates."""
        return np.asarray(self.normals @ self.rates + self.drifts)

    def strength(self) -> Array:
        """The size of the terms of each rate, by which its round-off is judged."""
        return np.asarray(np.abs(self.rates) + np.nansum(np.abs(self.jumps), axis=1))


class SwitchedField:
    """Its functions take one array: t, the entries of the states, the weights, the constants."""

    def __init__(
        self, rule: Sequence[Expr], states: Sequence[Expr], f: Oracle, constants: Sequence[Expr]
    ) -> None:
        columns, self._spread = by_entries(states, f.n)
        self.coordinates, self._f, self._constants = (t, *columns), f, constants
        self.surfaces: list[Expr] = []
        self._weights: list[Expr] = []
        self._sides: dict[frozenset[Expr], Expr] = {}  # by the terms of a gap, in either sign
        self._rates = self._entries(rule)
        self._note_surfaces(self._rates)
        self._normals = sparse_jacobian(self.surfaces, self.coordinates)
        self._functions: dict[Expr, Callable[[Array], Array]] = {}

    def at(self, given: Array) -> Local:
        function, places = self._compiled
        width, count = len(self._rates), len(self.surfaces)
        found = np.zeros(width + count * (2 * width + 2))
        found[places] = function(given)
        slopes = found[width + count :].reshape(count, 2 * width + 1)
        return Local(
            rates=found[:width],
            gaps=found[width : width + count],
            normals=slopes[:, 1 : width + 1],
            drifts=slopes[:, 0],
            jumps=slopes[:, width + 1 :].T,
        )

    def function(self, scalar: Expr) -> Callable[[Array], Array]:
        """Any scalar of the rule language, with the same mixture wherever it has the same jumps."""
        if scalar not in self._functions:
            self._functions[scalar] = self._function(self._mixed(self._entries([scalar])))
        return self._functions[scalar]

    @functools.cached_property
    def _compiled(self) -> tuple[Callable[[Array], Array], Indices]:
        """The entries of a `Local` that are not always zero, and their places."""
        width, count = len(self._rates), len(self.surfaces)
        roots = dict(enumerate([*self._rates, *self.surfaces]))
        firsts = [width + count + i * (2 * width + 1) for i in range(count)]
        for first, row in zip(firsts, self._normals, strict=True):
            roots |= {first + j: entry for j, entry in row.items()}
        roots = dict(zip(roots, self._mixed([*roots.values()]), strict=True))
        for j, row in enumerate(sparse_jacobian([roots[j] for j in range(width)], self._weights)):
            roots |= {firsts[i] + width + 1 + j: entry for i, entry in row.items()}
        return self._function([*roots.values()]), np.array([*roots])

    def _function(self, roots: Sequence[Expr]) -> Callable[[Array], Array]:
        return array_function([*self.coordinates, *self._weights, *self._constants], roots)

    def _entries(self, roots: Sequence[Expr]) -> list[Expr]:
        return [e for lowered in Lowering(self._f, self._spread)(roots) for e in entries(lowered)]

    def _note_surfaces(self, roots: Sequence[Expr]) -> None:
        moving = set(self.coordinates)
        for expr in walk(roots):
            if moving.isdisjoint(expr.args):
                continue
            moving.add(expr)
            if expr.op in ("sign", "lt", "le") and _terms(gap := _gap(expr)) not in self._sides:
                weight = symbol("weight", str(len(self.surfaces)))
                self._sides[_terms(gap)], self._sides[_terms(-gap)] = weight, -weight
                self.surfaces.append(gap)
                self._weights.append(weight)

    def _side(self, switch: Expr) -> Expr | None:
        return self._sides.get(_terms(_gap(switch)))

    def _mixed(self, roots: Sequence[Expr]) -> list[Expr]:
        new: dict[Expr, Expr] = {}
        for expr in walk(roots):
            args = [new[arg] for arg in expr.args]
            if expr.op == "sign" and (side := self._side(expr)) is not None:
                new[expr] = side
            elif expr.op == "where":
                share = self._share(expr.args[0], new)
                new[expr] = _part(share, args[1]) + _part(1 - share, args[2])
            else:
                new[expr] = rebuild(expr, args) if args else expr
        return [new[root] for root in roots]

    def _share(self, condition: Expr, new: dict[Expr, Expr]) -> Expr:
        """How far it holds, from 0 to 1."""
        if condition.op in ("and", "or", "not"):
            shares = [self._share(arg, new) for arg in condition.args]
            if condition.op == "and":
                return shares[0] * shares[1]
            return 1 - (1 - shares[0]) * (1 - shares[1]) if shares[1:] else 1 - shares[0]
        if condition.args and (side := self._side(condition)) is not None:
            # The value that a formula gives on the surface itself has no part in the motion.
            return ZERO if condition.op == "eq" else (1 + side) / 2
        return where(new[condition], ONE, ZERO)


def _gap(switch: Expr) -> Expr:
    return switch.args[0] if switch.op == "sign" else switch.args[1] - switch.args[0]


def _terms(gap: Expr) -> frozenset[Expr]:
    if gap.op == "neg" and gap.args[0].op == "add":
        return frozenset(-term for term in gap.args[0].args)
    return frozenset(gap.args if gap.op == "add" else (gap,))


def _part(share: Expr, branch: Expr) -> Expr:
    """A branch that has no share may be undefined."""
    if branch.op in ("const", "symbol"):
        return share * branch
    return share * where(equal(share, 0) & ~(abs(branch) < math.inf), 0, branch)
