"""The worst that a method can do in so many steps, over a class of functions."""

from __future__ import annotations

import inspect
import math
import numbers
from dataclasses import replace
from functools import cached_property
from typing import Literal

from flowopt.accepts import Schedule
from flowopt.arrays import Array
from flowopt.errors import InputError, non_negative, positive, whole
from flowopt.lyapunov.estimating.instance import SHORTFALL, Instance, worst_instance
from flowopt.lyapunov.estimating.problem import Problem
from flowopt.lyapunov.estimating.programme import DIGITS, Solution
from flowopt.lyapunov.estimating.question import checked_measure, samples_of
from flowopt.lyapunov.estimating.unrolling import MOST_CALLS, unroll
from flowopt.lyapunov.oracles import kind_of
from flowopt.objectives.formulas import read_objective
from flowopt.objectives.objective import Objective
from flowopt.penalties import Penalty
from flowopt.results.trajectory import Trajectory
from flowopt.rules import Expr
from flowopt.rules.rewriting import depends, substitute
from flowopt.solvers.discrete.schedule import with_step
from flowopt.sweeps.progress import progress_bar
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

_ACCURATE = 1e-5  # the largest relative error of a bound that is called solved
_SIX_DIGITS = 3e-7  # a relative error that does not show in so many
_RANGE = 1e-50, 1e50  # keeps the powers of L and of the start within float64


class WorstCase:
    """What `worst_case` found. It is true if the bound is finite and accurate.

    The function that attains the bound is made when it is first asked for.

    Attributes
    ----------
    bound : float
        The largest that `quantity` can be after the last step. It is infinite if there is no limit.
    quantity : str
        What is bounded: "f(x) − f*", or one of the squares "‖x − x*‖²" and "‖∇f(x)‖²".
        A penalty adds g(x) to the first, and an operator puts F(x) in the last.
    tight : bool
        Whether no smaller bound holds. For an operator that is known only if a linear F attains it.
    status : {"solved", "inaccurate", "unbounded"}
        An inaccurate bound has an estimated error of over 1e-5 of itself.
    error : float
        An estimate of the error of `bound`, which is computed in floating point.

    Examples
    --------
    >>> import flowopt as fo
    >>> print(fo.lyapunov.worst_case(fo.algorithms.gradient_descent(), 2))
    gradient_descent with step 1: f(x) − f* ≤ 0.1 after 2 steps
      for every convex, 1-smooth f, from ‖x₀ − x*‖ ≤ 1
      evidence: a semidefinite programme, solved in floating point; no smaller bound holds
    """

    def __init__(
        self, problem: Problem, solution: Solution, heading: str, progress: bool | None
    ) -> None:
        self._problem, self._solution = problem, solution
        self._heading, self._progress = heading, progress
        self.bound = solution.value * problem.unit
        self.error = solution.error * problem.unit
        self.quantity = problem.quantity(problem.measure)
        self.status = "solved" if self.error <= _ACCURATE * self.bound else "inaccurate"
        if self.bound == math.inf:
            self.status = "unbounded"
        self._on_linear = problem.quadratic.ratio * problem.scale
        is_exact = not problem.kind.operator or self._attains(self._on_linear)
        self.tight = bool(self) and is_exact

    def _attains(self, reached: float) -> bool:
        return reached >= (1 - SHORTFALL) * self.bound

    @cached_property
    def _instance(self) -> Instance:
        if not math.isfinite(self.bound):
            raise InputError(f"the worst case is {self.status}, so no function attains it")
        with progress_bar(DIGITS, self._progress, "digits") as show:
            return worst_instance(self._problem, self._solution, show)

    @property
    def has_example(self) -> bool:
        """Whether there is an `objective`. With a penalty or an operator it must attain `bound`."""
        if not math.isfinite(self.bound):
            return False
        return self._problem.kind.is_plain or self._attains(self.attained)

    @property
    def _example(self) -> Instance:
        if math.isfinite(self.bound) and not self.has_example:
            tried = "linear F" if self._problem.kind.operator else "f and g of one variable"
            raise InputError(
                f"no example is returned, since no {tried} was found to attain the bound "
                f"{self.bound:.6g}; the worst that was found reaches {self.attained:.6g}"
            )
        return self._instance

    @property
    def objective(self) -> Objective:
        """A member of the class on which the method does its worst, with x* = 0 and f* = 0.

        For an operator it is a quadratic in x and y, which is to be maximised in y.
        """
        return self._example.member.objective

    @property
    def penalty(self) -> Penalty | None:
        """The g that goes with it, if the method has proximal steps."""
        return self._example.member.penalty

    @property
    def x0(self) -> Array:
        """The start from which it does so."""
        return self._example.member.x0.copy()

    @property
    def run(self) -> Trajectory:
        """The method's run on `objective` from `x0`."""
        return self._example.run

    @property
    def attained(self) -> float:
        """The `quantity` at the end of `run`, which no true bound is below."""
        return self._instance.attained

    def __bool__(self) -> bool:
        return self.status == "solved"

    def __str__(self) -> str:
        problem, samples = self._problem, self._problem.samples
        digits = 6 if self.error <= _SIX_DIGITS * self.bound else 5
        claim = {
            "solved": f"≤ {self.bound:.{digits}g}",
            "inaccurate": f"is at worst about {self.bound:.3g}",
            "unbounded": "was not bounded" if problem.kind.operator else "has no bound",
        }[self.status]
        evidence = {
            "solved": "solved in floating point; no smaller bound holds",
            "inaccurate": f"solved inaccurately, with an error of {self.error:.1g} or more",
            "unbounded": "found to be unbounded in floating point",
        }[self.status]
        if self and not self.tight:
            evidence = (
                "solved in floating point; an upper bound, which may not be the least: "
                f"a linear F reaches {self._on_linear:.{digits}g}"
            )
        members = problem.kind.members(samples.mu, samples.L)
        start = f"{problem.quantity('value', 'x₀')} ≤ {problem.limit:g}"
        if problem.start == "distance":
            start = f"‖x₀ − x*‖ ≤ {math.sqrt(problem.limit):g}"
        steps = f"{problem.steps} step{'' if problem.steps == 1 else 's'}"
        lines = [
            f"{self._heading}: {self.quantity} {claim} after {steps}",
            f"{'for every' if self else 'over all'} {members}, from {start}",
        ]
        if problem.measure != "value" and self:
            lines.append(
                f"that is a square: the norm is at most {math.sqrt(self.bound):.{digits}g}"
            )
        return "\n  ".join([*lines, f"evidence: a semidefinite programme, {evidence}"])

    __repr__ = __str__


