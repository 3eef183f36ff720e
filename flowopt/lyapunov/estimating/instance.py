"""A function of few variables on which a method does its worst."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.faces import face_of, spec_of
from flowopt.lyapunov.estimating.interpolant import Interpolant
from flowopt.lyapunov.estimating.problem import Problem
from flowopt.lyapunov.estimating.programme import Solution, packed
from flowopt.objectives.objective import Objective
from flowopt.results.trajectory import Trajectory
from flowopt.solvers.discrete.iterate import iterate
from flowopt.systems.algorithm import Algorithm

_SHORTFALL = 2e-5  # of the bound: a run that misses it by less attains it
_NEGLIGIBLE = 1e-7  # of the largest eigenvalue of the Gram matrix: the solver's error
_MINOR = 1e-2  # of it: a direction that a penalty should try to remove
_PENALTIES = (1e-2, 1e-3, 1e-4, 1e-5)  # a large one is decisive, and a small one costs no value
_MARGIN = 1.25  # of a picture, around the path and x*


class Instance(NamedTuple):
    objective: Objective
    x0: Array
    run: Trajectory
    attained: float


def worst_instance(problem: Problem, solution: Solution, show: Callable[[int], None]) -> Instance:
    """The one of fewest variables whose own run attains the bound, or else the nearest miss."""
    wanted = (1 - _SHORTFALL) * solution.value * problem.unit

    def merit(instance: Instance) -> tuple[bool, float]:
        attains = instance.attained >= wanted
        return attains, -instance.objective.n if attains else instance.attained

    best = _instance(problem, problem.quadratic.basis, problem.quadratic.values)
    if best.attained >= wanted:
        return best
    for candidate in _ever_flatter(problem, solution, show):
        basis = _coordinates(candidate.gram)
        for n in range(1, basis.shape[1] + 1):
            if best.attained >= wanted and n >= best.objective.n:
                break
            instance = _instance(problem, basis[:, :n], candidate.values)
            best = max(best, instance, key=merit)
        if merit(best) == (True, -1):
            break
    return best


def _ever_flatter(
    problem: Problem, solution: Solution, show: Callable[[int], None]
) -> Iterator[Solution]:
    """An interior-point method mixes all worst cases, and a penalty on small axes picks one.

    This is the log-det heuristic of Fazel, Hindi and Boyd.
    """
    yield solution
    value = solution.value
    for weight in _PENALTIES:
        levels, axes = np.linalg.eigh(solution.gram)
        costs = _MINOR / (np.maximum(levels, 0) + _MINOR * levels[-1])
        penalty = np.zeros_like(problem.aim)
        entries = packed(axes * costs @ axes.T)
        penalty[: len(entries)] = weight * value / _MINOR * entries
        flatter = problem.programme.maximise(problem.aim - penalty, show, careful=False)
        if math.isfinite(flatter.value) and flatter.gram[0, 0] > 0:
            solution = flatter
            yield solution


def _coordinates(gram: Array) -> Array:
    """A row for each basis vector, with the main axes first and x₀ on their positive sides."""
    levels, axes = np.linalg.eigh(gram)
    kept = levels >= _NEGLIGIBLE * levels[-1]
    basis = (axes[:, kept] * np.sqrt(levels[kept]))[:, ::-1]
    return np.asarray(basis * np.where(basis[0] < 0, -1, 1))


def _instance(problem: Problem, basis: Array, values: Array) -> Instance:
    """Stretched so that the start is at its limit exactly, which keeps f in its class."""
    function, x0 = problem.samples.interpolant(basis, values), basis[0]
    stretch = math.sqrt(problem.limit / (_measured(problem.start, function, x0) or problem.limit))
    function, x0 = function.stretched(stretch), stretch * x0
    objective = Objective.from_callables(
        function.value_and_gradient,
        jac=True,
        hess=function.hessian,
        n=len(x0),
        name=f"worst case of {problem.algorithm.name}",
        domain=_window(stretch * problem.samples.points @ basis),
        minima=[np.zeros(len(x0))],
    )
    method = face_of(replace(problem.algorithm, objective=spec_of(objective)), Algorithm)
    run = iterate(method, x0, problem.step, problem.steps, gtol=0, ftol=0, xtol=0)
    attained = _measured(problem.measure, function, run.x_final)
    is_whole = run.nit == problem.steps and math.isfinite(attained)
    return Instance(objective, x0, run, attained if is_whole else 0.0)


def _measured(measure: str, function: Interpolant, x: Array) -> float:
    value, gradient = function.value_and_gradient(x)
    vector = x if measure == "distance" else gradient
    return value if measure == "value" else float(vector @ vector)


def _window(points: Array) -> Array:
    """A cube around the points and the origin."""
    low, high = np.minimum(points.min(axis=0), 0), np.maximum(points.max(axis=0), 0)
    middle, half = (low + high) / 2, _MARGIN * ((high - low).max() or 1) / 2
    return np.column_stack([middle - half, middle + half])
