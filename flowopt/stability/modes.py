"""A rule that treats all directions alike, along one eigenvector of the Hessian.

There its Jacobian has a row for each state, whatever the dimension. The entries are long decimals,
so that a radius of 1 − 10⁻³⁰ is told from 1, or SymPy expressions.
"""

from __future__ import annotations

import decimal
import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from flowopt.elimination import solved
from flowopt.rules.expression import MATRIX, SCALAR, TUPLE, Expr, parts, symbol, walk
from flowopt.rules.language import objective_term, term_parts, x
from flowopt.rules.rewriting import degree, substitute_all, symbols
from flowopt.stability.arithmetic import DIGITS, Arithmetic, Decimals, Objects, identity
from flowopt.stability.rest import Rest, probe

CURVATURE = symbol("mode", "lambda")
_BINDERS = ("root", "repeat", "evolve", "mean")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": lambda *terms: functools.reduce(operator.add, terms),
    "neg": operator.neg,
    "mul": operator.mul,
    "matmul": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
    "factor": lambda matrix: matrix,
    "solve": lambda matrix, right: right / matrix,
    "where": lambda condition, yes, no: yes if condition else no,
    "lt": operator.lt,
    "le": operator.le,
    "eq": operator.eq,
    "and": lambda a, b: bool(a and b),
    "or": lambda a, b: bool(a or b),
    "not": operator.not_,
    "abs": abs,
    "max": max,
    "min": min,
}
_FUNCTIONS = ("sqrt", "exp", "log")  # which an `Arithmetic` has
_SIMPSON_DEGREE = 3  # up to which Simpson's rule is exact


