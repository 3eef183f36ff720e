"""What sort of point each converged run rests at."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from flowopt.arrays import Array, Mask
from flowopt.backends.oracle import objective_parameter, objective_terms
from flowopt.diagnosis.composite import composite_kinds
from flowopt.diagnosis.ends import Ends
from flowopt.diagnosis.rest import LOOSE, residual_near
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules.expression import Expr
from flowopt.rules.language import grad, x
from flowopt.stability.curvature import cheap_products, ritz_values
from flowopt.stability.kinds import kinds_of_points
from flowopt.systems.spec import SystemSpec

Kind: TypeAlias = Literal["", "minimum", "saddle", "maximum", "undetermined"]  # "" if not at rest
KINDS: tuple[Kind, ...] = get_args(Kind)

_MARGIN = 4  # towards a multiple zero, the estimated way is only a part of the true one
# A stop by a coarse tolerance is about a stationary point only if that is within this share of the
# run's travel and size. Further off, the rule rests for a reason of its own, such as a projection.
_NEARBY = 0.05
_GAP = 1e-6  # of a point's size: for a curvature by differences, which is only shown
_FLAT = 1e-6  # of the largest curvature: below this, the sign of one may be noise


def kinds_at_rest(
    system: SystemSpec,
    constants: Mapping[Expr, Array | float],
    start: Array,
    end: Array,
    swing: Array | float = 0,
) -> NDArray[np.str_]:
    """The kind, as a point of f, of each row of `end`. The `constants` may differ by row.

    `swing` gives a scale to a run that was kicked from where it ends.
    """
    kinds, f = np.full(len(end), "undetermined"), system.f
    if not len(end) or not f.offers("gradient", 0):
        return kinds
    values = {
        symbol: np.broadcast_to(number, len(end))
        for symbol, number in (system.constants() | dict(constants)).items()
    }
    travel = np.abs(end - start) + np.where(start == 0, swing, 0)
    ends = Ends(system, grad(x), values | {x: end}, start, travel)
    if system.penalty is not None:
        return composite_kinds(ends)
    box = LOOSE.around(ends)
    found = residual_near(ends, box)
    way = np.where(found.remoteness <= 1, 0, np.abs(found.offset))
    extent = (np.abs(end) + ends.travel).max(axis=1)
    near = np.isfinite(found.remoteness) & (way.max(axis=0) <= _NEARBY * extent)
    parameters = {s: values[s][near] for s in map(objective_parameter, f.parameters)}
    uncertainty = (box + _MARGIN * way).T
    hessian_derived = ("hessian", 0) in objective_terms([*system.rule.values()])
    kinds[near] = kinds_of_points(f, end[near], parameters, uncertainty[near], hessian_derived)
    return kinds


def kind_of_run(system: SystemSpec, start: Array, end: Array, swing: Array | float) -> Kind:
    """Of one run that has converged."""
    [kind] = kinds_at_rest(system, {}, start[None], end[None], swing).tolist()
    return kind


def remark_on(kind: Kind, system: SystemSpec, at: Array) -> str:
    """The end of a converged run's message: a warning, if the point is not of the wanted sort."""
    if system.is_min_max:
        return _remark_for_players(kind, system, at)
    if kind not in ("saddle", "maximum"):
        return ""
    least = _curvatures(system.f, at)[0]
    evidence = f" (curvature {least:.3g})" if least < 0 else ""
    return f"; this is a {kind}, not a minimum{evidence}"


def _remark_for_players(kind: Kind, system: SystemSpec, at: Array) -> str:
    """Each player must be unable to gain by moving alone."""
    if kind in ("", "undetermined") or system.penalty is not None:
        return ""
    f, rising = system.f, system.maximized
    noise = _FLAT * np.abs(_curvatures(f, at)).max()
    faults = []
    if not rising.all() and (least := _curvatures(f, at, ~rising)[0]) < -noise:
        faults.append(f"no minimum in the minimised variables (curvature {least:.3g})")
    if (most := _curvatures(f, at, rising)[-1]) > noise:
        faults.append(f"no maximum in the maximised variables (curvature {most:.3g})")
    if kind == "saddle":
        return f"; this saddle is of the wrong type: {' and '.join(faults)}" if faults else ""
    if kind == "maximum" and rising.all():
        return ""
    return f"; this is a {kind} of f, not the point sought" + "".join(f": {e}" for e in faults[:1])


def _curvatures(f: ObjectiveSpec, at: Array, among: Mask | bool = True) -> Array:
    """Some of the Hessian's eigenvalues, with the extreme ones, in some variables alone."""
    exact, gap = cheap_products(f), _GAP * (np.abs(at).max() or 1)

    def product(u: Array) -> Array:
        u = among * u
        if exact:
            return among * f.hessian_vector(at, u)
        return among * (f.gradient(at + gap * u) - f.gradient(at - gap * u)) / (2 * gap)

    return ritz_values(product, f.n, exact)
