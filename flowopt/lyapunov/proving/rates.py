"""The rate of change of a candidate, simplified for reading."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy

from flowopt.errors import InputError
from flowopt.lyapunov.candidate import F_STAR, X_STAR
from flowopt.lyapunov.proving.forms import UndecidedChoiceError
from flowopt.lyapunov.proving.gram import Gram
from flowopt.lyapunov.proving.setting import Setting
from flowopt.lyapunov.proving.work import GLANCE, Budget, LimitError
from flowopt.rules import Expr, dot, k, t, v, value
from flowopt.rules.algebra import simplify
from flowopt.rules.expression import BINDERS, ZERO, symbol
from flowopt.rules.rewriting import operations, substitute, symbols, tree_size
from flowopt.systems.system import System

_MOST_TERMS, _MOST_NODES, _MOST_CHOICES = 250, 5000, 8
_DAMPING = symbol("shown", "gamma")


def derivative(
    system: System,
    V: Any = None,
    *,
    vector: bool = False,
    step: float | None = None,
    x_star: Any = None,
    parameters: Mapping[str, Any] | None = None,
) -> Any:
    """dV/dt along a flow for t > 0, or V⁺ − V over a step. V is the system's energy unless given.

    For an objective with a formula the result is SymPy, in the symbols of `Flow.field` or
    `Algorithm.update`. Otherwise, or with `vector`, it is a rule in vector notation.
    x* stands as its value if that is given or known exactly, and else as x_star, y_star, ….
    `parameters` gives values to names in V, or None to leave them free.
    """
    return shown_rate(Setting("derivative", system, V, step, x_star, parameters), vector)


def shown_rate(setting: Setting, vector: bool = False) -> Any:
    rate = simplified_rate(setting)
    if vector or not setting.has_formula:
        return substitute(rate, setting.numbers)
    written = setting.written
    if setting.discrete and "root" in operations([rate]):
        written.concrete.rule()  # names the unknowns as `update` does
    rate = substitute(rate, {F_STAR: value(X_STAR), **setting.numbers})
    written.concrete.sympy(symbols([rate]))
    entry = written.with_star(written.concrete([rate])[0])
    [plain] = written.concrete.in_sympy(entry)
    if operations([rate]) & BINDERS or not _is_small(entry) or _is_long_quotient(plain):
        return plain
    expanded = sympy.factor_terms(sympy.expand(plain, power_exp=False, log=False))
    return min(expanded, plain, key=sympy.count_ops)


def simplified_rate(setting: Setting) -> Expr:
    """Left as it is where multiplying out would swell it."""
    # SymPy would take the clocks to be positive, but an algorithm starts them at zero.
    masks = {s: symbol("shown", s.data[1]) for s in (t, k) if setting.discrete}
    damping = getattr(setting.system, "damping", None)
    if damping is not None and setting.V is setting.system.energy and damping.args:
        masks[damping] = _DAMPING
    if _is_zero(setting.rate):
        return ZERO
    rate = substitute(setting.rate, masks)
    if operations([rate]) & BINDERS or not _is_small(rate):
        return setting.rate
    try:
        if (
            damping is not None
            and simplify([rate + masks.get(damping, damping) * dot(v, v)])[0] is ZERO
        ):
            return -(damping * dot(v, v))
        return substitute(simplify([rate])[0], {mask: s for s, mask in masks.items()})
    except InputError:
        return setting.rate


def _is_long_quotient(expr: Any) -> bool:
    """Multiplying out would repeat a long denominator under every term."""
    below = [p.base for p in expr.atoms(sympy.Pow) if p.exp.is_negative and p.base.is_Add]
    return bool(below) and sympy.count_ops(expr) > 100


def _is_zero(expr: Expr) -> bool:
    """Unlike `simplify`, this knows that a constant matrix is symmetric."""
    forms = Gram({}, Budget(GLANCE))
    try:
        return not forms.cleared(forms.scalar(expr))
    except (LimitError, UndecidedChoiceError, RecursionError):
        return False


def _is_small(expr: Expr) -> bool:
    """Whether SymPy will multiply it out at once, by a trial in arithmetic that can be stopped."""
    if tree_size([expr]) > _MOST_NODES:
        return False
    cases: dict[Expr, bool] = {}
    while len(cases) < _MOST_CHOICES:
        try:
            for flip in (False, True):
                forms = Gram({}, Budget(GLANCE), {c: holds ^ flip for c, holds in cases.items()})
                forms.scalar(expr)
                if max(len(form.terms) for form in forms._done.values()) > _MOST_TERMS:
                    return False
        except UndecidedChoiceError as choice:
            cases[choice.args[0]] = True
        except (LimitError, RecursionError):
            return False
        else:
            return True
    return False
