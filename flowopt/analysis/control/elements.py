"""The continuous problem, on polynomial elements that are halved until the equations hold.

At the Lobatto nodes a stationary point of the cost is a collocation solution of Rẍ = ∇f(x) with
Rẋ(T) = −∇f(x(T)). Minimising, where one could just solve, keeps clear of the cost's saddles.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from flowopt.analysis.control.path_cost import ROUND_OFF, Candidate, PathCost, check_room, resampled
from flowopt.analysis.control.path_search import Outcome, minimise
from flowopt.arrays import EPSILON, Array, Mask
from flowopt.diagnosis.status import Status
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import grad, hess, x

DEGREE = 10
_MOST_ELEMENTS = 2000  # a smooth path needs far fewer
_MOST_ROUNDS = 40  # of halving, after which an element is near the round-off of its times
_LAST_LEVELS = 6  # of halving towards the end, whose layer is the gentler one
_LEAST_SPAN = 1e-3  # a coordinate that moves less is held to this share of the longest move

# The reference element is [−1, 1].
_NODES = np.r_[-1, np.sort(legendre.Legendre.basis(DEGREE).deriv().roots().real), 1]
_WEIGHTS = 2 / (DEGREE * (DEGREE + 1) * legendre.Legendre.basis(DEGREE)(_NODES) ** 2)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, DEGREE))
_SLOPES = legendre.legval(_NODES, legendre.legder(_TO_SERIES)).T
_STIFFNESS = 2 * _SLOPES.T @ (_WEIGHTS[:, None] * _SLOPES)
# The equations are checked on other points than those on which they were solved.
_PROBES = legendre.leggauss(DEGREE + 2)[0]
_INTEGRALS = legendre.legval(
    _PROBES, legendre.legint(np.linalg.inv(legendre.legvander(_PROBES, DEGREE + 1)), lbnd=-1)
).T


def node_times(edges: Array) -> Array:
    inner = edges[:-1, None] + np.diff(edges)[:, None] * (1 + _NODES[:-1]) / 2
    return np.append(inner, edges[-1])


class Spline:
    """A path through the nodes of its elements. Calling it gives rows of x and p."""

    def __init__(self, edges: Array, path: Array, R: Array) -> None:
        self.edges, self.times, self.path = edges, node_times(edges), path
        self._halves, self._firsts = np.diff(edges) / 2, path[:-1:DEGREE]
        rises = path[1:].reshape(len(self._halves), DEGREE, -1) - self._firsts[:, None]
        self.series = _TO_SERIES[:, 1:] @ rises  # element × degree × variable
        self._costate = -legendre.legder(self.series, axis=1) @ R / self._halves[:, None, None]

    def __call__(self, times: Array) -> Array:
        index = np.searchsorted(self.edges[1:-1], times, "right")
        local = (times - self.edges[index]) / self._halves[index] - 1
        basis = legendre.legvander(local, DEGREE)
        rises = np.einsum("tj,tjn->tn", basis, self.series[index])
        position = self._firsts[index] + np.where(local[:, None] > -1, rises, 0)
        return np.hstack([position, np.einsum("tj,tjn->tn", basis[:, :-1], self._costate[index])])

    def defects(self, f: ObjectiveSpec) -> tuple[Array, float, float]:
        """By element, how far p is from its first value less ∫∇f; the size of p; the residual."""
        basis = legendre.legvander(np.r_[-1, _PROBES, 1], DEGREE)
        places = self._firsts[:, None] + basis[1:-1] @ self.series
        [slopes] = f.at_rows((grad(x),), np.vstack([*places, self.path[-1]]))
        spent = self._halves[:, None, None] * (_INTEGRALS @ slopes[:-1].reshape(places.shape))
        costate = basis[:, :-1] @ self._costate
        within = abs(costate[:, 1:-1] - costate[:, :1] + spent).max(axis=1)
        jumps = abs(costate[:, -1] - np.vstack([costate[1:, 0], slopes[-1]]))
        residual = float(np.nan_to_num(np.maximum(within, jumps).max(), nan=np.inf))
        return within, float(abs(costate).max()), residual


def first_edges(f: ObjectiveSpec, R: Array, x0: Array, t_end: float) -> Array:
    """Elements that double in length away from the boundary layers at both ends."""
    [[curvature]] = f.at_rows((hess(x),), x0[None])
    frequency = np.sqrt(np.nan_to_num(abs(np.linalg.solve(R, curvature)).sum(axis=1).max(), nan=1))
    periods = t_end * max(frequency, 1 / np.sqrt(R.max()))
    levels = int(np.clip(np.log2(1 + periods), 2, _MOST_ROUNDS))
    early = t_end * 0.5 ** np.arange(levels, 0, -1)
    late = t_end - early[-2::-1][:_LAST_LEVELS]
    return np.r_[0, early, late, t_end]


def cost_on(f: ObjectiveSpec, R: Array, edges: Array) -> PathCost:
    lengths = np.diff(edges)
    check_room(DEGREE * len(lengths), f.n, DEGREE)
    weights = np.append(0, lengths[:, None] * _WEIGHTS[1:] / 2)
    weights[:-1:DEGREE] += lengths * _WEIGHTS[0] / 2
    weights[-1] += 1  # the terminal cost
    return PathCost(f, R, node_times(edges), _STIFFNESS, weights)


class Solution(NamedTuple):
    outcome: Outcome
    spline: Spline
    cost: float
    residual: float


@np.errstate(all="ignore")
def refined(
    f: ObjectiveSpec,
    R: Array,
    edges: Array,
    start: Callable[[PathCost], Candidate],
    rtol: float,
    max_iterations: int,
) -> Solution:
    """The cheapest path, on elements as fine as it needs. `start` gives the first path."""
    cost = cost_on(f, R, edges)
    first, steps = start(cost), 0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        outcome = minimise(cost, first, rtol, max_iterations)
        steps += outcome.nit
        spline = Spline(edges, outcome.path.x, R)
        defects, size, residual = spline.defects(f)
        if not outcome.status.success:
            break
        rough = _too_rough(spline, cost, outcome.path, defects - rtol * size, rtol)
        if not rough.any():
            break
        if not rounds_left or len(edges) + rough.sum() > _MOST_ELEMENTS:
            message = (
                f"{len(edges) - 1} elements do not resolve the path near "
                f"t = {edges[np.argmax(rough)]:.6g}; raise rtol, and check that f has no kink"
            )
            outcome = replace(outcome, status=Status.failed, message=message)
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough] / 2)
        cost = cost_on(f, R, edges)
        first = cost.at(spline(cost.times)[:, : f.n])
        if not first.is_finite:  # a polynomial may overshoot the domain between its nodes
            first = cost.at(resampled(cost.times, spline.times, spline.path))
    return Solution(replace(outcome, nit=steps), spline, cost.total(outcome.path), residual)


def _too_rough(spline: Spline, cost: PathCost, path: Candidate, excess: Array, rtol: float) -> Mask:
    """The elements in which the costate's equation, or the last terms of x, pass the tolerance."""
    noise = cost.curvature(path).noise.reshape(len(excess), DEGREE, -1).sum(axis=1)
    spans, tails = np.ptp(path.x, axis=0), abs(spline.series[:, -2:]).max(axis=1)
    allowed = rtol * np.maximum(spans, _LEAST_SPAN * spans.max())
    allowed += ROUND_OFF * EPSILON * (abs(path.x).max(axis=0) + 1)
    return np.asarray(~np.all((excess <= ROUND_OFF * noise) & (tails <= allowed), axis=1))
