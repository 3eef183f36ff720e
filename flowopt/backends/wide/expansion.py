"""From the rule language to operations on flat arrays, for a given objective."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from flowopt.backends import numerics
from flowopt.backends.lowering import with_jacobians
from flowopt.backends.machine import UnsuitedError
from flowopt.backends.oracle import SMALLEST_SPARSE, Oracle, objective_parameter
from flowopt.backends.tracing import Tracing
from flowopt.backends.wide import nodes
from flowopt.backends.wide.degrees import degree_in
from flowopt.backends.wide.matrices import Entries, Matrix
from flowopt.backends.wide.routines import Routines, Value
from flowopt.backends.wide.solving import solver
from flowopt.backends.wide.vectors import Joined, parts_of
from flowopt.rules import functions
from flowopt.rules.binders import is_linear
from flowopt.rules.expression import (
    BINDERS,
    MATRIX,
    VECTOR,
    Expr,
    Operand,
    add,
    as_expr,
    constant,
    node,
    parts,
    walk,
)
from flowopt.rules.language import objective_term, term_parts
from flowopt.rules.matrices import multiple_of_identity
from flowopt.rules.rewriting import rebuild

_GAUSS_DEGREE_LIMIT = 31  # up to here Gauss's rule is exact with fewer nodes than one panel has
_GAP = 1e-8  # of a difference quotient: the root of round-off


def array_size(expr: Expr, n: int) -> int:
    return n**expr.rank if expr.rank else 0


def expanded(
    roots: Sequence[Expr], objective: Oracle, given: Mapping[Expr, Expr], insist: bool
) -> list[Expr]:
    """A scalar or a flat array for each root, from those that are `given` for the symbols."""
    roots, n = with_jacobians(roots, objective), objective.n
    values = {s: Matrix.of_rows(v, n) if s.rank == MATRIX else v for s, v in given.items()}
    terms = frozenset(expr for expr in walk(roots) if expr.op == "f")
    found = _Expansion(objective, Routines(insist), terms, values)(roots)
    return [value.dense if isinstance(value, Matrix) else value for value in found]


class _Expansion:
    """`values` holds an `Expr` for each scalar and vector, and a `Matrix` for each matrix."""

    def __init__(
        self, objective: Oracle, xp: Routines, terms: frozenset[Expr], values: dict[Expr, Any]
    ) -> None:
        self.objective, self.n, self.xp = objective, objective.n, xp
        self.terms, self.values = terms, values

    def __call__(self, roots: Sequence[Expr]) -> list[Any]:
        for expr in walk(roots, self.values.__contains__):
            if all(variable in self.values for variable in expr.loose):
                found = self._binder(expr) if expr.op in BINDERS else self._operation(expr)
                # Constants stay as they are, so that a power still sees its exponent.
                self.values[expr] = found if expr.op == "const" else self._sized(expr, found)
        return [self._whole(root) for root in roots]

    def _sized(self, expr: Expr, value: Any) -> Any:
        is_array = expr.rank == VECTOR and expr.op not in ("lt", "le", "eq", "and", "or", "not")
        return nodes.sized(value, self.n) if is_array else value

    def _whole(self, expr: Expr) -> Any:
        return self._sized(expr, self.values[expr])

    def _operation(self, expr: Expr) -> Any:
        n, args = self.n, [self._whole(arg) for arg in expr.args]
        match expr.op:
            case "array":
                numbers = nodes.table(np.array(expr.data[1], dtype=float))
                return Matrix.of_rows(numbers, n) if expr.rank == MATRIX else numbers
            case "indices":
                return nodes.counted(n)
            case "named":
                return args[0]
            case "tuple":
                return args
            case "item":
                return args[0][expr.data]
            case "f":
                return self._derivative(expr)
            case "dot":
                return nodes.inner(*args)
            case "norm":
                return functions.sqrt(nodes.inner(args[0], args[0]))
            case "component":
                index = functions.where(args[1] < 0, args[1] + n, args[1])
                return args[0].row(index) if expr.rank else nodes.view(args[0], index, 0)
            case "diagonal":
                return args[0].diagonal()
            case _ if expr.rank == MATRIX:
                return self._matrix(expr, args)
            case "matmul":
                return args[0].times(args[1])
            case "solve":
                return args[0].solve(args[1])
            case "stack":
                return nodes.stacked(args)
        return rebuild(expr, [self.values[arg] for arg in expr.args]) if args else expr

    def _matrix(self, expr: Expr, args: Sequence[Any]) -> Any:
        n = self.n
        match expr.op:
            case "const":
                return Matrix.of_diagonal(constant(expr.data), n) if expr.data else Matrix(n)
            case "nan":
                return Matrix.of_diagonal(math.nan, n)
            case "diag":
                return Matrix.of_diagonal(args[0], n)
            case "outer":
                return Matrix(n, outers=((args[0], args[1]),))
            case "stack":
                return Matrix.of_rows(nodes.concatenated(args), n)
            case "transpose":
                return args[0].transposed()
            case "add":
                return functools.reduce(operator.add, args)
            case "neg":
                return args[0] * -1
            case "mul":
                return args[0] * args[1]
            case "div":
                return args[0] * (1 / args[1])
            case "where":
                return args[1].only_if(args[0]) + args[2].only_if(~args[0])
            case "matmul":
                for factor, other in zip(expr.args, reversed(args), strict=True):
                    if (multiple := multiple_of_identity(factor)) is not None:
                        return other * self([multiple])[0]
                return args[0] @ args[1]
            case "factor":
                return solver(args[0], self.xp.insist)
        columns = args[1].transposed()  # a solve for each
        solved = nodes.tabulated(n, lambda i: args[0].solve(columns.row(i)))
        return Matrix.of_rows(solved, n).transposed()

    def _derivative(self, term: Expr) -> Expr | Matrix:
        part, at, directions, fixed = term_parts(term)
        if part == "value" and objective_term("gradient", at, directions, fixed) in self.terms:
            part = "gradient"  # whose kernel gives the value as well
        kernel = self.objective.kernel(part, len(directions))
        if kernel is None:
            raise UnsuitedError("has no native code for this derivative of the objective")
        vectors = [self._whole(vector) for vector in (at, *directions)]
        numbers = [fixed.get(name, objective_parameter(name)) for name in self.objective.parameters]
        arguments = (*vectors, *(self.values[number] for number in numbers))
        output = node("call", arguments, VECTOR, (kernel.size + 1, kernel))  # the value is last
        if term.rank != MATRIX:
            return (
                nodes.view(output, 0, self.n) if term.rank else nodes.view(output, kernel.size, 0)
            )

        n, form = self.n, kernel.hessian
        assert form is not None
        count, rank = len(form.rows), form.rank
        each, mirrored = np.arange(count), form.rows != form.columns
        symmetric = Entries(
            nodes.view(output, 0, max(count, 1)),
            np.concatenate([each, each[mirrored]]),
            np.concatenate([form.rows, form.columns[mirrored]]).astype(np.intp),
            np.concatenate([form.columns, form.rows[mirrored]]).astype(np.intp),
        )
        factors = [nodes.view(output, count + a * n, n) for a in range(rank)]

        def weighted(a: int) -> Expr:
            first = count + rank * (n + a)
            return add(*(nodes.view(output, first + b, 0) * u for b, u in enumerate(factors)))

        return Matrix(n, (symmetric,), tuple((weighted(a), u) for a, u in enumerate(factors)))

    def _body(self, binder: Expr) -> Callable[..., list[Any]]:
        """The inside of a binder as a function of its variables, as the routines hold them."""
        variables, _, inside = parts(binder)

        def evaluate(*arguments: Value) -> list[Any]:
            values = self.values | dict(zip(variables, map(_unwrapped, arguments), strict=True))
            return [*map(_wrapped, _Expansion(self.objective, self.xp, self.terms, values)(inside))]

        return evaluate

    def _binder(self, expr: Expr) -> Any:
        variables, starts, inside = parts(expr)
        body, linear = self._body(expr), is_linear(expr)
        outside = [_wrapped(self._whole(start)) for start in starts]
        xp = self.xp if any(z.rank for z in variables) else Tracing
        is_solved = expr.op == "root" or (expr.op == "evolve" and linear)
        if is_solved and xp is self.xp and len(inside) == len(variables):
            body = self._differenced(body, 1.0 if linear else _GAP)
        match expr.op:
            case "tabulate":
                rows = nodes.tabulated(self.n, lambda i: _unwrapped(body(i)[0]))
                return Matrix.of_rows(rows, self.n) if expr.rank == MATRIX else rows
            case "mean":
                return self._mean(lambda s: body(s)[0], degree_in(expr, self.objective))
            case "root":
                solve = numerics.solve_linear if linear else numerics.solve_implicit
                found = solve(xp, body, outside)
            case "evolve":
                evolve = numerics.evolve_linear if linear else numerics.evolve
                found = evolve(xp, body, outside[0], outside[1:])
            case "loop":
                found = self.xp.loop(lambda *z: body(*z)[0], lambda *z: body(*z)[1:], outside)
            case _:  # repeat, whose first variable counts down
                found = self.xp.loop(
                    lambda left, *_: left >= 1, lambda left, *z: (left - 1, *body(*z)), outside
                )[1:]
        return [*map(_unwrapped, found)]

    def _mean(self, integrand: Callable[[Operand], Any], degree: float) -> Expr | Matrix:
        sample = integrand(nodes.variable(0))
        if isinstance(sample, Matrix):  # only the places that have entries are integrated
            if sample.outers and self.n >= SMALLEST_SPARSE and not self.xp.insist:
                raise UnsuitedError("writes out a mean of outer products")
            places = sample.written_out().places()
            entries = self._mean(
                lambda s: Joined([integrand(s).written_out().packed(places)]), degree
            )
            assert isinstance(entries, Expr)
            return Matrix(self.n, (Entries.at(entries, places, self.n),))
        if degree > _GAUSS_DEGREE_LIMIT:
            return parts_of(numerics.integrate(self.xp, integrand, 0 * sample))[0]
        at, weights = np.polynomial.legendre.leggauss(math.ceil((degree + 1) / 2))
        [total] = self.xp.sums(integrand, ((at + 1) / 2).tolist(), [(weights / 2).tolist()])
        return parts_of(total)[0]

    def _differenced(
        self, system: Callable[..., list[Any]], gap: float
    ) -> Callable[..., list[Any]]:
        """With the blocks of its Jacobian, by difference quotients in a loop over the columns."""

        def with_blocks(*unknowns: Joined | Expr) -> list[Any]:
            values = system(*unknowns)
            z, before = (Joined(map(_unwrapped, group)) for group in (unknowns, values))
            width, size = gap * (1 + self.xp.largest(z)), len(z)

            def column(j: Expr) -> Expr:
                unit = functions.where(functions.equal(nodes.counted(size), j), width, 0)
                moved = system(*map(_wrapped, (z + z.cut_alike(unit)).parts))
                return ((Joined(map(_unwrapped, moved)) - before) / width).flat()

            slope = Matrix.of_rows(nodes.tabulated(size, column), size).transposed()
            return [*values, slope]

        return with_blocks


def _wrapped(value: Expr | Matrix) -> Value:
    return Joined([value]) if isinstance(value, Expr) and value.rank else value


def _unwrapped(value: Value) -> Any:
    if isinstance(value, Joined):
        return value.parts[0]
    return value if isinstance(value, Matrix) else as_expr(value)
