"""A function of few variables on which a method does its worst."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from flowopt.arrays import Array
from flowopt.faces import face_of, spec_of
from flowopt.lyapunov.estimating.members import Member, interpolating, rotating
from flowopt.lyapunov.estimating.monotone import OperatorSamples
from flowopt.lyapunov.estimating.problem import Problem
from flowopt.lyapunov.estimating.programme import Solution, packed
from flowopt.lyapunov.oracles import posed
from flowopt.results.trajectory import Trajectory
from flowopt.solvers.discrete.iterate import iterate
from flowopt.systems.algorithm import Algorithm

SHORTFALL = 2e-5  # of the bound: a run that misses it by less attains it
_NEGLIGIBLE = 1e-7  # of the largest eigenvalue of the Gram matrix: the solver's error
_MINOR = 1e-2  # of it: a direction that a penalty should try to remove
_PENALTIES = (1e-2, 1e-3, 1e-4, 1e-5)  # a large one is decisive, and a small one costs no value


class Instance(NamedTuple):
    member: Member
    run: Trajectory
    attained: float


def worst_instance(problem: Problem, solution: Solution, show: Callable[[int], None]) -> Instance:
    """The one of fewest variables whose own run attains the bound, or else the nearest miss."""
    if isinstance(problem.samples, OperatorSamples):
        return _instance(problem, rotating(problem, problem.samples.worst_gain(problem.measure)[0]))
    wanted = (1 - SHORTFALL) * solution.value * problem.unit

    def merit(instance: Instance) -> tuple[bool, float]:
        attains = instance.attained >= wanted
        return attains, -len(instance.member.x0) if attains else instance.attained

    best = _instance(problem, interpolating(problem, *problem.quadratic[1:]))
    if best.attained >= wanted:
        return best
    for candidate in _ever_flatter(problem, solution, show):
        basis = _coordinates(candidate.gram)
        # Only in one variable does the proximal map through the samples have a closed form.
        for n in range(1, 2 if problem.kind.penalty else basis.shape[1] + 1):
            if best.attained >= wanted and n >= len(best.member.x0):
                break
            instance = _instance(problem, interpolating(problem, basis[:, :n], candidate.values))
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


def _instance(problem: Problem, member: Member) -> Instance:
    g = None if member.penalty is None else spec_of(member.penalty)
    spec = posed(problem.algorithm, spec_of(member.objective), g, member.maximize)
    method = face_of(spec, Algorithm)
    run = iterate(method, member.x0, problem.step, problem.steps, gtol=0, ftol=0, xtol=0)
    attained = member.measured(problem.measure, run.x_final)
    is_whole = run.nit == problem.steps and math.isfinite(attained)
    return Instance(member, run, attained if is_whole else 0.0)
