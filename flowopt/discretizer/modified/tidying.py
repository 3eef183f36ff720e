"""Rates in the form in which they are read and run."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import sympy

from flowopt.discretizer.modified.clock import coefficients
from flowopt.rules import Expr, exp
from flowopt.rules.algebra import Algebra
from flowopt.rules.bridge import from_sympy, to_sympy
from flowopt.rules.expression import SCALAR, add, constant
from flowopt.rules.laurent import known_sign
from flowopt.rules.rewriting import operations, substitute, transform


def with_differences(rate: Expr) -> Expr:
    """c (z − x) for c z − c x, which loses no digits where c is large and z is near x."""
    terms = list(rate.args) if rate.op == "add" else [rate]
    for term in list(terms):
        if not _is_multiple_of_state(term):
            continue
        factor, state = term.args
        for other in terms:
            if other.op == "neg" and _is_multiple_of_state(-other) and (-other).args[0] is factor:
                terms[terms.index(term)] = factor * (state - (-other).args[1])
                terms.remove(other)
                break
    return add(*terms)


def _is_multiple_of_state(term: Expr) -> bool:
    return term.op == "mul" and term.args[0].rank == SCALAR and term.args[1].op == "symbol"


def as_quotient(rate: Expr) -> Expr:
    """u/4 for (1/4) u."""
    if rate.op == "neg":
        return -as_quotient(-rate)
    if rate.op == "mul" and isinstance(share := rate.args[0].data, Fraction):
        return share.numerator * rate.args[1] / share.denominator
    if rate.op == "mul" and rate.args[0].op == "div":
        top, bottom = rate.args[0].args
        return top * rate.args[1] / bottom
    return rate


def with_complements(rate: Expr) -> Expr:
    """−u/(1 − β) for u/(−1 + β)."""

    def turned(expr: Expr) -> Expr:
        if expr.op == "add" and len(expr.args) == 2 and expr.args[0] is constant(-1):
            return -(1 - expr.args[1])
        if expr.op == "pow" and expr.args[0].op == "neg" and isinstance(expr.args[1].data, int):
            return (-1) ** abs(expr.args[1].data) * (-expr.args[0]) ** expr.args[1]
        if expr.op == "div" and expr.args[1].op == "neg":
            return -(expr.args[0] / -expr.args[1])
        return expr

    return transform([rate], turned)[0]


def with_decays(rate: Expr, values: Mapping[Expr, float]) -> Expr:
    """1/(1 − exp(−t)) for exp(t)/(exp(t) − 1), which would overflow."""
    if "exp" not in operations([rate]):
        return rate
    change = {e: _decaying(e, values) for e in coefficients([rate]) if "exp" in operations([e])}
    return substitute(rate, change)


def _decaying(coefficient: Expr, values: Mapping[Expr, float]) -> Expr:
    """As one quotient of polynomials in exponentials that decay."""
    algebra = Algebra()
    decays: dict[Expr, sympy.Dummy] = {}
    change = {}
    [form] = to_sympy([coefficient], algebra.symbol)
    for power in form.atoms(sympy.exp):
        multiple, rest = power.args[0].as_coeff_Mul()
        exponent = from_sympy(rest, algebra.meaning)
        if sign := known_sign(substitute(exponent, values)):
            decay = decays.setdefault(exp(-sign * exponent), sympy.Dummy(positive=True))
            change[power] = decay ** (-sign * multiple)
    meanings = algebra.meaning | {symbol: decay for decay, symbol in decays.items()}
    top, bottom = sympy.fraction(sympy.cancel(form.xreplace(change)))
    if bottom.subs(dict.fromkeys(decays.values(), 0)).could_extract_minus_sign():
        top, bottom = -top, -bottom
    return from_sympy(top, meanings) / from_sympy(bottom, meanings)
