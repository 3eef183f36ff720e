"""Solving an equation for an unknown in which it is linear, with its terms kept as typed."""

from __future__ import annotations

from collections.abc import Iterator

from flowopt.errors import InputError
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import NoMatrixFormError, as_matrix, differentiate
from flowopt.rules.expression import (
    MATRIX,
    Expr,
    add,
    constant,
    is_negated,
    is_zero,
    promote,
    walk,
)
from flowopt.rules.matrices import multiple_of_identity, solve
from flowopt.rules.rewriting import depends, has_kinks, substitute


class NotLinearError(InputError):
    """The equation cannot be solved for the unknown in closed form."""


def terms(expr: Expr) -> Iterator[Expr]:
    """Those of a sum, with their signs."""
    pending = [expr]
    while pending:
        term = pending.pop()
        if term.op == "add":
            pending += reversed(term.args)
        elif term.op == "neg" and term.args[0].op == "add":
            pending += [-inner for inner in reversed(term.args[0].args)]
        elif not is_zero(term):
            yield term


def coefficient(expr: Expr, unknown: Expr) -> Expr:
    """The c with expr = c unknown + a rest: a scalar where that is plain, and else a matrix."""
    probe = fresh("u", unknown.rank)
    [change] = differentiate([expr], {unknown: probe})
    if has_kinks([expr], [unknown]) or unknown in walk([change]):
        raise NotLinearError("it is not linear")
    if not unknown.rank or unknown.rank == MATRIX:
        if expr.rank != unknown.rank or unknown.rank:
            raise NotLinearError("its two sides differ in shape")
        return substitute(change, {probe: 1})
    try:
        matrix = as_matrix(promote(change, unknown.rank), probe)
    except NoMatrixFormError:
        raise NotLinearError("its coefficient has no matrix form") from None
    multiple = multiple_of_identity(matrix)
    return matrix if multiple is None else multiple


def isolated(left: Expr, right: Expr, unknown: Expr) -> tuple[Expr, Expr]:
    """The c and r with c unknown = r. The unknown is a symbol or a bound variable."""
    if right is unknown or not depends([left], [unknown]):
        left, right = right, left
    if left is unknown and not depends([right], [unknown]):
        return constant(1), promote(right, unknown.rank)
    factor = coefficient(left - right, unknown)
    if is_zero(factor):
        raise NotLinearError("it cancels")
    zero = {unknown: constant(0, unknown.rank)}
    staying, moving = substitute(right, zero), add(*terms(substitute(left, zero)))
    if is_negated(factor):
        return -factor, promote(moving - staying, unknown.rank)
    return factor, promote(staying - moving, unknown.rank)


def divided(rest: Expr, factor: Expr) -> Expr:
    """The z with factor z = rest."""
    return solve(factor, rest) if factor.rank == MATRIX else rest / factor


def solved_for(left: Expr, right: Expr, unknown: Expr) -> Expr:
    """The value of the unknown at which the sides are equal. It may raise NotLinearError."""
    factor, rest = isolated(left, right, unknown)
    return divided(rest, factor)
