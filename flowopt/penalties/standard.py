"""The built-in penalties. Each is a value and a proximal map in the rule language."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import check_fits
from flowopt.errors import InputError, brief, non_negative, positive
from flowopt.faces import face_of
from flowopt.penalties.penalty import Penalty
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules import dot, maximum, minimum, norm, parameter, repeat, where
from flowopt.rules.expression import VECTOR, ZERO, Expr, constant, node
from flowopt.rules.proximal import POINT, STEP, Definition

_ONES = constant(1, VECTOR)


def l1(weight: float = 1) -> Penalty:
    """g(x) = weight ‖x‖₁. Its proximal map moves each entry towards 0, and stops there.

    Parameters
    ----------
    weight : float
        At least 0. It is a parameter of the system, so a sweep can vary it.

    Returns
    -------
    Penalty
        For a method such as `algorithms.fista`.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.penalties.l1(2).prox([3, -0.5], step=0.5).tolist()
    [2.0, 0.0]
    """
    size = parameter("weight")
    shrunk = POINT - minimum(maximum(POINT, -STEP * size), STEP * size)
    spec = PenaltySpec(
        name="l1",
        definition=Definition(size * dot(abs(POINT), _ONES), shrunk, (size,)),
        parameters={"weight": non_negative("weight", weight)},
        checks={"weight": non_negative},
    )
    return face_of(spec, Penalty)


def box(low: ArrayLike | None = None, high: ArrayLike | None = None) -> Penalty:
    """The constraint low ≤ x ≤ high, entry by entry.

    Parameters
    ----------
    low, high : float or array_like, optional
        One bound for all variables, or one for each. None or an infinity leaves that side open.
        A single finite number is a parameter of the system, so a sweep can vary it.

    Returns
    -------
    Penalty
        0 within the box, and infinite outside.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.penalties.box(0, [1, 2]).prox([-1, 5]).tolist()
    [0.0, 2.0]
    """
    nearest, parameters = POINT, {}
    fixed: dict[str, float | tuple[float, ...]] = {}
    sides = [("low", low, -math.inf, maximum), ("high", high, math.inf, minimum)]
    for name, given, open_end, clip in sides:
        bound = _bound(name, given, open_end)
        if isinstance(bound, tuple):
            fixed[name] = bound
            nearest = clip(nearest, node("array", (), VECTOR, (name, bound)))
        elif math.isinf(bound):
            fixed[name] = bound
        else:
            parameters[name] = bound
            nearest = clip(nearest, parameter(name))
    spec = PenaltySpec(
        name="box",
        definition=Definition(ZERO, nearest, tuple(map(parameter, parameters)), is_set=True),
        parameters=parameters,
        fixed=fixed,
        joint_check=_refuse_empty_box,
        nearest=nearest,
    )
    _refuse_empty_box(spec)
    return face_of(spec, Penalty)


def _bound(name: str, given: object, open_end: float) -> float | tuple[float, ...]:
    check_fits(name, given)
    if isinstance(given, list | tuple):
        given = [open_end if entry is None else entry for entry in given]
    mistake = InputError(f"{name} must be a number, or one for each variable, not {brief(given)}")
    try:
        numbers = np.asarray(open_end if given is None else given)
    except ValueError:
        raise mistake from None
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 1 or not numbers.size:
        raise mistake
    if np.isnan(numbers).any():
        raise mistake
    return tuple(numbers.astype(float).tolist()) if numbers.ndim else float(numbers)


def _refuse_empty_box(spec: PenaltySpec) -> None:
    low, high = np.asarray(spec.arguments["low"]), np.asarray(spec.arguments["high"])
    if low.ndim and high.ndim and len(low) != len(high):
        raise InputError(f"low has {len(low)} entries, but high has {len(high)}")
    low, high = np.broadcast_arrays(low, high)
    if len(empty := np.flatnonzero((low > high) | (low == math.inf) | (high == -math.inf))):
        first = empty[0]
        place = f" in entry {first + 1}" if low.ndim else ""
        raise InputError(
            f"the box is empty{place}: low is {low.flat[first]:g} and high is {high.flat[first]:g}"
        )


def ball(radius: float = 1) -> Penalty:
    """The constraint ‖x‖ ≤ radius, in the Euclidean norm.

    Parameters
    ----------
    radius : float
        At least 0. It is a parameter of the system, so a sweep can vary it.

    Returns
    -------
    Penalty
        0 within the ball, and infinite outside.

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.penalties.ball(5).prox([6, 8]).tolist()
    [3.0, 4.0]
    """
    size = parameter("radius")
    nearest = where(norm(POINT) <= size, 1, size / norm(POINT)) * POINT
    spec = PenaltySpec(
        name="ball",
        definition=Definition(ZERO, nearest, (size,), is_set=True),
        parameters={"radius": non_negative("radius", radius)},
        checks={"radius": non_negative},
        nearest=nearest,
    )
    return face_of(spec, Penalty)


def simplex(total: float = 1) -> Penalty:
    """The constraint that the entries of x are at least 0 and add up to `total`.

    The projection takes finitely many passes, and is exact but for rounding.

    Parameters
    ----------
    total : float
        Positive. It is a parameter of the system, so a sweep can vary it.

    Returns
    -------
    Penalty
        0 on the simplex, and infinite off it.

    References
    ----------
    Michelot, "A finite algorithm for finding the projection of a point onto the canonical simplex
    of Rⁿ".

    Examples
    --------
    >>> import flowopt as fo
    >>> fo.penalties.simplex().prox([1, 0.5, -1]).tolist()
    [0.75, 0.25, 0.0]
    """
    size = parameter("total")
    # A large level has lost the digits of the total, so the rest of it is found from there.
    lowered = POINT - _level(POINT, size, ZERO)
    level = _level(lowered, size, ZERO)
    nearest = maximum(lowered - _next_level(lowered, size, level, level), 0)
    spec = PenaltySpec(
        name="simplex",
        definition=Definition(ZERO, nearest, (size,), is_set=True),
        parameters={"total": positive("total", total)},
        checks={"total": positive},
        nearest=nearest,
    )
    return face_of(spec, Penalty)


def _level(point: Expr, total: Expr, guess: Expr) -> Expr:
    """The τ with Σ max(yᵢ − τ, 0) = total. Each pass but the last drops an entry."""
    n = dot(_ONES, _ONES)
    lowest = (dot(point, _ONES) - total) / n

    def rise(level: Expr, before: Expr) -> tuple[Expr, Expr]:
        passes = where(level > before, 1, 0)  # so that a settled level costs nothing more
        risen = repeat(passes, level, lambda old: maximum(old, _next_level(point, total, old, old)))
        return risen, level

    return repeat(n, (_next_level(point, total, guess, lowest), -math.inf), rise, "tau")[0]


def _next_level(point: Expr, total: Expr, level: Expr, otherwise: Expr) -> Expr:
    """That at which the entries from this level up would make the total. It is never too high."""
    kept = where(point >= level, 1, 0)
    count = dot(kept, _ONES)
    return where(count > 0, (dot(kept, point) - total) / count, otherwise)
