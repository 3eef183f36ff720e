"""Where the limit flow sets out, and how it leaves a start at which its rates are undefined."""

from __future__ import annotations

from collections.abc import Iterable
from fractions import Fraction

from flowopt.discretizer.modified.common import (
    EPSILON,
    FAILURES,
    ExplainedError,
    NoLimitError,
    Table,
    eliminated,
    substituted,
    unknowns_for,
)
from flowopt.discretizer.modified.scaling import Scaling, is_schedule
from flowopt.discretizer.modified.tidying import as_quotient
from flowopt.errors import InputError
from flowopt.rules import Expr, equal, t, v, where, x
from flowopt.rules.algebra import DivisionByZeroError, simplify
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import constant, is_zero, walk
from flowopt.rules.laurent import Terms, known_sign, laurent
from flowopt.rules.rewriting import depends, substitute, substitute_all
from flowopt.systems.spec import AFTER_START

_OVER_ROOT_T, _OVER_T = -1, -2  # 1/√t and 1/t, as powers in a series in √t


def first_terms(start: Table, scaling: Scaling, highest: int) -> dict[Expr, Terms]:
    """The series of each variable's first value. Only a schedule may have a pole."""
    found = {}
    for state, scale in scaling.items():
        first = scale.measured(state, start)
        terms = laurent(first, EPSILON, highest)
        if min(terms, default=0) < 0:  # a velocity in other units than the flow's is left at rest
            terms = laurent(substitute(first, {v: 0}), EPSILON, highest)
        if min(terms, default=0) < 0 and not is_schedule(scale.variable):
            raise ExplainedError(
                f"the start of {state} does not shrink with the step as its later values do; "
                "start it at 0, or at a multiple of the step"
            )
        found[scale.variable] = terms
    return found


def power_law(variable: Expr, rate: Expr, first: Terms) -> Expr | None:
    """The solution of ẇ = c wⁿ that comes from 0 or from infinity, if this is such a case."""
    [exponent] = simplify([variable * differentiate([rate], {variable: 1})[0] / rate])
    if exponent.op != "const" or depends([rate], [t]):
        return None
    gap, lowest = 1 - Fraction(exponent.data), min(first, default=1)
    if gap * lowest <= 0:
        return None
    growth = gap * substitute(rate, {variable: 1})
    if known_sign(growth) == -1:
        raise NoLimitError  # it was taken to stay positive
    return simplify([(growth * t) ** (1 / gap)])[0]


def undefined_at(roots: Iterable[Expr], first: Table) -> bool:
    """Whether a denominator, or the argument of a logarithm, vanishes at the start."""
    critical = []
    for expr in walk(roots):
        if expr.op in ("div", "log"):
            critical.append(expr.args[-1])
        elif expr.op == "pow" and expr.args[1].op == "const" and expr.args[1].data < 0:
            critical.append(expr.args[0])
    try:
        return any(map(is_zero, simplify(substitute_all(critical, {**first, t: 0}))))
    except DivisionByZeroError:
        return True


def departure(rates: Table, first: Table) -> tuple[Table, Table]:
    """The first values that a 1/t forces on some variables, and rates that are defined at t = 0.

    Nothing changes if the flow cannot leave from x at t = 0, though it holds at later times.
    """
    at_rest = substituted(first, {v: 0})
    try:
        forced = _forced(rates, at_rest)
        slopes = unknowns_for(rates)
        expansions = _along(rates, at_rest | forced, slopes)
        if any(min(terms, default=0) < _OVER_ROOT_T for terms in expansions.values()):
            raise NoLimitError
        bodies = {}
        for state, terms in expansions.items():
            zero = constant(0, state.rank)
            # A rate like 1/√t has no limit, but its value at one instant does not matter.
            bodies[slopes[state]] = zero if _OVER_ROOT_T in terms else terms.get(0, zero)
        _check_damped(bodies)
        found = eliminated(bodies)
    except FAILURES:
        return {}, rates
    defined = dict(rates)
    for state, rate in rates.items():
        if _OVER_ROOT_T in expansions[state]:
            # Not AFTER_START, which invites a step along the tangent.
            defined[state] = where(equal(t, 0), 0, rate)
        elif undefined_at([rate], first):
            defined[state] = where(AFTER_START, rate, as_quotient(found[slopes[state]]))
    return forced, defined


def _along(rates: Table, first: Table, slopes: Table) -> dict[Expr, Terms]:
    """The rates as series in √t, on a straight line from the start."""
    line = {s: first[s] + EPSILON**2 * slopes[s] for s in rates} | {t: EPSILON**2}
    return {s: laurent(substitute(rate, line), EPSILON, 0) for s, rate in rates.items()}


def _forced(rates: Table, first: Table) -> Table:
    """In v̇ = −(αv + b)/t + …, the velocity reaches −b/α within a few steps."""
    slopes = unknowns_for(rates)
    poles = [s for s, terms in _along(rates, first, slopes).items() if _OVER_T in terms]
    if x in poles:
        raise NoLimitError
    unknowns = unknowns_for(poles)
    expansions = _along(rates, first | unknowns, slopes)
    found = eliminated({u: u + expansions[s].get(_OVER_T, 0) for s, u in unknowns.items()})
    if any(value.loose for value in found.values()):
        raise NoLimitError
    return {s: found[u] for s, u in unknowns.items()}


def _check_damped(bodies: Table) -> None:
    for slope, body in bodies.items():
        [residue] = simplify(differentiate([body], {slope: 1}))
        if residue.op == "const" and residue.data > 0:
            raise InputError("a negative multiple of 1/t as damping leaves the start undetermined")
