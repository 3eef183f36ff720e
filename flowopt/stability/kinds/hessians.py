"""The kind of a point of few variables, from whole Hessians there and at a probe nearby.

Arrays have the points along their last axis.
"""

from __future__ import annotations

import numpy as np

from flowopt.arrays import Array
from flowopt.stability.kinds.inertia import (
    EXACT_NOISE,
    MARGIN,
    SADDLE,
    UNDETERMINED,
    Codes,
    solved,
    steady,
)
from flowopt.stability.kinds.survey import UNTRACED_RESOLUTION, Derivatives, Survey

_NEWTON_STEPS = 3  # off the floor of a narrow valley, the Hessian is not yet that of the minimiser
_DIFFERENCE_NOISE = 1e-9  # of a Hessian by differences, relative
_GAPS = (1e-5, 1e-2, 1e1, 1e4, 1e7)  # of differences, in lengths; the wide ones serve near 0
_WIDER = 2.7  # the second gap by the first, in no simple ratio
_GOLDEN_ANGLE = 2.4  # its multiples' cosines are at right angles to no plain direction
_LAST_DIGITS = 1e-14  # the share of a coordinate whose change a gradient may fail to show
_WELL_BEYOND = 8  # how much further than Newton's step a saddle must go on bending


def by_hessians(
    survey: Survey, at: Array, reach: Array, steps: int = _NEWTON_STEPS
) -> tuple[Codes, Array]:
    """The kinds, and the way to the stationary points."""
    here = survey.derivatives(at)
    newton, probe = _moves(here, reach)
    probed = survey.hessians(at + probe)
    codes = steady(here.hessians, probed, EXACT_NOISE)
    codes = _without_false_saddles(survey, codes, at, here, probed)
    left = (codes == UNDETERMINED) & newton.any(axis=0)
    if steps > 1 and left.any():
        onward = (at + newton)[:, left]
        codes[left], further = by_hessians(survey[left], onward, reach[:, left], steps - 1)
        newton[:, left] += further
    return codes, newton


def by_differences(survey: Survey, at: Array, reach: Array) -> tuple[Codes, Array]:
    """The same from gradients alone. Differences over two gaps must agree, or they are noise."""
    codes, newton = np.zeros(at.shape[-1], dtype=np.int8), np.zeros_like(at)
    gradients, lengths = survey.gradients(at), np.abs(at) + reach
    lengths = np.where(lengths > 0, lengths, UNTRACED_RESOLUTION)  # an exact 0 has no size
    for share in _GAPS:
        left = codes == UNDETERMINED
        if not left.any():
            break
        part, places, gaps = survey[left], at[:, left], share * lengths[:, left]
        here = Derivatives(gradients[:, left], 0 * gaps, _differenced(part, places, gaps))
        newton[:, left], probe = _moves(here, reach[:, left] + gaps)
        if share == _GAPS[0]:
            nearest = newton.copy()
        probed = _differenced(part, places + probe, gaps)
        moved = steady(here.hessians, probed, _DIFFERENCE_NOISE)
        wider = steady(here.hessians, _differenced(part, places, _WIDER * gaps), _DIFFERENCE_NOISE)
        codes[left] = _without_false_saddles(part, moved * (moved == wider), places, here, probed)
    return codes, np.where(codes == UNDETERMINED, nearest, newton)


def _differenced(survey: Survey, at: Array, gaps: Array) -> Array:
    moves = np.eye(len(at))[:, :, None] * gaps
    rises = np.array([survey.gradients(at + move) - survey.gradients(at - move) for move in moves])
    slopes = rises / (2 * gaps[:, None])
    return np.asarray(slopes + slopes.transpose(1, 0, 2)) / 2


def _moves(here: Derivatives, reach: Array) -> tuple[Array, Array]:
    """Newton's step, and a probe: that step and the uncertainty, mostly along the flattest way."""
    askew = np.cos(_GOLDEN_ANGLE * np.arange(len(reach)))[:, None]
    weights = np.abs(np.einsum("iir->ir", here.hessians))
    rights = np.array([-here.gradients, askew * here.errors, askew * weights * reach])
    newton, blur, flat = solved(here.hessians, rights)
    flat *= np.sqrt((weights * reach**2).sum(axis=0) / (weights * flat**2).sum(axis=0))
    if not np.isfinite(newton + blur + flat).all():
        newton, blur = _finite_or(newton, 0.0), _finite_or(blur, 0.0)
        flat = _finite_or(flat, askew * reach)
    for way in (blur, flat):  # they must not cancel the step
        way *= np.copysign(1, (weights * way * newton).sum(axis=0))
    return newton, newton + blur + flat


def _finite_or(moves: Array, otherwise: Array | float) -> Array:
    return np.where(np.isfinite(moves).all(axis=0), moves, otherwise)


def _without_false_saddles(
    survey: Survey, codes: Codes, at: Array, here: Derivatives, probed: Array
) -> Codes:
    """Beside the floor of a curved valley of minima, the Hessian is that of a saddle.

    At a true one, f goes on bending down well below the level that Newton's step would reach, and
    bends much the same in the Hessians `probed` nearby.
    """
    rows = np.flatnonzero(codes == SADDLE)
    if not len(rows):
        return codes
    part, places, matrices = survey[rows], at[:, rows].T, here.hessians[..., rows].T
    diagonal = np.abs(np.einsum("rii->ri", matrices))
    largest = np.abs(matrices).max(axis=(1, 2))[:, None]
    units = np.where(diagonal > 0, diagonal, largest) ** -0.5
    bends, axes = np.linalg.eigh(units[:, :, None] * matrices * units[:, None])
    doubts = here.errors[:, rows].T + _LAST_DIGITS * diagonal * np.abs(places)
    slopes = np.abs(np.einsum("rij,ri->rj", axes, units * here.gradients[:, rows].T))
    slopes += np.einsum("rij,ri->rj", np.abs(axes), units * doubts)
    for end, sign in ((0, -1), (-1, 1)):  # the way that bends down most, and up most
        bend = np.abs(bends[:, [end]])
        depth = (slopes**2 / np.maximum(np.abs(bends), bend)).sum(axis=1, keepdims=True)
        way = units * axes[:, :, end]
        change = np.einsum("ri,rij,rj->r", way, probed[..., rows].T - matrices, way)
        bends_alike = MARGIN * np.abs(change) < bend[:, 0]
        move = _WELL_BEYOND * np.sqrt(depth / bend) * way
        turn = part.gradients((places + move).T) - part.gradients((places - move).T)
        bends_on = (sign * (turn.T * move).sum(axis=1) > 0) | (depth[:, 0] == 0)
        codes[rows[~(bends_alike & bends_on)]] = UNDETERMINED
    return codes
