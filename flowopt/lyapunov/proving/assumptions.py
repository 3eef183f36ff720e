"""What may be taken for granted about f: as stated, as proved, or by examples of the class."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from flowopt.errors import InputError, brief
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.gram import FunctionClass
from flowopt.lyapunov.proving.inequalities import domain, nonnegative
from flowopt.lyapunov.proving.restrictions import exact
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.witness import positive_at
from flowopt.lyapunov.proving.work import ALGEBRA, Budget, LimitError
from flowopt.objectives.objective import Objective
from flowopt.rules import dot, grad, hess, value, x
from flowopt.rules.expression import VECTOR, constant, symbol, walk
from flowopt.rules.rewriting import depends, has_kinks

_BOUND = re.compile(r"(mu|μ|L)\s*=\s*([0-9.]{1,30}(?:[eE][-+]?[0-9]{1,3}|/[1-9][0-9]{0,30})?)")
_HINT = "assume takes 'convex', 'mu=0.1' and 'L=1', joined by commas, or {'mu': 0.1, 'L': 1}"
_DIRECTION = symbol("probe", "u", VECTOR)


def stated_class(assume: Any, mu: Any, L: Any) -> FunctionClass:
    pairs = [(name, c) for name, c in (("mu", mu), ("L", L)) if c is not None]
    if isinstance(assume, Mapping):
        pairs += [
            ("mu", 0) if name == "convex" else (name, c)
            for name, c in assume.items()
            if c is not False
        ]
    elif assume is not None:
        listed = assume if isinstance(assume, list | tuple) else [assume]
        pairs += [_read(word.strip()) for entry in listed for word in str(entry).split(",")]
    if any(name not in ("mu", "L") for name, _ in pairs):
        raise InputError(f"{_HINT}, not {brief(assume)}")
    low = max((exact(name, c) for name, c in pairs if name == "mu"), default=None)
    high = min((exact(name, c) for name, c in pairs if name == "L"), default=None)
    if (low or 0) < 0 or (high is not None and (high <= 0 or high < (low or 0))):
        raise InputError("the curvature bounds must have 0 ≤ mu ≤ L and L > 0")
    return FunctionClass(-high if low is None and high is not None else low, high)


def _read(word: str) -> tuple[str, Any]:
    if word == "convex":
        return "mu", 0
    if found := _BOUND.fullmatch(word):
        with contextlib.suppress(ValueError):
            return found[1].replace("μ", "mu"), Fraction(found[2])
    raise InputError(f"{_HINT}, not {brief(word)}")


@dataclass
class Premises:
    """A class of f, with what is `assumed` for it, what was `shown`, and what was `dropped`."""

    known: FunctionClass = field(default_factory=FunctionClass)
    assumed: list[str] = field(default_factory=list)
    shown: list[str] = field(default_factory=list)
    dropped: list[str] = field(default_factory=list)


def premises(setting: Setting, stated: FunctionClass, needs_star: bool = False) -> Premises:
    found, f, setting = Premises(), setting.system.objective, setting.unrestricted()
    mu = stated.mu if stated.mu is not None and _admit(setting, stated.mu, 1, found) else None
    L = stated.L if stated.L is not None and _admit(setting, stated.L, -1, found) else None
    if f is not None and (mu is None or mu < 0) and _is_proved(setting, Fraction(0), 1):
        mu = Fraction(0)
        found.shown.append("f is convex")
    if found.assumed and setting.has_formula:
        found.assumed += _caveats(setting, L is not None)
    if L is not None and {_worded(-L, 1), _worded(L, -1)} <= set(found.assumed):
        found.assumed[:2] = [f"f is L-smooth with L = {float(L):.12g}"]
    stationary = False
    if needs_star or depends([setting.V], [X_STAR, F_STAR]):
        if f is None:
            stationary = True
            found.assumed.append("f has its least value f* at x*")
        elif setting.exact_star is not None:
            stationary = setting.is_stationary(setting.exact_star)
        elif setting.star is not None:
            stationary = True
            found.assumed.append(
                f"f has a minimiser x*, found numerically near {place(setting.star)}"
            )
    least = stationary and (f is None or (mu is not None and mu >= 0))
    found.known = FunctionClass(mu, L, stationary, least)
    return found


def place(at: tuple[Any, ...]) -> str:
    shown = [
        str(c) if isinstance(c, Fraction) and c.denominator < 10**4 else f"{float(c):.10g}"
        for c in at
    ]
    return f"({', '.join(shown[:6])}{', …' * (len(at) > 6)})"


def _worded(bound: Fraction, side: int) -> str:
    if side > 0 and bound >= 0:
        return f"f is strongly convex with μ = {float(bound):.12g}" if bound else "f is convex"
    return f"the curvature of f is at {'least' if side > 0 else 'most'} {float(bound):.12g}"


def _caveats(setting: Setting, smooth: bool) -> list[str]:
    """What the inequalities of a class ask of a formula beyond its curvature."""
    formula = setting.system.f.formula_with_values()
    assert formula is not None
    found = ["at its kinks, the ∇f of the rule is a subgradient"] * _has_kinks(setting)
    if smooth and domain([formula], {}, Budget(ALGEBRA)):
        found.append("f extends to the whole space with these bounds")
    return found


def _admit(setting: Setting, bound: Fraction, side: int, found: Premises) -> bool:
    """Whether side × (curvature − bound) ≥ 0 may be used."""
    words = _worded(bound, side)
    if setting.system.objective is not None and _is_violated(setting, bound, side):
        found.dropped.append(words)
        return False
    proved = setting.system.objective is not None and _is_proved(setting, bound, side)
    (found.shown if proved else found.assumed).append(words)
    return True


def _bending(bound: Fraction, side: int) -> Any:
    u = _DIRECTION
    return side * (dot(u, hess(x) @ u) - constant(bound) * dot(u, u))


def _has_kinks(setting: Setting) -> bool:
    formula = setting.system.f.formula
    assert formula is not None
    leaves = [e for e in walk([formula]) if e.op == "symbol"]
    return has_kinks([formula], leaves) or any(e.op == "atan2" for e in walk([formula]))


def _is_proved(setting: Setting, bound: Fraction, side: int) -> bool:
    """By the Hessian, which decides only for a smooth f on the whole space."""
    if setting.system.f.source.convex and side > 0 and bound <= 0:
        return True
    if not setting.has_formula or _has_kinks(setting):
        return False
    budget, form = Budget(ALGEBRA), _bending(bound, side)
    try:
        roots = [setting.written.scalar(e) for e in (value(x), form)]
        return not domain(roots, {}, budget) and bool(nonnegative(setting, form, None, budget))
    except LimitError:
        return False


def _is_violated(setting: Setting, bound: Fraction, side: int) -> bool:
    if not setting.has_formula:
        return _is_violated_in_samples(setting.system.f, float(bound), side)
    u, budget = _DIRECTION, Budget(ALGEBRA)
    excess = value(x + u) - value(x) - dot(grad(x), u) - constant(bound / 2) * dot(u, u)
    try:
        claims = (-_bending(bound, side), -side * excess)
        return any(positive_at(setting, c, budget, defined=[value(x)]) is not None for c in claims)
    except LimitError:
        return False


def _is_violated_in_samples(f: Objective, bound: float, side: int) -> bool:
    random = np.random.default_rng(0)
    for _ in range(100):
        at, u = random.normal(size=(2, f.n)) * 10 ** random.uniform(-1, 1, (2, 1))
        terms = np.array([f(at + u), -f(at), -f.gradient(at) @ u, -bound * (u @ u) / 2])
        if np.isfinite(terms).all() and side * terms.sum() < -1e-5 * np.abs(terms).sum():
            return True
    return False


def examples(setting: Setting, known: FunctionClass) -> Iterator[tuple[str, Setting]]:
    """Members of the class, each with its least value 0 at the origin."""
    high = known.L if known.L is not None else max(Fraction(1), 100 * (known.mu or Fraction(0)))
    low = max(known.mu or Fraction(0), Fraction(0))
    curvatures = [high, low or high / 100, *([100 * high] if known.L is None else [])]
    shapes = [f"{_times(c)}@^2/2" for c in dict.fromkeys(curvatures)]
    if low < high:
        shapes.append(
            f"{_times(low)}@^2/2 + " * bool(low) + f"{_times(high - low)}(sqrt(1 + @^2) - 1)"
        )
    if known.L is None and not low:
        shapes.append("@^4")
    if known.mu is None or known.mu < 0:
        shapes.append(f"{_times(high / 2)}@^2/(1 + @^2)")
    sized = [e for e in walk([setting.rate, setting.V]) if e.op in ("array", "stack")]
    n = max((len(e.args) or len(e.data[1]) for e in sized), default=1)
    names = ["x"] if n == 1 else [f"x{i + 1}" for i in range(n)]
    for shape in shapes:
        formula = " + ".join(shape.replace("@", name) for name in names)
        yield formula, setting.with_objective(Objective(formula, names))


def _times(factor: Fraction) -> str:
    return "" if factor == 1 else f"{factor}*"
