"""What the stages of the derivation share."""

from __future__ import annotations

from collections.abc import Mapping

from flowopt.discretizer.solving import settle
from flowopt.rules import Expr, step_size
from flowopt.rules.algebra import simplify
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import Operand
from flowopt.rules.rewriting import substitute_all

EPSILON = step_size("epsilon")
Table = dict[Expr, Expr]


class NoLimitError(Exception):
    """This time step and this scaling of the states give no flow."""


class ExplainedError(NoLimitError):
    """The same, for a reason that a user can act on."""


class UnsettledError(ExplainedError):
    """A disturbance does not die out at ε = 0, which no other scaling would change."""


def substituted(table: Mapping[Expr, Expr], values: Mapping[Expr, Operand]) -> Table:
    """Simplified, with the values put in."""
    return dict(zip(table, simplify(substitute_all([*table.values()], values)), strict=True))


def unknowns_for(table: Mapping[Expr, object]) -> Table:
    return {state: fresh("u", state.rank) for state in table}


def eliminated(equations: Table) -> Table:
    """Each unknown u with u = equations[u], where each is linear in its own unknown in turn."""
    pending, known = substituted(equations, {}), Table()
    while pending:
        unknown = min(pending, key=lambda u: len(pending[u].loose - {u}))
        body = pending.pop(unknown)
        [slope] = differentiate([body], {unknown: fresh("d", unknown.rank)})
        if unknown in slope.loose:
            raise NoLimitError
        found = substituted(settle({unknown: body}, {}), {})
        pending, known = substituted(pending, found), substituted(known, found) | found
    return known
