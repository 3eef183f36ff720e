"""What may be taken for granted about f: as stated, unless that is false; or as proved."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

import numpy as np

from flowopt.lyapunov.proving.algebra.domains import domain
from flowopt.lyapunov.proving.algebra.gram import FunctionClass
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.inequalities import nonnegative
from flowopt.lyapunov.proving.setting import Setting, uses_optimum, worded_point
from flowopt.lyapunov.proving.witness import positive_at
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, dot, grad, hess, value, x
from flowopt.rules.expression import VECTOR, constant, symbol
from flowopt.rules.rewriting import has_kinks, operations, symbols

_DIRECTION = symbol("probe", "u", VECTOR)
_SAMPLES = 100  # pairs of points at which an f with no formula is tried; each calls a user's code
_CLEAR_MISS = 1e-5  # of the terms' sizes: more than a gradient by differences would explain


@dataclass(frozen=True)
class Premises:
    """A class of f, with what is `assumed` for it, what was `shown`, and what was `dropped`."""

    known: FunctionClass = field(default_factory=FunctionClass)
    assumed: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Curvature:
    """The statement that side × (the curvature of f − bound) ≥ 0."""

    bound: Fraction
    side: Literal[1, -1]

    def __str__(self) -> str:
        number = f"{float(self.bound):.12g}"
        if self.side < 0:
            return f"the curvature of f is at most {number}"
        if self.bound < 0:
            return f"the curvature of f is at least {number}"
        return f"f is strongly convex with μ = {number}" if self.bound else "f is convex"

    @property
    def by_hessian(self) -> Expr:
        """What is then ≥ 0 in every direction."""
        u = _DIRECTION
        return self.side * (dot(u, hess(x) @ u) - constant(self.bound) * dot(u, u))

    @property
    def by_values(self) -> Expr:
        """The same between two points, which also sees a kink."""
        u = _DIRECTION
        above_tangent = value(x + u) - value(x) - dot(grad(x), u)
        return self.side * (above_tangent - constant(self.bound / 2) * dot(u, u))


_CONVEX = _Curvature(Fraction(0), 1)


def premises(setting: Setting, stated: FunctionClass, needs_star: bool = False) -> Premises:
    f, setting = setting.system.objective, setting.unrestricted()
    lower = None if stated.mu is None else _Curvature(stated.mu, 1)
    upper = None if stated.L is None else _Curvature(stated.L, -1)
    assumed, shown, dropped = [], [], []
    for statement in filter(None, (lower, upper)):
        if f is not None and _is_violated(setting, statement):
            dropped.append(statement)
        elif f is not None and _is_proved(setting, statement):
            shown.append(statement)
        else:
            assumed.append(statement)
    mu = None if lower in dropped else stated.mu
    L = None if upper in dropped else stated.L
    if f is not None and (mu is None or mu < 0) and _is_proved(setting, _CONVEX):
        mu = Fraction(0)
        shown.append(_CONVEX)

    words = [str(statement) for statement in assumed]
    if L is not None and assumed == [_Curvature(-L, 1), _Curvature(L, -1)]:
        words = [f"f is L-smooth with L = {float(L):.12g}"]
    if assumed and setting.has_formula:
        words += _caveats(setting, smooth=L is not None)
    stationary = False
    if needs_star or uses_optimum(setting.V):
        stationary, about_star = _stationary_star(setting)
        words += about_star
    least = stationary and (f is None or (mu is not None and mu >= 0))
    known = FunctionClass(mu, L, stationary, least)
    return Premises(known, tuple(words), tuple(map(str, shown)), tuple(map(str, dropped)))


def _stationary_star(setting: Setting) -> tuple[bool, list[str]]:
    """Whether ∇f(x*) = 0 may be used, and what that assumes."""
    if setting.system.objective is None:
        return True, ["f has its least value f* at x*"]
    if setting.exact_star is not None:
        return setting.is_stationary(setting.exact_star), []
    if setting.star is None:
        return False, []
    return True, [f"f has a minimiser x*, found numerically near {worded_point(setting.star)}"]


def _caveats(setting: Setting, smooth: bool) -> list[str]:
    """What the inequalities of a class ask of a formula beyond its curvature."""
    found = []
    if _has_kinks(setting.system.f):
        found.append("at its kinks, the ∇f of the rule is a subgradient")
    if smooth and domain([setting.formula], {}, Budget(ALGEBRA)):
        found.append("f extends to the whole space with these bounds")
    return found


def _has_kinks(f: ObjectiveSpec) -> bool:
    assert f.formula is not None
    return has_kinks([f.formula], symbols([f.formula])) or "atan2" in operations([f.formula])


def _is_proved(setting: Setting, statement: _Curvature) -> bool:
    """By the Hessian, which decides only for a smooth f on the whole space."""
    f = setting.system.f
    if f.source.convex and statement.side > 0 and statement.bound <= 0:
        return True
    if not setting.has_formula or _has_kinks(f):
        return False
    budget, form = Budget(ALGEBRA), statement.by_hessian
    try:
        roots = [setting.in_entries(value(x)), setting.in_entries(form)]
        return not domain(roots, {}, budget) and bool(nonnegative(setting, form, None, budget))
    except LimitError:
        return False


def _is_violated(setting: Setting, statement: _Curvature) -> bool:
    if not setting.has_formula:
        return _is_violated_in_samples(setting.system.f, float(statement.bound), statement.side)
    budget = Budget(ALGEBRA)
    try:
        return any(
            positive_at(setting, -form, budget, defined=[value(x)]) is not None
            for form in (statement.by_hessian, statement.by_values)
        )
    except LimitError:
        return False


def _is_violated_in_samples(f: ObjectiveSpec, bound: float, side: int) -> bool:
    random = np.random.default_rng(0)
    for _ in range(_SAMPLES):
        at, u = random.normal(size=(2, f.n)) * 10 ** random.uniform(-1, 1, (2, 1))
        terms = np.array([f(at + u), -f(at), -f.gradient(at) @ u, -bound * (u @ u) / 2])
        if np.isfinite(terms).all() and side * terms.sum() < -_CLEAR_MISS * np.abs(terms).sum():
            return True
    return False
