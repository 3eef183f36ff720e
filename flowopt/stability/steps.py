"""The largest stable step, and the best one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, overload

import numpy as np

from flowopt.arrays import show
from flowopt.errors import InputError
from flowopt.rules.rewriting import depends
from flowopt.stability.arguments import checked_moment
from flowopt.stability.bounds import bound
from flowopt.stability.closed_form import step_bound
from flowopt.stability.fastest import fastest
from flowopt.stability.local import ANY_STEP, Local
from flowopt.stability.settled import Settled, settle
from flowopt.systems.algorithm import Algorithm
from flowopt.systems.spec import AlgorithmSpec
from flowopt.systems.system import system_argument

if TYPE_CHECKING:
    import sympy

    from flowopt.accepts import Point

_HINT = "; discretize a flow first"
_STILL = 1e-9  # a move, beside the point's size, that the error of a root can explain
_NEUTRAL = 1e-14  # a radius so near to 1 is 1 but for round-off


@overload
def max_step(
    algorithm: Algorithm,
    at: Point | None = None,
    *,
    k: int | None = None,
    symbolic: Literal[False] = False,
) -> float: ...
@overload
def max_step(
    algorithm: Algorithm, at: Point | None = None, *, k: None = None, symbolic: Literal[True]
) -> sympy.Expr: ...
@overload
def max_step(
    algorithm: Algorithm, at: Point | None = None, *, k: int | None = None, symbolic: bool
) -> float | sympy.Expr: ...
def max_step(
    algorithm: Algorithm, at: Point | None = None, *, k: int | None = None, symbolic: bool = False
) -> float | sympy.Expr:
    """The step up to which no small disturbance of a stationary point grows geometrically.

    Parameters
    ----------
    algorithm : Algorithm
        One that has a step.
    at : array_like, optional
        The stationary point, which may be rounded. By default the known minimiser.
    k : int, optional
        The step number at which a rule that changes with time is taken. By default k → ∞.
    symbolic : bool
        Whether to give `step_bound(algorithm).bound`, a formula in an eigenvalue of the Hessian.

    Returns
    -------
    float or sympy.Expr
        It is `math.inf` if every step is stable, and 0 if small ones are not.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2 + 4y^2")
    >>> round(fo.stability.max_step(descent, [0, 0]), 9)
    0.25
    """
    spec = system_argument("max_step", algorithm, AlgorithmSpec, _HINT)
    if not symbolic:
        return _settled(spec, at, k).in_the_limit(bound)
    if k is not None:
        raise InputError("the closed form is that of the limit k → ∞; leave out k")
    formula = step_bound(algorithm).bound
    if formula is None:
        raise InputError("this bound has no closed form; step_bound gives its conditions")
    return formula


def best_step(algorithm: Algorithm, at: Point | None = None, *, k: int | None = None) -> float:
    """The step below `max_step` with the least spectral radius. Flat directions are left out.

    Parameters
    ----------
    algorithm : Algorithm
        One that has a step.
    at : array_like, optional
        The stationary point, which may be rounded. By default the known minimiser.
    k : int, optional
        The step number at which a rule that changes with time is taken. By default k → ∞.

    Returns
    -------
    float
        The least such step in a tie, and `math.inf` if the radius falls for ever.

    Examples
    --------
    >>> import flowopt as fo
    >>> descent = fo.algorithms.gradient_descent("x^2 + 4y^2")
    >>> round(fo.stability.best_step(descent, [0, 0]), 6)
    0.2
    """
    spec = system_argument("best_step", algorithm, AlgorithmSpec, _HINT)
    point = _settled(spec, at, k)
    limit = point.in_the_limit(bound)
    if limit == 0:
        raise InputError(f"{spec.name} has no small stable step at {show(point.x)}")
    best = fastest(point, limit)
    if best.radius > 1 - _NEUTRAL:
        mend = "; give the step number k" if point.local.timed and k is None else ""
        raise InputError(
            f"{spec.name} has the spectral radius 1 at every stable step, so none is best{mend}"
        )
    return best.step


def _settled(algorithm: AlgorithmSpec, at: Point | None, k: int | None) -> Settled:
    """A point that is at rest for every step."""
    if not depends(algorithm.rule.values(), [algorithm.step]):
        raise InputError(f"{algorithm.name} has no step to choose; linearize gives its stability")
    point = settle(Local.of(algorithm, checked_moment(algorithm, None, k)), at)
    if not point.local.resting:
        moves = point.local.balance(ANY_STEP).values(point.row[None])
        if not np.abs(moves).max() <= _STILL * (1 + np.abs(point.row).max()):
            raise InputError(
                f"the fixed point near {show(point.x)} moves with the step; use linearize at each"
            )
    return point
