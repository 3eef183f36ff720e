"""The first steps of a rule, as combinations of the start and of the oracle's answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.backends import compile_function
from flowopt.backends.machine import Function
from flowopt.errors import InputError, brief, listing
from flowopt.lyapunov.certifying.coefficients import obstacle
from flowopt.rules import Expr, k, t, v, x
from flowopt.rules.expression import SCALAR, VECTOR, is_zero, parts, symbol, walk
from flowopt.rules.rewriting import substitute, symbols, without_names
from flowopt.solvers.discrete.machine import time_of
from flowopt.systems.spec import AlgorithmSpec

MOST_CALLS = 64  # the solver's time grows as the sixth power of this, and its memory as the fourth
_MOST_UNKNOWNS = 64  # of implicit equations that are open at once
_MOST_PASSES = 1000  # of the loops within steps, all together
_SAME = 64 * EPSILON  # of their coefficients: two points that differ by less are one
_DRIFT = 1e-10  # weights that miss a sum of one by more were not merely rounded
_SINGULAR = 1e12  # the condition number of an equation that does not decide its unknown

Question: TypeAlias = Callable[[Expr], "Expr | None"]  # where a node asks the oracle, if it does
_Scope: TypeAlias = dict[Expr, Array]  # a number for a scalar, and a row for a vector


class Path(NamedTuple):
    """Row i of `points` is where answer i is given, over (x₀, answer 0, answer 1, …).

    The first point is x₀, and `last` is the number of the final iterate.
    """

    points: Array
    last: int


def unroll(
    algorithm: AlgorithmSpec, values: Mapping[Expr, float], steps: int, question: Question
) -> Path:
    """`values` are those of the parameters and the step. The start is at rest."""
    reader = _Reader(algorithm, question)
    rule = dict(zip(algorithm.rule, without_names([*algorithm.rule.values()]), strict=True))
    start = dict(zip(algorithm.start, without_names([*algorithm.start.values()]), strict=True))
    needed = [x]
    for state in needed:
        uses = [rule[state], time_of(algorithm)] if t in walk([rule[state]]) else [rule[state]]
        needed += [s for s in symbols(uses) if s in rule and s not in needed]
    rule = {state: substitute(rule[state], {t: time_of(algorithm)}) for state in needed}
    start = {state: start[state] for state in needed if state in start}
    settings = symbols([*rule.values(), *start.values()], "setting")
    if unset := [setting for setting in settings if setting not in values]:
        raise InputError(f"{listing(unset)} has no value; give it one with with_parameters")
    if algorithm.required:
        raise reader.refusal(f"needs more of a start than x0: {listing(algorithm.required)}")

    fixed = {name: np.array(float(number)) for name, number in values.items()}
    zero = {SCALAR: np.array(0.0), VECTOR: np.zeros(reader.width)}
    if any(state.rank not in zero for state in needed):
        raise reader.refusal("has a matrix as a state")
    states = {state: zero[state.rank] for state in needed} | {x: reader.unit(0)}
    reader.answer(states[x])
    with np.errstate(all="ignore"):
        scope = {**fixed, **states, v: zero[VECTOR], k: zero[SCALAR], t: zero[SCALAR]}
        states |= {state: reader.read(first, scope) for state, first in start.items()}
        for count in range(steps):
            scope = {**fixed, **states, k: np.array(float(count))}
            states = {state: reader.read(update, scope) for state, update in rule.items()}
            if not np.isfinite(states[x]).all():
                raise reader.refusal(f"has a coefficient that is not finite at k = {count}")
    last = int(reader.answer(states[x]).argmax()) - 1
    points = np.array(reader.points)[:, : 1 + len(reader.points)]
    if not abs(points[:, 0] - 1).max() <= _DRIFT:
        raise reader.refusal("depends on where the origin is, so it does not rest at every x*")
    points[:, 0] = 1
    return Path(points, last)


class _Reader:
    """Evaluates a rule on rows over (x₀, the answers, the unknowns of open equations)."""

    width = 2 + MOST_CALLS + _MOST_UNKNOWNS

    def __init__(self, algorithm: AlgorithmSpec, question: Question) -> None:
        self.algorithm, self.question = algorithm, question
        self.points: list[Array] = []
        self._open = self._passes = 0
        self._scalars: dict[Expr, tuple[list[Expr], Function]] = {}

    def refusal(self, why: str) -> InputError:
        return InputError(
            "worst_case needs a first-order rule whose coefficients depend at most on k, "
            f"but {self.algorithm.name} {why}"
        )

    def unit(self, column: int) -> Array:
        return np.eye(1, self.width, column)[0]

    def answer(self, point: Array) -> Array:
        """A point that is met twice has one answer."""
        if self.points:
            same = (abs(np.array(self.points) - point) <= _SAME * abs(point).max()).all(axis=1)
            if same.any():
                return self.unit(1 + int(same.argmax()))
        if len(self.points) > MOST_CALLS:
            raise InputError(
                f"worst_case is limited to {MOST_CALLS} gradients, but {self.algorithm.name} "
                "takes more in so many steps; ask for fewer steps"
            )
        self.points.append(point)
        return self.unit(len(self.points))

    def read(self, expr: Expr, scope: _Scope) -> Array:
        """The scope keeps what is found. Sums are read without recursion, as they nest deeply."""
        for part in walk([expr], lambda e: e in scope or not _is_sum(e)):
            terms = [self._term(arg, scope) for arg in part.args]
            scope[part] = -terms[0] if part.op == "neg" else np.sum(terms, axis=0)
        return self._term(expr, scope)

    def _term(self, expr: Expr, scope: _Scope) -> Array:
        if expr not in scope:
            is_scalar = expr.rank == SCALAR
            scope[expr] = self._number(expr, scope) if is_scalar else self._vector(expr, scope)
        return scope[expr]

    def _vector(self, expr: Expr, scope: _Scope) -> Array:
        op, args = expr.op, expr.args
        if expr.rank == VECTOR and is_zero(expr):
            return np.zeros(self.width)
        if op == "mul" and args[0].rank == SCALAR:
            return self.read(args[0], scope) * self.read(args[1], scope)
        if op == "div" and args[1].rank == SCALAR:
            return self.read(args[0], scope) / self.read(args[1], scope)
        if op == "where" and args[0].rank == SCALAR:
            return self.read(args[1] if self.read(args[0], scope) else args[2], scope)
        if (point := self.question(expr)) is not None:
            return self.answer(self.read(point, scope))
        if op == "item" and args[0].op in ("root", "repeat"):
            return self._item(expr, scope)
        raise self.refusal(obstacle(expr))

    def _number(self, expr: Expr, scope: _Scope) -> Array:
        if expr.op == "const":
            return np.array(float(expr.data))
        if expr not in self._scalars:
            inside = walk([expr])
            if any(part.op == "f" for part in inside if part.rank != VECTOR):
                raise self.refusal(obstacle(expr))
            if any(part.rank > SCALAR for part in inside):
                raise self.refusal(f"has a coefficient that depends on its path, {brief(expr)}")
            leaves = [*symbols([expr]), *expr.loose]
            inputs = tuple(symbol("input", f"a{i}") for i in range(len(leaves)))
            closed = substitute(expr, dict(zip(leaves, inputs, strict=True)))
            source = self.algorithm.f.source
            self._scalars[expr] = leaves, compile_function(inputs, (closed,), source, "numpy")
        leaves, function = self._scalars[expr]
        return np.asarray(function(*(scope[leaf] for leaf in leaves))[0], dtype=float)

    def _item(self, item: Expr, scope: _Scope) -> Array:
        group = item.args[0]
        if group not in scope:
            results = self._solved if group.op == "root" else self._repeated
            scope[group] = np.array([row + np.zeros(self.width) for row in results(group, scope)])
        return np.asarray(scope[group][item.data])

    def _repeated(self, group: Expr, scope: _Scope) -> list[Array]:
        variables, (count, *starts), bodies = parts(group)
        passes = float(self.read(count, scope))
        if not self._passes + passes <= _MOST_PASSES:
            raise self.refusal(f"has inner loops of over {_MOST_PASSES} passes in all")
        self._passes += max(int(passes), 0)
        current = [self.read(start, scope) for start in starts]
        for _ in range(int(np.ceil(passes))):
            inner = _within(scope, variables, current)
            current = [self.read(body, inner) for body in bodies]
        return current

    def _solved(self, group: Expr, scope: _Scope) -> list[Array]:
        """The unknowns of u = body(u), in terms of the answers that are given at them."""
        variables, _, bodies = parts(group)
        count, first = len(variables), self.width - _MOST_UNKNOWNS + self._open
        if any(variable.rank != VECTOR for variable in variables):
            raise self.refusal("solves for a coefficient that depends on its path")
        if first + count > self.width:
            raise self.refusal(f"solves for over {_MOST_UNKNOWNS} vectors at once")
        own = slice(first, first + count)
        unknowns = np.eye(self.width)[own]
        self._open += count
        inner = _within(scope, variables, list(unknowns))
        sides = np.array([self.read(body, inner) for body in bodies])
        self._open -= count
        matrix = np.eye(count) - sides[:, own]
        if not np.isfinite(sides).all():
            raise self.refusal("has a coefficient that is not finite")
        if not np.linalg.cond(matrix) < _SINGULAR:
            raise self.refusal("has an implicit equation that leaves its unknown to the gradient")
        sides[:, own] = 0
        found = np.linalg.solve(matrix, sides)
        self.points = [point + point[own] @ (found - unknowns) for point in self.points]
        return list(found)


def _is_sum(expr: Expr) -> bool:
    return expr.rank == VECTOR and expr.op in ("add", "neg")


def _within(scope: _Scope, variables: tuple[Expr, ...], values: list[Array]) -> _Scope:
    return scope | dict(zip(variables, values, strict=True))
