"""The points, gradients and values of f that a Lyapunov function and its change involve."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from flowopt.lyapunov.certifying.coefficients import Exact, Linear, eye, zeros
from flowopt.lyapunov.oracles import Oracle
from flowopt.rules import Expr
from flowopt.rules.rewriting import substitute_all


@dataclass(frozen=True)
class Window:
    """Rows over the basis (states − their rest values, gradients, products with the Hessian).

    V is a quadratic form in the first len(`move`) of these, plus multiples of f − f* at `valued`,
    which are the first points.
    """

    states: int
    oracles: list[Oracle]  # which answers at each point
    valued: list[Expr]
    arguments: Exact  # a row for each point less x*, then for each vector that a Hessian multiplies
    move: Exact  # the change over a step, or the rate, of each vector in the quadratic form
    successors: list[int] | None  # what each valued point is a step later; None for a flow

    @property
    def points(self) -> int:
        return len(self.oracles)

    @property
    def bounds_value(self) -> bool:
        """Whether the error is f(x) − f*, as for a flow that minimises f, and not ‖x − x*‖²."""
        return self.successors is None and bool(self.valued)

    @property
    def size(self) -> int:
        return self.states + len(self.arguments)

    @property
    def velocities(self) -> Exact:
        """The rates of a flow's valued points."""
        return self.arguments[: len(self.valued), : self.states] @ self.move[: self.states]


def steps_window(model: Linear, depth: int) -> Window:
    """For a V that holds the gradients of the next `depth` steps, which the state decides."""
    n, calls = len(model.update), len(model.arguments)
    basis = eye(n + calls * (depth + 1))
    states, arguments, visits = [basis[:n]], list[Exact](), list[list[int]]()
    oracles: list[Oracle] = []
    for _ in range(depth + 1):
        known, visited, implicit = np.vstack([states[-1], zeros(calls, len(basis))]), [], []
        for i, row in enumerate(model.arguments):
            point = None if row[n + i :].any() else row @ known
            # A point met twice, as in Verlet's scheme, has one gradient.
            same = [j for j, other in enumerate(arguments) if _equal(point, other)]
            same = [j for j in same if oracles[j] is model.oracles[i]]
            visited.append(same[0] if same else len(arguments))
            if not same:
                oracles.append(model.oracles[i])
                arguments.append(point)
            if point is None:
                implicit.append(i)
            known[n + i] = basis[n + visited[-1]]
        for i in implicit:
            arguments[visited[i]] = model.arguments[i] @ known
        states.append(model.update @ known)
        visits.append(visited)

    valued, successors, places = list[Expr](), [], model.points
    for now, later in pairwise(visits):
        for index, successor, place in zip(now, later, places, strict=True):
            if index == len(valued):
                valued.append(place)
                successors.append(successor)
        places = substitute_all(places, model.rule)
    move = np.vstack([states[1], basis[[n + j for j in successors]]]) - basis[: n + len(valued)]
    size = n + len(arguments)
    rows = np.array(arguments, dtype=object).reshape(-1, len(basis))
    return Window(n, oracles, valued, rows[:, :size], move[:, :size], successors)


def flow_window(model: Linear, with_gradients: bool) -> Window:
    """The rate of a gradient is the Hessian times the rate of its point."""
    n, points = len(model.update), len(model.points)
    count = next((i for i in range(points) if model.arguments[i, n:].any()), points)
    if not model.kind.is_plain:  # then V is a form in the states alone
        count = 0
    basis = eye(n + len(model.arguments) + count)
    arguments = list(model.arguments @ basis[: len(basis) - count])
    move = list(model.update @ basis[: len(basis) - count])
    for i in range(count if with_gradients else 0):
        velocity = model.arguments[i, :n] @ np.array(move[:n])
        for j in range(points, len(model.arguments)):
            if model.sites[j - points] == i and (ratio := _ratio(velocity, arguments[j])):
                move.append(ratio * basis[n + j])
                break
        else:
            move.append(basis[n + len(arguments)])
            arguments.append(velocity)
    size = n + len(arguments)
    rows, rates = np.array(arguments)[:, :size], np.array(move)[:, :size]
    return Window(n, model.oracles, model.points[:count], rows, rates, None)


def _equal(row: Exact | None, other: Exact | None) -> bool:
    return row is not None and other is not None and bool(np.all(row == other))


def _ratio(row: Exact, other: Exact) -> Fraction | None:
    """The c with row = c × other, if there is one."""
    ratio = row @ other / (other @ other) if other.any() else None
    return ratio if ratio is not None and _equal(row, ratio * other) else None
