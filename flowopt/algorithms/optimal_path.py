"""The algorithms of Wang, Xu, Guo and Zhang, "Superlinear Optimization Algorithms".

All are one recursion: z = Gg, then some times z ← z + G(g − Bz), and x⁺ = x − hz. It never inverts
the Hessian, which may be singular. The paper has h = 1, which is the default.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from flowopt.errors import InputError, choose, whole
from flowopt.faces import face_of, spec_of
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
_VARIANTS = {name: name for name in ("I", "II", "III", "IV")}
_MOST_STEPS = 1000  # by default, since step k costs k repeats
_X_LAST, _G_LAST = vector("x_last"), vector("g_last")


def superlinear(f: Any = None, variant: str = "I", R: Any = None, M: Any = None) -> Algorithm:
    """Algorithms I to IV, whose step k repeats the recursion k times.

    I has G = (R + H)⁻¹ and B = H. II has G = M and B = H. With M diagonal, III has Bᵢⱼ = Δgᵢ/Δxⱼ,
    or 0 where Δxⱼ = 0, and IV has B = diag H. R and M are scalars, diagonals or matrices.
    Unless given they follow the iterate: R = ‖g‖, and M = 1/(‖B‖ + ‖g‖) in the Frobenius norm.
    I and II are superlinear near a strict minimiser, II if ρ(I − MH) < 1. For n > 1, III and IV
    are not, and may diverge.
    """
    variant = choose("variant", str(variant).upper(), _VARIANTS)
    wanted, other = ("R", "M") if variant == "I" else ("M", "R")
    if {"R": R, "M": M}[other] is not None:
        raise InputError(f"variant {variant} takes {wanted}, and not {other}")
    given, g = Coefficients(f), grad(x)
    curvature, size = _curvature(variant)
    if variant == "I":
        weight = named("R", _nonzero(norm(g))) if R is None else given.matrix("R", R)
        gain: Map = functools.partial(solve, weight + hess(x))
    elif M is None:
        gain = named("M", 1 / _nonzero(named("sigma", size + norm(g)))).__mul__
    else:
        gain = given.matrix("M", M, diagonal_only=variant != "II").__matmul__
    memory = {_X_LAST: x, _G_LAST: g} if variant == "III" else {}
    algorithm = Algorithm(
        {x: _update(gain, curvature, k), **memory},
        given.f,
        name=f"superlinear {variant}",
        parameters=given.values,
        start=memory,
    )
    return face_of(
        replace(spec_of(algorithm), defaults={"step": 1, "max_steps": _MOST_STEPS}), Algorithm
    )


def finite_horizon(f: Any = None, R: Any = 1, N: int = 10) -> Algorithm:
    """Equation (11): Algorithm I with N − k repeats, which ends after the step k = N.

    It imitates the path of `optimal_control(f, x0, R, steps=N)`, and does not equal it.
    """
    given = Coefficients(f)
    gain = functools.partial(solve, given.matrix("R", R) + hess(x))
    horizon = given.number("N", N, whole)
    rule = {x: _update(gain, hess(x).__matmul__, horizon - k)}
    algorithm = Algorithm(rule, given.f, name="finite_horizon", parameters=given.values)
    steps = max(10_000, int(given.values.get("N") or 0) + 1)
    return face_of(
        replace(spec_of(algorithm), defaults={"step": 1, "max_steps": steps}, last_step=horizon),
        Algorithm,
    )


def _update(gain: Map, curvature: Map, count: Expr) -> Expr:
    g = grad(x)
    return x - h * repeat(count, gain(g), lambda z: z + gain(g - curvature(z)))


def _curvature(variant: str) -> tuple[Map, Expr]:
    """z ↦ Bz, and the Frobenius norm of B."""
    if variant == "III":
        change, move = named("Δg", grad(x) - _G_LAST), named("Δx", x - _X_LAST)
        inverse = named("w", where(equal(move, 0), 0, 1 / move))
        return lambda z: dot(inverse, z) * change, norm(change) * norm(inverse)
    if variant == "IV":
        return diag(hess(x)).__mul__, norm(diag(hess(x)))
    return hess(x).__matmul__, sqrt(dot(constant(1, VECTOR), diag(hess(x) @ hess(x))))


def _nonzero(scale: Expr) -> Expr:
    """A scale that vanishes only where g does, and there any value serves."""
    return where(scale > 0, scale, 1)
