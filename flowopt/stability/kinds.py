"""Whether points of rest are minima, saddles or maxima, as far as the evidence goes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array
from flowopt.errors import InputError
from flowopt.objectives.objective import Objective
from flowopt.rules.expression import Expr
from flowopt.stability.curvature import Product, cheap_products, extremes
from flowopt.stability.inertia import (
    EXACT_NOISE,
    MARGIN,
    MAXIMUM,
    MINIMUM,
    SADDLE,
    UNDETERMINED,
    Codes,
    solved,
    steady,
)
from flowopt.stability.surroundings import kinds_from_values, without_false_saddles
from flowopt.stability.survey import Mask, Survey

_NAMES = np.array(["undetermined", "minimum", "maximum", "saddle"])
_LARGEST_DENSE = 100  # variables for which the Hessian is formed
_BLOCK = 2**15  # entries of the Hessians treated at once, which then stay in the cache
_DIFFERENCE_NOISE, _LANCZOS_NOISE = 1e-9, 1e-7  # of a Hessian, relative
_RESOLUTION = 1e-12  # no coordinate is taken to be known better than to this share of itself
_UNTRACED_RESOLUTION = 1e-7  # √ε: that of a double root, where the round-off is not known
_NEWTON_STEPS = 3  # off the floor of a narrow valley, the Hessian is not yet that of the minimiser
_SLOWNESS = 8  # how much further than Newton's steps have gone a multiple root may be
_LENIENCE = 1e3  # how far an uncertainty may fall short before the point counts as not stationary
_GAPS = (1e-5, 1e-2, 1e1, 1e4, 1e7)  # of differences, in lengths; the wide ones serve near 0


def kinds_of_points(
    f: Objective,
    points: Array,
    parameters: Mapping[Expr, Array] | None = None,
    uncertainty: Array | None = None,
) -> NDArray[np.str_]:
    """For each row of `points`: "minimum", "saddle", "maximum" or "undetermined".

    `parameters` has a value for each row, by symbol; those that are not f's are ignored.
    `uncertainty` is how far each coordinate may be from the point of rest. If it is given, a point
    with no stationary one that near is undetermined. If not, each is taken to stand for one.
    """
    points = np.asarray(points, dtype=float)
    codes = np.zeros(len(points), dtype=np.int8)
    if len(points) and f.offers("gradient", 0):
        survey, size = Survey.of(f, len(points), parameters), max(_BLOCK // f.n**2, 1)
        given = np.broadcast_to(0.0 if uncertainty is None else uncertainty, points.shape)
        with np.errstate(all="ignore"):
            for start in range(0, len(points), size):
                rows = slice(start, start + size)
                at, reach = points[rows].T.copy(), np.abs(given[rows].T, order="C")
                codes[rows] = _codes(survey[rows], at, reach, uncertainty is not None)
    return _NAMES.take(codes)


def _by_curvature(survey: Survey, at: Array, reach: Array) -> tuple[Codes, Array]:
    """The kinds, and the way to the stationary points."""
    if survey.f.n > _LARGEST_DENSE:
        return _by_products(survey, at, reach)
    if cheap_products(survey.f):
        return _by_hessians(survey, at, reach, _NEWTON_STEPS)
    return _by_differences(survey, at, reach)


def _codes(survey: Survey, at: Array, reach: Array, bounded: bool) -> Codes:
    resolution = _UNTRACED_RESOLUTION if survey.f.graph is None else _RESOLUTION
    reach = reach + resolution * np.abs(at)
    codes, move = _by_curvature(survey, at, reach)
    if survey.f.source.convex:
        codes[np.isfinite(at).all(axis=0)] = MINIMUM
    # On a kink, Newton's step is that of one branch and says nothing.
    kinked = survey.near_kink(at, reach)
    move[:, kinked] = 0
    codes[kinked | survey.near_kink(at, reach + np.abs(move))] = UNDETERMINED
    if (left := codes == UNDETERMINED).any():
        within = (reach + _SLOWNESS * np.abs(move))[:, left]
        codes[left] = kinds_from_values(survey[left], at[:, left], within)
    if bounded:
        codes[_beyond(move, reach, at)] = UNDETERMINED
    return codes


def _beyond(move: Array, reach: Array, at: Array) -> Mask:
    """Whether the stationary point is further away than the uncertainty can explain."""
    room = _LENIENCE * (reach + _UNTRACED_RESOLUTION * np.abs(at) / _LENIENCE)
    return np.asarray(((np.abs(move) > room) & (room > 0)).any(axis=0))


def _moves(hessians: Array, gradients: Array, errors: Array, reach: Array) -> tuple[Array, Array]:
    """Newton's step, and a probe: that step and the uncertainty, mostly along the flattest way."""
    askew = np.cos(2.4 * np.arange(len(reach)))[:, None]  # at right angles to no plain direction
    weights = np.abs(np.einsum("iir->ir", hessians))
    newton, blur, flat = solved(
        hessians, np.array([-gradients, askew * errors, askew * weights * reach])
    )
    flat *= np.sqrt((weights * reach**2).sum(axis=0) / (weights * flat**2).sum(axis=0))
    if not np.isfinite(newton + blur + flat).all():
        newton, blur = (np.where(np.isfinite(m).all(axis=0), m, 0.0) for m in (newton, blur))
        flat = np.where(np.isfinite(flat).all(axis=0), flat, askew * reach)
    for way in (blur, flat):  # they must not cancel the step
        way *= np.copysign(1, (weights * way * newton).sum(axis=0))
    return newton, newton + blur + flat


