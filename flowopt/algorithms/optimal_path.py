"""The algorithms of Wang, Xu, Guo and Zhang, "Superlinear Optimization Algorithms".

All are one recursion: z = Gg, then some times z ← z + G(g − Bz), and x⁺ = x − hz. It never inverts
the Hessian, which may be singular. The paper has h = 1, which is the default.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import matmul, mul
from typing import Literal, get_args

from flowopt.accepts import (
    Formula,
    Metric,
    ObjectiveLike,
    Values,
)
from flowopt.errors import InputError, choose, whole
from flowopt.faces import face_of
from flowopt.flows.coefficients import Coefficients
from flowopt.rules import (
    Expr,
    diag,
    dot,
    equal,
    grad,
    h,
    hess,
    k,
    named,
    norm,
    repeat,
    solve,
    sqrt,
    vector,
    where,
    x,
)
from flowopt.rules.expression import VECTOR, constant
from flowopt.systems.algorithm import Algorithm

Map = Callable[[Expr], Expr]
Variant = Literal["I", "II", "III", "IV"]

_VARIANTS: dict[str, Variant] = {name: name for name in get_args(Variant)}
_MOST_STEPS = 1000  # by default, since step k costs k repeats
_USUAL_STEPS = 10_000  # by default with a horizon, which `with_parameters` may yet move this far
_X_LAST, _G_LAST = vector("x_last"), vector("g_last")


def superlinear(
    f: ObjectiveLike | None = None,
    variant: Variant = "I",
    R: Metric | Formula | None = None,
    M: Metric | Formula | None = None,
    *,
    parameters: Values | None = None,
) -> Algorithm:
    """Algorithms I to IV, whose step k repeats the recursion k times.

    With g = ∇f(x) and H = ∇²f(x): z = Gg, then k times z ← z + G(g − Bz), and x⁺ = x − hz.

    I has G = (R + H)⁻¹ and B = H. II has G = M and B = H. With M diagonal, III has Bᵢⱼ = Δgᵢ/Δxⱼ,
    or 0 where Δxⱼ = 0, and IV has B = diag H.

    Assumptions: the start is near a minimiser at which H is continuous and positive definite, and h
    = 1. For II, the spectral radius of I − MH is below 1 there.

    Guarantee: I and II converge superlinearly. For n > 1, III and IV in general do not, and they
    may diverge; the paper claims more (see the errata).

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    variant : {"I", "II", "III", "IV"}
        Which algorithm.
    R : float or array_like, optional
        For I: a positive definite scalar, diagonal or matrix. By default it follows the iterate, as
        R = ‖g‖.
    M : float or array_like, optional
        For the others: the same, but no full matrix for III and IV. By default M = 1/(‖B‖ + ‖g‖),
        in the Frobenius norm. A scalar R or M may be a formula in the step and k.
    parameters : dict, optional
        The values of other names in such a formula.

    Returns
    -------
    Algorithm
        With the step h, which is 1 unless given. By default a run takes at most 1,000 steps.

    References
    ----------
    Wang, Xu, Guo and Zhang, "Superlinear Optimization Algorithms".

    Examples
    --------
    >>> import flowopt as fo
    >>> method = fo.algorithms.superlinear("x^2/2", "I", R=1)
    >>> fo.iterate(method, 1, max_steps=3).x[:, 0].tolist()  # the ratios are 1/2, 1/4, 1/8
    [1.0, 0.5, 0.125, 0.015625]
    """
    variant = choose("variant", str(variant).upper(), _VARIANTS)
    if variant == "I" and M is not None:
        raise InputError("variant I takes R, and not M")
    if variant != "I" and R is not None:
        raise InputError(f"variant {variant} takes M, and not R")
    given, g = Coefficients(f, parameters, h), grad(x)
    curvature, size = _curvature(variant)
    gain: Map
    if variant == "I":
        weight = named("R", _nonzero(norm(g))) if R is None else given.matrix("R", R)
        gain = partial(solve, weight + hess(x))
    elif M is None:
        gain = partial(mul, named("M", 1 / _nonzero(named("sigma", size + norm(g)))))
    else:
        gain = partial(matmul, given.matrix("M", M, diagonal_only=variant != "II"))
    memory = {_X_LAST: x, _G_LAST: g} if variant == "III" else {}
    rule = {x: _update(gain, curvature, k), **memory}
    spec = given.algorithm(f"superlinear {variant}", rule, start=memory)
    return face_of(replace(spec, defaults={"step": 1, "max_steps": _MOST_STEPS}), Algorithm)


def finite_horizon(
    f: ObjectiveLike | None = None,
    R: Metric | Formula = 1,
    N: int = 10,
    *,
    parameters: Values | None = None,
) -> Algorithm:
    """Equation (11): Algorithm I with N − k repeats, which ends after the step k = N.

    With g = ∇f(x), H = ∇²f(x) and G = (R + H)⁻¹: z = Gg, then N − k times z ← z + G(g − Hz), and
    x⁺ = x − hz.

    Assumptions: R + H is regular along the path, as it is for convex f.

    Guarantee: none of convergence, since it ends after N + 1 steps. It imitates the path of
    `optimal_control(f, x0, R, steps=N)`, and may lie far from it.

    Parameters
    ----------
    f : Objective, str or SymPy expression, optional
        The objective. Without one the algorithm is generic, and serves derivations.
    R : float or array_like
        The weight of the control: a positive definite scalar, diagonal or matrix. A scalar may be a
        formula in the step and k.
    N : int
        The horizon.
    parameters : dict, optional
        The values of other names in a formula for R.

    Returns
    -------
    Algorithm
        With the step h, which is 1 unless given.

    References
    ----------
    Equation (11) of Wang, Xu, Guo and Zhang, "Superlinear Optimization Algorithms".

    Examples
    --------
    >>> import flowopt as fo
    >>> run = fo.iterate(fo.algorithms.finite_horizon("x^2/2", R=1, N=3), 1)
    >>> run.nit, float(run.x[1, 0])
    (4, 0.0625)
    """
    given = Coefficients(f, parameters, h)
    gain = partial(solve, given.matrix("R", R) + hess(x))
    horizon = given.number("N", N, whole)
    update = _update(gain, partial(matmul, hess(x)), horizon - k)
    spec = given.algorithm("finite_horizon", {x: update})
    steps = max(_USUAL_STEPS, int(given.values.get("N") or 0) + 1)
    spec = replace(spec, defaults={"step": 1, "max_steps": steps}, last_step=horizon)
    return face_of(spec, Algorithm)


def _update(gain: Map, curvature: Map, count: Expr) -> Expr:
    """x⁺, from the maps z ↦ Gz and z ↦ Bz, and the number of repeats."""
    g = grad(x)
    return x - h * repeat(count, gain(g), lambda z: z + gain(g - curvature(z)))


def _curvature(variant: Variant) -> tuple[Map, Expr]:
    """z ↦ Bz, and the Frobenius norm of B."""
    if variant == "III":
        change, move = named("Δg", grad(x) - _G_LAST), named("Δx", x - _X_LAST)
        inverse = named("w", where(equal(move, 0), 0, 1 / move))
        return lambda z: dot(inverse, z) * change, norm(change) * norm(inverse)
    if variant == "IV":
        return partial(mul, diag(hess(x))), norm(diag(hess(x)))
    return partial(matmul, hess(x)), sqrt(dot(constant(1, VECTOR), diag(hess(x) @ hess(x))))


def _nonzero(scale: Expr) -> Expr:
    """A scale that vanishes only where g does, and there any value serves."""
    return where(scale > 0, scale, 1)
