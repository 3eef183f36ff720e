"""The problems that a worst case is run on: an objective, a penalty and a start."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.faces import face_of
from flowopt.lyapunov.estimating.interpolant import Interpolant
from flowopt.lyapunov.estimating.problem import Problem
from flowopt.lyapunov.oracles import projects
from flowopt.objectives.objective import Objective
from flowopt.penalties import Penalty, box
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import dot, maximum, minimum
from flowopt.rules.expression import VECTOR, add, constant
from flowopt.rules.proximal import POINT, STEP, Definition

_MARGIN = 1.25  # of a picture, around the path and x*
_SAME_SLOPE = 1e-6  # of the steepest: two tangents that differ by less are one, to the solver


class Member(NamedTuple):
    """Its x* is the origin, where f and g vanish."""

    objective: Objective
    penalty: Penalty | None
    x0: Array
    maximize: tuple[str, ...] = ()

    def measured(self, measure: str, x: Array) -> float:
        if measure == "value":
            return float(self.objective(x) + (0 if self.penalty is None else self.penalty(x)))
        vector = x if measure == "distance" else self.objective.gradient(x)
        return float(vector @ vector)


def interpolating(problem: Problem, basis: Array, values: Array) -> Member:
    """Through the samples, and stretched so that the start is at its limit exactly.

    That keeps f in its class. With a penalty, the basis has one coordinate.
    """
    samples = problem.samples
    function = samples.interpolant(basis, values)
    slopes, depths = samples.tangents(basis, values)

    def stretched(by: float) -> Member:
        tilt, g = np.zeros(basis.shape[1]), None
        if problem.kind.penalty:
            tilt[0], g = _penalty(problem, by * slopes[:, 0], by**2 * depths)
        f = _objective(problem, function.stretched(by), tilt, by * samples.points @ basis)
        return Member(f, g, by * basis[0])

    first = stretched(1).measured(problem.start, basis[0])
    return stretched(math.sqrt(problem.limit / first) if 0 < first < math.inf else 1)


def rotating(problem: Problem, gain: complex) -> Member:
    """The quadratic saddle whose operator multiplies by `gain` in the complex plane."""
    formula, numbers = "a (x^2 - y^2)/2 + b x y", {"a": max(gain.real, 0.0), "b": gain.imag}
    f = Objective(formula, ["x", "y"], parameters=numbers, name=_name(problem))
    x0 = np.array([math.sqrt(problem.limit), 0])
    return Member(f, box() if problem.kind.penalty else None, x0, ("y",))


def _name(problem: Problem) -> str:
    return f"worst case of {problem.algorithm.name}"


def _objective(problem: Problem, function: Interpolant, tilt: Array, points: Array) -> Objective:
    def tilted(x: Array) -> tuple[float, Array]:
        value, gradient = function.value_and_gradient(x)
        return value + float(tilt @ x), gradient + tilt

    return Objective.from_callables(
        tilted,
        jac=True,
        hess=function.hessian,
        n=len(tilt),
        name=_name(problem),
        domain=_window(points),
        minima=None if tilt.any() else [np.zeros(len(tilt))],
    )


def _window(points: Array) -> Array:
    """A cube around the points and the origin."""
    low, high = np.minimum(points.min(axis=0), 0), np.maximum(points.max(axis=0), 0)
    middle, half = (low + high) / 2, _MARGIN * ((high - low).max() or 1) / 2
    return np.column_stack([middle - half, middle + half])


def _penalty(problem: Problem, slopes: Array, depths: Array) -> tuple[float, Penalty]:
    """With the slope that f is to gain. A projection needs a set, so f takes over that of g."""
    if not projects(problem.algorithm):
        return 0.0, _highest_tangent(slopes, depths)
    slope = float(slopes[0])
    return slope, box() if not slope else box(low=0) if slope > 0 else box(high=0)


def _highest_tangent(slopes: Array, depths: Array) -> Penalty:
    """max(s x − b) in one variable. Its proximal map rests at each kink while the slope turns."""
    ones = constant(1, VECTOR)
    rises, moves = [], []
    for side in (1, -1):
        y, before = side * POINT, 0.0
        for place, slope in _kinks(side * slopes, depths):
            rises.append((slope - before) * maximum(y - place, 0))
            beyond = maximum(y - place - STEP * before, 0)
            moves.append(side * minimum(beyond, STEP * (slope - before)))
            before = slope
    value, point = dot(add(0 * ones, *rises), ones), POINT - add(0 * ones, *moves)
    spec = PenaltySpec(name="piecewise_linear", definition=Definition(value, point))
    return face_of(spec, Penalty)


def _kinks(slopes: Array, depths: Array) -> list[tuple[float, float]]:
    """For x ≥ 0, where max(0, s x − b) turns, and its slope from there on."""
    found, slope, depth, place = [], 0.0, 0.0, 0.0
    while (steeper := slopes > slope + _SAME_SLOPE * abs(slopes).max()).any():
        places = (depths[steeper] - depth) / (slopes[steeper] - slope)
        first = places.argmin()
        slope, depth = float(slopes[steeper][first]), float(depths[steeper][first])
        place = max(place, float(places[first]))
        found.append((place, slope))
    return found