def worst_case(
    algorithm: Algorithm,
    steps: int,
    L: float = 1,
    mu: float = 0,
    step: Schedule | None = None,
    *,
    measure: Literal["value", "distance", "gradient"] | None = None,
    radius: float | None = None,
    gap: float | None = None,
    progress: bool | None = None,
) -> WorstCase:
    """The exact worst case of `steps` steps, over all `mu`-strongly convex, `L`-smooth f.

    It solves the performance-estimation problem of Drori and Teboulle, in every dimension at once.
    The algorithm is a first-order rule whose coefficients depend at most on k, and it starts at
    rest. Its own objective and penalty, if it has them, play no part. A rule with proximal steps
    is bounded for every convex g. For a rule with the operator F, `mu` and `L` are the constants of
    strong monotonicity and of Lipschitz continuity of F, and the bound need not be the least.

    Parameters
    ----------
    algorithm : Algorithm
        The method. Parameters named L, mu and N that have no value take `L`, `mu` and `steps`.
    steps : int
        How many steps it takes. Together they may take 64 gradients and proximal steps.
    L : float
        The Lipschitz constant of the gradient.
    mu : float
        The constant of strong convexity, or 0 for all convex functions.
    step : float, formula or callable, optional
        A number, or a formula in k, L and mu. By default 1, or the algorithm's own default.
    measure : {"value", "distance", "gradient"}, optional
        What is bounded at the last iterate: f(x) − f*, or the square ‖x − x*‖² or ‖∇f(x)‖². The
        default is the value, which includes a penalty; or for an operator the distance.
    radius : float, optional
        The start has ‖x₀ − x*‖ ≤ radius, which is 1 by default.
    gap : float, optional
        The start has f(x₀) − f* ≤ gap instead.
    progress : bool, optional
        Whether to show a bar. By default, only for long work on a terminal or in a notebook.

    Returns
    -------
    WorstCase
        The `bound`, and an `objective` and an `x0` that attain it.

    Examples
    --------
    >>> import flowopt as fo
    >>> worst = fo.lyapunov.worst_case(fo.algorithms.nesterov(), steps=5)
    >>> run = fo.iterate(fo.algorithms.nesterov(worst.objective), worst.x0, step=1, max_steps=5)
    >>> round(worst.bound, 5), round(run.f_final, 5), worst.objective.n
    (0.03571, 0.03571, 1)
    """
    spec = system_argument("worst_case", algorithm, AlgorithmSpec, "; discretize a flow first")
    steps = whole("steps", steps, 1, MOST_CALLS)
    L, mu = _moderate("L", L), non_negative("mu", mu)
    if mu > L:
        raise InputError(f"mu must not exceed L, but {mu:g} > {L:g}")
    measured = checked_measure(kind_of(spec), measure, has_gap=gap is not None)
    if radius is not None and gap is not None:
        raise InputError("bound the start by one of radius and gap, not by both")
    if gap is None:
        start, limit = "distance", _moderate("radius", 1 if radius is None else radius) ** 2
    else:
        start, limit = "value", _moderate("gap", gap)

    if step is None:
        step = spec.defaults.get("step", 1)
    spec, size = _with_numbers(spec, step, {"L": L, "mu": mu, "N": steps})
    path = unroll(spec, spec.known_values() | {spec.step: size}, steps)
    samples = samples_of(spec, path, mu, L, measured, start)
    problem = Problem(spec, size, steps, samples, measured, start, limit)
    with progress_bar(DIGITS, progress, "digits") as show:
        solution = problem.solved(show)
    return WorstCase(problem, solution, _heading(spec, step), progress)


