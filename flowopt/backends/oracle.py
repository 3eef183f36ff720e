"""What a back end needs from an objective."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import cached_property
from typing import Any, Protocol

from flowopt.backends.kernel import Kernel
from flowopt.backends.sums.structure import Structure
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import CONDITIONS, ZERO, Expr, symbol, walk
from flowopt.rules.gradients import gradient, sparse_jacobian
from flowopt.rules.language import term_parts

SMALLEST_SPARSE = 101  # variables; below this, dense matrices are faster
LARGEST_DENSE = 2000  # unknowns for which a dense matrix is formed unasked
_FULLEST_SPARSE = 10  # a matrix is worth keeping sparse if under one entry in so many is set


class Oracle(Protocol):
    """All that a back end may ask of an objective, and so part of the contract for a new one.

    A `part` is "value", "gradient", "hessian" or "diagonal", and `order` counts the further
    directions along which it is differentiated. A back end calls `numeric` or a `kernel`, or
    compiles `graph` or `structure` into its own code. An oracle is hashable and never changes,
    since compiled code is cached under it. `objectives.source.Source` is the usual one.
    """

    @property
    def n(self) -> int:
        """The number of variables."""

    @property
    def parameters(self) -> Collection[str]:
        """Their names. Their values are arguments of the code."""

    @property
    def graph(self) -> Graph | None:
        """The formula, if the objective has one."""

    @property
    def structure(self) -> Structure | None:
        """A formula or an objective from data, with its long sums kept as sums."""

    @property
    def sparse(self) -> bool:
        """Whether the Hessian may come as a sparse matrix."""

    def __hash__(self) -> int: ...

    def offers(self, part: str, order: int) -> bool:
        """Whether it has this derivative."""

    def numeric(self, part: str, order: int) -> Callable[..., Any]:
        """A function of (x, *directions, *parameter values), or an InputError if not offered."""

    def finish(
        self, entries: list[Expr], formula: Expr, variables: Sequence[Expr], /
    ) -> list[Expr]:
        """A term of the structure, or derivatives of it, in the forms to be computed."""

    def kernel(self, part: str, order: int) -> Kernel | None:
        """The same as machine code, if there is a structure. Its `size` tells what that costs."""


def objective_terms(roots: Sequence[Expr]) -> list[tuple[str, int]]:
    """The (part, order) of each derivative of f that the expressions use."""
    terms = (term_parts(expr) for expr in walk(roots) if expr.op == "f")
    return list(dict.fromkeys((part, len(directions)) for part, _, directions, _ in terms))


def objective_parameter(name: str) -> Expr:
    return symbol("parameter", name)


def is_sparse(entries: int, n: int) -> bool:
    """Whether a matrix of n rows with so many entries is better kept sparse."""
    return n >= SMALLEST_SPARSE and entries < n**2 / _FULLEST_SPARSE


class Graph:
    """A scalar formula with its derivatives, each built when first asked for."""

    def __init__(self, value: Expr, variables: Sequence[Expr]) -> None:
        self.value = value
        self.variables = tuple(variables)
        self._entries: dict[tuple[str, int], list[Expr]] = {}

    @cached_property
    def nodes(self) -> list[Expr]:
        """Those of the formula, arguments first."""
        return walk([self.value])

    @property
    def size(self) -> int:
        return len(self.nodes)

    @cached_property
    def _lower_triangle(self) -> dict[tuple[int, int], Expr]:
        rows = sparse_jacobian(self.entries("gradient"), self.variables)
        return {(i, j): entry for i, row in enumerate(rows) for j, entry in row.items() if j <= i}

    @cached_property
    def pattern(self) -> list[tuple[int, int]]:
        """Where the Hessian is not identically zero."""
        return sorted({*self._lower_triangle, *((j, i) for i, j in self._lower_triangle)})

    @cached_property
    def is_sparse(self) -> bool:
        """Whether the Hessian is large and under a tenth full."""
        return self.may_be_sparse and is_sparse(len(self.pattern), len(self.variables))

    @cached_property
    def may_be_sparse(self) -> bool:
        """As far as can be seen without differentiating."""
        n = len(self.variables)
        return n >= SMALLEST_SPARSE and not self._couples(n**2 / _FULLEST_SPARSE)

    def _couples(self, pairs: float) -> bool:
        """Whether one operation joins so many pairs of variables. This spares a dense pattern."""
        variables = set(self.variables)
        reach = dict.fromkeys(variables, 1)  # at least as many as the variables below a node
        products: dict[Expr, int] = {}  # the pairs joined by a whole chain of factors

        def joined(expr: Expr) -> int:
            counts = [reach[arg] for arg in expr.args]
            if expr.op in ("add", "neg", "named", "where", "max", "min", "abs", *CONDITIONS):
                return 0
            if expr.op == "div":
                return sum(counts) * counts[1]
            if expr.op == "mul":
                within = sum(products.get(arg, 0) for arg in expr.args)
                products[expr] = min(2 * counts[0] * counts[1] + within, sum(counts) ** 2)
            return products.get(expr, sum(counts) ** 2)

        for expr in (expr for expr in self.nodes if expr not in variables):
            if joined(expr) >= pairs:
                reach |= {arg: len(variables.intersection(walk([arg]))) for arg in expr.args}
                if joined(expr) >= pairs:
                    return True
            reach[expr] = min(sum(reach[arg] for arg in expr.args), len(variables))
        return False

    def direction(self, number: int) -> list[Expr]:
        """The symbols for the entries of a direction, counted from 1."""
        return [symbol("direction", f"u{number}_{i}") for i in range(len(self.variables))]

    def entries(self, part: str, order: int = 0) -> list[Expr]:
        """The entries of a part; for the Hessian, those at `pattern`."""
        if (part, order) not in self._entries:
            if order:
                along = dict(zip(self.variables, self.direction(order), strict=True))
                found = differentiate(self.entries(part, order - 1), along)
            elif part == "value":
                found = [self.value]
            elif part == "gradient":
                found = gradient(self.value, self.variables)
            else:
                n = len(self.variables)
                places = self.pattern if part == "hessian" else [(i, i) for i in range(n)]
                found = [self._lower_triangle.get((max(p), min(p)), ZERO) for p in places]
            self._entries[part, order] = found
        return self._entries[part, order]
