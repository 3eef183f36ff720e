"""From vector notation to one scalar expression for each entry, for a given objective."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flowopt.backends import numerics
from flowopt.backends.oracle import Graph, Oracle, objective_parameter, objective_terms
from flowopt.backends.tracing import Traced, Tracing, each, entries, shape_of, shaped
from flowopt.errors import InputError
from flowopt.rules.binders import bind, fresh, is_linear, needs_jacobian
from flowopt.rules.calculus import NoMatrixFormError, jacobian
from flowopt.rules.expression import (
    BINDERS,
    MATRIX,
    NAN,
    ZERO,
    Expr,
    Operand,
    add,
    as_expr,
    constant,
    parts,
    walk,
)
from flowopt.rules.functions import where
from flowopt.rules.language import grad, term_parts, value
from flowopt.rules.proximal import meaning
from flowopt.rules.rewriting import degree, operations, rebuild, substitute_all, transform

_GAUSS_DEGREE_LIMIT = 60  # up to here a polynomial's mean is written out, with 31 nodes at most
# Their slopes have values where they have none.
SLOPES_BEYOND_DOMAIN = {"log", "log1p", "atanh", "acosh"}


def with_jacobians(roots: Sequence[Expr], objective: Oracle) -> list[Expr]:
    """Append its Jacobian to each equation's body. One that gets none is differenced."""

    def attach(expr: Expr) -> Expr:
        if not needs_jacobian(expr):
            return expr
        variables, outside, inside = parts(expr)
        if any(e.op == "item" and not e.loose.isdisjoint(variables) for e in walk(inside)):
            return expr
        try:
            blocks = [block for row in jacobian(inside, variables) for block in row]
        except NoMatrixFormError:
            return expr
        if not all(objective.offers(*term) for term in objective_terms(blocks)):
            return expr
        return bind(expr.op, variables, outside, [*inside, *blocks], is_linear(expr))

    return transform(roots, lambda expr: _kept_in_domain(attach(expr), objective))


def _kept_in_domain(expr: Expr, objective: Oracle) -> Expr:
    """The slope 1/x of log(x) has values where f has none, and an equation false roots there."""
    if expr.op != "root" or is_linear(expr) or objective.graph is None:
        return expr
    if not operations(objective.graph.entries("value", 0)) & SLOPES_BEYOND_DOMAIN:
        return expr

    def guarded(term: Expr) -> Expr:
        if term.op != "f" or not term.loose or term is not grad(term.args[0]):
            return term
        return where(abs(value(term.args[0])) < math.inf, 1, NAN) * term

    variables, outside, inside = parts(expr)
    values, blocks = inside[: len(variables)], inside[len(variables) :]
    return bind("root", variables, outside, [*transform(values, guarded), *blocks], is_linear(expr))


