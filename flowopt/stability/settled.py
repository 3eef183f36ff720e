"""A system at one point of rest: its Jacobian and eigenvalues, as functions of the step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from flowopt.arrays import Array, point, show
from flowopt.errors import InputError
from flowopt.rules.expression import Expr
from flowopt.rules.language import grad, x
from flowopt.stability.arithmetic import Objects
from flowopt.stability.curvature import LARGEST_FULL, cleaned, extremes, sparse_extremes
from flowopt.stability.local import ANY_STEP, Local
from flowopt.stability.moment import Moment
from flowopt.stability.roots import polished
from flowopt.stability.spectra import Spectral, real_if_real

if TYPE_CHECKING:
    from flowopt.accepts import Point

_ROUNDING = 5e-3  # how far a point may be from the stationary one that it stands for
_SMALL_STEP = 1e-3  # at which a fixed point is sought if the caller has no step


@dataclass(frozen=True, eq=False)
class Settled:
    local: Local
    row: Array  # the point, as `local` takes it
    moment: Moment  # that of `local`, or a later one that checks its limit
    known_curvatures: Array | None = None  # in place of the Hessian's own eigenvalues

    @property
    def x(self) -> Array:
        return self.row[: self.local.system.f.n]

    def refuse_kink(self, step: float | None = None) -> None:
        if self.local.kinks(self.row[None], step or ANY_STEP)[0]:
            raise InputError(
                f"{self.local.system.name} has no linearisation at {show(self.x)}: f or the rule "
                "has a kink there, so it has no derivative; smooth it, or try runs from nearby"
            )

    @cached_property
    def curvatures(self) -> Array:
        """The Hessian's eigenvalues in rising order; for many variables the two extreme ones."""
        if self.known_curvatures is not None:
            return self.known_curvatures
        system, rest, residual = self.local.system, self.local.rest, self.local.residual
        if not rest.is_gradient:
            raise InputError(f"{system.name} follows no gradient, so it has no Hessian")
        if system.f.n <= LARGEST_FULL:
            [hessian] = residual.jacobians(self.x[None])
            found = np.linalg.eigvalsh(self._finite(hessian + hessian.T) / 2)
        elif system.f.sparse and rest.residual is grad(x):
            found = sparse_extremes(system.f.sparse_hessian(self.x))
        else:
            found = extremes(lambda way: residual.product(self.x, way), system.f.n)
        return cleaned(self._finite(np.asarray(found, dtype=float)), residual.exact)

    def mode(self, curvature: float, step: float) -> Objects:
        """The Jacobian along an eigenvector of the Hessian, in decimals. Needs `local.alike`."""
        system, modes = self.local.system, self.local.modes
        given = self.moment.given(system, step)
        if others := [scalar for scalar in modes.coefficients if scalar.op != "symbol"]:
            given |= zip(others, system.evaluate(others, {**given, x: self.x}), strict=True)
        return modes.in_decimals(self._constants | given, curvature)

    def jacobian(self, step: float) -> Array:
        return self._finite(self.raw_jacobian(step))

    def raw_jacobian(self, step: float) -> Array:
        """It need not be finite."""
        return np.asarray(self.local.jacobians(self.row[None], step, self.moment)[0])

    def eigenvalues(self, step: float, curvatures: Array | None = None) -> Spectral:
        """Those of the Jacobian; if the rule is `alike`, only for some `curvatures` if given."""
        if not self.local.alike:
            return real_if_real(np.linalg.eigvals(self.jacobian(step)))
        chosen = self.curvatures if curvatures is None else curvatures
        blocks = np.array([self.mode(curvature, step) for curvature in chosen], dtype=float)
        return real_if_real(np.linalg.eigvals(self._finite(blocks)).ravel())

    def in_the_limit(self, measure: Callable[[Settled], float]) -> float:
        """The measure of this point. A limit must be seen to have stopped changing."""
        curvatures = self.curvatures if self.local.alike else None  # found once for all moments
        return self.local.in_the_limit(
            lambda moment: measure(replace(self, moment=moment, known_curvatures=curvatures))
        )

    @cached_property
    def _constants(self) -> dict[Expr, float]:
        return self.local.system.constants()

    def _finite(self, values: Array) -> Array:
        if not np.isfinite(values).all():
            raise InputError(
                f"{self.local.system.name} has no finite derivative at {show(self.x)}: "
                "f is not smooth there, or a matrix in the rule is singular"
            )
        return np.asarray(values, dtype=float)


def settle(local: Local, at: Point | None, step: float | None = None) -> Settled:
    """The point of rest that `at` stands for, or that the known minimiser does."""
    f = local.system.f
    if at is not None:
        near, reach = point("at", at, f.names), _ROUNDING
    elif f.minima is not None:
        # A weighted gradient vanishes beside the minimiser of f, and not at it.
        near, reach = f.minima[0], _ROUNDING if local.rest.residual is grad(x) else 1
    else:
        raise InputError("the objective has no known minimiser; give the point as at=")
    row = polished(local.residual, near, reach) if local.resting else None
    if row is None and (not local.resting or (step and local.has_other_fixed_points)):
        local = local.in_every_state()
        [first] = local.first_states(near[None], step or _SMALL_STEP)
        row = polished(local.balance(step or _SMALL_STEP), first, _ROUNDING)
    if row is None:
        raise _not_at_rest(local, near)
    settled = Settled(local, row, local.moment)
    settled.refuse_kink(step)
    return settled


def _not_at_rest(local: Local, near: Array) -> InputError:
    name, flow = local.system.name, local.restarted_flow
    if flow is not None and flow.timed:
        return InputError(
            f"{name} counts the time since a restart, so it never stands still; "
            "analyse the flow's scheme without restart="
        )
    return InputError(
        f"{name} does not stand still at {show(near)}, or not in every state; "
        "stability.equilibria finds the points where it does"
    )
