"""The first steps of a rule, as combinations of the start and of the oracle's answers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from flowopt.arrays import EPSILON, Array
from flowopt.backends import compile_function
from flowopt.backends.machine import Function
from flowopt.errors import InputError, brief, listing
from flowopt.lyapunov.certifying.coefficients import obstacle
from flowopt.lyapunov.oracles import Oracle, is_projection, kind_of
from flowopt.rules import Expr, k, t, v, x
from flowopt.rules.expression import SCALAR, VECTOR, is_zero, parts, symbol, walk
from flowopt.rules.proximal import defined
from flowopt.rules.rewriting import substitute, symbols, without_names
from flowopt.solvers.discrete.machine import time_of
from flowopt.systems.spec import AlgorithmSpec

MOST_CALLS = 64  # the solver's time grows as the sixth power of this, and its memory as the fourth
_MOST_UNKNOWNS = 64  # of implicit equations that are open at once
_MOST_PASSES = 1000  # of the loops within steps, all together
_SAME = 64 * EPSILON  # of their coefficients: two points that differ by less are one
_DRIFT = 1e-10  # weights that miss a sum of one by more were not merely rounded
_SINGULAR = 1e12  # the condition number of an equation that does not decide its unknown

_Scope: TypeAlias = dict[Expr, Array]  # a number for a scalar, and a row for a vector


class Path(NamedTuple):
    """Row i of `points` is where answer i is given, over (x₀, answer 0, answer 1, …).

    The first point is x₀, and `last` is the number of the final iterate. The answers there are
    those of ∇f or F.
    """

    points: Array
    last: int
    oracles: tuple[Oracle, ...]  # which gives each answer

    def with_subgradient(self, index: int) -> tuple[Path, int]:
        """With an answer of the penalty at that point, and the number of that answer."""
        point = self.points[index]
        for i, oracle in enumerate(self.oracles):
            if oracle is Oracle.SUBGRADIENT and _is_same(self.points[i], point):
                return self, i
        points = np.pad(np.vstack([self.points, point]), [(0, 0), (0, 1)])
        return Path(points, self.last, (*self.oracles, Oracle.SUBGRADIENT)), len(self.points)


def _is_same(known: Array, point: Array) -> bool:
    return bool((abs(known - point) <= _SAME * abs(point).max()).all())


def unroll(algorithm: AlgorithmSpec, values: Mapping[Expr, float], steps: int) -> Path:
    """`values` are those of the parameters and the step. The start is at rest."""
    reader = _Reader(algorithm)
    rule, start = _bare(algorithm.rule), _bare(algorithm.start)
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
    tilts = np.array([reader.tilt(point) for point in reader.points])
    if reader.kind.penalty and (abs(tilts) > _DRIFT * abs(points[:, 1:]).sum(axis=1)).any():
        raise reader.refusal(f"does not stay at the {reader.kind.solution} when it starts there")
    return Path(points, last, tuple(reader.oracles))


def _bare(rule: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """With no names, and for any penalty."""
    return dict(zip(rule, defined(without_names([*rule.values()]), None), strict=True))


class _Reader:
    """Evaluates a rule on rows over (x₀, the answers, the unknowns of open equations)."""

    width = 2 + MOST_CALLS + _MOST_UNKNOWNS

    def __init__(self, algorithm: AlgorithmSpec) -> None:
        self.algorithm, self.kind = algorithm, kind_of(algorithm)
        self.points: list[Array] = []
        self.oracles: list[Oracle] = []
        self._proximal: list[tuple[Array, float, Array]] = []  # argument, step and result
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
        for i, (known, oracle) in enumerate(zip(self.points, self.oracles, strict=True)):
            if oracle is self.kind.forward and _is_same(known, point):
                return self.unit(1 + i)
        self._note(point, self.kind.forward)
        return self.unit(len(self.points))

    def _note(self, point: Array, oracle: Oracle) -> None:
        if len(self.points) > MOST_CALLS:
            calls = "gradients and proximal steps" if self.kind.penalty else "gradients"
            raise InputError(
                f"worst_case is limited to {MOST_CALLS} {calls}, but {self.algorithm.name} "
                "takes more in so many steps; ask for fewer steps"
            )
        self.points.append(point)
        self.oracles.append(oracle)

    def tilt(self, row: Array) -> float:
        return float(row[1 : 1 + len(self.oracles)] @ [oracle.tilt for oracle in self.oracles])

    def _proximal_point(self, word: Expr, scope: _Scope) -> Array:
        """z − h s, for a subgradient s there. A projection takes the h that leaves no tilt."""
        before = self.read(word.args[0], scope)
        step = -self.tilt(before) if is_projection(word) else float(self.read(word.args[1], scope))
        if not step > _DRIFT * abs(before[1:]).sum():
            if is_projection(word):
                raise self.refusal("projects a point that no step down the gradient led to")
            raise self.refusal("has a proximal step that is no positive number")
        for known, length, after in self._proximal:
            if length == step and _is_same(known, before):
                return after
        after = before - step * self.unit(1 + len(self.points))
        self._note(after, Oracle.SUBGRADIENT)
        if not self._open:
            self._proximal.append((before, step, after))
        return after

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
        if (point := self.kind.point_of(expr)) is not None:
            return self.answer(self.read(point, scope))
        if op == "prox":
            return self._proximal_point(expr, scope)
        if op == "item" and args[0].op in ("root", "repeat"):
            return self._item(expr, scope)
        raise self.refusal(obstacle(expr))

    def _number(self, expr: Expr, scope: _Scope) -> Array:
        if expr.op == "const":
            return np.array(float(expr.data))
        if expr not in self._scalars:
            inside = walk([expr])
            if any(part.op in ("f", "penalty") for part in inside if part.rank != VECTOR):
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
