"""How an inertial flow leaves rest when a damping, such as α/t, is undefined at t = 0."""

from __future__ import annotations

from flowopt.errors import InputError
from flowopt.rules import Expr, hess, solve, t, v, x
from flowopt.rules.expression import SCALAR, ZERO, is_zero, walk
from flowopt.rules.rewriting import depends, substitute, without_names


def first_acceleration(gamma: Expr, beta: Expr | None, force: Expr) -> Expr | None:
    """The limit of ẍ as t → 0, or None if both dampings are defined there.

    With γ ≈ a/t and β ≈ b/t, the velocity leaves zero as −t(1 + a + b∇²f)⁻¹ force, where the
    force at rest is most often ∇f.
    """
    a = _residue(gamma)
    b = None if beta is None else _residue(beta)
    if a is None and b is None:
        return None
    inertia = 1 + (ZERO if a is None else a)
    if b is None or is_zero(b):
        return -force / inertia
    return -solve(inertia + b * hess(x), force)


def first_value(expr: Expr) -> Expr:
    """At t = 0, or the limit there. A power of t with a named exponent is left to the run."""
    [expr] = without_names([expr])
    first = substitute(expr, {t: 0})
    if not any(_is_undefined(e) and not _has_named_exponent(e) for e in walk([first])):
        return first
    if expr.rank:
        raise InputError("a force is undefined at t = 0")
    return _residue_by_sympy(expr / t)


def _has_named_exponent(expr: Expr) -> bool:
    return expr.op == "pow" and expr.args[1].op != "const"


def _residue(damping: Expr) -> Expr | None:
    """The limit of t × damping at rest as t → 0, if the damping is undefined there."""
    [damping] = without_names([damping])
    if damping.op == "div" and damping.args[1] is t and not depends(damping.args[:1], [t, v]):
        residue = damping.args[0]
    elif any(map(_is_undefined, walk([substitute(damping, {t: 0})]))):
        residue = _residue_by_sympy(damping)
    else:
        return None
    if residue.op == "const" and residue.data < 0:
        raise InputError("a negative multiple of 1/t as damping leaves the start undetermined")
    return residue


def _residue_by_sympy(damping: Expr) -> Expr:
    import sympy

    from flowopt.rules.algebra import Algebra

    algebra = Algebra()
    [form] = algebra.forms([t * substitute(damping, {v: 0})])
    try:
        limit = sympy.limit(form, algebra.symbol(t), 0, "+")
    except (NotImplementedError, ValueError, TypeError):
        limit = sympy.nan
    if limit.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.Limit):
        message = "the damping must grow no faster than 1/t as t → 0; shift it, as in 1/(1+t)^2"
        if any(map(_has_named_exponent, walk([damping]))):
            message += ", or write the exponent of t as a number"
        raise InputError(message)
    return algebra.expression(limit, SCALAR)


def _is_undefined(expr: Expr) -> bool:
    if expr.op == "pow" and is_zero(expr.args[0]):
        return expr.args[1].op != "const" or expr.args[1].data < 0
    return expr.op in ("div", "log") and is_zero(expr.args[-1])