def _by_hessians(survey: Survey, at: Array, reach: Array, steps: int) -> tuple[Codes, Array]:
    gradients, errors, hessians = survey.derivatives(at)
    newton, probe = _moves(hessians, gradients, errors, reach)
    probed = survey.hessians(at + probe)
    codes = steady(hessians, probed, EXACT_NOISE)
    codes = without_false_saddles(survey, codes, at, (gradients, errors, hessians), probed)
    if steps > 1 and (left := (codes == UNDETERMINED) & newton.any(axis=0)).any():
        onward = (at + newton)[:, left]
        codes[left], further = _by_hessians(survey[left], onward, reach[:, left], steps - 1)
        newton[:, left] += further
    return codes, newton


def _by_differences(survey: Survey, at: Array, reach: Array) -> tuple[Codes, Array]:
    """From gradients alone. Differences over two gaps must agree, or they show only noise."""

    def hessians(survey: Survey, at: Array, gaps: Array) -> Array:
        moves = np.eye(len(at))[:, :, None] * gaps
        rises = np.array([survey.gradients(at + m) - survey.gradients(at - m) for m in moves])
        slopes = rises / (2 * gaps[:, None])
        return np.asarray(slopes + slopes.transpose(1, 0, 2)) / 2

    codes, newton = np.zeros(at.shape[-1], dtype=np.int8), np.zeros_like(at)
    gradients, lengths = survey.gradients(at), _lengths(at, reach)
    for share in _GAPS:
        if not (left := codes == UNDETERMINED).any():
            break
        part, places, gaps = survey[left], at[:, left], share * lengths[:, left]
        here = hessians(part, places, gaps)
        newton[:, left], probe = _moves(here, gradients[:, left], 0 * gaps, reach[:, left] + gaps)
        if share == _GAPS[0]:
            nearest = newton.copy()
        probed = hessians(part, places + probe, gaps)
        moved = steady(here, probed, _DIFFERENCE_NOISE)
        wider = steady(here, hessians(part, places, 2.7 * gaps), _DIFFERENCE_NOISE)
        codes[left] = without_false_saddles(
            part, moved * (moved == wider), places, (gradients[:, left], 0 * gaps, here), probed
        )
    return codes, np.where(codes == UNDETERMINED, nearest, newton)


def _lengths(at: Array, reach: Array) -> Array:
    """A size for each coordinate. One that is exactly 0 has none, and starts from a small one."""
    lengths = np.abs(at) + reach
    return np.where(lengths > 0, lengths, _UNTRACED_RESOLUTION)


def _by_products(survey: Survey, at: Array, reach: Array) -> tuple[Codes, Array]:
    """For many variables, from the Hessian's extreme eigenvalues."""
    codes, newton = np.zeros(at.shape[-1], dtype=np.int8), np.zeros_like(at)
    for row in np.flatnonzero(np.isfinite(at + reach).all(axis=0)).tolist():
        if not survey.f.source.convex:
            codes[row], newton[:, row] = _large(survey.objective(row), at[:, row], reach[:, row])
    return codes, newton


def _large(f: Objective, at: Array, reach: Array) -> tuple[int, Array]:
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import LinearOperator, minres

    exact, units = cheap_products(f), np.ones(f.n)
    if exact and f.sparse:
        diagonal = np.abs(f.sparse_hessian(at).diagonal())
        units = np.where(diagonal > 0, diagonal, diagonal.max() or 1) ** -0.5

    def product(place: Array) -> Product:
        if exact:
            return lambda u: units * f.evaluate("gradient", place, units * u)
        gap = _GAPS[0] * (np.linalg.norm(place) + 1)

        def difference(u: Array) -> Array:
            share = gap / (np.linalg.norm(u) or 1)
            return (f.gradient(place + share * u) - f.gradient(place - share * u)) / (2 * share)

        return difference

    def ends(place: Array) -> Array:
        matrix = None
        if exact and f.sparse:
            matrix = diags_array(units) @ f.sparse_hessian(place) @ diags_array(units)
        return extremes(product(place), f.n, matrix)

    gradient = units * f.gradient(at)
    if not np.isfinite(gradient + product(at)(np.ones(f.n))).all():
        return UNDETERMINED, 0 * at
    size, operator = (
        np.abs(gradient).max() or 1,
        LinearOperator((f.n, f.n), product(at), dtype=float),
    )
    newton = -size * units * minres(operator, gradient / size, maxiter=300)[0]
    try:
        here, there = ends(at), ends(at + newton + np.copysign(reach, newton))
    except InputError:  # Lanczos's method did not settle
        return UNDETERMINED, newton
    doubt = MARGIN * np.abs(there - here) + _LANCZOS_NOISE * np.abs(here).max()
    rises, falls = here > doubt, here < -doubt
    code = MINIMUM if rises[0] else MAXIMUM if falls[1] else SADDLE * bool(falls[0] and rises[1])
    return code, newton
