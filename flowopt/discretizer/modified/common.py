"""What the stages of the derivation share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from flowopt.rules import Expr, step_size
from flowopt.rules.algebra import DivisionByZeroError, simplify
from flowopt.rules.binders import fresh
from flowopt.rules.calculus import differentiate
from flowopt.rules.expression import Operand
from flowopt.rules.laurent import NoSeriesError
from flowopt.rules.rewriting import substitute_all
from flowopt.schemes.solving import settle

EPSILON = step_size("epsilon")  # the small number in whose powers all is expanded
Table = dict[Expr, Expr]  # an expression for each state, variable or unknown


class NoLimitError(Exception):
    """This time step and this scaling of the states give no flow."""


class ExplainedError(NoLimitError):
    """The same, for a reason that a user can act on."""


class UnsettledError(ExplainedError):
    """A disturbance does not die out at ε = 0, which no other scaling would change."""


# Each says that a trial has failed, and that the next one may be tried.
FAILURES = (NoLimitError, NoSeriesError, DivisionByZeroError)


def substituted(table: Mapping[Expr, Expr], values: Mapping[Expr, Operand]) -> Table:
    """Simplified, with the values put in."""
    return dict(zip(table, simplify(substitute_all([*table.values()], values)), strict=True))


def simplified(table: Mapping[Expr, Expr]) -> Table:
    return substituted(table, {})


def unknowns_for(states: Iterable[Expr]) -> Table:
    """A new unknown for each state."""
    return {state: fresh("u", state.rank) for state in states}


def eliminated(equations: Table) -> Table:
    """Each unknown u with u = equations[u], where each is linear in its own unknown in turn."""
    pending = simplified(equations)
    known: Table = {}
    while pending:
        unknown = min(pending, key=lambda u: len(pending[u].loose - {u}))
        body = pending.pop(unknown)
        [slope] = differentiate([body], {unknown: fresh("d", unknown.rank)})
        if unknown in slope.loose:
            raise NoLimitError
        found = simplified(settle({unknown: body}, {}))
        pending, known = substituted(pending, found), substituted(known, found) | found
    return known