def _moderate(name: str, given: float) -> float:
    if not _RANGE[0] <= (number := positive(name, given)) <= _RANGE[1]:
        raise InputError(f"{name} must lie between {_RANGE[0]:g} and {_RANGE[1]:g}; rescale it")
    return number


def _with_numbers(
    algorithm: AlgorithmSpec, step: Schedule, given: dict[str, float]
) -> tuple[AlgorithmSpec, float]:
    """With its step, and free of any objective's parameters, so that it runs on another f."""
    unset = [name for name, number in algorithm.parameters.items() if number is None]
    meant = {name: given.get("mu" if name == "μ" else name) for name in unset}
    algorithm = algorithm.with_parameters(**{n: v for n, v in meant.items() if v is not None})
    # A schedule may name the parameters of the objective, so this one lends it the class's.
    lender = read_objective("x^2 + L + mu + N", None, given)
    scheduled, size = with_step(replace(_fixed(algorithm), objective=lender), step)
    return _fixed(scheduled), size


def _fixed(algorithm: AlgorithmSpec) -> AlgorithmSpec:
    """With numbers for the parameters that have them."""
    values = algorithm.known_values()

    def filled(expr: Expr) -> Expr:
        return substitute(expr, values)

    return replace(
        algorithm,
        rule={state: filled(update) for state, update in algorithm.rule.items()},
        start={state: filled(first) for state, first in algorithm.start.items()},
        time_step=filled(algorithm.time_step),
        energy=filled(algorithm.energy),
        score=filled(algorithm.score),
        residual=filled(algorithm.residual),
        velocity=None if algorithm.velocity is None else filled(algorithm.velocity),
    )


def _heading(algorithm: AlgorithmSpec, step: Schedule) -> str:
    if not depends(algorithm.rule.values(), [algorithm.step]):
        return algorithm.name
    if isinstance(step, numbers.Real):
        return f"{algorithm.name} with step {float(step):g}"
    is_function = inspect.isroutine(step)
    return f"{algorithm.name} with {'a schedule of steps' if is_function else f'step {step}'}"
