"""What may be taken for granted about f: as stated, unless that is false; or as proved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.algebra.classes import Bound, FunctionClass
from flowopt.lyapunov.proving.algebra.domains import domain
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.inequalities import nonnegative
from flowopt.lyapunov.proving.members import instances
from flowopt.lyapunov.proving.setting import Setting, uses_optimum, worded_point
from flowopt.lyapunov.proving.witness import Witness, positive_at
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, dot, grad, hess, text, value, x
from flowopt.rules.expression import VECTOR, ZERO, as_expr, symbol
from flowopt.rules.rewriting import has_kinks, operations, symbols
from flowopt.systems.spec import AlgorithmSpec

_CURVATURE_TIMES_STEP = (1, 2)  # the first gives rates, and the second still gives descent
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

    bound: Bound
    side: Literal[1, -1]
    convex: bool = False  # whether a lower bound is known not to be negative

    def __str__(self) -> str:
        if self.side < 0:
            return f"the curvature of f is at most {_worded(self.bound)}"
        if not self.convex:
            return f"the curvature of f is at least {_worded(self.bound)}"
        if as_expr(self.bound) is ZERO:
            return "f is convex"
        return f"f is strongly convex with {_equated('μ', self.bound)}"

    @property
    def by_hessian(self) -> Expr:
        """What is then ≥ 0 in every direction."""
        u = _DIRECTION
        return self.side * (dot(u, hess(x) @ u) - as_expr(self.bound) * dot(u, u))

    @property
    def by_values(self) -> Expr:
        """The same between two points, which also sees a kink."""
        u = _DIRECTION
        above_tangent = value(x + u) - value(x) - dot(grad(x), u)
        return self.side * (above_tangent - as_expr(self.bound) / 2 * dot(u, u))


_CONVEX = _Curvature(Fraction(0), 1, convex=True)


def _worded(bound: Bound) -> str:
    return text(bound) if isinstance(bound, Expr) else f"{float(bound):.12g}"


def _equated(name: str, bound: Bound) -> str:
    return f"the constant {name}" if _worded(bound) == name else f"{name} = {_worded(bound)}"


def premises(setting: Setting, stated: FunctionClass, needs_star: bool = False) -> Premises:
    needs_star |= any(map(uses_optimum, [setting.V, setting.excess, *setting.region]))
    f, setting = setting.system.objective, setting.unrestricted()
    lower, upper = _curvatures(stated)
    assumed, shown, dropped = [], [], []
    for statement in filter(None, (lower, upper)):
        if f is not None and _is_violated(setting, statement):
            dropped.append(statement)
        elif f is not None and _is_proved(setting, statement):
            shown.append(statement)
        else:
            assumed.append(statement)
    L = None if upper in dropped else stated.L
    known = FunctionClass(None if lower in dropped else stated.mu, L)
    if f is not None and not known.is_convex and _is_proved(setting, _CONVEX):
        known = replace(known, mu=Fraction(0))
        shown.append(_CONVEX)
    if f is not None and known.L is None and (suited := _suited_to_step(setting)):
        known = replace(known, L=suited.bound)
        shown.append(suited)

    words, proved, false = ([str(each) for each in some] for some in (assumed, shown, dropped))
    if L is not None and len(assumed) == 2 and as_expr(assumed[0].bound) is -as_expr(L):
        words = [f"f is L-smooth with {_equated('L', L)}"]
    if assumed and setting.has_formula:
        words += _caveats(setting, smooth=L is not None)
    if stated.pl is not None:
        fact = f"f has ‖∇f‖² ≥ 2μ(f − f*) with {_equated('μ', stated.pl)}"
        holds = _dominates(setting, stated.pl)
        {None: words, True: proved, False: false}[holds].append(fact)
        known = replace(known, pl=None if holds is False else stated.pl)
    stationary = False
    if needs_star or known.pl is not None:
        stationary, about_star = _stationary_star(setting)
        words += about_star
    least = stationary and (f is None or known.is_convex)
    known = replace(known, stationary=stationary, least=least)
    return Premises(known, tuple(words), tuple(proved), tuple(false))


def own_cases(setting: Setting, stated: FunctionClass) -> Iterator[tuple[Witness, Setting]]:
    """Where to seek a witness for a formula: at values of mu and L that it is proved to have."""
    if not stated.names:
        yield {}, setting
        return
    for values, case, numeric in instances(setting, stated):
        whole = case.unrestricted()
        has_bounds = all(_is_proved(whole, each) for each in _curvatures(numeric) if each)
        if has_bounds and (numeric.pl is None or _dominates(whole, numeric.pl)):
            yield values, case


def _suited_to_step(setting: Setting) -> _Curvature | None:
    """A bound on the curvature that is proved, of those under which descent's theorems hold."""
    system = setting.system
    if not isinstance(system, AlgorithmSpec):
        return None
    step = setting.stated(system.step)
    longest = step.data if step.op == "const" else setting.ranges[system.step].high
    if isinstance(longest, float):
        return None
    bounds = (_Curvature(share / Fraction(longest), -1) for share in _CURVATURE_TIMES_STEP)
    return next((bound for bound in bounds if _is_proved(setting, bound)), None)


def toward_star(known: FunctionClass) -> list[tuple[str, Expr]]:
    """What a convex class says between x and x*, for a proof that also uses the formula of f."""
    if not (known.is_convex and known.stationary):
        return []
    assert known.mu is not None
    away, height = x - X_STAR, value(x) - F_STAR
    bowl = as_expr(known.mu) / 2 * dot(away, away)
    label = "strong convexity" if known.is_strongly_convex else "convexity"
    return [(label, height - bowl), (label, dot(grad(x), away) - height - bowl)]


def _curvatures(stated: FunctionClass) -> tuple[_Curvature | None, _Curvature | None]:
    lower = None if stated.mu is None else _Curvature(stated.mu, 1, stated.is_convex)
    return lower, None if stated.L is None else _Curvature(stated.L, -1)


def _dominates(setting: Setting, mu: Bound) -> bool | None:
    """Whether ‖∇f‖² ≥ 2μ(f − f*), or None if that is not known."""
    if not setting.has_formula:
        return None
    if _has_kinks(setting.system.f):  # a flow may slide with a gradient that is no side's
        return False
    claim = setting.stated(dot(grad(x), grad(x)) - 2 * as_expr(mu) * (value(x) - F_STAR))
    budget = Budget(ALGEBRA)
    try:
        if not isinstance(mu, Expr) and positive_at(setting, -claim, budget) is not None:
            return False
        return True if nonnegative(setting, claim, None, budget) else None
    except LimitError:
        return None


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
    if f.source.convex and statement.side > 0 and not (statement.convex and statement != _CONVEX):
        return True
    if not setting.has_formula or _has_kinks(f):
        return False
    budget, form = Budget(ALGEBRA), statement.by_hessian
    try:
        roots = [setting.in_entries(value(x)), setting.in_entries(form)]
        if domain(roots, {}, budget):
            return False
        return bool(nonnegative(setting, form, None, budget))
    except LimitError:
        return False


def _is_violated(setting: Setting, statement: _Curvature) -> bool:
    if isinstance(statement.bound, Expr):  # it is assumed for those values at which it holds
        return statement.convex and _is_violated(setting, _CONVEX)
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
