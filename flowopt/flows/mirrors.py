"""Mirror maps ψ, each as the step and the velocity that it makes of a gradient."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from flowopt.accepts import PenaltyLike
from flowopt.errors import InputError, brief
from flowopt.faces import face_of
from flowopt.penalties.given import as_penalty
from flowopt.penalties.own import in_point_and_step
from flowopt.penalties.penalty import Penalty
from flowopt.rules import Expr, dot, exp, grad, named, parameter, where, x
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import ONE, VECTOR, constant
from flowopt.rules.proximal import POINT
from flowopt.rules.rewriting import substitute

MirrorLike: TypeAlias = "str | tuple[str | Expr, str | Expr]"  # "entropy", or ∇ψ and its inverse
_ONES = constant(1, VECTOR)


class Mirror(NamedTuple):
    step: Callable[[Expr], Expr]  # from s to (∇ψ)⁻¹(∇ψ(x) − s∇f(x))
    velocity: Expr  # the derivative of that at s = 0
    domain: PenaltyLike | None


def mirror_map(given: MirrorLike, domain: PenaltyLike | None) -> Mirror:
    if isinstance(given, str) and given == "entropy":
        return _entropy("simplex" if domain is None else domain)
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise InputError(
            "mirror is 'entropy', or the gradient of a mirror map and its inverse, such as "
            f"('log(x)', 'exp(y)'), not {brief(given)}"
        )
    if (g := as_penalty(domain)) is not None and not g.is_set:
        raise InputError(f"mirror descent keeps to a set, and {g.name} is no constraint")
    forth, back = (in_point_and_step(e, "the mirror map", (POINT,), VECTOR, {}) for e in given)
    dual = substitute(forth, {POINT: x})
    [rate] = differentiate([back], {POINT: -grad(x)})
    return Mirror(
        lambda s: substitute(back, {POINT: dual - s * grad(x)}),
        substitute(rate, {POINT: dual}),
        domain,
    )


def _entropy(domain: PenaltyLike) -> Mirror:
    """ψ = Σ xᵢ log xᵢ on the simplex."""
    g, total = as_penalty(domain), parameter("total")
    if g is None or g.name != "simplex" or g.nearest is None:
        raise InputError(f"the entropy is a mirror map for the simplex, not for {g}")
    # An entry that is 0 stays 0, so a start on the boundary is moved halfway to the centre.
    is_positive = dot(where(POINT > 0, 0, ONE), _ONES) < 1
    inward = (g.nearest + total / dot(_ONES, _ONES)) / 2
    entry = where(is_positive, total / dot(POINT, _ONES) * POINT, inward)
    # Taking the mean from the gradient changes nothing, but keeps the exponentials in range.
    excess = grad(x) - dot(x, grad(x)) / dot(abs(x), _ONES)

    def step(s: Expr) -> Expr:
        weights = named("w", x * exp(-s * excess))
        return total * weights / dot(abs(weights), _ONES)

    return Mirror(step, -x * excess, face_of(replace(g, entry=entry), Penalty))
