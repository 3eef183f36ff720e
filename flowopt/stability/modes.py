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
from flowopt.stability.rest import Rest, probe

CURVATURE = symbol("mode", "lambda")
DIGITS = decimal.Context(150, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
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
_FUNCTIONS = ("sqrt", "exp", "log")


class Modes:
    """`coefficients` are the scalars that the caller must supply, beside the step and CURVATURE."""

    def __init__(self, rest: Rest) -> None:
        self.probes = [probe(s) for s in rest.system.states]
        self.coefficients: list[Expr] = []
        self.alike = rest.is_gradient and rest.states is not None
        self._orders: dict[tuple[Expr, ...], list[Expr]] = {}
        if self.alike:
            self.roots = tuple(rest.tangent)
            self._hessian = objective_term("hessian", x, (), term_parts(rest.residual)[3])
            self.alike = all(map(self._admit, walk(self.roots, self._is_coefficient)))

    def _is_coefficient(self, expr: Expr) -> bool:
        if expr.rank != SCALAR or expr.loose or expr.op in ("const", *_FUNCTIONS):
            return False
        if expr.op in _OPERATIONS or symbols([expr], "probe") or symbols([expr], "step"):
            return False
        self.coefficients.append(expr)
        return True

    def _admit(self, expr: Expr) -> bool:
        if expr.op == "f":
            return expr is self._hessian or (
                expr.rank == expr.args[-1].rank and expr is self._hessian @ expr.args[-1]
            )
        if expr.op == "mean":  # Simpson's rule must be exact
            products = {e: e.args[-1] for e in walk(expr.args[1:]) if e.op == "f" and e.loose}
            return degree(substitute_all(expr.args[1:], products), expr.args[:1]) <= 3
        if x in expr.args or (expr.op == "where" and expr.args[0].rank != SCALAR):
            return False
        if expr.op in ("root", "repeat", "evolve"):
            variables, _, inside = parts(expr)
            return not any(
                e.rank == SCALAR and not e.loose.isdisjoint(variables) for e in walk(inside)
            )
        return expr.op in (*_OPERATIONS, *_FUNCTIONS, "const", "symbol", "bound", "item")

    def matrix(self, values: Mapping[Expr, Any], numbers: Any) -> Any:
        """The Jacobian as an array of objects. `numbers` is `Decimals` or its like."""
        unit = identity(len(self.probes), numbers)
        rows = self._values(self.roots, {**values, **dict(zip(self.probes, unit))}, numbers)  # noqa: B905
        return np.array([row + 0 * unit[0] for row in rows])

    def _values(self, roots: tuple[Expr, ...], given: dict[Expr, Any], numbers: Any) -> list[Any]:
        if roots not in self._orders:
            self._orders[roots] = self._order(roots)
        known = dict(given)
        for expr in self._orders[roots]:
            if expr.op in _BINDERS:
                known[expr] = self._bound(expr, given, numbers)
            elif expr.op == "const":
                known[expr] = numbers.number(expr.data)
            elif expr.op == "f":
                known[expr] = given[CURVATURE] * (
                    1 if expr.rank == MATRIX else known[expr.args[-1]]
                )
            elif expr.op == "item":
                known[expr] = known[expr.args[0]][expr.data]
            else:
                operation = _OPERATIONS.get(expr.op) or getattr(numbers, expr.op)
                known[expr] = operation(*[known[arg] for arg in expr.args])
        return [known[root] for root in roots]

    def _order(self, roots: tuple[Expr, ...]) -> list[Expr]:
        binders = []

        def skip(expr: Expr) -> bool:
            if expr.op in _BINDERS:
                binders.append(expr)
            return expr.op in (*_BINDERS, "symbol", "bound") or expr in self.coefficients

        rest = walk(roots, skip)
        return binders + rest

    def _bound(self, binder: Expr, given: dict[Expr, Any], numbers: Any) -> Any:
        """The body is affine in the binder's variables, so each binder has a closed form."""
        variables, outside, inside = parts(binder)
        size, blank = len(variables), 0 * identity(len(self.probes), numbers)[0]

        def body(values: Sequence[Any], outer: dict[Expr, Any] = given) -> list[Any]:
            return self._values(inside, outer | dict(zip(variables, values, strict=True)), numbers)

        if binder.rank != TUPLE:
            low, middle, high = (body([numbers.number(i) / 2])[0] for i in range(3))
            return (low + 4 * middle + high) / 6
        unit = identity(size, numbers)
        silent = {e: blank[0] if isinstance(c, np.ndarray) else c for e, c in given.items()}
        slope = np.array([row + 0 * unit[0] for row in body(unit, silent)])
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


def identity(size: int, numbers: Any) -> Any:
    return np.array([[numbers.number(int(i == j)) for j in range(size)] for i in range(size)])


class Decimals:
    """Arithmetic for `Modes.matrix`, to be used within the context DIGITS."""

    sqrt, exp, log = Decimal.sqrt, Decimal.exp, Decimal.ln

    @staticmethod
    def number(value: Any) -> Decimal:
        if isinstance(value, int | float):
            return Decimal(value)
        return Decimal(value.numerator) / value.denominator

    @staticmethod
    def power(matrix: Any, count: Decimal) -> Any:
        result, left = identity(len(matrix), Decimals), max(int(count), 0)
        while left:
            squared = matrix @ matrix
            if not all(change > Decimal("-Inf") for change in -abs(squared).ravel()):
                return squared
            if abs(squared - matrix).max() < Decimal("1e-140"):
                return result @ matrix
            result = result @ matrix if left % 2 else result
            matrix, left = squared, left // 2
        return result

    @staticmethod
    def exponential(matrix: Any) -> Any:
        halvings = int(abs(matrix).sum()).bit_length() + 16
        small, unit = matrix / 2**halvings, identity(len(matrix), Decimals)
        series = unit
        for order in range(22, 0, -1):
            series = unit + small @ series / order
        for _ in range(halvings):
            series = series @ series
        return series


def characteristic(matrix: Any) -> list[Any]:
    """The coefficients of det(z − matrix), highest first, by Faddeev and LeVerrier."""
    coefficients, product = [matrix[0, 0] * 0 + 1], matrix
    for order in range(1, len(matrix) + 1):
        coefficients.append(-product.trace() / order)
        if order < len(matrix):
            product = matrix @ product + matrix * coefficients[-1]
    return coefficients


def within(matrix: Any, radius: Decimal) -> bool:
    """Whether every eigenvalue is inside this circle, by the test of Schur and Cohn."""
    row = [c / radius**i for i, c in enumerate(characteristic(matrix))]
    while len(row) > 1:
        ratio = row[-1] / row[0]
        if not abs(ratio) < 1:
            return False
        row = [a - ratio * b for a, b in zip(row[:-1], row[:0:-1], strict=True)]
    return True