class Modes:
    """The rule's tangent as a function of one eigenvalue of the Hessian, if it is `alike`.

    `coefficients` are the scalars that the caller must supply, beside the step and CURVATURE.
    """

    def __init__(self, rest: Rest) -> None:
        self.probes = [probe(state) for state in rest.system.states]
        self.coefficients: list[Expr] = []
        self._orders: dict[tuple[Expr, ...], list[Expr]] = {}
        self.alike = rest.is_gradient and rest.states is not None
        if self.alike:
            self.roots = tuple(rest.tangent)
            self._hessian = objective_term("hessian", x, (), term_parts(rest.residual)[3])
            operations, self.coefficients = _cut(self.roots, _is_coefficient)
            self.alike = all(map(self._admit, operations))

    def _admit(self, expr: Expr) -> bool:
        """Whether the operation keeps an eigenvector of the Hessian to itself."""
        if expr.op == "f":
            return expr is self._hessian or (
                expr.rank == expr.args[-1].rank and expr is self._hessian @ expr.args[-1]
            )
        if expr.op == "mean":
            products = {e: e.args[-1] for e in walk(expr.args[1:]) if e.op == "f" and e.loose}
            return degree(substitute_all(expr.args[1:], products), expr.args[:1]) <= _SIMPSON_DEGREE
        if x in expr.args or (expr.op == "where" and expr.args[0].rank != SCALAR):
            return False
        if expr.op in ("root", "repeat", "evolve"):
            variables, _, inside = parts(expr)
            return not any(
                e.rank == SCALAR and not e.loose.isdisjoint(variables) for e in walk(inside)
            )
        return expr.op in (*_OPERATIONS, *_FUNCTIONS, "const", "symbol", "bound", "item")

    def matrix(self, values: Mapping[Expr, Any], numbers: Arithmetic) -> Objects:
        """The Jacobian, with entries of the same kind as the `values`."""
        unit = identity(len(self.probes), numbers)
        probes = dict(zip(self.probes, unit, strict=True))
        rows = self._values(self.roots, {**values, **probes}, numbers)
        return np.array([row + 0 * unit[0] for row in rows])  # a plain 0 becomes a row

    def in_decimals(self, values: Mapping[Expr, float], curvature: float) -> Objects:
        given = {**values, CURVATURE: curvature}
        decimals = {scalar: Decimal(float(number)) for scalar, number in given.items()}
        with decimal.localcontext(DIGITS):
            return self.matrix(decimals, Decimals())

    def _values(
        self, roots: tuple[Expr, ...], given: dict[Expr, Any], numbers: Arithmetic
    ) -> list[Any]:
        """A vector is a row of its multiples of the probes, and a matrix is a scalar."""
        if roots not in self._orders:
            self._orders[roots] = self._order(roots)
        known = dict(given)
        for expr in self._orders[roots]:
            if expr.op in _BINDERS:
                known[expr] = self._bound(expr, given, numbers)
            elif expr.op == "const":
                known[expr] = numbers.number(expr.data)
            elif expr.op == "f":
                operand = 1 if expr.rank == MATRIX else known[expr.args[-1]]
                known[expr] = given[CURVATURE] * operand
            elif expr.op == "item":
                known[expr] = known[expr.args[0]][expr.data]
            else:
                operation = _OPERATIONS.get(expr.op) or getattr(numbers, expr.op)
                known[expr] = operation(*[known[arg] for arg in expr.args])
        return [known[root] for root in roots]

    def _order(self, roots: tuple[Expr, ...]) -> list[Expr]:
        """What has to be computed. A binder's body is left to `_bound`."""

        def is_leaf(expr: Expr) -> bool:
            return expr.op in (*_BINDERS, "symbol", "bound") or expr in self.coefficients

        operations, leaves = _cut(roots, is_leaf)
        return [leaf for leaf in leaves if leaf.op in _BINDERS] + operations

    def _bound(self, binder: Expr, given: dict[Expr, Any], numbers: Arithmetic) -> Objects:
        """The body is affine in the binder's variables, so each binder has a closed form."""
        variables, outside, inside = parts(binder)
        size, blank = len(variables), 0 * identity(len(self.probes), numbers)[0]

        def body(values: Sequence[Any], outer: dict[Expr, Any] = given) -> list[Any]:
            return self._values(inside, outer | dict(zip(variables, values, strict=True)), numbers)

        if binder.rank != TUPLE:  # a mean, by Simpson's rule
            low, middle, high = (body([numbers.number(i) / 2])[0] for i in range(3))
            return (low + 4 * middle + high) / 6
        unit = identity(size, numbers)
        # With the outer vectors at 0, the body is linear in the binder's own variables.
        silent = {e: blank[0] if isinstance(c, np.ndarray) else c for e, c in given.items()}
        slope = np.array([row + 0 * unit[0] for row in body(list(unit), silent)])
        width = next((0 * c for c in given.values() if isinstance(c, np.ndarray)), blank)
        offset = np.array([row + width for row in body([blank[0]] * size)])
        if binder.op == "root":
            root = solved(unit - slope, offset)
            return offset / numbers.number(0) if root is None else root  # not finite at a pole
        extent, *starts = self._values(outside, given, numbers)
        # With the offset as further variables, the affine map is a linear one.
        memory = unit if binder.op == "repeat" else 0 * unit
        whole = np.block([[slope, unit], [0 * unit, memory]])
        if binder.op == "repeat":
            whole = numbers.power(whole, extent)
        else:
            whole = numbers.exponential(whole * extent)
        return whole[:size] @ np.vstack([[start + width for start in starts], offset])


def _is_coefficient(expr: Expr) -> bool:
    if expr.rank != SCALAR or expr.loose or expr.op in ("const", *_FUNCTIONS, *_OPERATIONS):
        return False
    return not (symbols([expr], "probe") or symbols([expr], "step"))


def _cut(roots: Sequence[Expr], is_leaf: Callable[[Expr], bool]) -> tuple[list[Expr], list[Expr]]:
    """The nodes above the leaves, arguments first, and the leaves."""
    leaves: list[Expr] = []

    def stops_at(expr: Expr) -> bool:
        if stops := is_leaf(expr):
            leaves.append(expr)
        return stops

    return walk(roots, stops_at), leaves