class Lowering:
    """Evaluates rules over arrays of scalar expressions. `values` holds those of the symbols."""

    def __init__(self, objective: Oracle, values: Mapping[Expr, Any]) -> None:
        self.objective = objective
        self.values = dict(values)

    def __call__(self, roots: Sequence[Expr]) -> list[Any]:
        for expr in walk(roots, self.values.__contains__):
            if all(variable in self.values for variable in expr.loose):
                self.values[expr] = self.binder(expr) if expr.op in BINDERS else self.lower(expr)
        return [self.values[root] for root in roots]

    def lower(self, expr: Expr) -> Any:
        """A scalar or an array, as the rank says; a list for a tuple, and a solver for a factor."""
        n = self.objective.n
        args = [self.values[arg] for arg in expr.args]
        match expr.op:
            case "const" if expr.rank:
                unit = np.eye(n) if expr.rank == MATRIX else np.ones(n)
                return each(as_expr, unit) * constant(expr.data)
            case "array":
                return each(as_expr, np.array(expr.data[1]))
            case "indices":
                return each(as_expr, np.arange(n))
            case "named":
                return args[0]
            case "tuple":
                return args
            case "item":
                return args[0][expr.data]
            case "dot":
                return add(*(args[0] * args[1]))
            case "norm":
                return Tracing.norm(args[0])
            case "matmul":
                return args[0] @ args[1]
            case "outer":
                return np.outer(*args)
            case "diag" | "diagonal":
                return each(as_expr, np.diag(args[0]))
            case "transpose":
                return args[0].T
            case "stack":
                return self.stacked(args)
            case "component":
                return args[0][int(args[1].data)]
            case "factor":
                return self.factor(args[0])
            case "solve":
                return args[0](args[1])
            case "callback":
                raise InputError("a penalty from Python functions has no formula to write out")
            case "prox" | "penalty":
                return self([meaning(expr)])[0]
            case "f":
                return self.derivative(expr)
        return each(lambda *scalars: rebuild(expr, scalars), *args) if args else expr

    @staticmethod
    def stacked(rows: Sequence[Traced]) -> np.ndarray:
        return shaped([e for row in rows for e in entries(row)], (len(rows), *shape_of(rows[0])))

    def factor(self, matrix: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return Tracing.factor(matrix)

    def graph(self) -> Graph | None:
        return self.objective.graph

    def derivative(self, term: Expr) -> Traced:
        graph, n = self.graph(), self.objective.n
        assert graph is not None
        part, at, directions, fixed = term_parts(term)
        given = dict(zip(graph.variables, self.values[at], strict=True))
        for number, direction in enumerate(directions, 1):
            given.update(zip(graph.direction(number), self.values[direction], strict=True))
        for name in self.objective.parameters:
            source = fixed.get(name, objective_parameter(name))
            given[objective_parameter(name)] = self.values.get(source, source)
        found = substitute_all(graph.entries(part, len(directions)), given)
        if part != "hessian":
            return shaped(found, (n,) * term.rank)
        placed = dict(zip(graph.pattern, found, strict=True))
        return shaped([placed.get(place, ZERO) for place in np.ndindex(n, n)], (n, n))

    def body(self, binder: Expr) -> Callable[..., list[Any]]:
        """The inside of a binder as a function of its variables."""
        variables, _, inside = parts(binder)

        def evaluate(*arguments: Traced) -> list[Any]:
            given = {z: each(as_expr, a) for z, a in zip(variables, arguments, strict=True)}
            inner = copy.copy(self)
            inner.values = self.values | given
            return inner(inside)

        return evaluate

    def binder(self, expr: Expr) -> Traced | list[Traced]:
        body, linear = self.body(expr), is_linear(expr)
        outside = [self.values[arg] for arg in parts(expr)[1]]
        match expr.op:
            case "tabulate":
                return self.stacked([body(i)[0] for i in range(self.objective.n)])
            case "mean":
                return self.mean(lambda s: body(s)[0])
            case "root":
                solve = numerics.solve_linear if linear else numerics.solve_implicit
                return solve(Tracing, body, outside)
            case "evolve":
                evolve = numerics.evolve_linear if linear else numerics.evolve
                return evolve(Tracing, body, outside[0], outside[1:])
        return Tracing.loop(  # repeat, whose first variable counts down
            lambda left, *_: left >= 1, lambda left, *state: (left - 1, *body(*state)), outside
        )[1:]

    def mean(self, integrand: Callable[[Operand], Any]) -> Traced:
        s = fresh("s")
        sample = integrand(s)
        highest = degree(entries(sample), [s])
        if highest > _GAUSS_DEGREE_LIMIT:
            return numerics.integrate(Tracing, integrand, each(lambda _: ZERO, sample))
        nodes, weights = np.polynomial.legendre.leggauss(math.ceil((highest + 1) / 2))
        pairs = zip(nodes.tolist(), weights.tolist(), strict=True)
        return sum(weight / 2 * integrand((node + 1) / 2) for node, weight in pairs)
