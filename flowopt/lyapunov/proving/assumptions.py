"""What may be taken for granted about f: as stated, unless that is false; or as proved."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.oracles import projects
from flowopt.lyapunov.proving.algebra.classes import Bound, FunctionClass
from flowopt.lyapunov.proving.algebra.domains import domain
from flowopt.lyapunov.proving.algebra.work import ALGEBRA, Budget, LimitError
from flowopt.lyapunov.proving.curvatures import (
    Curvature,
    convexity,
    curvatures,
    equated,
    statement_type,
)
from flowopt.lyapunov.proving.inequalities import nonnegative
from flowopt.lyapunov.proving.members import instances
from flowopt.lyapunov.proving.setting import Setting, uses_optimum, worded_point
from flowopt.lyapunov.proving.witness import Witness, positive_at
from flowopt.objectives.spec import ObjectiveSpec
from flowopt.rules import Expr, dot, grad, value, x
from flowopt.rules.expression import SCALAR, as_expr
from flowopt.rules.rewriting import has_kinks, operations, symbols
from flowopt.systems.spec import AlgorithmSpec

_CURVATURE_TIMES_STEP = (1, 2)  # the first gives rates, and the second still gives descent
_SAMPLES = 100  # pairs of points at which an f with no formula is tried; each calls a user's code
_CLEAR_MISS = 1e-5  # of the terms' sizes: more than a gradient by differences would explain


@dataclass(frozen=True)
class Premises:
    """A class of f, with what is `assumed` for it, what was `shown`, and what was `dropped`."""

    known: FunctionClass = field(default_factory=FunctionClass)
    assumed: tuple[str, ...] = ()
    shown: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()


def premises(setting: Setting, stated: FunctionClass, needs_star: bool = False) -> Premises:
    needs_star |= any(map(uses_optimum, [setting.V, setting.excess, *setting.region]))
    f, setting = setting.system.objective, setting.unrestricted()
    lower, upper = curvatures(stated, setting.kind)
    assumed, shown, dropped = [], [], []
    for statement in filter(None, (lower, upper)):
        if f is not None and _is_violated(setting, statement):
            dropped.append(statement)
        elif f is not None and _is_proved(setting, statement):
            shown.append(statement)
        else:
            assumed.append(statement)
    L = None if upper in dropped else stated.L
    known = FunctionClass(None if lower in dropped else stated.mu, L, kind=setting.kind)
    if f is not None and not known.is_convex and _is_proved(setting, convexity(setting.kind)):
        known = replace(known, mu=Fraction(0))
        shown.append(convexity(setting.kind))
    if f is not None and known.L is None and (suited := _suited_to_step(setting)):
        known = replace(known, L=suited.bound)
        shown.append(suited)

    words, proved, false = ([str(each) for each in some] for some in (assumed, shown, dropped))
    if L is not None and len(assumed) == 2 and as_expr(assumed[0].bound) is -as_expr(L):
        words = [f"f is L-smooth with {equated('L', L)}"]
    if assumed and setting.has_formula:
        words += _caveats(setting, smooth=L is not None)
    if stated.pl is not None:
        fact = f"f has ‖∇f‖² ≥ 2μ(f − f*) with {equated('μ', stated.pl)}"
        holds = _dominates(setting, stated.pl)
        {None: words, True: proved, False: false}[holds].append(fact)
        known = replace(known, pl=None if holds is False else stated.pl)
    if setting.kind.penalty:
        words.append(
            "the set C is closed and convex"
            if projects(setting.system)
            else "g is closed and convex"
        )
    stationary = False
    if needs_star or known.pl is not None:
        stationary, about_star = _stationary_star(setting)
        words += about_star
    least = stationary and setting.kind.is_plain and (f is None or known.is_convex)
    known = replace(known, stationary=stationary, least=least)
    return Premises(known, tuple(words), tuple(proved), tuple(false))


def own_cases(setting: Setting, stated: FunctionClass) -> Iterator[tuple[Witness, Setting]]:
    """Where to seek a witness for a formula: at values of mu and L that it is proved to have."""
    if not stated.names:
        yield {}, setting
        return
    for values, case, numeric in instances(setting, stated):
        whole = case.unrestricted()
        has_bounds = all(
            _is_proved(whole, each) for each in curvatures(numeric, setting.kind) if each
        )
        if has_bounds and (numeric.pl is None or _dominates(whole, numeric.pl)):
            yield values, case


def _suited_to_step(setting: Setting) -> Curvature | None:
    """A bound on the curvature that is proved, of those under which descent's theorems hold."""
    system = setting.system
    if not isinstance(system, AlgorithmSpec):
        return None
    step = setting.stated(system.step)
    longest = step.data if step.op == "const" else setting.ranges[system.step].high
    if isinstance(longest, float):
        return None
    bounds = (
        statement_type(setting.kind)(share / Fraction(longest), -1)
        for share in _CURVATURE_TIMES_STEP
    )
    return next((bound for bound in bounds if _is_proved(setting, bound)), None)


def toward_star(known: FunctionClass) -> list[tuple[str, Expr]]:
    """What a convex class says between x and x*, for a proof that also uses the formula of f."""
    if not (known.is_convex and known.stationary and known.kind.is_plain):
        return []
    assert known.mu is not None
    away, height = x - X_STAR, value(x) - F_STAR
    bowl = as_expr(known.mu) / 2 * dot(away, away)
    label = "strong convexity" if known.is_strongly_convex else "convexity"
    return [(label, height - bowl), (label, dot(grad(x), away) - height - bowl)]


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
    """Whether it may be used that x* is stationary, and what that assumes."""
    kind = setting.kind
    if not kind.is_plain and setting.exact_star is None:
        if kind.operator:
            return True, ["−F(x*) ∈ ∂g(x*)" if kind.penalty else "F(x*) = 0"]
        return True, ["f + g has its least value f* at x*"]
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


def _is_proved(setting: Setting, statement: Curvature) -> bool:
    """By the Hessian, which decides only for a smooth f on the whole space."""
    f = setting.system.f
    is_weak = not statement.convex or statement == convexity(setting.kind)
    if f.source.convex and not setting.system.maximize and statement.side > 0 and is_weak:
        return True
    if not setting.has_formula or _has_kinks(f):
        return False
    budget, form = Budget(ALGEBRA), setting.system.own(statement.by_hessian, SCALAR)
    try:
        roots = [setting.in_entries(value(x)), setting.in_entries(form)]
        if domain(roots, {}, budget):
            return False
        return bool(nonnegative(setting, form, None, budget))
    except LimitError:
        return False


def _is_violated(setting: Setting, statement: Curvature) -> bool:
    if isinstance(statement.bound, Expr):  # it is assumed for those values at which it holds
        return statement.convex and _is_violated(setting, convexity(setting.kind))
    if not setting.has_formula:
        f, bound = setting.system.f, float(statement.bound)
        return not setting.kind.operator and _is_violated_in_samples(f, bound, statement.side)
    budget = Budget(ALGEBRA)
    try:
        return any(
            positive_at(setting, setting.system.own(-form, SCALAR), budget, defined=[value(x)])
            is not None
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
