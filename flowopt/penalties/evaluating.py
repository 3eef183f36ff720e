"""A penalty at given points, apart from any system. A point may be one of many rows."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowopt.arrays import Array, Mask, finite_array
from flowopt.backends import compile_function
from flowopt.errors import InputError
from flowopt.objectives.source import Source
from flowopt.penalties.spec import PenaltySpec
from flowopt.rules.expression import ZERO, Expr
from flowopt.rules.language import parameter
from flowopt.rules.proximal import POINT, STEP, Definition
from flowopt.rules.rewriting import operations

# Of a point's largest entry: a sum of many entries, as on the simplex, rounds by about this much.
ROUNDING = 1e-12
_PROBE_SCALES, _PROBE_STEP = np.array([[0.01], [1], [100]]), 0.618
_MANY_POINTS = 200  # from which compiling repays its cost


def value(penalty: PenaltySpec, at: ArrayLike) -> Array:
    """With a constraint counted as 0."""
    return _evaluated(penalty, _definition(penalty).value, at, {})


def proximal_point(penalty: PenaltySpec, at: ArrayLike, step: float) -> Array:
    return _evaluated(penalty, _definition(penalty).prox, at, {STEP: step})


def nearest(penalty: PenaltySpec, at: ArrayLike) -> Array:
    """The nearest point at which g is finite."""
    return _evaluated(penalty, POINT if penalty.nearest is None else penalty.nearest, at, {})


def entry(
    penalty: PenaltySpec, at: ArrayLike, values: Mapping[Expr, ArrayLike], runs: int
) -> Array:
    """Where runs from these starts begin. `values` may give parameters, by row.

    `runs` counts all those of a sweep, so that each of its parts rounds alike.
    """
    moved = next(e for e in (penalty.entry, penalty.nearest, POINT) if e is not None)
    return _evaluated(penalty, moved, at, values, runs)


def is_feasible(penalty: PenaltySpec, at: ArrayLike) -> Mask:
    return is_rounding(_points(at), nearest(penalty, at))


def is_rounding(points: Array, moved: Array) -> Mask:
    """Whether each point was moved by no more than rounding explains."""
    shift = np.abs(moved - points).max(axis=-1)
    return np.asarray(shift <= ROUNDING * np.abs(moved).max(axis=-1))


def behaviour(penalty: PenaltySpec, n: int) -> list[float]:
    """What its Python functions give at a few points, since a function may read any state."""
    known = _definition(penalty)
    if "callback" not in operations([known.value, known.prox]):
        return []
    points = np.random.default_rng(0).normal(size=(len(_PROBE_SCALES), n)) * _PROBE_SCALES
    images = proximal_point(penalty, points, _PROBE_STEP)
    return [*images.ravel().tolist(), *value(penalty, images).tolist()]


def _definition(penalty: PenaltySpec) -> Definition:
    if penalty.definition is None:
        raise InputError("a generic penalty has no values")
    return penalty.definition


def _points(at: ArrayLike) -> Array:
    points = np.atleast_1d(finite_array("the point", at))
    if not points.shape[-1]:
        raise InputError("the point has no entries")
    return points


@functools.lru_cache(maxsize=8)
def _space(n: int) -> Source:
    """A back end takes the number of variables from an objective."""
    return Source([f"x{i + 1}" for i in range(n)], {}, ZERO)


def _evaluated(
    penalty: PenaltySpec, expr: Expr, at: ArrayLike, values: Mapping[Expr, ArrayLike], runs: int = 0
) -> Array:
    points = _points(at)
    n = points.shape[-1]
    penalty.check_size(n)
    rows = points.reshape(-1, n)
    own = {parameter(name): number for name, number in penalty.parameters.items()}
    given = {symbol: values.get(symbol, number) for symbol, number in {**own, STEP: 1.0}.items()}
    backend = "auto" if (runs or len(rows)) >= _MANY_POINTS else "numpy"
    function = compile_function((POINT, *given), (expr,), _space(n), backend)
    [found] = function.rows(len(rows), rows, *given.values())
    return np.array(found).reshape(points.shape if expr.rank else points.shape[:-1])
